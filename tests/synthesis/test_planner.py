"""Which plan a problem gets, and that no method or fast path is given a feature that it does not declare."""

import dataclasses
import math
import time

import numpy as np
import pins
import pytest
from reference import disk, spec

import jaxarray
from jaxarray.api.problems import problem_of
from jaxarray.api.reading import source_of
from jaxarray.model import features
from jaxarray.model import spec as tables
from jaxarray.model.features import Feature, features_of
from jaxarray.synthesis import convex, timing
from jaxarray.synthesis.count_search import CountSearch, lower_count
from jaxarray.synthesis.discrete import quantise
from jaxarray.synthesis.gradient.sector import sector_of
from jaxarray.synthesis.method import Method
from jaxarray.synthesis.planner import Planner
from jaxarray.synthesis.routes import ROUTES
from jaxarray.synthesis.run import Run
from jaxarray_solvers.budget import Budget

LINE = spec(12, "sidelobe_level", "weights", main=0.25, weights="real")


def problem_for(stated):
    return problem_of(source_of(stated))


def every_method(base=Method):
    for cls in base.__subclasses__():
        if cls.__module__.startswith("jaxarray") and not cls.__abstractmethods__:
            yield cls
        yield from every_method(cls)


def with_feature(problem, feature):
    """A copy of the problem that is said to have one more feature."""
    other = dataclasses.replace(problem)
    features._known[other] = features_of(problem) | {feature}
    return other


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("convex", "ConvexWeights()"),
        ("convex, then gradients", "FreePhases(ConvexWeights(), search=Multistart(step='lbfgs'))"),
        ("convex, two beams", "BeamByBeam(ConvexWeights())"),
        ("narrowest beam", "NarrowBeam(ConvexWeights())"),
        ("quantised", "QuantiseWeights(ConvexWeights())"),
        ("runs, moving", "FixRuns(Multistart(step='lbfgs'), runs=SearchRuns())"),
        ("prune, fewest", "LowerCount(Prune(all_on=ConvexWeights(), weights=ConvexWeights(prove=False)))"),
        ("milp", "MixedInteger(weights=ConvexWeights(), incumbent=Swap())"),
        ("swap, fewest", "LowerCount(Swap())"),
        ("any count, moving", "TryCounts(Multistart(step='lbfgs'))"),
        ("annealing", "AnnealOnLattice(Multistart(step='lbfgs'))"),
        ("density", "DensityMultistart(step='lbfgs')"),
        ("gradients from the convex design", "ConvexStart(Multistart(step='lbfgs'), start=ConvexWeights(prove=False))"),
        ("gradients with a bound", "LawsonBound(Multistart(step='lbfgs'))"),
        ("sqp", "Multistart(step='sqp')"),
    ],
)
def test_the_plan_of_each_route(name, expected):
    assert str(Planner().plan(problem_for(pins.ROUTES[name]))) == f"ExplainConflicts({expected})"


def test_every_pinned_case_is_planned_for_its_recorded_method():
    planned = {name: Planner().plan(problem_for(stated)).method for name, stated in pins.CASES.items()}
    assert planned == {name: pinned["method"] for name, pinned in pins.recorded().items()}


def test_every_released_method_name_has_a_route():
    assert {route.name for route in ROUTES} == set(tables.METHODS) - {"auto"}


def test_a_result_records_its_plan_and_explain_prints_it_without_running(command, tmp_path):
    jaxarray.design(LINE | pins.STEPS, out=tmp_path / "out")
    assert jaxarray.load_result(tmp_path / "out").run["plan"] == "ExplainConflicts(QuantiseWeights(ConvexWeights()))"
    done = command("design", "example:large-10000", "--explain", "--method", "adam")
    assert done.returncode == 0 and "Method: adam" in done.stdout and "  Multistart (step='adam'): Run" in done.stdout
    assert "--out" in command("design", "example:large-10000").stderr


def test_a_large_selection_picks_the_solver_by_its_size():
    stated = spec([40, 40], "directivity", "selection weights", main=0.1, weights="complex", sll_db=-25)
    assert "BySize(small=ConvexWeights(), large=LawsonBound(" in str(Planner().plan(problem_for(stated)))


@pytest.mark.parametrize("method", sorted(set(every_method()), key=lambda cls: cls.__name__), ids=lambda c: c.__name__)
def test_a_method_refuses_every_feature_that_it_does_not_declare(method):
    problem, undeclared = problem_for(LINE), set(Feature) - method.supports
    assert Feature.UNKNOWN_FIGURE in undeclared
    for feature in undeclared:
        changed = with_feature(problem, feature)
        assert not method.accepts(changed)
        with pytest.raises(jaxarray.InputError, match="does not support"):
            method.solve(object.__new__(method), changed, Run(changed))


