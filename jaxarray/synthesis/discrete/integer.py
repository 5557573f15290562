"""Exact selection as a mixed-integer linear program.

Each cone |F| ≤ p is replaced by tangent planes, more of which are added wherever a solution breaks a limit.
Every program is thus a relaxation, and its bound holds for the continuous pattern.
"""

import math
import warnings
from dataclasses import replace
from typing import Any, NamedTuple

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

_LARGEST = 2.0
"""No real or complex weight is taken to exceed this many times the sum of all."""
_DEFAULT_SECONDS = 300.0
_BROKEN = 1e-4
_GAP = 5e-4
_HIGHS_FEASIBLE = 2
"""HiGHS's code for a solution that meets the constraints."""
_FIRST_SLICE_S, _SLICE_GROWTH, _LONGEST_SLICE_S = 10.0, 2.5, 1e5


def _free(problem: Problem, index: int) -> LinearBeam:
    """A beam with a complex weight on every site, so that its rows act on the real and the imaginary taper."""
    return LinearBeam(replace(problem, beams=(replace(problem.beams[index], kind="complex"),), two_way=None))


def is_exact(problem: Problem) -> bool:
    """Whether every level is taken against the sum of the taper, as the linear program needs."""
    return all(_free(problem, index).has_one_reference for index in range(len(problem.beams)))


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

        self.problem, self.counting = problem, problem.goal.minimises_count
        self.samplers = [RowSampler(_free(problem, index)) for index in range(len(problem.beams))]
        sources = sites.orbits_of(problem).source
        members = (sources[:, None] == np.unique(sources)).astype(float)
        self.orbits, self.level = cp.Variable(members.shape[1], boolean=True), cp.Variable(nonneg=True)
        self.on = on = members @ self.orbits
        self.cost: Any = cp.sum(on) if self.counting else self.level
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

    def _taper(self, beam: Beam) -> Any:
        """The real and then the imaginary parts of a beam's taper."""
        import cvxpy as cp

        on, count = self.on, len(self.problem.positions)
        if not self.problem.varies_taper(beam):
            return cp.hstack([on / (self.problem.goal.count or 1), np.zeros(count)])
        real = cp.Variable(count, nonneg=beam.kind == "positive")
        scaled = self.counting and beam.drr is not None  # then the least weight is one, and no big constant is needed
        most = (beam.drr or 1) if scaled else 1 if beam.kind == "positive" else _LARGEST
        self.constraints += [real <= most * on, -real <= most * on, *([] if scaled else [cp.sum(real) == 1])]
        if beam.drr is not None:
            least = 1.0 if scaled else cp.Variable()
            negative = np.zeros(count) if beam.kind == "positive" else cp.Variable(count, boolean=True)
            big = most if beam.kind == "positive" else 2 * most
            self.constraints += [real <= beam.drr * least, real >= least - big * (1 - on + negative)]
            if beam.kind == "real":
                self.constraints += [negative <= on, -real <= beam.drr * least, -real >= least - big * (1 - negative)]
        if beam.kind != "complex":
            return cp.hstack([real, np.zeros(count)])
        imaginary = cp.Variable(count)
        self.constraints += [cp.sum(imaginary) == 0, imaginary <= most * on, -imaginary <= most * on]
        return cp.hstack([real, imaginary])

    def _shares(self, index: int, samples: Samples) -> np.ndarray:
        """The height of the beam at each sample's operating point, over that at its own."""
        linear = self.samplers[index].linear
        rows = samples.references if samples.references.size else [linear.reference(own) for own in samples.ratios]
        return np.linalg.norm(rows, axis=-1) / np.linalg.norm(linear.on_aim())

    def _lowered(self, index: int, samples: Samples) -> np.ndarray:
        return (self.samplers[index].roles[samples.constraint_indices] == Role.GOAL) & (not self.counting)

    def _cut(self, index: int, samples: Samples, fields: np.ndarray) -> None:
        """Add the plane of each sample's cone that touches it along this field."""
        if not len(fields):
            return
        along, lowered = fields.conj() / np.linalg.norm(fields, axis=1, keepdims=True), self._lowered(index, samples)
        rows = np.einsum("mc,mck->mk", along, samples.rows).real / self._shares(index, samples)[:, None]
        rows -= np.outer(~lowered, self.samplers[index].linear.on_aim().real)
        self.constraints.append(rows @ self.tapers[index] <= lowered * 1.0 * self.level)

    def separate(self) -> bool:
        """Add the planes that the last solution breaks, and say whether there were any."""
        before = len(self.constraints)
        for index, sampler in enumerate(self.samplers):
            linear, z = sampler.linear, self.tapers[index].value
            if not z.any():
                continue
            peaks, on_aim = sampler.peaks(linear.design(z), z), linear.on_aim().real
            limits = np.where(self._lowered(index, peaks), self.level.value or 0.0, on_aim @ z)
            broken = peaks.take(peaks.magnitudes(z) / self._shares(index, peaks) > limits * (1 + _BROKEN) + 1e-7)
            self._cut(index, broken, broken.fields(z))
            for figure, limit in linear.beam.limited:
                if isinstance(figure.cone, PowerRatio):
                    image = np.sum([share * linear.power(name) @ z for name, share in figure.cone.over.items()], 0)
                    row = image / math.sqrt(z @ image) / figure.to_ratio(limit) - on_aim
                    if row @ z > _BROKEN * on_aim @ z:
                        self.constraints.append(row @ self.tapers[index] <= 0)
        return len(self.constraints) > before

    def exclude(self) -> None:
        """Rule out the last selection."""
        on = np.asarray(self.orbits.value) > 0.5
        self.constraints.append(np.where(on, 1.0, -1.0) @ self.orbits <= on.sum() - 1)

    def solve(self, seconds: float, cutoff: float) -> _Answer:
        """By HiGHS, among the selections that cost at most `cutoff`."""
        import cvxpy as cp

        stated = cp.Problem(
            cp.Minimize(self.cost), self.constraints + ([self.cost <= cutoff] if cutoff < math.inf else [])
        )
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # a solve that ran out of time shows in its bound
                stated.solve(cp.HIGHS, time_limit=max(seconds, 1e-3), mip_rel_gap=1e-5)
        except (cp.SolverError, ValueError):
            return _Answer(False, -math.inf)
        if stated.status == cp.INFEASIBLE:
            return _Answer(True, math.inf)
        info: Any = stated.solver_stats.extra_stats
        bound, nodes = info.mip_dual_bound, max(int(info.mip_node_count), 0)
        if self.orbits.value is None or int(info.primal_solution_status) != _HIGHS_FEASIBLE:
            return _Answer(False, bound if bound < math.inf else -math.inf, nodes)
        return _Answer(stated.status == cp.OPTIMAL, bound, nodes, True)


