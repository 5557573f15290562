"""Exact element selection as a mixed-integer linear program, by outer approximation (Kelley's cutting planes).

Each cone |F| ≤ p is replaced by tangent planes, and more are added wherever a solution violates a limit. Every program
is therefore a relaxation, and its bound holds for the continuous pattern.
"""

import math
import warnings
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxarray.figures.figure import PowerRatio, amplitude, decibels
from jaxarray.model.beam import Beam
from jaxarray.model.problem import Problem
from jaxarray.model.result import Proof
from jaxarray.radiation import sampling
from jaxarray.synthesis import assumptions, sites
from jaxarray.synthesis.checked import CheckedDesign, better
from jaxarray.synthesis.convex import LinearBeam, RowSampler, Samples
from jaxarray.synthesis.method import Method
from jaxarray.synthesis.roles import Role
from jaxarray.synthesis.run import Run

if TYPE_CHECKING:
    import cvxpy as cp

_MAX_WEIGHT = 2.0
"""The big-M constant: no real or complex weight is assumed to exceed this multiple of the sum of the weights."""
_DEFAULT_SECONDS = 300.0
_VIOLATION = 1e-4
_GAP = 5e-4
_HIGHS_FEASIBLE = 2
"""HiGHS's code for a solution that meets the constraints."""
_FIRST_SLICE_S = 10.0
"""HiGHS cannot be interrupted, so it runs in slices of time. This is the first, in seconds."""
_SLICE_GROWTH = 2.5
"""The factor by which the slice grows after a solve that did not finish."""
_LONGEST_SLICE_S = 1e5
"""The search gives up when the slice has grown beyond this without a solution."""
_WEIGHTS_TIME_SHARE = 0.2
"""The share of the remaining time for optimising the weights of one selection."""
_LIMIT_TOLERANCE = 1.0012
"""The factor (0.01 dB) by which a bound must exceed the sidelobe limit to prove it infeasible."""


def _unrestricted_beam(problem: Problem, index: int) -> LinearBeam:
    """A beam with a complex weight on every site, so that its rows act on the real and the imaginary taper."""
    return LinearBeam(replace(problem, beams=(replace(problem.beams[index], kind="complex"),), two_way=None))


def is_exact(problem: Problem) -> bool:
    """Whether every level is relative to the sum of the taper, as the linear program requires."""
    return all(_unrestricted_beam(problem, index).has_one_reference for index in range(len(problem.beams)))


class _Answer(NamedTuple):
    """`bound` is the solver's own: +inf if it finds no solution possible, and −inf if it failed."""

    finished: bool
    bound: float
    nodes: int = 0
    has_solution: bool = False


