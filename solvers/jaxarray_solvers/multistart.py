"""Many starts in generations: poor ones are dropped early, and good ones are perturbed and searched again.

What a start does depends only on the seed, its index, and the generations before its own. The outcome is
therefore the same however the starts are spread over threads, devices or machines.
"""

import hashlib
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import jax
import numpy as np

from jaxarray_solvers.budget import Budget
from jaxarray_solvers.job import Task
from jaxarray_solvers.outcome import StartResult, Status

_POOL = 12
_FRESH_SHARE = 0.25
"""After the opening, this share of starts is still fresh, so that the search does not close in on one basin."""
_FAILED_MERIT = 1e30
_KEY_GRAIN = 97
_MIN_TRACES = 8
_MAX_TRACES = 60
"""The hoped gains come from the latest finished starts, once there are enough of them."""


class Runner(Protocol):
    def run(
        self, tasks: Sequence[Task], budget: Budget, upcoming: Callable[[], Sequence[Task]]
    ) -> Iterator[tuple[int, StartResult]]: ...


class Journal(Protocol):
    """Finished starts by key. A search that finds a start here does not run it again."""

    def get(self, key: str, size: int | None = None, legacy_key: str | None = None) -> StartResult | None:
        """The start with this key. An older journal may know it by its `legacy_key`, or its index and `size`."""

    def put(self, key: str, result: StartResult) -> None: ...


@dataclass(frozen=True)
class Proposal:
    """A start, with a word on where it came from and whatever else its author wants back with the outcome."""

    task: Task
    origin: str
    note: Any = None


@dataclass
class Lineage:
    """The best outcome of one line of descent, and how many of its children have failed since it was set."""

    proposal: Proposal
    result: StartResult
    index: int
    failures: int = 0

    @property
    def rank(self) -> tuple[bool, float]:
        return self.result.status == Status.RUNNING, self.result.merit


@dataclass
class _Drawn:
    """A start of a generation, with its result once that is known."""

    index: int
    proposal: Proposal
    parent: Lineage | None
    key: str
    result: StartResult | None


class Proposer(Protocol):
    def fresh(self, index: int, random: np.random.Generator, pool: list[Lineage]) -> Proposal: ...

    def child(self, parent: Lineage, random: np.random.Generator) -> Proposal: ...


