"""How a search divides its time, and what it returns when there was none."""

import math
import time

import numpy as np
import pytest
from reference import spec

import jaxarray
from jaxarray.api.problems import problem_of
from jaxarray.api.reading import source_of
from jaxarray.synthesis.gradient import Search, backend
from jaxarray.synthesis.gradient.pacing import Pacing
from jaxarray.synthesis.gradient.settings import SearchSettings
from jaxarray.synthesis.run import Run
from jaxarray_solvers.budget import Budget
from jaxarray_solvers.machine import Hardware
from jaxarray_solvers.outcome import StartResult, Status
from jaxarray_solvers.pace import Pace

PROBLEM = problem_of(source_of(spec(6, "sidelobe_level", "weights", None, {"starts": 4}, main=0.3, sll_db=-10)))
SETTINGS = SearchSettings(PROBLEM, "lbfgs", 6, True)


@pytest.mark.parametrize(("check_seconds", "kept"), [(0.0, 1 + 50), (1000.0, 200)])
def test_the_polish_keeps_between_a_twentieth_and_a_fifth_of_the_time(check_seconds, kept):
    budget = Budget(time.monotonic() + 1000)
    for_starts = Pacing(SETTINGS, budget, None).budget_for_starts(check_seconds)
    assert budget.deadline - for_starts.deadline == pytest.approx(kept, abs=1)


def test_starts_end_with_their_number_or_when_none_would_fit():
    pacing = Pacing(SETTINGS, Budget(time.monotonic() + 1000), pace := Pace())
    assert pacing.allows_more(3, 0) and not pacing.allows_more(4, 0)
    pace.record(1000, 9)
    assert not pacing.allows_more(0, 0)
    assert Pacing(SETTINGS, Budget(), None).budget_for_starts(5).deadline == math.inf


def test_the_log_reads_a_merit_in_decibels_from_the_limit():
    log = Search(PROBLEM, Run(PROBLEM), "lbfgs", 6).log
    result = StartResult(np.zeros(1), math.log(0.1), 0.0, np.zeros(0), 1, Status.CONVERGED, 0.0)
    assert log.estimate(result) == pytest.approx(-30)
    assert log.estimate(result._replace(status=Status.DROPPED)) is None


def test_a_search_without_a_finished_start_says_so_and_is_not_met():
    search = Search(PROBLEM, run := Run(PROBLEM), "lbfgs", 6)
    assert not search.best().met and "No start ran to its end" in run.notes[0]


def test_a_start_that_does_not_fit_the_memory_is_refused(monkeypatch):
    monkeypatch.setattr(backend, "hardware", lambda platform: Hardware("cpu", "cpu", 1, 10))
    with pytest.raises(jaxarray.InputError, match=r"GB are free.*'lbfgs'"):
        Search(PROBLEM, Run(PROBLEM), "bfgs", 6)
