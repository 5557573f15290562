"""A problem as a smooth program: one objective and a tree of constraints, from one pattern for each beam."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxarray import figures
from jaxarray.figures.figure import DynamicRange, Smooth
from jaxarray.kernels.ties import highest
from jaxarray.model.beam import Beam
from jaxarray.model.problem import Problem
from jaxarray.radiation import feed
from jaxarray.synthesis.checked import CheckedDesign
from jaxarray.synthesis.gradient import level_limits
from jaxarray.synthesis.gradient.pattern_sampler import PatternSampler, powers_of
from jaxarray.synthesis.gradient.placement import Placement
from jaxarray.synthesis.gradient.port_sampler import PortSampler
from jaxarray.synthesis.gradient.sector import Sector
from jaxarray.synthesis.gradient.traced import TracedBeam, square
from jaxarray.synthesis.gradient.transform_sampler import TransformSampler
from jaxarray.synthesis.gradient.variables import Frame, Variables
from jaxarray.synthesis.roles import FLOOR_SHARE, roles
from jaxarray_solvers.program import Program, PyTree

_BYTES_PER_ELEMENT = {1: 200, 2: 950}
_DRR_ALLOWANCE = 0.011
"""The variables keep off the bounds of a dynamic range, so a design needs a little more than its own."""
_INTERSAMPLE_PENALTY = 50.0
"""Rounds with a lower penalty ignore inter-sample peaks, which roughen the landscape and cost 0.05 to 0.1 dB."""
_STRAY = 0.3
"""Soft constraints let elements stray this many pitches beyond the aperture."""
_LONGEST_MOVE = 0.6
"""No step moves an element more than this many pitches, or the pattern that it was planned on would be gone."""
_FIGURE_MARGIN_SHARE = 1 / 20
_USER_MARGIN_SHARE = 1 / 100
"""The shares of the polish's margin by which limits on figures, and the user's own, are tightened."""


def smooth_limits(beam: Beam) -> list[tuple[Smooth, float]]:
    """The limits that are constraints of their own. Levels have tables, and the variables keep the dynamic range."""
    limits = [(figure, limit) for figure, limit in beam.limited if not isinstance(figure.cone, DynamicRange)]
    limits += [(figure, limit) for figure in figures.TABLE if (limit := figure.implied(beam)) is not None]
    return [(figure.smooth, limit) for figure, limit in limits if figure.smooth and figure.level is None]


@dataclass(frozen=True, eq=False)
class SmoothProblem:
    """Calling it with the arrays of `shared` and a start's frame gives that start's program."""

    variables: Variables
    placement: Placement
    sampling: PatternSampler
    sector: Sector | None = None

    @staticmethod
    def of(problem: Problem, accuracy: float, fine: bool, sector: Sector | None = None) -> "SmoothProblem":
        variables = Variables(problem)
        placement = Placement(problem)
        # Soft constraints let elements stray a little beyond the aperture.
        halves = placement.box[1] + (
            _STRAY * max(placement.unit, placement.stride if variables.unit > 1 else 0)
            if problem.goal.varies_positions
            else 1e-3
        )
        sampling: PatternSampler
        if problem.mimo.transmits is not None:
            sampling = TransformSampler.of(
                problem.virtual, 2 * halves, variables.real, powers_of(problem), accuracy, fine
            )
        elif problem.needs_port_sum:
            sampling = PortSampler.of(problem, halves, powers_of(problem), accuracy)
        else:
            sampling = TransformSampler.of(
                problem, halves, variables.real, powers_of(problem), accuracy, fine, sector=sector
            )
        return SmoothProblem(variables, placement, sampling, sector)

    @property
    def problem(self) -> Problem:
        return self.variables.problem

    @property
    def step_seconds(self) -> float:
        """A rough cost of one step on one CPU core, by which schedules are sized without looking at a clock."""
        return 5e-5 + self.sampling.step_seconds * len(self.problem.beams) + 2e-7 * self.variables.count

    @property
    def bytes_per_start(self) -> float:
        """In float32, as fitted to XLA's memory analysis, which replaces this estimate once a program is compiled."""
        count = self.variables.count
        rank = self.problem.rank
        pattern = self.sampling.bytes_per_beam
        pairs = count**2 if rank == 2 and self.problem.goal.varies_positions and not self.placement.listed else 0
        return pattern * len(self.problem.beams) + _BYTES_PER_ELEMENT[rank] * count + 8.0 * pairs

    def shared(self, spare: int = 0) -> dict[str, PyTree]:
        """`margin` tightens the limits, in nepers, while the polish looks for a first design that meets them."""
        return {
            "margin": np.zeros(()),
            "tables": {beams: self.sampling.table(uses, spare) for beams, uses in roles(self.problem).items()},
            "powers": [self.sampling.power_tables(index) for index in range(len(self.problem.beams))],
        }

    def __call__(self, shared: dict[str, PyTree], frame: Frame) -> Program:
        variables = self.variables
        placement = self.placement

        def refresh(x: Array, near: Array, multipliers: PyTree) -> tuple[Array, PyTree]:
            if not placement.listed:
                return near, multipliers
            near, pairs = placement.relist(variables.positions(x, frame, jnp), frame.active, near, multipliers["pairs"])
            return near, multipliers | {"pairs": pairs}

        def project(x: Array) -> Array:
            head = variables.coordinates
            return (
                jnp.concatenate([placement.project(x[:head] * variables.unit) / variables.unit, x[head:]])
                if head
                else x
            )

        def bounds(x: Array) -> tuple[Array, Array]:
            head = variables.coordinates
            free = np.full(len(x) - variables.coordinates, np.inf)
            low, high = np.array(placement.bounds()) / variables.unit
            return jnp.asarray(np.r_[low[:head], -free], x.dtype), jnp.asarray(np.r_[high[:head], free], x.dtype)

        def in_round(penalty: Array) -> Callable[[Array, Array], tuple[Array, PyTree]]:
            return lambda x, near: self.evaluate(shared, frame, x, near, penalty >= _INTERSAMPLE_PENALTY)

        longest = _LONGEST_MOVE * placement.stride / variables.unit
        return Program(
            lambda x, near: self.evaluate(shared, frame, x, near),
            refresh,
            project,
            variables.outer,
            longest,
            bounds,
            in_round,
        )

    def _fed(self, beam: Beam, positions: Array, taper: Array, active: Array) -> tuple[Array, Array]:
        """The phase centres, and the taper with a difference beam's signs."""
        centres = feed.phase_centres(self.problem, beam, positions, active, jnp)
        if not beam.flips_half:
            return centres, taper
        counted = jnp.ones_like(active) if self.problem.keeps_rows else active
        return centres, taper * feed.signs(self.problem, beam, positions, counted, jnp)

    def _delay_centres(self, beam: Beam, positions: Array, active: Array) -> Array | None:
        """The centres of the subarrays, if each has one delay."""
        if not self.problem.spectrum.subarray_delay:
            return None
        centres = feed.delay_centres(self.problem, beam, positions, active, jnp)
        return None if centres is None else self.problem.mimo.virtual_positions(centres)

    def _beams(self, frame: Frame, x: Array, positions: Array) -> list[TracedBeam]:
        """Each beam of the design in x, with phases about the middle of the aperture."""
        problem = self.problem
        variables = self.variables
        beams = []
        middle = np.pad(self.placement.box[0], (0, problem.heights.shape[1]))
        middle *= all(beam.focus is None for beam in problem.beams)  # a focus is measured from the origin
        if problem.goal.varies_positions:
            centred = positions - middle[None].astype(x.dtype)
        else:
            centred = jnp.asarray(problem.positions - middle, x.dtype)
        for beam, taper in zip(problem.beams, variables.tapers(x, frame, jnp), strict=True):
            # Below the cube root of the smallest float32, the derivative of a ratio of powers would overflow.
            centres, taper = self._fed(beam, centred, taper / lax.stop_gradient(jnp.abs(taper).sum()), frame.active)
            epigraph = x[variables.coordinates]
            traced = TracedBeam(
                problem=problem.virtual,
                beam=beam,
                epigraph=epigraph,
                positions=problem.mimo.virtual_positions(centred),
                phase_centres=problem.mimo.virtual_positions(centres),
                delay_centres=self._delay_centres(beam, centred, frame.active),
                taper=problem.mimo.virtual_weights(taper),
            )
            beams.append(traced)
        return beams

    def design_of(self, frame: Frame, x: Array) -> tuple[Array, Array]:
        """The positions (n, 2 or 3) and the weights (n,) or (beams, n) in x, as a user's function takes them."""
        positions = self.variables.positions_with_heights(x, frame, jnp)
        rows = []
        for beam, taper in zip(self.problem.beams, self.variables.tapers(x, frame, jnp), strict=True):
            centres, taper = self._fed(beam, positions, taper, frame.active)
            taper = taper / jnp.sqrt(highest(square(taper)))
            traced = TracedBeam(
                problem=self.problem, beam=beam, positions=positions, phase_centres=centres, taper=taper, epigraph=x[0]
            )
            rows.append(traced.weights())
        return positions, rows[0] if len(rows) == 1 else jnp.stack(rows)

    def evaluate(
        self, shared: dict[str, PyTree], frame: Frame, x: Array, near: Array, between_samples: Array | bool = True
    ) -> tuple[Array, dict[str, PyTree]]:
        """The objective and the tree of constraints. `near` lists each element's neighbours, if the placement does."""
        problem = self.problem
        variables = self.variables
        positions = variables.positions_with_heights(x, frame, jnp)
        epigraph = x[variables.coordinates]
        beams = self._beams(frame, x, positions)
        seen = self.sampling.observe(beams, shared["tables"], shared["powers"], between_samples)
        grid = self.sampling.grid if isinstance(self.sampling, TransformSampler) else None
        beams = [
            replace(beam, powers=powers, grid=grid, power_on_grid=squares)
            for beam, powers, squares in zip(beams, seen.powers, seen.squares, strict=True)
        ]
        limits: dict[str, PyTree] = (
            self.placement.constraints(positions, frame.active, near) if problem.goal.varies_positions else {}
        )
        # Where the count is minimised, every limit is relaxed by the epigraph variable.
        slack = FLOOR_SHARE * epigraph if problem.goal.minimises_count else 0.0
        tops = x[variables.coordinates + 1 : variables.outer]
        scalars = level_limits.Scalars(epigraph, slack, shared["margin"], tops, lambda index: beams[index].isotropic())
        limits["levels"] = level_limits.constraints(shared["tables"], seen, scalars)
        limits["figures"] = [
            form.terms(traced) - form.to_terms(limit) - slack + shared["margin"] * _FIGURE_MARGIN_SHARE
            for traced in beams
            for form, limit in smooth_limits(traced.beam)
            if form.terms
        ]
        if problem.user.has_jax_functions:
            positions, weights = self.design_of(frame, x)
            limits["own"] = [
                jnp.ravel(f(positions, weights)).astype(x.dtype) + shared["margin"] * _USER_MARGIN_SHARE
                for f in problem.user.constraints
            ]
            if problem.user.objective:
                return jnp.reshape(problem.user.objective(positions, weights), ()).astype(x.dtype), limits
        assert problem.goal.objective.smooth is not None
        if problem.goal.minimises_count:  # it has no use for more slack than this, and may have no limit that bounds it
            return epigraph + jnp.minimum(epigraph + 1, 0) ** 2, limits
        if (terms := problem.goal.objective.smooth.terms) is None:
            return epigraph, limits
        values = jnp.concatenate([terms(traced) for traced in beams if problem.objective_covers(traced.beam)])
        if len(values) == 1 or problem.goal.minimises_drr:
            return values[0], limits
        return epigraph, limits | {"worst": values - epigraph}

    @property
    def _objective_limits(self) -> list[float]:
        """The limit on the objective's figure in each beam that it covers, or zero where there is none."""
        problem = self.problem
        name = problem.goal.objective.name
        return [beam.limits.get(name, 0.0) for beam in problem.beams if problem.objective_covers(beam)]

    @property
    def reference_level_db(self) -> float:
        """The level at which t is zero: the limit of a single beam whose level is the objective, or else 0 dB."""
        limits = self._objective_limits
        return limits[0] if self.problem.goal.objective.level and len(limits) == 1 else 0.0

    def epigraph_of(self, design: CheckedDesign) -> float:
        """The value of the epigraph variable t at a checked design."""
        problem = self.problem
        form = problem.goal.objective.smooth
        if problem.goal.minimises_drr:
            return math.sqrt(math.log(design.figure)) * (1 + _DRR_ALLOWANCE)
        if form is None or problem.goal.minimises_count or problem.user.objective is not None:
            return 0.0
        return form.to_terms(design.figure - self.reference_level_db)

    def first_epigraph(self, count: int) -> float:
        """A value of t from which to begin. For a level it is that of a random array, 1/√count."""
        problem = self.problem
        if problem.goal.objective.level is None:
            return 1.0 if problem.goal.minimises_drr else 0.0
        elements = count if problem.mimo.transmits is None else len(problem.virtual.positions)
        return -0.5 * math.log(elements) - float(np.log(10 ** (min(self._objective_limits) / 20)))
