"""Which start a gradient search tries next: a fresh candidate, or a change to a good one."""

from dataclasses import dataclass, field

from jaxarray.model.errors import InputError
from jaxarray.synthesis.gradient import mutations
from jaxarray.synthesis.gradient.program import SmoothProblem
from jaxarray.synthesis.gradient.seeds import Random
from jaxarray.synthesis.gradient.starts import LARGE, Starts
from jaxarray.synthesis.gradient.variables import Candidate
from jaxarray_solvers.job import Task
from jaxarray_solvers.multistart import Lineage, Proposal
from jaxarray_solvers.rounds import Schedule

_ANCESTOR_ODDS = 0.75
_NUDGE_ODDS = 0.3
_RELEASE_ODDS = 0.15
"""How often a fresh start is cut from an ancestor, and a child gives up its parent's symmetry: heuristics."""


@dataclass(frozen=True, eq=False)
class Breeder:
    """`ancestors` are good candidates, perhaps with more elements, from which fresh starts may be cut."""

    starts: Starts
    schedule: Schedule
    ancestors: list[Candidate] = field(default_factory=list)

    @property
    def model(self) -> SmoothProblem:
        return self.starts.model

    def candidate(self, member: Lineage) -> Candidate:
        return self.model.variables.unpack(member.result.x, member.proposal.note)

    def _proposal(self, candidate: Candidate, origin: str, softness: float) -> Proposal:
        """`softness` runs from 1, the first round of the schedule, to 0, the last."""
        epigraph = self.model.first_epigraph(candidate.count) if candidate.epigraph is None else candidate.epigraph
        first = round((1 - softness) * (len(self.schedule.penalties) - 1))
        task = Task(self.model.variables.pack(candidate, epigraph), candidate.frame, self.schedule, first)
        return Proposal(task, origin + (f", {candidate.symmetry}" if candidate.symmetry else ""), candidate)

    def _density_softness(self, random: Random) -> float:
        """A long line is nearly right as drawn, and soft rounds would scramble it. A plane must still be packed."""
        if self.starts.count < LARGE:
            return random.uniform(0.3, 0.9)
        return random.uniform(0.1, 0.35) if self.model.problem.rank == 1 else 1.0

    def fresh(self, index: int, random: Random, pool: list[Lineage]) -> Proposal:
        model = self.model
        problem = self.model.problem
        count = self.starts.count
        selects = "selection" in problem.goal.vary
        if self.ancestors and random.random() < (_ANCESTOR_ODDS if problem.goal.varies_positions or not selects else 1):
            ancestor = self.ancestors[min(random.geometric(0.5), len(self.ancestors)) - 1]
            if ancestor.count <= count and not selects:
                candidate = mutations.reweighed(model, ancestor, random, 0.05)
                return self._proposal(candidate, "the convex design", random.uniform(0.1, 0.5))
            return self._proposal(
                mutations.shrunk(model, ancestor, count, random), "cut down", random.uniform(0.45, 0.85)
            )
        if index == 0 and (given := self.starts.given(random)) is not None:
            return self._proposal(given, "the spec's layout", 1)
        if drawn := self.starts.random(index, random, [member.proposal.note.symmetry for member in pool]):
            if drawn[1] == "density":
                return self._proposal(*drawn, self._density_softness(random))
            return self._proposal(*drawn, random.uniform(0.6, 1) if drawn[1] == "lattice" else 1)
        if self.ancestors:
            return self._proposal(mutations.shrunk(model, self.ancestors[0], count, random), "cut down", 0.5)
        raise InputError(f"design.symmetry: no layout of {count} elements has this symmetry within the limits")

    def child(self, parent: Lineage, random: Random) -> Proposal:
        model = self.model
        candidate = self.candidate(parent)
        if candidate.symmetry and random.random() < _RELEASE_ODDS:
            candidate = mutations.released(model, candidate)
        if self.starts.by_density and (self.starts.count >= LARGE or random.random() < _NUDGE_ODDS):
            candidate = mutations.nudged(model, candidate, random)
            softness = self._density_softness(random) * random.uniform(0.5, 1)
            return self._proposal(candidate, f"nudged from start {parent.index}", softness)
        if model.problem.goal.varies_positions:
            candidate, origin = mutations.moved(model, candidate, random)
        elif candidate.count < len(candidate.active):
            candidate = mutations.swapped(model, candidate, self.starts.count, random)
            origin = "swapped"
        else:
            candidate = mutations.reweighed(model, candidate, random)
            origin = "weights shaken"
        return self._proposal(candidate, f"{origin} from start {parent.index}", random.uniform(0.55, 0.9))
