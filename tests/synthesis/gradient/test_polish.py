"""The polish's rules, on an engine that only counts rounds."""

import time
from types import SimpleNamespace

import numpy as np
import pytest
from reference import spec

from jaxarray.api.problems import problem_of
from jaxarray.api.reading import source_of
from jaxarray.model.symmetry import Orbits
from jaxarray.synthesis.gradient import Candidate, SmoothProblem, polish
from jaxarray_solvers.budget import Budget
from jaxarray_solvers.outcome import Status
from jaxarray_solvers.rounds import Carry

LINE = {"min_spacing": 0.5, "aperture": {"shape": "line", "width": 6}}
FEWEST = spec(6, "count", "selection positions", LINE, main=0.3, directivity_dbi=5)
EFFICIENT = spec(6, "efficiency", "positions", LINE, main=0.3)


class Engine:
    """The first entry of x names the start, and the second counts its rounds. The start named `slow` lags."""

    def __init__(self, slow=None, lanes=None):
        self.slow, self.lanes, self.margins = slow, lanes, []
        self.job = SimpleNamespace(shared={"margin": 0.0})

    def begin(self, task):
        return Carry(task.x, {}, None, 0, None, 0.0, 0.0, 0, Status.RUNNING)

    def proceed_apart(self, requests, size):
        self.margins += [shared["margin"] for shared, _, _ in requests]
        time.sleep(0.02 * any(carry.x[0] == self.slow for _, _, carry in requests))
        return [carry._replace(x=carry.x + np.array([0, 1]), round=carry.round + 1) for _, _, carry in requests]


def polished(monkeypatch, stated, engine, starts, budget=None):
    """Each start is a count, and a function from the round to whether the limits are then met."""
    model = SmoothProblem.of(problem_of(source_of(stated)), 1e-3, False)

    def settle(_, x):
        count, is_met = starts[x[0]]
        met = is_met(int(x[1]))
        return SimpleNamespace(count=count, value=1.0, met=met, safe=met, good_enough=False, rank=not met, round=x[1])

    monkeypatch.setattr(polish, "settle", settle)
    monkeypatch.setattr(type(model.variables), "unpack", lambda self, x, start: x)
    polisher = polish.Polisher(model, None, 1.0, None)
    polisher.engine = engine
    candidate = Candidate(model.problem.xy, np.ones((1, 6)), np.ones(6, bool), Orbits.free(6))
    points = [(candidate, np.array([index, 0])) for index in range(len(starts))]
    return polisher.polish(points, budget or Budget(), Budget(), lambda design: None)


@pytest.mark.parametrize(("cores", "slow", "lanes"), [(1, None, None), (2, 0, None), (2, 1, None), (2, None, 6)])
def test_the_first_to_meet_a_count_wins_whichever_thread_is_faster(cores, slow, lanes, monkeypatch):
    monkeypatch.setattr(polish, "cores", lambda: cores)
    starts = [(5, lambda rounds: rounds >= 4), (5, lambda rounds: rounds >= 2)]
    assert [design.met for design in polished(monkeypatch, FEWEST, Engine(slow, lanes), starts)] == [False, True]


def test_a_smaller_count_goes_on_after_a_larger_one_is_met(monkeypatch):
    starts = [(4, lambda rounds: rounds >= 4), (5, lambda rounds: True)]
    assert [design.round for design in polished(monkeypatch, FEWEST, Engine(), starts)] == [4, 0]


def test_a_count_that_is_never_met_is_given_up(monkeypatch):
    polished(monkeypatch, FEWEST, engine := Engine(), [(4, lambda rounds: False)])
    assert engine.margins == [0.0] * 12


def test_the_margin_grows_until_the_limits_are_met_and_then_shrinks(monkeypatch):
    polished(monkeypatch, EFFICIENT, engine := Engine(), [(6, lambda rounds: rounds in (2, 4))])
    assert engine.margins == pytest.approx(np.cumprod([0.01, 1.3, 0.4, 0.9, 0.4]))


def test_with_no_time_left_the_polish_stops_as_soon_as_the_limits_are_met(monkeypatch):
    polished(monkeypatch, EFFICIENT, engine := Engine(), [(6, lambda rounds: rounds >= 2)], Budget(0))
    assert len(engine.margins) == 2
