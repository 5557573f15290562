"""The stopping rules of the interior-point method, and the fallback to another solver when it stalls."""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from jaxarray_solvers.budget import Budget
from jaxarray_solvers.cone import external, interior
from jaxarray_solvers.cone.certificate import Radii, certify
from jaxarray_solvers.cone.standard import Dual, StandardForm

_INFEASIBLE_COST = 1e6
"""Programs are scaled to a cost near one, so one whose cost is proved to be above this is infeasible."""
_MIN_GAP = 1e-9
"""The duality gap at which a solve always stops."""
_USABLE_VIOLATION = 1e-3
"""A point is returned as a solution only if it violates the constraints by less than this."""
_MIN_USEFUL_STEPS = 3
_MAX_FALLBACK_ENTRIES = 1_500_000
_MAX_FALLBACK_S = 20.0
"""Clarabel cannot be interrupted, so it gets only small programs and a short time."""


SolveStatus = Literal["solved", "cut off", "stopped", "failed"]


class Request(NamedTuple):
    """The options of one solve; see `ParametricProgram.solve`."""

    budget: Budget
    radii: Radii
    tolerance: float
    cutoff: float
    start: np.ndarray | None
    prove: bool
    report: Callable[[], None]


class Answer(NamedTuple):
    """The result of a solve. `bound` always comes from a checked certificate.

    `status` is "solved", "cut off" (the bound reached the cutoff), "infeasible", "stopped" (by the budget) or "failed".
    A stopped solve returns its last `point`, which may violate constraints.
    """

    status: SolveStatus | Literal["infeasible"]
    bound: float
    value: float = math.inf
    x: np.ndarray | None = None
    point: dict[str, np.ndarray] | None = None
    steps: int = 0
    by_fallback: bool = False


class _Record:
    """The best bound and the last usable point of one program."""

    def __init__(self, form: StandardForm, radii: Radii) -> None:
        self.form = form
        self.radii = radii
        self.bound = -math.inf
        self.steps = 0
        self.x: np.ndarray | None = None

    def consider(self, dual: Dual) -> None:
        self.bound = max(self.bound, certify(self.form, dual, self.radii).bound)

    def answer(self, status: SolveStatus) -> Answer:
        if self.bound > _INFEASIBLE_COST:
            return Answer("infeasible", self.bound, steps=self.steps)
        value = math.inf if self.x is None else float(self.form.cost @ self.x)
        return Answer(status, self.bound, value, self.x, steps=self.steps)


def _violation(form: StandardForm, x: np.ndarray) -> float:
    slack = form.times(x) + form.offset
    missed = np.abs(form.equalities @ x + form.equality_offset).max(initial=0)
    return float(max(missed, (form.tail_norms(slack) - slack[: form.count]).max()))


def _by_external_solver(record: _Record, request: Request, solver: str, seconds: float) -> Answer:
    form = record.form
    request.report()
    x, dual = external.solve_externally(form, solver, seconds, request.tolerance)
    if dual is not None and (request.prove or x is None or request.cutoff < math.inf):
        record.consider(dual)
        record.consider(external.corrected_dual(form, x, dual))
    solved = x is not None and _violation(form, x) < _USABLE_VIOLATION
    record.x = x if solved else record.x
    if record.bound >= request.cutoff:
        return record.answer("cut off")
    return record.answer("solved" if solved else "stopped" if request.budget.spent else "failed")


def solve(form: StandardForm, request: Request, solver: str) -> Answer:
    """Solve with the dense interior-point method, or with the cvxpy solver of this name."""
    budget, radii, tolerance, cutoff, start, prove, report = request
    record = _Record(form, radii)
    enough = min(cutoff, _INFEASIBLE_COST * (1 + 1e-9))
    if solver != external.DENSE:
        return _by_external_solver(record, request, solver, budget.left)
    last: interior.Iterate | None = None
    for iterate in interior.iterates(form, budget, start):
        record.steps += 1
        report()
        size = max(abs(iterate.value), _MIN_GAP)
        error = max(iterate.gap / size, abs(iterate.value - iterate.dual_value) / size, iterate.violation)
        if iterate.violation < max(_USABLE_VIOLATION, tolerance):
            last = iterate
            record.x = iterate.x
        below = iterate.value * (1 + iterate.violation) < cutoff
        finished = (error <= tolerance and below) or max(iterate.gap, iterate.violation) <= _MIN_GAP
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
        if record.x is None and record.steps > _MIN_USEFUL_STEPS:
            record.x = iterate.x
        return record.answer("stopped")
    if last is not None and max(last.gap / max(abs(last.value), 1), last.violation) < 100 * tolerance:
        return record.answer("solved")  # only rounding stopped it, and another solver would do no better
    if len(form.owner) * form.width > _MAX_FALLBACK_ENTRIES:
        return record.answer("failed")
    return _by_external_solver(record, request, "CLARABEL", min(budget.left, _MAX_FALLBACK_S))._replace(
        by_fallback=True
    )
