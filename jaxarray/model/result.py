"""What a design or an analysis found."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxarray.model.problem import Problem

NOT_VERIFIED = "not verified"
"""How the note of a limit begins if the check could not decide it."""


class Figures(dict[str, Any]):
    """Figures of merit, by key or by attribute. One that could not be computed is None, and `notes` says why."""

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(f"no figure {name!r}; there are: {', '.join(self)}") from None


@dataclass(frozen=True)
class WorstCase:
    """Where a limit is tightest. Angles are (θ, φ) in degrees.

    `frequency_ratio` is the frequency over the design frequency, and `frequency_hz` is None if the spec gives none.
    `direction_deg` is None for a limit on a figure of the whole beam.
    """

    steering_deg: tuple[float, float]
    frequency_ratio: float = 1.0
    frequency_hz: float | None = None
    direction_deg: tuple[float, float] | None = None


@dataclass(frozen=True)
class Limit:
    """One limit, checked. `margin` is in `unit` and is negative on the wrong side; `met` allows the tolerance.

    `worst_at` is None for a limit that does not depend on the steering or the frequency. `note` says so if the limit
    was checked at fewer states than the beam has, or could not be verified. One that is not verified is not met.
    """

    name: str
    value: float | None
    limit: float
    margin: float | None
    met: bool
    unit: str = ""
    worst_at: WorstCase | None = None
    note: str = ""

    @property
    def verified(self) -> bool:
        """Whether the check decided the limit. If not, it is neither known to hold nor known to be missed."""
        return not self.note.startswith(NOT_VERIFIED)

    @staticmethod
    def from_dict(record: Mapping[str, Any]) -> "Limit":
        """The inverse of `dataclasses.asdict`, after a trip through JSON."""
        worst = record.get("worst_at")
        if worst is not None:
            direction = worst["direction_deg"] and tuple(worst["direction_deg"])
            worst = WorstCase(tuple(worst["steering_deg"]), worst["frequency_ratio"], worst["frequency_hz"], direction)
        return Limit(**{**record, "worst_at": worst})


@dataclass(frozen=True)
class Proof:
    """How good the design is known to be.

    `kind` is "optimal" (proved), "bounded" (no design beats `bound`), "impossible" (proved) or "local".
    `bound` is in the units of `figure`, and so is `gap`, the distance from it. The proof covers only designs that
    keep its `assumptions`, which docs/conventions.md lists.
    """

    kind: str = "local"
    basis: str = "a local search; better designs may exist"
    figure: str | None = None
    bound: float | None = None
    gap: float | None = None
    nodes: int | None = None
    assumptions: Mapping[str, float | bool] = field(default_factory=dict, hash=False)


@dataclass(frozen=True, eq=False)
class Outcome:
    """A design that has passed through the check.

    `status` is "met", "not_found" (a limit is not met, and this is the best attempt; or no method made a design),
    "impossible" (proved so) or "interrupted".
    `weights` includes the steering phase; it is (n,) for one beam and (beams, n) for several.
    """

    problem: Problem = field(repr=False)
    positions: np.ndarray = field(repr=False)
    weights: np.ndarray = field(repr=False)
    status: str
    figures: Figures
    limits: tuple[Limit, ...] = field(repr=False)
    proof: Proof = field(default=Proof(), repr=False)
    method: str = ""
    starts: tuple[dict[str, Any], ...] = field(default=(), repr=False)
    history: tuple[tuple[float, float], ...] = field(default=(), repr=False)
    tolerance: dict[str, Any] | None = field(default=None, repr=False)
    run: dict[str, Any] = field(default_factory=dict, repr=False)
    notes: tuple[str, ...] = field(default=(), repr=False)

    @property
    def met(self) -> bool:
        """Whether every limit holds on the continuous pattern."""
        return all(limit.met for limit in self.limits)
