"""Exact selection as a mixed-integer linear program.

Each cone |F| ≤ p is replaced by tangent planes, more of which are added wherever a solution breaks a limit.
Every program is thus a relaxation, and its bound holds for the continuous pattern.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from jaxarray.model import symmetry
from jaxarray.model.problem import Problem
from jaxarray.model.result import Proof
from jaxarray.synthesis import candidates, linear
from jaxarray.synthesis.convex import AGAINST_AIM
from jaxarray.synthesis.linear import LinearBeam, Samples
from jaxarray.synthesis.run import Attempt, Found, Run, better
from jaxarray_solvers.cone import Program

_LARGEST = 2.0
"""No real or complex weight is taken to exceed this many times the sum of all."""
_DEFAULT_SECONDS = 300.0


class _Selection:
    """Variables: `on` for each orbit; for a beam with weights to find, z and what its DRR limit needs."""

    def __init__(self, problem: Problem) -> None:
        turns = list(symmetry.group(problem.symmetry, problem.line))
        self.problem, self.counting = problem, problem.objective == "count"
        self.beams = [LinearBeam(linear.alone(problem, k), turns, convex=False) for k in range(len(problem.beams))]
        sources = candidates.orbits_of(problem).source
        self.members = (sources[:, None] == np.unique(sources)).astype(float)
        self.size = self.members.shape[1]
        self.program = program = Program({"on": self.size, "level": 1}, {"on"})
        counts = self.members.sum(0)[None]
        program.cost = {"on": counts[0]} if self.counting else {"level": np.ones(1)}
        program.negatives += [{"on": -counts, "": 1.0}, {"level": -np.ones((1, 1))}]
        if problem.keep:
            program.zeros.append({"on": counts, "": -float(problem.keep)})
        if len(pairs := candidates.conflicts(problem)):
            program.negatives.append(
                {"on": np.unique(self.members[pairs[:, 0]] + self.members[pairs[:, 1]], axis=0), "": -1.0}
            )
        self.names, self.bases = zip(*(self._weights(index) for index in range(len(self.beams))), strict=True)
        for index, beam in enumerate(self.beams):
            samples = beam.samples(1.5)
            for phase in np.arange(4) * np.pi / 2:
                self._cut(index, samples, np.full(len(samples.roles), phase))

    def _weights(self, index: int) -> tuple[str, np.ndarray]:
        """The variable that holds a beam's weights, and the matrix that turns it into the taper."""
        beam, program, name, one = self.problem.beams[index], self.program, f"z{index}", np.eye(self.size)
        if not self.problem.weighs(beam):
            return "on", self.members / (self.problem.keep or 1)
        basis = np.hstack([self.members, 1j * self.members]) if beam.kind == "complex" else self.members
        program.sizes[name] = basis.shape[1]
        total = basis.sum(0)[None]
        scaled = self.counting and beam.drr is not None  # then the least weight is one, and no big constant is needed
        program.zeros += [] if scaled else [{name: total.real, "": -1.0}]
        program.zeros += [{name: total.imag}] * (beam.kind == "complex")
        most = (beam.drr or 1) if scaled else 1 if beam.kind == "positive" else _LARGEST
        own, gate = np.eye(basis.shape[1]), np.tile(one, (basis.shape[1] // self.size, 1))
        program.negatives += [
            {name: own, "on": -most * gate},
            {name: -own, "on": -most * gate * (beam.kind != "positive")},
        ]
        if beam.drr is not None:
            least, sign, column = f"least{index}", f"sign{index}", np.ones((self.size, 1))
            program.sizes |= {least: 1, sign: self.size}
            program.binary.add(sign)
            program.zeros += [{least: np.ones((1, 1)), "": -1.0}] * scaled + [{sign: one}] * (beam.kind == "positive")
            big = most + (1 if scaled else most) * (beam.kind != "positive")
            program.negatives += [
                {sign: one, "on": -one},
                {name: one, least: -beam.drr * column},
                {name: -one, least: -beam.drr * column},
                {name: -one, least: column, "on": big * one, sign: -big * one, "": -big},
                {
                    name: one,
                    least: column,
                    sign: (most + (1 if scaled else most)) * one,
                    "": -(most + (1 if scaled else most)),
                },
            ]
        return name, basis

    def _field(self, index: int, directions: np.ndarray) -> np.ndarray:
        return np.exp(2j * np.pi * directions @ self.beams[index].centred.T) @ self.bases[index]

    def _cut(self, index: int, samples: Samples, phases: np.ndarray) -> None:
        rows = (self._field(index, samples.directions) * np.exp(-1j * phases)[:, None]).real * samples.factors[:, None]
        lowered = ((samples.roles == "goal") & (not self.counting))[:, None]
        rows = rows - ~lowered * self.bases[index].sum(0).real
        if len(rows):
            self.program.negatives.append({self.names[index]: rows, "level": -lowered.astype(float)})

    def separate(self, point: dict[str, np.ndarray]) -> bool:
        """Add the planes that this solution breaks, and say whether there were any."""
        added = False
        for index, beam in enumerate(self.beams):
            z, basis = point[self.names[index]], self.bases[index]
            taper = basis @ z
            if not taper.any():
                continue
            peaks = beam.peaks(Attempt.of(beam.problem, beam.problem.positions, taper[None]))
            field = self._field(index, peaks.directions) @ z
            limits = np.where((peaks.roles == "goal") & (not self.counting), point["level"][0], taper.sum().real)
            broken = np.abs(field) * peaks.factors > limits * (1 + 1e-4) + 1e-7
            self._cut(index, peaks.take(broken), np.angle(field[broken]))
            added |= bool(broken.any())
            if beam.beam.directivity_dbi is not None:
                free = LinearBeam(replace(beam.problem, beams=(replace(beam.beam, kind="complex"),)), [], convex=False)
                parts = np.vstack([basis.real, basis.imag])
                image = parts.T @ free.gram("total") @ parts @ z
                most = beam.aim_gain * math.sqrt(4 * math.pi / 10 ** (beam.beam.directivity_dbi / 10))
                row = image / math.sqrt(z @ image) / most - basis.sum(0).real
                self.program.negatives += [{self.names[index]: row[None]}] * bool(row @ z > 1e-4 * taper.sum().real)
                added |= bool(row @ z > 1e-4 * taper.sum().real)
        return added

    def exclude(self, on: np.ndarray) -> None:
        """Rule out one selection."""
        self.program.negatives.append({"on": np.where(on, 1.0, -1.0)[None], "": 1.0 - on.sum()})


def design(problem: Problem, run: Run, weights: Callable[[Problem, Run], Found], best: Attempt | None = None) -> Found:
    """`best` is a design to beat. `weights` solves again on each support, since "off" is never quite zero."""
    model, nodes = _Selection(problem), 0
    budget = run.budget if math.isfinite(run.budget.deadline) else run.budget.within(_DEFAULT_SECONDS)
    offset = problem.beams[0].sll_db or 0 if len(problem.beams) == 1 else 0
    bound, excluded, slice_s = 0.0, math.inf, 10.0

    def value(attempt: Attempt | None) -> float:
        if attempt is None or not attempt.met:
            return math.inf
        return attempt.value if model.counting else 10 ** ((attempt.value - offset) / 20)

    def beaten() -> float:
        """The most that a design can have and still be better than the best."""
        return value(best) - 1 if model.counting else value(best) * (1 - 5e-4)

    while bound <= beaten() and math.isfinite(bound) and not budget.spent and not (best and best.good_enough):
        cutoff = [{name: cost[None] for name, cost in model.program.cost.items()} | {"": -beaten()}] * (
            beaten() < math.inf
        )
        # The solver cannot be interrupted, so it gets its time in growing slices.
        answer = replace(model.program, negatives=model.program.negatives + cutoff).solve(min(budget.left, slice_s))
        slice_s *= 1 if answer.status == "solved" else 2.5
        proved = math.ceil(answer.bound - 1e-5) if model.counting and math.isfinite(answer.bound) else answer.bound
        bound, nodes = max(bound, min(proved, value(best))), nodes + answer.nodes
        if answer.point is None:
            if answer.status == "stopped" and slice_s > 1e5:
                break
            continue
        on = answer.point["on"] > 0.5
        part = candidates.restricted(problem, np.flatnonzero(model.members @ on))
        part = replace(part, vary=problem.vary - {"selection"}, keep=None)
        found = weights(
            part, replace(run, problem=part, budget=budget.share(0.2), notes=[], history=[], progress=lambda _: None)
        )
        best = better(best, Attempt(problem, part.positions, found.attempt.weights))
        run.tell(f"mixed-integer search, {nodes} nodes", best.figure if best.met else None)
        if not model.separate(answer.point | {"on": on.astype(float)}):
            model.exclude(on)
            excluded = min(excluded, math.inf if found.proof.kind in ("optimal", "impossible") else answer.value)
    bound = min(bound, excluded)
    if best is None:
        best = Attempt.of(problem, problem.positions, np.ones((len(problem.beams), len(problem.positions))))
    basis = f"a mixed-integer program ({AGAINST_AIM}"
    unbounded = any(
        problem.weighs(b) and b.kind != "positive" and not (model.counting and b.drr) for b in problem.beams
    )
    basis += f"; no weight above {_LARGEST:g} times the sum)" if unbounded else ")"
    if not best.met and (math.isinf(bound) or (not model.counting and offset and bound > 1.0012)):
        return Found(best, Proof("impossible", basis, nodes=nodes))
    if not 0 < bound < math.inf:
        return Found(best, Proof(nodes=nodes))
    figure = float(bound) if model.counting else 20 * math.log10(bound) + offset
    kind, name = "optimal" if bound > beaten() else "bounded", "count" if model.counting else "sll_db"
    return Found(best, Proof(kind, basis, name, figure, max(best.figure - figure, 0.0) if best.met else None, nodes))
