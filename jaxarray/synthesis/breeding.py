"""The starts of a gradient search: fresh drafts, and changes to good ones."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from jaxarray.model import symmetry
from jaxarray.model.errors import InputError
from jaxarray.model.symmetry import Orbits
from jaxarray.synthesis import candidates, seeds
from jaxarray.synthesis.objectives import OBJECTIVES
from jaxarray.synthesis.program import Model
from jaxarray.synthesis.seeds import Random
from jaxarray.synthesis.variables import Draft
from jaxarray_solvers.engine import Task
from jaxarray_solvers.multistart import Member, Proposal
from jaxarray_solvers.rounds import Schedule

LARGE = 400
"""From this many elements on, a start is too dear to spend on a random cloud."""


@dataclass(frozen=True, eq=False)
class Breeder:
    """Starts with `count` active elements, or at most so many if the count is the objective.

    `ancestors` are good drafts, perhaps with more elements, from which fresh starts may be cut.
    """

    model: Model
    schedule: Schedule
    count: int
    ancestors: list[Draft] = field(default_factory=list)

    @cached_property
    def _symmetries(self) -> list[str | None]:
        problem = self.model.problem
        if not problem.moves and "selection" not in problem.vary:
            return [None]
        return seeds.symmetries(self.model.placement, self.count, problem.objective != "count")

    def draft(self, member: Member) -> Draft:
        return self.model.variables.unpack(member.finish.x, member.proposal.note)

    def _proposal(self, draft: Draft, origin: str, softness: float) -> Proposal:
        """`softness` runs from 1, the first round of the schedule, to 0, the last."""
        level = self.model.first_level(draft.count) if draft.level is None else draft.level
        first = round((1 - softness) * (len(self.schedule.penalties) - 1))
        task = Task(self.model.variables.pack(draft, level), draft.frame, self.schedule, first)
        return Proposal(task, origin + (f", {draft.symmetry}" if draft.symmetry else ""), draft)

    def fresh(self, index: int, random: Random, pool: list[Member]) -> Proposal:
        problem = self.model.problem
        if self.ancestors and random.random() < (0.75 if problem.moves or "selection" not in problem.vary else 1):
            ancestor = self.ancestors[min(random.geometric(0.5), len(self.ancestors)) - 1]
            if ancestor.count <= self.count and "selection" not in problem.vary:
                return self._proposal(
                    self._reweighed(ancestor, random, 0.05), "the convex design", random.uniform(0.1, 0.5)
                )
            return self._proposal(self._shrunk(ancestor, random), "cut down", random.uniform(0.45, 0.85))
        if index == 0 and (draft := self.given(random)) is not None:
            return self._proposal(draft, "the spec's layout", 1)
        for attempt in range(200):
            name = self._symmetries[random.integers(len(self._symmetries))]
            if pool and random.random() < 0.5:
                name = pool[min(random.geometric(0.4), len(pool)) - 1].proposal.note.symmetry
            elif random.random() < 0.2 or attempt > 100:
                name = self._symmetries[0]
            odds = [0.0, 1.0, 0.0] if self.count >= LARGE else [0.25, 0.3, 0.45]
            family = str(random.choice(["lattice", "spiral", "random"], p=odds)) if problem.moves else "thinned"
            if family == "spiral" and self.count >= LARGE and index % 2 and OBJECTIVES[problem.objective].powers:
                name, family = self._symmetries[0] if index == 1 else name, "gentle spiral"
            draft = self._drawn(name, family, random)
            if draft and draft.count and (draft.count == self.count or problem.objective == "count" or attempt > 180):
                return self._proposal(draft, family, 1 if family != "lattice" else random.uniform(0.6, 1))
        if self.ancestors:
            return self._proposal(self._shrunk(self.ancestors[0], random), "cut down", 0.5)
        raise InputError(f"design.symmetry: no layout of {self.count} elements has this symmetry within the limits")

    def given(self, random: Random) -> Draft | None:
        """The spec's own layout, if it can serve as a start."""
        problem = self.model.problem
        orbits = Orbits.of(problem.positions, symmetry.group(problem.symmetry, problem.line))
        scattered = problem.spec.array.layout == "random" and self.count >= LARGE and problem.moves
        if orbits is None or scattered or self.count < len(problem.positions):
            return None
        if not problem.moves and len(candidates.conflicts(problem)):
            return None
        tapers = self._tapers(problem.positions, random)
        for row, beam in zip(tapers, problem.beams, strict=True):
            row[:] = row if beam.taper is None else beam.taper
        return Draft(problem.positions, tapers, np.ones(self.count, bool), orbits, problem.symmetry)

    def _tapers(self, positions: np.ndarray, random: Random) -> np.ndarray:
        problem = self.model.problem
        return np.array([seeds.taper(problem, index, positions, random) for index in range(len(problem.beams))])

    def _drawn(self, name: str | None, family: str, random: Random) -> Draft | None:
        problem, slots = self.model.problem, self.model.variables.count
        if not problem.moves:
            orbits = Orbits.of(problem.positions, symmetry.group(name, problem.line)) or Orbits.free(slots)
            tapers = self._tapers(problem.positions, random)
            priority = -np.abs(tapers).max(0) * random.uniform(0.3, 1, slots)
            active = candidates.choose(problem, orbits, priority, self.count)
            return Draft(problem.positions, tapers, active, orbits, name)
        if (drawn := seeds.layout(self.model.placement, self.count, name, family, random)) is None or not len(drawn[0]):
            return None
        points, orbits = drawn
        if len(points) == slots and any(beam.taper is not None for beam in problem.beams):
            # Each element keeps its own weight, so it should stand about where it stood.
            old, new = (p[:, 0] if problem.line else np.hypot(*(p - p.mean(0)).T) for p in (problem.positions, points))
            order = np.argsort(new)[np.argsort(np.argsort(old))]
            points, orbits = points[order], orbits.take(order)
        spare = slots - len(points)
        orbits = Orbits(
            np.r_[orbits.source, np.arange(len(points), slots)], np.r_[orbits.matrix, Orbits.free(spare).matrix]
        )
        tapers = np.pad(self._tapers(points, random), ((0, 0), (0, spare)))
        return Draft(np.pad(points, ((0, spare), (0, 0))), tapers, np.arange(slots) < len(points), orbits, name)

    def _released(self, draft: Draft) -> Draft:
        if self.model.problem.symmetry:
            return draft
        return replace(draft, orbits=Orbits.free(len(draft.active)), symmetry=None)

    def _weakness(self, draft: Draft, random: Random) -> np.ndarray:
        """A noisy order in which to give elements up, the first with the highest value."""
        sizes = np.abs(draft.tapers) / np.abs(draft.tapers).max(1, keepdims=True)
        noise = random.choice([0.05, 0.3, 0.8]) * random.normal(size=len(draft.active))
        return np.where(draft.active, noise - np.log(np.sqrt((sizes**2).sum(0)) + 1e-9), np.inf)

    def _shrunk(self, draft: Draft, random: Random) -> Draft:
        if draft.symmetry and random.random() < 0.3:
            draft = self._released(draft)
        active, weakness = draft.active.copy(), self._weakness(draft, random)[draft.orbits.source]
        while active.sum() > self.count:
            smaller = active & (
                draft.orbits.source != draft.orbits.source[np.where(active, weakness, -np.inf).argmax()]
            )
            if not smaller.any():
                break
            active = smaller
        return replace(draft, active=active)

    def child(self, parent: Member, random: Random) -> Proposal:
        problem, draft = self.model.problem, self.draft(parent)
        if draft.symmetry and random.random() < 0.15:
            draft = self._released(draft)
        if problem.moves:
            draft, origin = self._moved(draft, random)
        elif draft.count < len(draft.active):
            draft, origin = self._swapped(draft, random), "swapped"
        else:
            draft, origin = self._reweighed(draft, random), "weights shaken"
        return self._proposal(draft, f"{origin} from start {parent.index}", random.uniform(0.55, 0.9))

    def _moved(self, draft: Draft, random: Random) -> tuple[Draft, str]:
        placement, positions, tapers = self.model.placement, draft.positions.copy(), draft.tapers.copy()
        unit, present = max(placement.unit, 0.5), np.flatnonzero(draft.active)
        noise = random.normal(size=positions.shape) * [1, not self.model.problem.line] * unit
        move = random.choice(["shaken", "shaken in part", "relocated"], p=[0.4, 0.25, 0.35])
        if move == "shaken":
            positions += noise * math.exp(random.uniform(math.log(0.08), math.log(0.6)))
        elif move == "shaken in part":
            distance = np.hypot(*(positions - positions[random.choice(present)]).T)
            near = distance <= np.quantile(distance[present], random.uniform(0.05, 0.3))
            positions[draft.orbits.source[near]] += 0.8 * noise[near]
        else:
            weakness = self._weakness(draft, random)
            sources = [
                index for index in present[np.argsort(-weakness[present])] if draft.orbits.source[index] == index
            ]
            for index in sources[: random.integers(1, 4 + len(sources) // 100)]:
                options = seeds.places(placement, 4, random)
                gaps, nearest = cKDTree(positions[present]).query(options)
                pick = np.minimum(gaps, 1.5 * unit).argmax()
                positions[index] = options[pick]
                tapers[:, draft.orbits.source == index] = 0.3 * tapers[:, present[nearest[pick]], None]
        return replace(draft, positions=draft.orbits.place(positions), tapers=tapers), str(move)

    def _swapped(self, draft: Draft, random: Random) -> Draft:
        """Give up a few weak elements, and take others at random."""
        weakness, source = self._weakness(draft, random), draft.orbits.source
        sources = np.unique(source[draft.active])
        lost = np.isin(source, sources[np.argsort(-weakness[sources])[: random.geometric(0.6)]])
        priority = np.where(lost, 2.0, np.where(draft.active, -1.0, random.random(len(source))))
        active = candidates.choose(self.model.problem, draft.orbits, priority, self.count)
        if active.sum() < draft.count and self.model.problem.objective != "count":
            return draft
        small = 0.05 * np.abs(draft.tapers).max(1, keepdims=True)
        return replace(draft, active=active, tapers=np.where(draft.active, draft.tapers, small))

    def _reweighed(self, draft: Draft, random: Random, most: float = 0.8) -> Draft:
        shape, size = draft.tapers.shape, most * random.uniform(0.1, 1)
        tapers = draft.tapers * np.exp(size * random.normal(size=shape))
        for row, form in zip(tapers, self.model.variables.forms, strict=True):
            if form in ("phase", "complex", "polar"):
                row *= np.exp(1j * size * random.normal(size=len(row)))
        for row, beam in zip(tapers, self.model.problem.beams, strict=True):
            if beam.kind == "real" and most > 0.1:
                row[np.argsort(np.abs(row))[: random.integers(0, 3)]] *= -1
        return replace(draft, tapers=tapers)
