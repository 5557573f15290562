"""The names of `search.method`: which problems each serves, when "auto" takes it, and the plan that it stands for."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

from jaxarray.model.features import USER_FUNCTIONS, Feature, declare, features_of
from jaxarray.model.problem import Problem
from jaxarray.synthesis import reductions
from jaxarray.synthesis.count_search import CountMethod
from jaxarray.synthesis.method import Method
from jaxarray.synthesis.methods.multistart import STEPS, DensityMultistart, Multistart, has_nested_form
from jaxarray.synthesis.methods.selection import MixedInteger, Prune, Swap
from jaxarray.synthesis.methods.sparse import HardThresholding, RemoveAndRestore, ReweightedL1
from jaxarray.synthesis.methods.weights import (
    BranchAndBound,
    BySize,
    ConvexWeights,
    SearchRuns,
    accepts_each_beam,
    always_fits_cone_solver,
    fits_cone_solver,
    is_conic,
)
from jaxarray.synthesis.stages.count import LowerCount, TryCounts
from jaxarray.synthesis.stages.hybrids import ConvexStart, FreePhases, LawsonBound, without_coupling
from jaxarray.synthesis.stages.lattice import AnnealOnLattice, RoundToLattice, among_sites
from jaxarray.synthesis.stages.per_beam import BeamByBeam
from jaxarray.synthesis.stages.runs import FixRuns

_MAX_EXACT_SITES = 16
"""Among more candidates, the mixed-integer program seldom closes its gap."""
_DEFAULT_SEARCH = Multistart("lbfgs")


class Chooser(Protocol):
    """What a route may ask of the planner."""

    @property
    def is_auto(self) -> bool:
        """Whether the method was left to the planner, which may then add heuristics."""

    def best_for(self, problem: Problem) -> Method | None:
        """The plan that "auto" gives for a part of the work; None if no method serves it."""


@dataclass(frozen=True)
class Route:
    """A name for `search.method`. Under "auto", the first route that `serves` and `suits` a problem is taken.

    `needs` says in words what it serves.
    """

    name: str
    needs: str
    serves: Callable[[Problem], bool]
    build: Callable[[Problem, Chooser], Method]
    suits: Callable[[Problem], bool] = lambda _: True


def _has(problem: Problem, feature: Feature) -> bool:
    return feature in features_of(problem)


def _on_fixed_layout(problem: Problem) -> Problem:
    return replace(problem, goal=replace(problem.goal, vary=problem.goal.vary & {"weights"}, count=None))


def _best_for(problem: Problem, chooser: Chooser) -> Method:
    method = chooser.best_for(problem)
    assert method is not None, "the route was said to serve this problem"
    return method


def _per_beam(problem: Problem, method: Method) -> Method:
    return BeamByBeam(method) if BeamByBeam.applies(problem) else method


def _cone_programs(problem: Problem, prove: bool = True) -> Method:
    return _per_beam(problem, BranchAndBound(prove) if _has(problem, Feature.FREE_SIGNS) else ConvexWeights(prove))


def _convex(problem: Problem, chooser: Chooser) -> Method:
    floored = any(beam.has_floor and not beam.difference and problem.varies_taper(beam) for beam in problem.beams)
    if chooser.is_auto and floored and FreePhases.accepts(problem) and not problem.goal.minimises_count:
        return FreePhases(_cone_programs(problem), _DEFAULT_SEARCH)
    return _cone_programs(problem)


def _weights(problem: Problem, chooser: Chooser, cones: Method | None = None, prove: bool = True) -> Method:
    """The weights on a layout that is not known yet: a selection of these elements, or other positions for them."""
    fixed = _on_fixed_layout(problem)
    if not is_conic(fixed):
        return _runs(fixed, chooser) if _has(fixed, Feature.RUNS) else _gradient(fixed, chooser, _DEFAULT_SEARCH)
    cones = cones or _cone_programs(fixed, prove)
    return cones if always_fits_cone_solver(fixed) else BySize(cones, LawsonBound(_DEFAULT_SEARCH))


def _with_fixed_runs(problem: Problem, inner: Method) -> Method:
    uncoupled = without_coupling(_on_fixed_layout(problem))
    return FixRuns(inner, _per_beam(problem, SearchRuns()) if accepts_each_beam(uncoupled, SearchRuns) else None)


def _runs(problem: Problem, chooser: Chooser) -> Method:
    if accepts_each_beam(problem, SearchRuns):
        return _per_beam(problem, SearchRuns())
    return _with_fixed_runs(problem, _best_for(FixRuns.reduced(problem), chooser))


def rounded_to_lattice(problem: Problem, chooser: Chooser, continuous: Method) -> RoundToLattice:
    weights = None
    if _has(problem, Feature.WEIGHTS):
        fixed = _on_fixed_layout(problem)
        weights = _weights(problem, chooser, _convex(fixed, chooser) if is_conic(fixed) else None)
    among = among_sites(problem)
    return RoundToLattice(continuous, weights=weights, selection=None if among is None else chooser.best_for(among))


def _on_lattice(problem: Problem, chooser: Chooser, continuous: Method) -> Method:
    if AnnealOnLattice.accepts(problem):
        return AnnealOnLattice(continuous)
    return rounded_to_lattice(problem, chooser, continuous)


def _lattice(problem: Problem, chooser: Chooser) -> Method:
    return _on_lattice(problem, chooser, _best_for(RoundToLattice.reduced(problem), chooser))


def _remove_and_restore(problem: Problem, search: Multistart, with_heuristics: bool) -> RemoveAndRestore:
    if not with_heuristics:
        return RemoveAndRestore(search)
    on_support = _cone_programs(problem, prove=False)
    thresholding = HardThresholding(on_support) if HardThresholding.accepts(problem) else None
    reweighting = ReweightedL1(on_support) if ReweightedL1.accepts(problem) else None
    all_on = None
    if reweighting is not None and not problem.goal.varies_positions:
        every = reductions.EveryElement(problem).apply()
        all_on = _cone_programs(every) if features_of(every) <= BySize.supports else None
    return RemoveAndRestore(search, thresholding, reweighting, all_on)


def _gradient(problem: Problem, chooser: Chooser, search: Multistart, with_heuristics: bool = False) -> Method:
    """The gradient search, inside the stages that take away the discrete choices that it cannot make."""

    def inner(reduced: Problem) -> Method:
        return _gradient(reduced, chooser, search, with_heuristics)

    if RoundToLattice.applies(problem):
        return _on_lattice(problem, chooser, inner(RoundToLattice.reduced(problem)))
    if FixRuns.applies(problem):
        return _with_fixed_runs(problem, inner(FixRuns.reduced(problem)))
    if LowerCount.applies(problem):
        return LowerCount(_remove_and_restore(problem, search, with_heuristics))
    if TryCounts.applies(problem):
        return TryCounts(inner(TryCounts.reduced(problem)))
    relaxed = without_coupling(problem)
    is_convex = is_conic(relaxed) and not features_of(relaxed) & {Feature.FREE_SIGNS, Feature.CONSTANT_MODULUS}
    if problem.needs_port_sum and is_convex:
        return ConvexStart(search, _cone_programs(relaxed, prove=False))
    return LawsonBound(search) if is_conic(problem) and not fits_cone_solver(problem) else search


def has_gradient(problem: Problem, search: type[Multistart] = Multistart) -> bool:
    """Whether something varies continuously, and the search supports all that the stages about it leave."""
    features = features_of(problem)
    taken_by_stages = declare(Feature.LATTICE, Feature.RUNS, Feature.FREE_COUNT)
    varies = bool(features & {Feature.POSITIONS, Feature.WEIGHTS}) or Feature.SELECTION not in features
    return varies and search.requires <= features and features - taken_by_stages <= search.supports


def _counting(problem: Problem, method: CountMethod) -> Method:
    return LowerCount(method) if LowerCount.applies(problem) else method


def _prune(problem: Problem, chooser: Chooser) -> Method:
    if not _has(problem, Feature.WEIGHTS):
        return _counting(problem, Prune())
    return _counting(problem, Prune(_weights(problem, chooser), _weights(problem, chooser, prove=False)))


def _pruning_suits(problem: Problem) -> bool:
    """Whether each selection's weights are quickly found, and the methods for a plain grid do not do better."""
    features = features_of(problem)
    if Feature.WEIGHTS in features and not is_conic(_on_fixed_layout(problem)):
        return False
    is_plain_grid = not (problem.keeps_rows or features & declare(USER_FUNCTIONS, Feature.DIFFERENCE_BEAM))
    return {Feature.WEIGHTS, Feature.FREE_COUNT} <= features or not is_plain_grid


