"""Exact selection as a mixed-integer linear program.

Each cone |F| ≤ p is replaced by tangent planes, more of which are added wherever a solution breaks a limit.
Every program is thus a relaxation, and its bound holds for the continuous pattern.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from jaxarray.figures.figure import PowerRatio, amplitude, decibels
from jaxarray.model.problem import Problem
from jaxarray.model.result import Proof
from jaxarray.synthesis import sites
from jaxarray.synthesis.checked import CheckedDesign, better
from jaxarray.synthesis.convex import AGAINST_AIM, LinearBeam, Sampler, Samples
from jaxarray.synthesis.run import Run
from jaxarray_solvers.cone import ConeProgram, by_highs

_LARGEST = 2.0
"""No real or complex weight is taken to exceed this many times the sum of all."""
_DEFAULT_SECONDS = 300.0
_FIRST_DENSITY = 1.5
_BROKEN = 1e-4
_GAP = 5e-4
_FIRST_SLICE_S, _SLICE_GROWTH, _LONGEST_SLICE_S = 10.0, 2.5, 1e5


class _Selection:
    """Variables: `on` for each orbit; for a beam with weights to find, z and what its DRR limit needs."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.counting = problem, problem.counting
        # Each beam has complex weights on every site here, so that its rows act on the real and imaginary taper.
        free = [replace(problem, beams=(replace(beam, kind="complex"),), two_way=None) for beam in problem.beams]
        self.samplers = [Sampler(LinearBeam(own)) for own in free]
        sources = sites.orbits_of(problem).source
        self.members = (sources[:, None] == np.unique(sources)).astype(float)
        self.size = self.members.shape[1]
        self.program = program = ConeProgram({"on": self.size, "level": 1}, {"on"})
        counts = self.members.sum(0)[None]
        program.cost = {"on": counts[0]} if self.counting else {"level": np.ones(1)}
        program.negatives += [{"on": -counts, "": 1.0}, {"level": -np.ones((1, 1))}]
        if problem.keep:
            program.zeros.append({"on": counts, "": -float(problem.keep)})
        if len(pairs := sites.conflicts(problem)):
            program.negatives.append(
                {"on": np.unique(self.members[pairs[:, 0]] + self.members[pairs[:, 1]], axis=0), "": -1.0}
            )
        self.names, self.bases = zip(*(self._weights(index) for index in range(len(free))), strict=True)
        for index, sampler in enumerate(self.samplers):
            samples = sampler.grid(_FIRST_DENSITY)
            for part in np.eye(samples.rows.shape[1]):
                for phase in (1, 1j, -1, -1j):
                    self._cut(index, samples, np.tile(phase * part, (len(samples.uses), 1)))

    def _weights(self, index: int) -> tuple[str, np.ndarray]:
        """The variable that holds a beam's weights, and the matrix that turns it into the taper."""
        beam, program, name, one = self.problem.beams[index], self.program, f"z{index}", np.eye(self.size)
        if not self.problem.weighs(beam):
            return "on", self.members / (self.problem.keep or 1)
        basis = np.hstack([self.members, 1j * self.members]) if beam.kind == "complex" else self.members
        program.sizes[name] = basis.shape[1]
        total = basis.sum(0)[None]
        scaled = self.counting and beam.drr is not None  # then the least weight is one, and no big constant is needed
        if not scaled:
            program.zeros.append({name: total.real, "": -1.0})
        if beam.kind == "complex":
            program.zeros.append({name: total.imag})
        most = (beam.drr or 1) if scaled else 1 if beam.kind == "positive" else _LARGEST
        own, gate = np.eye(basis.shape[1]), np.tile(one, (basis.shape[1] // self.size, 1))
        program.negatives += [
            {name: own, "on": -most * gate},
            {name: -own, "on": (0.0 if beam.kind == "positive" else -most) * gate},
        ]
        if beam.drr is not None:
            least, sign, column = f"least{index}", f"sign{index}", np.ones((self.size, 1))
            program.sizes |= {least: 1, sign: self.size}
            program.binary.add(sign)
            if scaled:
                program.zeros.append({least: np.ones((1, 1)), "": -1.0})
            if beam.kind == "positive":
                program.zeros.append({sign: one})
            span = most + (1 if scaled else most)
            big = most if beam.kind == "positive" else span
            program.negatives += [
                {sign: one, "on": -one},
                {name: one, least: -beam.drr * column},
                {name: -one, least: -beam.drr * column},
                {name: -one, least: column, "on": big * one, sign: -big * one, "": -big},
                {name: one, least: column, sign: span * one, "": -span},
            ]
        return name, basis

    def _lift(self, index: int) -> np.ndarray:
        """The matrix from the program's variable to the sampler's, scaled so that fields are sums of weights."""
        linear = self.samplers[index].linear
        return np.transpose([linear.feed.variables(column) for column in self.bases[index].T]) * len(self.members)

    def _cut(self, index: int, samples: Samples, fields: np.ndarray) -> None:
        """Add the plane of each sample's cone that touches it along this field."""
        if not len(fields):
            return
        sampler, along = self.samplers[index], fields.conj() / np.linalg.norm(fields, axis=1, keepdims=True)
        rows = np.einsum("mc,mck->mk", along, samples.rows).real
        references = np.array([sampler.linear.reference(float(ratio)).real for ratio in samples.ratios])
        lowered = np.where((sampler.roles[samples.uses] == "goal") & (not self.counting), 1.0, 0.0)[:, None]
        rows = (rows - (1 - lowered) * references) @ self._lift(index)
        self.program.negatives.append({self.names[index]: rows, "level": -lowered})

    def separate(self, point: dict[str, np.ndarray]) -> bool:
        """Add the planes that this solution breaks, and say whether there were any."""
        before = len(self.program.negatives)
        for index, sampler in enumerate(self.samplers):
            lift, linear = self._lift(index), sampler.linear
            if not (z := lift @ point[self.names[index]]).any():
                continue
            peaks, on_aim = sampler.peaks(linear.design(z), z), linear.on_aim().real
            limits = np.array([linear.reference(float(ratio)).real @ z for ratio in peaks.ratios])
            limits = np.where((sampler.roles[peaks.uses] == "goal") & (not self.counting), point["level"][0], limits)
            broken = peaks.take(peaks.sizes(z) > limits * (1 + _BROKEN) + 1e-7)
            self._cut(index, broken, broken.fields(z))
            for figure, limit in linear.beam.limited:
                if isinstance(figure.cone, PowerRatio):
                    image = np.sum([share * linear.power(name) @ z for name, share in figure.cone.over.items()], 0)
                    row = image / math.sqrt(z @ image) / figure.to_ratio(limit) - on_aim
                    if row @ z > _BROKEN * on_aim @ z:
                        self.program.negatives.append({self.names[index]: (row @ lift)[None]})
        return len(self.program.negatives) > before

    def exclude(self, on: np.ndarray) -> None:
        """Rule out one selection."""
        self.program.negatives.append({"on": np.where(on, 1.0, -1.0)[None], "": 1.0 - on.sum()})


def design(
    problem: Problem, run: Run, weights: Callable[[Problem, Run], CheckedDesign], best: CheckedDesign | None = None
) -> CheckedDesign:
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
        program = model.program
        if beaten() < math.inf:
            cutoff = {name: cost[None] for name, cost in program.cost.items()} | {"": -beaten()}
            program = replace(program, negatives=[*program.negatives, cutoff])
        # The solver cannot be interrupted, so it gets its time in growing slices.
        answer = by_highs(program, min(budget.left, slice_s))
        slice_s *= 1 if answer.finished else _SLICE_GROWTH
        proved = math.ceil(answer.bound - 1e-5) if model.counting and math.isfinite(answer.bound) else answer.bound
        bound, nodes = max(bound, min(proved, value(best))), nodes + answer.nodes
        if answer.point is None:
            if slice_s > _LONGEST_SLICE_S:
                break
            continue
        on = answer.point["on"] > 0.5
        part = sites.restricted(problem, np.flatnonzero(model.members @ on))
        part = replace(part, vary=problem.vary - {"selection"}, keep=None)
        found = weights(
            part, replace(run, problem=part, budget=budget.share(0.2), notes=[], history=[], progress=lambda _: None)
        )
        best = better(best, found.under(problem))
        run.tell(f"mixed-integer search, {nodes} nodes", best.figure if best.met else None)
        if not model.separate(answer.point | {"on": on.astype(float)}):
            model.exclude(on)
            excluded = min(excluded, math.inf if found.proof.kind in ("optimal", "impossible") else answer.value)
    bound = min(bound, excluded)
    if best is None:
        run.notes.append("The mixed-integer search made no design. The weights given are only the start.")
        best = CheckedDesign.given(problem).as_start()
    basis = f"the bound that HiGHS gives for a mixed-integer program ({AGAINST_AIM}"
    unbounded = any(
        problem.weighs(b) and b.kind != "positive" and not (model.counting and b.drr) for b in problem.beams
    )
    basis += f"; no weight above {_LARGEST:g} times the sum)" if unbounded else ")"
    if not best.met and (math.isinf(bound) or (not model.counting and offset and bound > 1.0012)):
        return best.with_proof(Proof("impossible", basis, nodes=nodes))
    if not 0 < bound < math.inf:
        return best.with_proof(Proof(nodes=nodes))
    figure = float(bound) if model.counting else decibels(bound) + offset
    gap = best.figure - figure if best.met else None
    if gap is not None and gap < -_BROKEN:  # the design meets a limit only against a peak that is off its aim
        run.notes.append(
            f"The bound {figure:.6g} lies beyond the design's own {problem.objective.name}, so it is withheld."
        )
        return best.with_proof(Proof(nodes=nodes))
    kind = "optimal" if bound > beaten() else "bounded"
    return best.with_proof(Proof(kind, basis, problem.objective.name, figure, gap and abs(gap), nodes))
