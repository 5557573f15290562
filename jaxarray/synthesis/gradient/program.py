"""A problem as a smooth program: one objective and a tree of constraints, from one transform for each beam."""

import math
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxarray.figures.figure import DynamicRange, Smooth
from jaxarray.kernels.trig import sincos
from jaxarray.model.problem import Beam, Problem
from jaxarray.synthesis.gradient import level_limits
from jaxarray.synthesis.gradient.placement import Placement
from jaxarray.synthesis.gradient.sampling import Sampling, powers_of
from jaxarray.synthesis.gradient.traced import TracedBeam
from jaxarray.synthesis.gradient.variables import Frame, Variables
from jaxarray.synthesis.roles import FLOOR_SHARE, roles
from jaxarray_solvers.program import Program

_BYTES_PER_ELEMENT = {1: 200, 2: 950}
_STRAY = 0.3
"""Soft constraints let elements stray this many pitches beyond the aperture."""
_LONGEST_MOVE = 0.6
"""No step moves an element more than this many pitches, or the pattern that it was planned on would be gone."""
_FIGURE_MARGIN_SHARE, _USER_MARGIN_SHARE = 1 / 20, 1 / 100
"""The shares of the polish's margin by which limits on figures, and the user's own, are drawn in."""


def smooth_limits(beam: Beam) -> list[tuple[Smooth, float]]:
    """The limits that are constraints of their own. Levels have tables, and the variables keep the dynamic range."""
    own = [(figure, limit) for figure, limit in beam.limited if not isinstance(figure.cone, DynamicRange)]
    return [(figure.smooth, limit) for figure, limit in own if figure.smooth and figure.level is None]


def _signs(beam: Beam, positions: Array, frame: Frame) -> Any:
    """`feed.signs` for traced positions."""
    if not beam.flips_half:
        return 1
    along = positions[:, 0] * math.cos(beam.plane or 0) + positions[:, 1] * math.sin(beam.plane or 0)
    return jnp.where(along < (along * frame.active).sum() / frame.active.sum() - 1e-6, -1, 1)