class _Selection:
    """The program in cvxpy. A symmetry ties which sites are `on`, and leaves their weights free."""

    def __init__(self, problem: Problem) -> None:
        import cvxpy as cp

        self.problem = problem
        self.minimises_count = problem.goal.minimises_count
        self.samplers = [RowSampler(_unrestricted_beam(problem, index)) for index in range(len(problem.beams))]
        sources = sites.orbits_of(problem).source
        members = (sources[:, None] == np.unique(sources)).astype(float)
        self.orbits = cp.Variable(members.shape[1], boolean=True)
        self.epigraph = cp.Variable(nonneg=True)
        self.on = on = members @ self.orbits
        self.cost: cp.Expression = cp.sum(on) if self.minimises_count else self.epigraph
        self.constraints = [cp.sum(on) == problem.goal.count if problem.goal.count else cp.sum(on) >= 1]
        if problem.fixed is not None:
            self.constraints.append(on[problem.fixed] >= 1)
        if len(pairs := sites.conflicts(problem)):
            self.constraints.append(np.unique(members[pairs[:, 0]] + members[pairs[:, 1]], axis=0) @ self.orbits <= 1)
        self.tapers = [len(members) * self._taper(beam) for beam in problem.beams]
        for index, sampler in enumerate(self.samplers):
            samples = sampler.grid(sampling.FIRST_TANGENT_PLANES)
            for phase in (1, 1j, -1, -1j):
                self._cut(index, samples, np.full((len(samples.constraint_indices), 1), phase))

    def _taper(self, beam: Beam) -> "cp.Expression":
        """The real and then the imaginary parts of a beam's taper."""
        import cvxpy as cp

        on = self.on
        count = len(self.problem.positions)
        if not self.problem.varies_taper(beam):
            return cp.hstack([on / (self.problem.goal.count or 1), np.zeros(count)])
        real = cp.Variable(count, nonneg=beam.kind == "positive")
        scaled = (
            self.minimises_count and beam.drr is not None
        )  # then the least weight is one, and no big constant is needed
        max_weight = (beam.drr or 1) if scaled else 1 if beam.kind == "positive" else _MAX_WEIGHT
        self.constraints += [
            real <= max_weight * on,
            -real <= max_weight * on,
            *([] if scaled else [cp.sum(real) == 1]),
        ]
        if beam.drr is not None:
            min_weight = 1.0 if scaled else cp.Variable()
            negative = np.zeros(count) if beam.kind == "positive" else cp.Variable(count, boolean=True)
            big = max_weight if beam.kind == "positive" else 2 * max_weight
            self.constraints += [real <= beam.drr * min_weight, real >= min_weight - big * (1 - on + negative)]
            if beam.kind == "real":
                self.constraints += [
                    negative <= on,
                    -real <= beam.drr * min_weight,
                    -real >= min_weight - big * (1 - negative),
                ]
        if beam.kind != "complex":
            return cp.hstack([real, np.zeros(count)])
        imaginary = cp.Variable(count)
        self.constraints += [cp.sum(imaginary) == 0, imaginary <= max_weight * on, -imaginary <= max_weight * on]
        return cp.hstack([real, imaginary])

    def _reference_factors(self, index: int, samples: Samples) -> np.ndarray:
        """The beam's peak at each sample's frequency and steering, divided by its nominal peak."""
        linear = self.samplers[index].linear
        rows = samples.references if samples.references.size else [linear.reference(ratio) for ratio in samples.ratios]
        return np.linalg.norm(rows, axis=-1) / np.linalg.norm(linear.on_aim())

    def _is_minimised(self, index: int, samples: Samples) -> np.ndarray:
        return (self.samplers[index].roles[samples.constraint_indices] == Role.GOAL) & (not self.minimises_count)

    def _cut(self, index: int, samples: Samples, fields: np.ndarray) -> None:
        """Add the tangent plane of each sample's cone at the given field."""
        if not len(fields):
            return
        along = fields.conj() / np.linalg.norm(fields, axis=1, keepdims=True)
        minimised = self._is_minimised(index, samples)
        rows = np.einsum("mc,mck->mk", along, samples.rows).real / self._reference_factors(index, samples)[:, None]
        rows -= np.outer(~minimised, self.samplers[index].linear.on_aim().real)
        self.constraints.append(rows @ self.tapers[index] <= minimised * 1.0 * self.epigraph)

    def separate(self) -> bool:
        """Add the cutting planes that the last solution violates, and return whether there were any."""
        before = len(self.constraints)
        for index, sampler in enumerate(self.samplers):
            linear = sampler.linear
            z = self.tapers[index].value
            if not z.any():
                continue
            peaks = sampler.peaks(linear.design(z), z)
            on_aim = linear.on_aim().real
            limits = np.where(self._is_minimised(index, peaks), self.epigraph.value or 0.0, on_aim @ z)
            violated = peaks.take(
                peaks.magnitudes(z) / self._reference_factors(index, peaks) > limits * (1 + _VIOLATION) + 1e-7
            )
            self._cut(index, violated, violated.fields(z))
            for figure, limit in linear.beam.limited:
                if isinstance(figure.cone, PowerRatio):
                    image = np.sum([share * linear.power(name) @ z for name, share in figure.cone.over.items()], 0)
                    row = image / math.sqrt(z @ image) / figure.to_ratio(limit) - on_aim
                    if row @ z > _VIOLATION * on_aim @ z:
                        self.constraints.append(row @ self.tapers[index] <= 0)
        return len(self.constraints) > before

    def exclude(self) -> None:
        """Add a no-good cut, which excludes the last selection."""
        on = np.asarray(self.orbits.value) > 0.5
        self.constraints.append(np.where(on, 1.0, -1.0) @ self.orbits <= on.sum() - 1)

    def solve(self, seconds: float, cutoff: float) -> _Answer:
        """By HiGHS, among the selections that cost at most `cutoff`."""
        import cvxpy as cp

        program = cp.Problem(
            cp.Minimize(self.cost), self.constraints + ([self.cost <= cutoff] if cutoff < math.inf else [])
        )
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # a solve that ran out of time shows in its bound
                program.solve(cp.HIGHS, time_limit=max(seconds, 1e-3), mip_rel_gap=1e-5)
        except (cp.SolverError, ValueError):
            return _Answer(False, -math.inf)
        if program.status == cp.INFEASIBLE:
            return _Answer(True, math.inf)
        info: Any = program.solver_stats.extra_stats
        bound = info.mip_dual_bound
        nodes = max(int(info.mip_node_count), 0)
        if self.orbits.value is None or int(info.primal_solution_status) != _HIGHS_FEASIBLE:
            return _Answer(False, bound if bound < math.inf else -math.inf, nodes)
        return _Answer(program.status == cp.OPTIMAL, bound, nodes, True)


