"""A problem as a smooth program: one objective and a tree of constraints, from one transform for each beam."""

import math
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxarray.kernels.lattice import interpolate
from jaxarray.kernels.trig import sincos
from jaxarray.model.problem import Problem
from jaxarray.synthesis.objectives import BOUNDS, OBJECTIVES, Trial, powers_of
from jaxarray.synthesis.placement import Placement
from jaxarray.synthesis.roles import CEILINGS, roles
from jaxarray.synthesis.sampling import Sampling, Table
from jaxarray.synthesis.variables import Frame, Variables
from jaxarray_solvers.rounds import Program

GIVE = 0.15
"""Where the count is minimised every limit gives way with the level t; a floor gives this share as much."""


def _square(field: Array) -> Array:
    return field[0] ** 2 + field[1] ** 2


@dataclass(frozen=True, eq=False)
class Model:
    """Calling it with the arrays of `shared` and a start's frame gives that start's program."""

    variables: Variables
    placement: Placement
    sampling: Sampling

    @staticmethod
    def of(problem: Problem, accuracy: float, fine: bool) -> "Model":
        variables, placement = Variables(problem), Placement(problem)
        # Soft constraints let elements stray a little beyond the aperture.
        halves = placement.box[1] + (0.3 * placement.unit if problem.moves else 1e-3)
        return Model(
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
        lattice, count = self.sampling.lattice, self.variables.count
        cells = math.prod(axis.size for axis in lattice.axes) + 2 * math.prod(lattice.shape)
        return 60.0 * cells * len(self.problem.beams) + 3000 * count + 60 * min(count, 256) ** 2

    def shared(self, spare: int = 0) -> dict[str, Any]:
        """`caution` tightens the limits, in nepers, while the polish looks for a first design that meets them."""
        return {
            "caution": np.zeros(()),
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

        longest = 0.6 * max(placement.unit, 0.5)
        return Program(
            lambda x, near: self._evaluate(shared, frame, x, near), refresh, project, variables.outer, longest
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
        fields = [self.sampling.lattice.field(centred, taper) for taper in tapers]
        trials = [
            Trial(self.sampling, beam, centred, taper, _square(field), tables, level)
            for beam, taper, field, tables in zip(problem.beams, tapers, fields, shared["powers"], strict=True)
        ]
        limits: dict[str, Any] = self.placement.constraints(positions, frame.active, near) if problem.moves else {}
        limits["levels"] = self._levels(shared["tables"], shared["caution"], fields, tapers, x)
        give = GIVE * level * (problem.objective == "count") - shared["caution"] / 20
        limits["figures"] = [
            bound.terms(trial) - bound.ceiling(limit) - give
            for trial in trials
            for key, bound in BOUNDS.items()
            if (limit := getattr(trial.beam, key)) is not None
        ]
        if problem.user_objective or problem.user_constraints:
            weights = self._steered(positions, tapers)
            limits["own"] = [
                jnp.ravel(f(positions, weights)).astype(x.dtype) + shared["caution"] / 100
                for f in problem.user_constraints
            ]
            if problem.user_objective:
                return jnp.reshape(problem.user_objective(positions, weights), ()).astype(x.dtype), limits
        if (terms := OBJECTIVES[problem.objective].terms) is None:
            # The count has no use for more slack than this, and may have no limit that bounds it.
            return level + (problem.objective == "count") * jnp.minimum(level + 1, 0) ** 2, limits
        values = jnp.concatenate([terms(trial) for trial in trials if problem.aims_at(trial.beam)])
        if len(values) == 1 or problem.objective == "drr":
            return values[0], limits
        return level, limits | {"worst": values - level}

    def _steered(self, positions: Array, tapers: list[Array]) -> Array:
        rows = []
        for beam, taper in zip(self.problem.beams, tapers, strict=True):
            sine, cosine = sincos(positions[:, 0] * beam.aim[0] + positions[:, 1] * beam.aim[1])
            rows.append(taper / jnp.sqrt((taper.real**2 + taper.imag**2).max()) * lax.complex(cosine, -sine))
        return rows[0] if len(rows) == 1 else jnp.stack(rows)

    def _levels(
        self, tables: dict[Any, Table], caution: Array, fields: list[Array], tapers: list[Array], x: Array
    ) -> dict[Any, Any]:
        """For each pattern and role, the constraints on the grid and on the points."""
        level, counting = x[self.variables.coordinates], self.problem.objective == "count"
        peaks = [jnp.sqrt(taper.sum().real ** 2 + taper.sum().imag ** 2 + 1e-16) for taper in tapers]
        limits: dict[Any, Any] = {}
        for beams, table in sorted(tables.items(), key=lambda item: len(item[0])):
            between = [interpolate(fields[index], table.corners, table.stencils) for index in beams]
            parts = ([fields[index] for index in beams], between)
            sizes = [jnp.sqrt(math.prod(map(_square, part)) + 1e-18) for part in parts]
            factors, found = (table.grid, table.points), {}
            if "top" in table.grid:
                # A shaped beam's ceilings follow its highest sample, and its floors a variable above them all.
                tops = [size * factor["top"] for size, factor in zip(sizes, factors, strict=True)]
                peaks[beams[0]] = jnp.maximum(tops[0].max(), tops[1].max())
                typical = jnp.sqrt(sum((top**2).sum() for top in tops)) * table.scales["top"]
                roof = typical * jnp.exp(x[self.variables.coordinates + 1 + beams[0]])
                found["top"] = [(top / roof - 1) * (table.scales["top"] * 0.5 / GIVE) for top in tops]
                ease, scale = jnp.exp(GIVE * level * counting - caution / 2) / roof, table.scales["floor"] * 0.5 / GIVE
                found["floor"] = [
                    jnp.where(factor["floor"] > 0, 1 - size * ease / jnp.maximum(factor["floor"], 1e-9), -1) * scale
                    for size, factor in zip(sizes, factors, strict=True)
                ]
            if kinds := [role for role in CEILINGS if role in table.grid]:
                peak = math.prod(peaks[index] for index in beams)
                gains = {"fixed": jnp.exp(caution) / peak, "goal": jnp.exp(-level) / peak}
                found["ceiling"] = [
                    (size * jnp.maximum(*(factor[role] * gains[role] for role in (kinds[0], kinds[-1]))) - 1)
                    * table.scales[kinds[0]]
                    for size, factor in zip(sizes, factors, strict=True)
                ]
            # A point on a border or a peak stands for several samples of the grid.
            limits[beams] = {name: [on_grid, 2 * on_points] for name, (on_grid, on_points) in found.items()}
        return limits

    def first_level(self, count: int) -> float:
        """A level t from which to begin."""
        problem = self.problem
        if problem.objective == "sidelobe_level":
            limit = min(beam.sll_db or 0.0 for beam in problem.beams if problem.aims_at(beam))
            return -0.5 * math.log(count) - float(np.log(10 ** (limit / 20)))
        return float(problem.objective == "drr")