@pytest.mark.parametrize("name", pins.ROUTES)
def test_no_route_serves_a_feature_that_nobody_declares(name):
    problem = with_feature(problem_for(pins.ROUTES[name]), Feature.UNKNOWN_FIGURE)
    with pytest.raises(jaxarray.InputError, match="no form for the methods"):
        Planner().plan(problem)


def test_the_fast_paths_stand_aside_for_an_undeclared_feature(monkeypatch):
    limits = {"min_spacing": 0.5, "aperture": disk(30)}
    sparse = problem_for(spec({"layout": "random", "count": 200}, "sidelobe_level", "positions", limits, main=0.03))
    assert sector_of(sparse) is not None and sector_of(with_feature(sparse, Feature.UNKNOWN_FIGURE)) is None

    panel = problem_for(spec([16, 16], "sidelobe_level", "weights", main=0.2, theta_deg=20, weights="complex"))
    assert convex.LinearBeam(panel).structure is not None
    assert convex.LinearBeam(with_feature(panel, Feature.UNKNOWN_FIGURE)).structure is None

    # The incremental cost knows nothing of EIRP, so that limit must be priced port by port.
    monkeypatch.setattr(quantise, "IncrementalCost", None)
    limited = spec(8, "sidelobe_level", "weights", main=0.35, weights="positive", eirp_dbw=14) | pins.STEPS
    assert jaxarray.design(limited).met


BEAM_FEATURES = [
    ({"theta_deg": 10}, {Feature.STEERED}),
    ({"scan_deg": 10}, {Feature.SCAN}),
    ({"sll_db": -20}, {Feature.SIDELOBE_LIMIT}),
    ({"drr": 3}, {Feature.DRR_LIMIT, Feature.FREE_SIGNS}),
    ({"weights": "phase"}, {Feature.CONSTANT_MODULUS}),
    ({"ripple_db": 1}, {Feature.LEVEL_LIMIT, Feature.SHAPED_BEAM}),
    ({"directivity_dbi": 5}, {Feature.POWER_LIMIT}),
    ({"efficiency": 0.5}, {Feature.POWER_SHARE_LIMIT}),
    ({"eirp_dbw": 5}, {Feature.MODULUS_LIMIT}),
    ({"l1": 5}, {Feature.L1_LIMIT}),
    ({"nulls": [{"theta_deg": 40}]}, {Feature.MASK}),
    ({"masks": [{"region": disk(0.1, center=[0.6, 0]), "max_dbi": 0}]}, {Feature.GAIN_MASK}),
    ({"kind": "difference"}, {Feature.DIFFERENCE_BEAM, Feature.MASK}),
    ({"groups": {"size": 2}}, {Feature.TAPER_GROUPS}),
    ({"groups": {"count": 3, "share": "weight"}}, {Feature.WEIGHT_GROUPS, Feature.RUNS}),
    ({"field_of_view": disk(0.6)}, {Feature.FIELD_OF_VIEW}),
    ({"focus": 30}, {Feature.SPATIAL_ARRAY, Feature.FIELD_OF_VIEW}),
]


@pytest.mark.parametrize(("keys", "added"), BEAM_FEATURES, ids=lambda value: "-".join(map(str, sorted(value, key=str))))
def test_each_key_of_a_beam_brings_its_features(keys, added):
    plain = features_of(problem_for(LINE))
    assert plain == {Feature.WEIGHTS, Feature.SIDELOBE_OBJECTIVE}
    assert features_of(problem_for(LINE | {"beam": LINE["beam"] | keys})) - plain == added


class Countdown(CountSearch):
    """Meets its limits down to `least` elements, one fewer at a time."""

    def __init__(self, least, budget):
        self.least, self.budget, self.tried = least, budget, []

    def next_count(self):
        return None if self.tried and self.tried[-1] < self.least else 9 - len(self.tried)

    def attempt(self, count):
        self.tried.append(count)
        met = count >= self.least
        return type("Design", (), {"count": count, "met": met, "rank": (not met, count), "good_enough": count <= 2})


@pytest.mark.parametrize(
    ("least", "deadline", "tried", "fewest"),
    [(7, math.inf, [9, 8, 7, 6], 7), (1, math.inf, range(9, 1, -1), 2), (1, 0, [9], 9)],
)
def test_the_count_is_lowered_until_a_failure_the_goal_or_the_deadline(least, deadline, tried, fewest):
    search = Countdown(least, Budget(deadline))
    lower_count(search, Run(problem_for(LINE)))
    assert (search.tried, search.best.count) == (list(tried), fewest)


def test_a_grace_extends_only_a_budget_that_is_shorter():
    assert timing.POLISH.extend(Budget(0)).left == pytest.approx(timing.POLISH.seconds, abs=0.5)
    distant = Budget(time.monotonic() + 100)
    assert timing.POLISH.extend(distant).deadline == distant.deadline
    assert np.isinf(timing.SHORT_STEP.extend(Budget()).deadline)