@dataclass(frozen=True, eq=False)
class SmoothProblem:
    """Calling it with the arrays of `shared` and a start's frame gives that start's program."""

    variables: Variables
    placement: Placement
    sampling: Sampling

    @staticmethod
    def of(problem: Problem, accuracy: float, fine: bool) -> "SmoothProblem":
        variables, placement = Variables(problem), Placement(problem)
        # Soft constraints let elements stray a little beyond the aperture.
        halves = placement.box[1] + (_STRAY * placement.unit if problem.moves else 1e-3)
        return SmoothProblem(
            variables, placement, Sampling.of(problem, halves, variables.real, powers_of(problem), accuracy, fine)
        )

    @property
    def problem(self) -> Problem:
        return self.variables.problem

    @property
    def step_seconds(self) -> float:
        """A rough cost of one step on one CPU core, by which schedules are sized without looking at a clock."""
        lattice, count = self.sampling.lattice, self.variables.count
        cells = math.prod(axis.size for axis in lattice.axes)
        each = 1e-8 * (math.prod(lattice.shape) + 1.2 * cells) + 5e-9 * count * lattice.axes[0].window.width ** len(
            lattice.axes
        )
        return 5e-5 + each * len(self.problem.beams) + 2e-7 * count

    @property
    def bytes_per_start(self) -> float:
        """In float32, as fitted to the compiler's plans. Once a program is compiled, its own plan is used instead."""
        lattice, count, rank = self.sampling.lattice, self.variables.count, self.problem.rank
        pattern = 32 * math.prod(lattice.shape) + 2 * math.prod(axis.size for axis in lattice.axes)
        pairs = count**2 if rank == 2 and self.problem.moves and not self.placement.listed else 0
        return pattern * len(self.problem.beams) + _BYTES_PER_ELEMENT[rank] * count + 8.0 * pairs

    def shared(self, spare: int = 0) -> dict[str, Any]:
        """`margin` tightens the limits, in nepers, while the polish looks for a first design that meets them."""
        return {
            "margin": np.zeros(()),
            "tables": {beams: self.sampling.table(uses, spare) for beams, uses in roles(self.problem).items()},
            "powers": [self.sampling.power_tables(index) for index in range(len(self.problem.beams))],
        }

    def __call__(self, shared: dict[str, Any], frame: Frame) -> Program:
        variables, placement = self.variables, self.placement

        def refresh(x: Array, near: Array, multipliers: Any) -> tuple[Array, Any]:
            if not placement.listed:
                return near, multipliers
            near, pairs = placement.relist(variables.positions(x, frame, jnp), frame.active, near, multipliers["pairs"])
            return near, multipliers | {"pairs": pairs}

        def project(x: Array) -> Array:
            head = variables.coordinates
            return jnp.concatenate([placement.project(x[:head]), x[head:]]) if head else x

        def bounds(x: Array) -> tuple[Array, Array]:
            head, free = variables.coordinates, np.full(len(x) - variables.coordinates, np.inf)
            low, high = placement.bounds()
            return jnp.asarray(np.r_[low[:head], -free], x.dtype), jnp.asarray(np.r_[high[:head], free], x.dtype)

        longest = _LONGEST_MOVE * max(placement.unit, 0.5)
        return Program(
            lambda x, near: self._evaluate(shared, frame, x, near), refresh, project, variables.outer, longest, bounds
        )

    def _evaluate(self, shared: dict[str, Any], frame: Frame, x: Array, near: Array) -> tuple[Array, dict[str, Any]]:
        problem, variables = self.problem, self.variables
        positions, tapers = variables.positions(x, frame, jnp), variables.tapers(x, frame, jnp)
        level, middle = x[variables.coordinates], self.placement.box[0]
        if problem.moves:
            centred = positions - middle[None].astype(x.dtype)
        else:
            centred = jnp.asarray(problem.positions - middle, x.dtype)
        # Below the cube root of the smallest float32, the derivative of a ratio of powers would overflow.
        tapers = [taper / lax.stop_gradient(jnp.abs(taper).sum()) for taper in tapers]
        tapers = [taper * _signs(beam, centred, frame) for beam, taper in zip(problem.beams, tapers, strict=True)]
        fields = [self.sampling.lattice.field(centred, taper) for taper in tapers]
        beams = [
            TracedBeam(
                sampling=self.sampling,
                beam=beam,
                positions=centred,
                taper=taper,
                square=level_limits.square(field),
                tables=tables,
                level=level,
            )
            for beam, taper, field, tables in zip(problem.beams, tapers, fields, shared["powers"], strict=True)
        ]
        limits: dict[str, Any] = self.placement.constraints(positions, frame.active, near) if problem.moves else {}
        # Where the count is minimised, every limit gives way with the level.
        slack = FLOOR_SHARE * level if problem.counting else 0.0
        tops = x[variables.coordinates + 1 : variables.outer]
        scalars = level_limits.Scalars(level, slack, shared["margin"], tops, lambda index: beams[index].isotropic())
        limits["levels"] = level_limits.constraints(shared["tables"], fields, tapers, scalars)
        limits["figures"] = [
            form.terms(traced) - form.to_terms(limit) - slack + shared["margin"] * _FIGURE_MARGIN_SHARE
            for traced in beams
            for form, limit in smooth_limits(traced.beam)
            if form.terms
        ]
        if problem.user_objective or problem.user_constraints:
            weights = self._steered(positions, tapers)
            limits["own"] = [
                jnp.ravel(f(positions, weights)).astype(x.dtype) + shared["margin"] * _USER_MARGIN_SHARE
                for f in problem.user_constraints
            ]
            if problem.user_objective:
                return jnp.reshape(problem.user_objective(positions, weights), ()).astype(x.dtype), limits
        assert problem.objective.smooth is not None
        if problem.counting:  # it has no use for more slack than this, and may have no limit that bounds it
            return level + jnp.minimum(level + 1, 0) ** 2, limits
        if (terms := problem.objective.smooth.terms) is None:
            return level, limits
        values = jnp.concatenate([terms(traced) for traced in beams if problem.aims_at(traced.beam)])
        if len(values) == 1 or problem.lowers_range:
            return values[0], limits
        return level, limits | {"worst": values - level}

    def _steered(self, positions: Array, tapers: list[Array]) -> Array:
        rows = []
        for beam, taper in zip(self.problem.beams, tapers, strict=True):
            sine, cosine = sincos(positions[:, 0] * beam.aim[0] + positions[:, 1] * beam.aim[1])
            rows.append(taper / jnp.sqrt((taper.real**2 + taper.imag**2).max()) * lax.complex(cosine, -sine))
        return rows[0] if len(rows) == 1 else jnp.stack(rows)

    def first_level(self, count: int) -> float:
        """A level t from which to begin."""
        problem = self.problem
        if problem.objective.level is not None:
            limit = min(beam.sll_db or 0.0 for beam in problem.beams if problem.aims_at(beam))
            return -0.5 * math.log(count) - float(np.log(10 ** (limit / 20)))
        return 1.0 if problem.lowers_range else 0.0