def design(problem: Problem, run: Run, weights: Method, best: CheckedDesign | None = None) -> CheckedDesign:
    """The best selection, starting from the incumbent `best`.

    `weights` optimises the weights of each selection again, because the solver's unselected weights are not exactly
    zero.
    """
    model = _Selection(problem)
    nodes = 0
    budget = run.budget if math.isfinite(run.budget.deadline) else run.budget.within(_DEFAULT_SECONDS)
    offset = problem.beams[0].sll_db or 0 if len(problem.beams) == 1 else 0
    bound = 0.0
    excluded = math.inf
    slice_s = _FIRST_SLICE_S

    def value(design: CheckedDesign | None) -> float:
        if design is None or not design.met:
            return math.inf
        return design.value if model.minimises_count else amplitude(design.value - offset)

    def cutoff() -> float:
        """The largest value that still improves on the incumbent."""
        return value(best) - 1 if model.minimises_count else value(best) * (1 - _GAP)

    while bound <= cutoff() and math.isfinite(bound) and not budget.spent and not (best and best.good_enough):
        answer = model.solve(min(budget.left, slice_s), cutoff())
        slice_s *= 1 if answer.finished else _SLICE_GROWTH
        proved = (
            math.ceil(answer.bound - 1e-5) if model.minimises_count and math.isfinite(answer.bound) else answer.bound
        )
        bound = max(bound, min(proved, value(best)))
        nodes = nodes + answer.nodes
        if not answer.has_solution:
            if slice_s > _LONGEST_SLICE_S:
                break
            continue
        kept = np.flatnonzero(model.on.value > 0.5)
        part = sites.selected(problem, kept)
        found = weights.solve(part, run.silent(part, budget.share(_WEIGHTS_TIME_SHARE)))
        best = better(best, sites.expanded(found, problem, kept))
        run.report(f"mixed-integer search, {nodes} nodes", best.figure if best.met else None)
        if not model.separate():
            model.exclude()
            excluded = min(
                excluded,
                math.inf if found.proof.kind in ("optimal", "impossible") else np.asarray(model.cost.value).item(),
            )
    bound = min(bound, excluded)
    if best is None:
        run.notes.append("The mixed-integer search made no design. The weights given are only the start.")
        best = CheckedDesign.given(problem).as_placeholder()
    basis = "the bound that HiGHS gives for a mixed-integer program"
    unbounded = any(
        problem.varies_taper(b) and b.kind != "positive" and not (model.minimises_count and b.drr)
        for b in problem.beams
    )
    assumed = {assumptions.AGAINST_AIM: True} | ({assumptions.MAX_WEIGHT: _MAX_WEIGHT} if unbounded else {})
    if not best.met and (math.isinf(bound) or (not model.minimises_count and offset and bound > _LIMIT_TOLERANCE)):
        return best.with_proof(assumptions.proof("impossible", basis, assumed, nodes=nodes))
    if not 0 < bound < math.inf:
        return best.with_proof(Proof(nodes=nodes))
    figure = float(bound) if model.minimises_count else decibels(bound) + offset
    gap = best.figure - figure if best.met else None
    if gap is not None and gap < -_VIOLATION:  # the design meets a limit only against a peak that is off its aim
        run.notes.append(
            f"The bound {figure:.6g} lies beyond the design's own {problem.goal.objective.name}, so it is withheld."
        )
        return best.with_proof(Proof(nodes=nodes))
    kind = "optimal" if bound > cutoff() else "bounded"
    return best.with_proof(
        assumptions.proof(kind, basis, assumed, problem.goal.objective.name, figure, gap and abs(gap), nodes=nodes)
    )
