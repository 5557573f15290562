"""A primal-dual interior-point method for dense cone programs.

It follows the central path of the homogeneous self-dual embedding with Mehrotra's predictor and corrector, as
Vandenberghe (2010) sets out for CVXOPT. The embedding needs no feasible start, and on an infeasible program its
multipliers turn into a proof of that.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxarray_solvers.budget import Budget
from jaxarray_solvers.cone.newton import Newton, NormalMatrix, OutOfTime
from jaxarray_solvers.cone.scaling import Cones, Scaling
from jaxarray_solvers.cone.standard import Dual, StandardForm

_MAX_STEPS = 80
_STEP_FRACTION = 0.98
"""The fraction of the distance to the boundary of the cones that a step covers."""
_MIN_STEP = 1e-4
_WARM_MARGIN = 0.3
"""A warm start is moved this far inside every cone, relative to the norm of the cone's tail."""


class Point(NamedTuple):
    """A point of the embedding, or a search direction. The solution is x/tau, and s is the slack of Gx + h."""

    x: np.ndarray
    y: np.ndarray
    s: np.ndarray
    z: np.ndarray
    tau: float
    kappa: float


class Iterate(NamedTuple):
    """A point with its objective values and residuals, and the Newton system that produced it."""

    point: Point
    value: float
    dual_value: float
    gap: float
    violation: float
    dual_residual: np.ndarray
    newton: Newton | None

    @property
    def x(self) -> np.ndarray:
        return self.point.x / self.point.tau

    @property
    def dual(self) -> Dual:
        return Dual(self.point.z, self.point.y)

    def feasible_dual(self) -> Dual:
        """The multipliers after the smallest correction, in the scaling's metric, that cancels the dual residual."""
        if self.newton is None:
            return self.dual
        return without_residual(self.newton, self.dual, self.dual_residual)


def without_residual(newton: Newton, dual: Dual, residual: np.ndarray) -> Dual:
    """The multipliers after the smallest correction, in the metric of `newton`, that cancels `residual`."""
    _, dy, dz, _ = newton.solve(-residual, 0 * dual.equalities, 0 * dual.cones, refine=True)
    return Dual(dual.cones + dz, dual.equalities + dy)


def newton_at(form: StandardForm, z: np.ndarray, budget: Budget) -> Newton:
    """The system at the point of the central path that has these multipliers."""
    cones = Cones(form)
    return Newton(NormalMatrix(form, budget), Scaling(cones, cones.inverse(z) * z[: form.count].mean() ** 2, z))


def _first_point(form: StandardForm, cones: Cones, start: np.ndarray | None) -> Point:
    """A point on the central path with a duality gap of one."""
    x = np.zeros(form.width)
    s = cones.identity
    if start is not None:
        x = start
        s = form.times(start) + form.offset
        heads = s[: form.count]
        tails = form.tail_norms(s)
        heads[:] = np.maximum(heads, tails + _WARM_MARGIN * np.maximum(tails, 1))
    mu = 1 / form.count
    return Point(x, np.zeros(len(form.equalities)), s, mu * cones.inverse(s), 1.0, mu)


def _step(form: StandardForm, point: Point, newton: Newton, residuals: tuple[np.ndarray, ...], excess: float) -> Point:
    """One predictor-corrector step. `residuals` are the dual, equality and cone residuals; `excess` is the gap's."""
    scaling = newton.scaling
    cones = newton.scaling.cones
    dual_residual, equality_residual, cone_residual = residuals
    scaled_residual = scaling.apply_inverse_squared(cone_residual)
    mu = (point.s @ point.z + point.tau * point.kappa) / (form.count + 1)
    per_tau = newton.solve(
        form.cost, -form.equality_offset, -scaling.apply_inverse_squared(form.offset), newton.inexact
    )

    def gap_of(solution: tuple[np.ndarray, ...]) -> float:
        return float(form.cost @ solution[0] + form.equality_offset @ solution[1] + form.offset @ solution[2])

    tau_curvature = point.kappa / point.tau - gap_of(per_tau)

    def move(
        share: float, target: np.ndarray, cone_rhs: np.ndarray, target_tau: float
    ) -> tuple[Point, np.ndarray, float]:
        """The direction that removes `share` of the residuals, its scaled slack, and its inverse step limit."""
        direction = newton.solve(
            -share * dual_residual, -share * equality_residual, cone_rhs - share * scaled_residual, newton.inexact
        )
        dtau = (target_tau / point.tau - share * excess + gap_of(direction)) / tau_curvature
        dx, dy, dz, image = (first + dtau * second for first, second in zip(direction, per_tau, strict=True))
        ds = image + dtau * form.offset + share * cone_residual
        dkappa = (target_tau - point.kappa * dtau) / point.tau
        scaled = scaling.apply_inverse(ds)
        inverse_max_step = max(scaling.inverse_max_step(scaled), scaling.inverse_max_step(target - scaled))
        return (
            Point(dx, dy, ds, dz, dtau, dkappa),
            scaled,
            max(inverse_max_step, -dtau / point.tau, -dkappa / point.kappa),
        )

    predictor, scaled, inverse_max_step = move(1.0, -scaling.point, -point.z, -point.tau * point.kappa)
    centring = (1 - 1 / max(inverse_max_step, 1)) ** 3
    second_order = cones.product(scaled, scaling.point + scaled)
    target = scaling.quotient(centring * mu * cones.identity + second_order) - scaling.point
    target_tau = centring * mu - point.tau * point.kappa - predictor.tau * predictor.kappa
    corrector, _, inverse_max_step = move(1 - centring, target, scaling.apply_inverse(target), target_tau)
    length = 1 / max(inverse_max_step / _STEP_FRACTION, 1)
    if not length > _MIN_STEP:
        raise FloatingPointError("the step has no length")
    pairs: Iterator[Any] = zip(point, corrector, strict=True)
    return Point._make(old + length * change for old, change in pairs)


def iterates(form: StandardForm, budget: Budget, start: np.ndarray | None = None) -> Iterator[Iterate]:
    """Yield iterates until the budget ends or rounding prevents progress. The caller tests for convergence."""
    cones = Cones(form)
    normal = NormalMatrix(form, budget)
    point = _first_point(form, cones, start)
    newton = None
    for _ in range(_MAX_STEPS):
        x, y, s, z, tau, kappa = point
        residuals = (
            form.transposed_times(z) + y @ form.equalities - tau * form.cost,
            form.equalities @ x + tau * form.equality_offset,
            form.times(x) + tau * form.offset - s,
        )
        value = float(form.cost @ x)
        dual_value = -float(form.offset @ z + form.equality_offset @ y)
        violation = max(np.abs(residuals[1]).max(initial=0), np.abs(residuals[2]).max()) / tau
        yield Iterate(point, value / tau, dual_value / tau, float(s @ z) / tau**2, violation, residuals[0], newton)
        if budget.spent:
            return
        try:
            with np.errstate(divide="raise", invalid="raise", over="raise"):
                newton = Newton(normal, Scaling(cones, s, z))
                point = _step(form, point, newton, residuals, dual_value - value - kappa)
        except (FloatingPointError, ZeroDivisionError, np.linalg.LinAlgError, OutOfTime):
            return