def _swap(problem: Problem, chooser: Chooser) -> Method:
    return _counting(problem, Swap(_weights(problem, chooser) if _has(problem, Feature.WEIGHTS) else None))


def _mixed_integer(problem: Problem, chooser: Chooser) -> Method:
    return MixedInteger(_weights(problem, chooser), _swap(problem, chooser) if Swap.accepts(problem) else None)


def _mixed_integer_suits(problem: Problem) -> bool:
    """Free weights with no limit on their range are thinned as well, and much faster, by the heuristics."""
    is_combinatorial = not _has(problem, Feature.WEIGHTS) or _has(problem, Feature.DRR_LIMIT)
    return len(problem.positions) <= _MAX_EXACT_SITES and is_combinatorial


def _reweighting_serves(problem: Problem) -> bool:
    return ReweightedL1.accepts(RoundToLattice.reduced(problem) if RoundToLattice.applies(problem) else problem)


def _step_route(step: str) -> Route:
    """The gradient search with one kind of step. "auto" never takes these."""
    needs = "positions or weights to vary"
    if step == "nested":
        needs = "positions and weights to vary, with no DRR limit and no phase-only weights"
    return Route(
        step,
        needs,
        lambda problem: has_gradient(problem) and (step != "nested" or has_nested_form(problem)),
        lambda problem, chooser: _gradient(problem, chooser, Multistart(step)),
        lambda _: False,
    )