def design(problem: Problem, run: Run, weights: Method, best: CheckedDesign | None = None) -> CheckedDesign:
    """`best` is a design to beat. `weights` solves again on each support, since "off" is never quite zero."""
    model, nodes = _Selection(problem), 0
    budget = run.budget if math.isfinite(run.budget.deadline) else run.budget.within(_DEFAULT_SECONDS)
    offset = problem.beams[0].sll_db or 0 if len(problem.beams) == 1 else 0
    bound, excluded, slice_s = 0.0, math.inf, _FIRST_SLICE_S

    def value(design: CheckedDesign | None) -> float:
        if design is None or not design.met:
            return math.inf
        return design.value if model.counting else amplitude(design.value - offset)

    def beaten() -> float:
        """The most that a design can have and still be better than the best."""
        return value(best) - 1 if model.counting else value(best) * (1 - _GAP)

    while bound <= beaten() and math.isfinite(bound) and not budget.spent and not (best and best.good_enough):
        # The solver cannot be interrupted, so it gets its time in growing slices.
        answer = model.solve(min(budget.left, slice_s), beaten())
        slice_s *= 1 if answer.finished else _SLICE_GROWTH
        proved = math.ceil(answer.bound - 1e-5) if model.counting and math.isfinite(answer.bound) else answer.bound
        bound, nodes = max(bound, min(proved, value(best))), nodes + answer.nodes
        if not answer.has_solution:
            if slice_s > _LONGEST_SLICE_S:
                break
            continue
        kept = np.flatnonzero(model.on.value > 0.5)
        part = sites.selected(problem, kept)
        found = weights.solve(part, run.silent(part, budget.share(0.2)))
        best = better(best, sites.expanded(found, problem, kept))
        run.report(f"mixed-integer search, {nodes} nodes", best.figure if best.met else None)
        if not model.separate():
            model.exclude()
            excluded = min(
                excluded, math.inf if found.proof.kind in ("optimal", "impossible") else float(model.cost.value)
            )
    bound = min(bound, excluded)
    if best is None:
        run.notes.append("The mixed-integer search made no design. The weights given are only the start.")
        best = CheckedDesign.given(problem).as_placeholder()
    ground = "the bound that HiGHS gives for a mixed-integer program"
    unbounded = any(
        problem.varies_taper(b) and b.kind != "positive" and not (model.counting and b.drr) for b in problem.beams
    )
    assumed = {assumptions.AGAINST_AIM: True} | ({assumptions.MAX_WEIGHT: _LARGEST} if unbounded else {})
    if not best.met and (math.isinf(bound) or (not model.counting and offset and bound > 1.0012)):
        return best.with_proof(assumptions.proof("impossible", ground, assumed, nodes=nodes))
    if not 0 < bound < math.inf:
        return best.with_proof(Proof(nodes=nodes))
    figure = float(bound) if model.counting else decibels(bound) + offset
    gap = best.figure - figure if best.met else None
    if gap is not None and gap < -_BROKEN:  # the design meets a limit only against a peak that is off its aim
        run.notes.append(
            f"The bound {figure:.6g} lies beyond the design's own {problem.goal.objective.name}, so it is withheld."
        )
        return best.with_proof(Proof(nodes=nodes))
    kind = "optimal" if bound > beaten() else "bounded"
    return best.with_proof(
        assumptions.proof(kind, ground, assumed, problem.goal.objective.name, figure, gap and abs(gap), nodes=nodes)
    )