@dataclass
class Population:
    """`opening` is the number of starts before the first child. `report` hears of each start as it ends.

    `label` tells apart the searches that share a journal, and `legacy_label` is what older journals used instead. If
    the population `breeds_ahead`, a generation is drawn while the one before it runs, without its results.
    """

    breeder: Proposer
    runner: Runner
    seed: int
    generation: int
    opening: int
    journal: Journal | None = None
    report: Callable[[int, Proposal, StartResult], None] = lambda *_: None
    label: str = ""
    legacy_label: str = ""
    breeds_ahead: bool = False
    begun: int = 0
    pool: list[Lineage] = field(default_factory=list)
    fresh_merits: list[float] = field(default_factory=list)
    traces: dict[bool, list[np.ndarray]] = field(default_factory=lambda: {True: [], False: []})

    _next: list[_Drawn] | None = None

    def _draw(self, first: int, max_starts: float) -> list[_Drawn]:
        gains = {fresh: self._hoped_gains(fresh) for fresh in (True, False)}
        drawn = []
        for index in range(first, int(min(first + self.generation, max_starts))):
            proposal, parent = self._propose(index, gains)
            key = _key(index, proposal, self.label)
            stored = None
            if self.journal:
                stored = self.journal.get(key, len(proposal.task.x), _key(index, proposal, self.legacy_label))
            drawn.append(_Drawn(index, proposal, parent, key, _in_rounds(stored, proposal.task)))
        return drawn

    def step(self, budget: Budget, max_starts: float = math.inf) -> None:
        """Run one generation, or what `max_starts` starts in all and the budget leave of it."""
        drawn = self._next or self._draw(self.begun, max_starts)
        self._next = None
        self.begun += len(drawn)

        def upcoming() -> list[Task]:
            if self.breeds_ahead and self._next is None and not budget.spent:
                self._next = self._draw(self.begun, max_starts)
            return [start.proposal.task for start in self._next or () if start.result is None]

        missing = [start for start in drawn if start.result is None]
        for start in drawn:
            if start.result is not None:
                self.report(start.index, start.proposal, start.result)
        for position, result in self.runner.run([start.proposal.task for start in missing], budget, upcoming):
            start = missing[position]
            start.result = result
            if self.journal and result.status != Status.RUNNING:
                self.journal.put(start.key, result)
            self.report(start.index, start.proposal, result)
        upcoming()
        for start in drawn:
            if start.result is not None:
                self._absorb(Lineage(start.proposal, start.result, start.index), start.parent)
        self.pool = sorted(self.pool, key=lambda member: member.rank)[:_POOL]

    def restart(self, breeder: Proposer, opening: int) -> None:
        """Go on with another kind of start, whose merits do not compare with those so far."""
        self.breeder, self.opening, self.pool, self.fresh_merits = breeder, self.begun + opening, [], []
        self._next = None

    def _propose(self, index: int, gains: dict[bool, np.ndarray | None]) -> tuple[Proposal, Lineage | None]:
        random = np.random.default_rng([self.seed, index])
        if index < self.opening or not self.pool or random.random() < _FRESH_SHARE:
            proposal = self.breeder.fresh(index, random, self.pool)
            parent = None
            threshold = float(np.quantile(self.fresh_merits, 0.25)) if len(self.fresh_merits) >= 4 else math.inf
        else:
            odds = np.array([(rank + 1) ** -1.5 / (1 + m.failures / 10) for rank, m in enumerate(self.pool)])
            parent = self.pool[random.choice(len(odds), p=odds / odds.sum())]
            proposal = self.breeder.child(parent, random)
            threshold = parent.result.merit
        if (gain := gains[parent is None]) is None:
            return proposal, parent
        cutoffs = np.where(np.arange(len(gain)) > proposal.task.first, threshold + gain, np.inf)
        cutoffs[-1] = np.inf
        task = proposal.task._replace(schedule=proposal.task.schedule._replace(cutoffs=cutoffs))
        return Proposal(task, proposal.origin, proposal.note), parent

    def _hoped_gains(self, fresh: bool) -> np.ndarray | None:
        """For each round, a fall in merit from there to the end that only one finished start in ten beat.

        A heuristic: a start that would miss its threshold even with that fall is dropped.
        """
        if len(self.traces[fresh]) < _MIN_TRACES:
            return None
        traces = np.array(self.traces[fresh][-_MAX_TRACES:], float)
        falls = [fall[np.isfinite(fall)] for fall in (traces - traces[:, -1:]).T]
        return np.array([np.quantile(fall, 0.9) if len(fall) >= _MIN_TRACES else np.inf for fall in falls])

    def _absorb(self, member: Lineage, parent: Lineage | None) -> None:
        result = member.result
        usable = result.status not in (Status.DROPPED, Status.NOT_FINITE)
        if usable and result.status != Status.RUNNING:
            self.traces[parent is None].append(result.trace)
        if parent is None:
            self.fresh_merits.append(result.merit if usable else _FAILED_MERIT)
            if usable and not any(abs(other.result.merit - result.merit) < 1e-6 for other in self.pool):
                self.pool.append(member)
        elif usable and member.rank < parent.rank:
            if not any(other is parent for other in self.pool):  # it fell out while this child was under way
                self.pool.append(parent)
            parent.failures = 0 if result.merit < parent.result.merit - 1e-5 else parent.failures + 1
            parent.proposal = member.proposal
            parent.result = result
            parent.index = member.index
        else:
            parent.failures += 1


def _key(index: int, proposal: Proposal, label: str) -> str:
    """What names a start on any machine: its index, origin and discrete data, but not its first point."""
    digest = hashlib.sha256(f"{label}{proposal.origin}{len(proposal.task.x)}".encode())
    for part in jax.tree.leaves(proposal.task.data):
        digest.update(np.rint(np.asarray(part, float) * _KEY_GRAIN).astype("<i8").tobytes())
    return f"{index}:{digest.hexdigest()[:16]}"


def _in_rounds(result: StartResult | None, task: Task) -> StartResult | None:
    """A stored result, with no trace if its schedule had another number of rounds."""
    rounds = len(task.schedule.penalties)
    if result is None or len(result.trace) == rounds:
        return result
    return result._replace(trace=np.full(rounds, np.nan))
