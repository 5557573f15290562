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
from jaxarray_solvers.cone.standard import Dual, Standard

_MOST_STEPS = 80
_STEP_SHARE = 0.98
"""How far a step goes towards the boundary of the cones."""
_LEAST_STEP = 1e-4
_WARM_MARGIN = 0.3
"""A start from a given point lies this share of a typical head inside every cone."""


class Point(NamedTuple):
    """A point of the embedding, or a move. The solution is x/tau, and s is the slack of Gx + h."""

    x: np.ndarray
    y: np.ndarray
    s: np.ndarray
    z: np.ndarray
    tau: float
    kappa: float


class Iterate(NamedTuple):
    """A point of the method with the measures of its progress, and the system that made it."""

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
        """The multipliers after the least change, in the method's own metric, that cancels the dual residual."""
        if self.newton is None:
            return self.dual
        return without_residual(self.newton, self.dual, self.dual_residual)


def without_residual(newton: Newton, dual: Dual, residual: np.ndarray) -> Dual:
    """The multipliers after the least change, in the metric of a scaling, that cancels their residual."""
    _, dy, dz, _ = newton.solve(-residual, 0 * dual.equalities, 0 * dual.cones, refine=True)
    return Dual(dual.cones + dz, dual.equalities + dy)


def newton_at(form: Standard, z: np.ndarray, budget: Budget) -> Newton:
    """The system at the point of the central path that has these multipliers."""
    cones = Cones(form)
    return Newton(NormalMatrix(form, budget), Scaling(cones, cones.inverse(z) * z[: form.count].mean() ** 2, z))


def _first_point(form: Standard, cones: Cones, start: np.ndarray | None) -> Point:
    """A point on the central path with a duality gap of one."""
    x, s = np.zeros(form.width), cones.identity
    if start is not None:
        x, s = start, form.times(start) + form.offset
        heads, tails = s[: form.count], form.tail_norms(s)
        heads[:] = np.maximum(heads, tails + _WARM_MARGIN * np.maximum(tails, 1))
    mu = 1 / form.count
    return Point(x, np.zeros(len(form.equalities)), s, mu * cones.inverse(s), 1.0, mu)


def _step(form: Standard, point: Point, newton: Newton, residuals: tuple[np.ndarray, ...], excess: float) -> Point:
    """The next point. `residuals` are those of the dual, the equalities and the cones; `excess` is that of the gap."""
    scaling, cones = newton.scaling, newton.scaling.cones
    dual_residual, equality_residual, cone_residual = residuals
    scaled_residual = scaling.shrink_twice(cone_residual)
    mu = (point.s @ point.z + point.tau * point.kappa) / (form.count + 1)
    per_tau = newton.solve(form.cost, -form.equality_offset, -scaling.shrink_twice(form.offset), newton.inexact)

    def gap_of(solution: tuple[np.ndarray, ...]) -> float:
        return float(form.cost @ solution[0] + form.equality_offset @ solution[1] + form.offset @ solution[2])

    tau_curvature = point.kappa / point.tau - gap_of(per_tau)

    def move(share: float, target: np.ndarray, pull: np.ndarray, target_tau: float) -> tuple[Point, np.ndarray, float]:
        """A move that removes this share of the residuals, its scaled slack, and one over its longest step."""
        own = newton.solve(
            -share * dual_residual, -share * equality_residual, pull - share * scaled_residual, newton.inexact
        )
        dtau = (target_tau / point.tau - share * excess + gap_of(own)) / tau_curvature
        dx, dy, dz, image = (first + dtau * second for first, second in zip(own, per_tau, strict=True))
        ds = image + dtau * form.offset + share * cone_residual
        dkappa, scaled = (target_tau - point.kappa * dtau) / point.tau, scaling.shrink(ds)
        steepness = max(scaling.steepness(scaled), scaling.steepness(target - scaled))
        return Point(dx, dy, ds, dz, dtau, dkappa), scaled, max(steepness, -dtau / point.tau, -dkappa / point.kappa)

    guess, scaled, steepness = move(1.0, -scaling.point, -point.z, -point.tau * point.kappa)
    centring = (1 - 1 / max(steepness, 1)) ** 3
    second_order = cones.product(scaled, scaling.point + scaled)
    target = scaling.quotient(centring * mu * cones.identity + second_order) - scaling.point
    target_tau = centring * mu - point.tau * point.kappa - guess.tau * guess.kappa
    final, _, steepness = move(1 - centring, target, scaling.shrink(target), target_tau)
    length = 1 / max(steepness / _STEP_SHARE, 1)
    if not length > _LEAST_STEP:
        raise FloatingPointError("the step has no length")
    pairs: Iterator[Any] = zip(point, final, strict=True)
    return Point._make(old + length * change for old, change in pairs)


def iterates(form: Standard, budget: Budget, start: np.ndarray | None = None) -> Iterator[Iterate]:
    """The method's points, until the budget ends or rounding stops its progress. The caller says when to stop."""
    cones, normal = Cones(form), NormalMatrix(form, budget)
    point, newton = _first_point(form, cones, start), None
    for _ in range(_MOST_STEPS):
        x, y, s, z, tau, kappa = point
        residuals = (
            form.transposed_times(z) + y @ form.equalities - tau * form.cost,
            form.equalities @ x + tau * form.equality_offset,
            form.times(x) + tau * form.offset - s,
        )
        value, dual_value = float(form.cost @ x), -float(form.offset @ z + form.equality_offset @ y)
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