ROUTES: tuple[Route, ...] = (
    Route(
        "lattice",
        "positions that vary, and limits.lattice",
        lambda problem: RoundToLattice.accepts(problem) and has_gradient(problem),
        _lattice,
    ),
    Route(
        "branch-and-bound",
        "fixed positions, and real weights with a DRR limit",
        lambda problem: is_conic(problem) and _has(problem, Feature.FREE_SIGNS),
        _convex,
        fits_cone_solver,
    ),
    Route(
        "convex",
        "fixed positions, weights that are not 'phase', a DRR limit only on positive weights, no two-way limit, "
        "and over a band no figure of power",
        lambda problem: accepts_each_beam(problem, ConvexWeights),
        _convex,
        fits_cone_solver,
    ),
    Route("runs", "beam.groups with a count", FixRuns.accepts, _runs),
    Route("prune", "selection on fixed positions", Prune.accepts, _prune, _pruning_suits),
    Route(
        "milp",
        "selection on fixed positions, pencil beams, and the objective 'count', or 'sidelobe_level' with limits.count",
        MixedInteger.accepts,
        _mixed_integer,
        _mixed_integer_suits,
    ),
    Route(
        "swap",
        "selection on fixed positions, and a beam whose weights are given",
        Swap.accepts,
        _swap,
        lambda problem: not (_has(problem, Feature.WEIGHTS) and problem.goal.minimises_count),
    ),
    Route(
        "reweighted",
        "the objective 'count' on a few hundred candidates, and weights to find that have no DRR limit",
        _reweighting_serves,
        lambda problem, chooser: _gradient(problem, chooser, _DEFAULT_SEARCH, with_heuristics=True),
    ),
    Route(
        "density",
        "the objective 'sidelobe_level' for one pencil beam of equal elements, whose positions vary within an aperture",
        lambda problem: has_gradient(problem, DensityMultistart),
        lambda problem, chooser: _gradient(problem, chooser, DensityMultistart("lbfgs")),
        DensityMultistart.pays,
    ),
    Route(
        "augmented",
        "positions or weights to vary",
        has_gradient,
        lambda problem, chooser: _gradient(problem, chooser, _DEFAULT_SEARCH, with_heuristics=chooser.is_auto),
    ),
    *map(_step_route, STEPS),
)
