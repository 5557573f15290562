"""When to stop the interior-point method, and what to do if it fails."""

import math
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np

from jaxarray_solvers.budget import Budget
from jaxarray_solvers.cone import interior, modelling
from jaxarray_solvers.cone.certificate import Certificate, certify
from jaxarray_solvers.cone.program import ConeProgram
from jaxarray_solvers.cone.standard import Dual, Standard

_HOPELESS = 1e6
"""Programs are scaled to a cost near one, so one whose cost is proved to be above this is infeasible."""
_LEAST_GAP = 1e-9
"""No solve is pressed further than this gap."""
_USABLE_VIOLATION = 1e-3
_LEAST_USEFUL_STEPS = 3
_MOST_FALLBACK_ENTRIES = 1_500_000
_MOST_FALLBACK_S = 20.0
"""Clarabel cannot be interrupted, so it gets only small programs and a short time."""


class Answer(NamedTuple):
    """`bound` follows from `certificate` and the program's radii, never from a solver's word.

    `status` is "solved", "cut off" (the bound reached the cutoff), "infeasible", "stopped" (by the budget) or
    "failed". A solve that was stopped has its last `point`, which may break constraints.
    """

    status: Literal["solved", "cut off", "infeasible", "stopped", "failed"]
    bound: float
    certificate: Certificate
    value: float = math.inf
    point: dict[str, np.ndarray] | None = None
    multipliers: list[np.ndarray] | None = None
    steps: int = 0
    by_fallback: bool = False


class _Record:
    """The best certificate and the last usable point of one program."""

    def __init__(self, program: ConeProgram, form: Standard) -> None:
        self.program, self.form = program, form
        self.certificate, self.bound = Certificate(), -math.inf
        self.x: np.ndarray | None = None
        self.dual: Dual | None = None
        self.steps = 0

    def consider(self, dual: Dual) -> None:
        certificate = certify(self.program, self.form, dual)
        bound = certificate.bound(self.program.radii)
        if bound > self.bound:
            self.certificate, self.bound = certificate, bound

    def answer(self, status: Literal["solved", "cut off", "stopped", "failed"], by_fallback: bool = False) -> Answer:
        if self.bound > _HOPELESS:
            return Answer("infeasible", self.bound, self.certificate, steps=self.steps, by_fallback=by_fallback)
        answer = Answer(status, self.bound, self.certificate, steps=self.steps, by_fallback=by_fallback)
        if self.dual is not None:
            ends = np.cumsum([len(next(iter(part.values()))) for part in self._heads()])
            answer = answer._replace(multipliers=np.split(self.dual.cones[: self.form.count], ends[:-1]))
        if self.x is None:
            return answer
        return answer._replace(value=float(self.form.cost @ self.x), point=self.program.split(self.x))

    def _heads(self) -> list[dict[str, np.ndarray]]:
        heads = (*self.program.negatives, *(bound for _, bound in self.program.cones))
        return [{name: part for name, part in head.items() if name} for head in heads]


def _violation(form: Standard, x: np.ndarray) -> float:
    slack = form.times(x) + form.offset
    missed = np.abs(form.equalities @ x + form.equality_offset).max(initial=0)
    return float(max(missed, (form.tail_norms(slack) - slack[: form.count]).max()))


def _by_fallback(record: _Record, budget: Budget, cutoff: float) -> Answer:
    form = record.form
    if len(form.owner) * form.width > _MOST_FALLBACK_ENTRIES:
        return record.answer("failed")
    x, dual = modelling.by_clarabel(record.program, form, min(budget.left, _MOST_FALLBACK_S))
    if dual is not None:
        record.consider(dual)
    solved = x is not None and _violation(form, x) < _USABLE_VIOLATION
    if solved:
        record.x, record.dual = x, dual
    return record.answer("cut off" if record.bound >= cutoff else "solved" if solved else "failed", by_fallback=True)


def solve(
    program: ConeProgram,
    budget: Budget | None = None,
    *,
    tolerance: float = 1e-7,
    cutoff: float = math.inf,
    start: dict[str, Any] | None = None,
    prove: bool = True,
    report: Callable[[], None] = lambda: None,
) -> Answer:
    """Solve to a relative `tolerance`, within the budget. Trouble is a status, never an exception.

    With a `cutoff` the solve ends once the bound reaches it, and otherwise not before the cost is seen to lie below
    it. `start` is a point near the solution. Unless `prove`, a solved program need not have a bound.
    """
    budget, form = budget or Budget(), Standard(program)
    record, enough = _Record(program, form), min(cutoff, _HOPELESS * (1 + 1e-9))
    last: interior.Iterate | None = None
    for iterate in interior.iterates(form, budget, None if start is None else program.join(start)):
        record.steps += 1
        report()
        size = max(abs(iterate.value), _LEAST_GAP)
        error = max(iterate.gap / size, abs(iterate.value - iterate.dual_value) / size, iterate.violation)
        if iterate.violation < max(_USABLE_VIOLATION, tolerance):
            last, record.x, record.dual = iterate, iterate.x, iterate.dual
        below = iterate.value * (1 + iterate.violation) < cutoff
        finished = (error <= tolerance and below) or max(iterate.gap, iterate.violation) <= _LEAST_GAP
        if iterate.dual_value >= enough or (finished and prove):
            record.consider(iterate.feasible_dual())
            if record.bound < enough:
                record.consider(iterate.dual)
        if record.bound >= enough:
            return record.answer("cut off")
        if finished:
            return record.answer("solved")
    if last is not None:
        record.consider(last.dual)
        if not budget.spent:
            record.consider(last.feasible_dual())
    if budget.spent:
        if record.x is None and record.steps > _LEAST_USEFUL_STEPS:
            record.x = iterate.x
        return record.answer("stopped")
    if last is not None and max(last.gap / max(abs(last.value), 1), last.violation) < 100 * tolerance:
        return record.answer("solved")  # rounding ended the last digits, which another solver would not mend
    return _by_fallback(record, budget, cutoff)
