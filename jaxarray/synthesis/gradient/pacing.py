"""How a gradient search divides its time between the starts and the polish."""

from dataclasses import dataclass

from jaxarray.synthesis.gradient.settings import SearchSettings
from jaxarray.synthesis.roles import roles
from jaxarray_solvers.budget import Budget
from jaxarray_solvers.pace import Pace

_UNLIMITED_SECONDS = 1e9
"""Stands for no time limit, so that a share of it is finite."""


@dataclass(frozen=True)
class PolishReserve:
    """The time that is kept back from the starts, for the polish and the last check."""

    max_share: float = 0.2
    """The starts always get the rest of the time."""
    peak_exchange_share: float = 0.05
    """The least share where the pattern is constrained, since its peaks take many rounds to settle."""
    steps: int = 6000
    checks: int = 12
    """A typical polish takes this many `steps` and `checks`."""
    overhead_seconds: float = 1.0
    repair_seconds: float = 2.0
    repair_seconds_per_element: float = 3e-4
    """Without a polish, only the repair of the layout and its check remain."""

    def seconds(self, settings: SearchSettings, total: float, slowness: float, check_seconds: float) -> float:
        """The part of `total` seconds to keep, where a step takes `slowness` times its estimated cost."""
        if settings.fine_model is None:
            needed = self.repair_seconds + self.repair_seconds_per_element * settings.count
        else:
            work = self.steps * settings.fine_model.step_seconds * slowness + self.checks * check_seconds
            least = self.peak_exchange_share * total if roles(settings.problem) else 0
            needed = self.overhead_seconds + max(work, least)
        return min(needed, self.max_share * total)


class Pacing:
    """Decides whether another generation may begin, and by when it must end."""

    reserve = PolishReserve()

    def __init__(self, settings: SearchSettings, budget: Budget, pace: Pace | None) -> None:
        self.max_starts = settings.max_starts
        self._settings = settings
        self._budget = budget
        self._pace = pace
        self._total_seconds = min(budget.left, _UNLIMITED_SECONDS)

    def budget_for_starts(self, check_seconds: float) -> Budget:
        """The budget less the reserve, by the speeds that the device and the check have shown."""
        measured = None if self._pace is None else self._pace.step_seconds
        slowness = 1.0 if measured is None else measured / self._settings.model.step_seconds
        return self._budget.shifted(-self.reserve.seconds(self._settings, self._total_seconds, slowness, check_seconds))

    def allows_more(self, starts_begun: int, check_seconds: float) -> bool:
        budget = self.budget_for_starts(check_seconds)
        has_time = not budget.spent if self._pace is None else self._pace.has_time(budget)
        return starts_begun < self.max_starts and has_time
