"""The one table that picks a method, and the refusal of what no method serves."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jaxarray.figures.figure import Moduli, PowerRatio
from jaxarray.figures.sidelobe_level import SIDELOBE_LEVEL
from jaxarray.model.errors import InputError
from jaxarray.model.problem import Problem
from jaxarray.model.symmetry import Orbits
from jaxarray.synthesis import admission, advice, convex, sites
from jaxarray.synthesis.checked import CheckedDesign, better
from jaxarray.synthesis.discrete import integer, reweighted, runs, staged
from jaxarray.synthesis.run import Run

_MOST_CONE_VARIABLES = 2600
_MOST_STRUCTURED_VARIABLES = 9000
"""On a grid only the factorisation is dear: at this size it takes seconds, and its matrix 650 MB."""
_MOST_CONE_PORTS = 40_000
_MOST_POWER_PORTS = 5000
"""A figure of power needs a matrix over all pairs of ports."""
_MOST_SIGNS = 150
_MOST_EXACT_SITES = 16
_LEAST_FOR_DENSITY = {1: 100, 2: 400}
"""By the rank: from so many elements on, a smooth density describes the near sidelobes. A heuristic."""
_BOUND_SHARE = 0.15
"""Of a time limit, the share that is kept for a bound on weights that the gradient search finds."""
_UNQUANTISED_SHARE = 0.7
_ALLOWANCES = (1.0, 2.0, 4.0)
"""Where rounding breaks a limit, the weights are found again with so many times the room for it."""


def _fixed(problem: Problem) -> bool:
    return not problem.moves and "selection" not in problem.vary


def _plain(problem: Problem) -> bool:
    """Whether only the product's own objectives and limits are in play, and the beams do not constrain each other."""
    coupled = problem.two_way is not None and problem.two_way.sll_db is not None
    return not (problem.user_objective or problem.user_constraints or coupled)


def _powered(problem: Problem) -> bool:
    forms = [figure.cone for beam in problem.beams for figure in problem.figures_of(beam)]
    return any(isinstance(form, PowerRatio | Moduli) for form in forms)


def _has_runs(problem: Problem) -> bool:
    return any(beam.groups and beam.groups.runs and beam.groups.labels is None for beam in problem.beams)


def _conic(problem: Problem) -> bool:
    if not (_fixed(problem) and _plain(problem)) or _has_runs(problem):
        return False
    if problem.transmits is not None and "weights" in problem.vary:  # the pattern is a product of two factors
        return False
    awkward = any(map(problem.on_circles, problem.beams)) or (problem.band != (1, 1) and _powered(problem))
    return problem.by_ports or problem.user_convex is not None or not awkward


def _signed(problem: Problem) -> bool:
    return any(problem.weighs(beam) and convex.is_signed(problem, beam) for beam in problem.beams)


def _fits_cones(problem: Problem) -> bool:
    linear = convex.linear_beam(problem)
    if convex.is_signed(problem, linear.beam):
        return linear.size <= _MOST_SIGNS
    return linear.size <= (
        _MOST_CONE_VARIABLES if linear.structure is None or _powered(problem) else _MOST_STRUCTURED_VARIABLES
    )


def _small(problem: Problem) -> bool:
    """Whether a cone solver is the quicker way."""
    if problem.by_ports or problem.user_convex is not None:
        return True
    if len(problem.positions) > (_MOST_POWER_PORTS if _powered(problem) else _MOST_CONE_PORTS):
        return False
    return all(_fits_cones(problem.alone(index)) for index, beam in enumerate(problem.beams) if problem.weighs(beam))


def _smooth(problem: Problem) -> bool:
    """Whether there is something to move by gradients."""
    if problem.user_convex is not None:
        return False
    return not problem.selects or problem.moves or any(map(problem.weighs, problem.beams))


def _nested(problem: Problem) -> bool:
    free = [beam for beam in problem.beams if problem.weighs(beam)]
    on_sphere = all(beam.kind != "phase" and beam.drr is None for beam in free) and not problem.lowers_range
    return problem.moves and bool(free) and on_sphere and _smooth(problem)


def _equal_elements_move(problem: Problem) -> bool:
    beam = problem.beams[0]
    equal = len(problem.beams) == 1 and beam.kind == "uniform" and beam.taper is None and not beam.shaped
    confined = problem.geometry.aperture is not None and problem.vary == {"positions"}
    free = problem.fixed is None and problem.transmits is None
    return equal and confined and free and not problem.by_ports and problem.objective is SIDELOBE_LEVEL


def _thinned(problem: Problem) -> bool:
    return problem.selects and not (problem.moves or problem.has_own_functions or problem.keeps_rows)


def _prunes_well(problem: Problem) -> bool:
    """Whether each selection's weights are quickly had, and the methods for a plain grid do not serve."""
    weighed = any(map(problem.weighs, problem.beams))
    quick = not weighed or _conic(replace(problem, vary=problem.vary - {"selection"}))
    no_count = weighed and not (problem.counting or problem.keep)
    return quick and (no_count or not _thinned(problem) or any(beam.difference for beam in problem.beams))


def _swappable(problem: Problem) -> bool:
    served = problem.counting or problem.objective.level is not None or isinstance(problem.objective.cone, PowerRatio)
    given = not all(map(problem.weighs, problem.beams))
    return (
        _thinned(problem)
        and served
        and given
        and (len(problem.positions) <= _MOST_POWER_PORTS or not _powered(problem))
    )


def _integer(problem: Problem) -> bool:
    linear_beams = not any(
        beam.shaped
        or any(mask.against != "peak" for mask in beam.masks)
        or any(isinstance(figure.cone, Moduli) for figure, _ in beam.limited)
        or any(not figure.is_against_aim for figure, _ in beam.limited)
        or (beam.taper is not None and not problem.weighs(beam))
        for beam in problem.beams
    )
    served = problem.counting or (problem.objective.level is not None and bool(problem.keep))
    conic = _conic(replace(problem, vary=problem.vary - {"selection"}))
    return _thinned(problem) and served and linear_beams and conic and integer.is_exact(problem)


def _on_lattice(problem: Problem) -> bool:
    return problem.moves and problem.geometry.lattice is not None


def _any(problem: Problem, run: Run, _: str = "auto") -> CheckedDesign:
    """By whichever method suits."""
    return METHODS[_best_for(problem)].run(problem, run, "auto")


def _lattice(problem: Problem, run: Run, _: str) -> CheckedDesign:
    from jaxarray.synthesis.discrete import on_lattice

    return on_lattice.design(problem, run, _any)


def _as_candidate(design: CheckedDesign) -> Any:
    from jaxarray.synthesis import gradient

    count = len(design.positions)
    return gradient.Candidate(design.problem.plan, design.tapers, np.ones(count, bool), Orbits.free(count))


def _convex_ancestors(problem: Problem, run: Run) -> list[Any]:
    """The best weights under those limits that a cone program can hold, as a start."""
    plain = replace(problem, user_constraints=(), two_way=None)
    if not _conic(plain) or _signed(plain) or any(map(plain.on_circles, plain.beams)):
        return []
    found = convex.design(plain, run.aside(plain, run.budget.share(0.2)), prove=False)
    return [] if found.is_start else [_as_candidate(found)]


def _gradient(problem: Problem, run: Run, method: str) -> CheckedDesign:
    from jaxarray.synthesis import gradient
    from jaxarray.synthesis.discrete import removal

    if _on_lattice(problem):
        from jaxarray.synthesis.discrete import on_lattice

        return on_lattice.design(
            problem, run, lambda own, run: _gradient(own, run, method) if own.moves else _any(own, run)
        )
    if _has_runs(problem):
        return staged.with_runs(problem, run, partial(_gradient, method=method))
    if problem.counting and problem.selects:
        return removal.design(problem, run, method)
    if problem.selects and not problem.keep:
        return staged.any_count(problem, run, partial(_gradient, method=method))
    if problem.by_ports and _fixed(problem):
        return gradient.design(problem, run, method, _convex_ancestors(problem, run))
    if not (_conic(problem) and "weights" in problem.vary and not _small(problem)):
        return gradient.design(problem, run, method)
    found = gradient.design(problem, replace(run, budget=run.budget.share(1 - _BOUND_SHARE)), method)
    run.tell("finding a bound")
    return convex.with_bound(found, run.budget)


def _convex(problem: Problem, run: Run, method: str) -> CheckedDesign:
    """Under "auto", a design that is not proved goes on to a gradient search if freeing its phases may help."""
    floored = any(beam.shaped and not beam.difference and problem.weighs(beam) for beam in problem.beams)
    freed = method == "auto" and floored and _smooth(problem) and not problem.counting
    found = convex.design(problem, run, run.budget.share(0.5) if freed else None)
    if not freed or found.proof.kind in ("optimal", "impossible") or run.budget.spent:
        return found
    from jaxarray.synthesis import gradient

    return better(found, gradient.design(problem, run, "auto", [_as_candidate(found)]))


def _weights(problem: Problem, run: Run, prove: bool = True) -> CheckedDesign:
    """The best weights for fixed positions."""
    if _conic(problem) and (_small(problem) or "weights" not in problem.vary):
        return convex.design(problem, run, prove=prove)
    if _has_runs(problem):
        return _runs(problem, run, "auto")
    return _gradient(problem, run, "auto")


def _swap(problem: Problem, run: Run, _: str) -> CheckedDesign:
    from jaxarray.synthesis.discrete import swaps

    return swaps.design(problem, run, _weights)


def _runs(problem: Problem, run: Run, _: str) -> CheckedDesign:
    if _fixed(problem) and _plain(problem) and problem.transmits is None:
        return runs.design(problem, run)
    return staged.with_runs(problem, run, _any)


def _prune(problem: Problem, run: Run, _: str) -> CheckedDesign:
    from jaxarray.synthesis.discrete import pruning

    return pruning.design(problem, run, _weights)


def _milp(problem: Problem, run: Run, _: str) -> CheckedDesign:
    first = None
    if _swappable(problem):
        few = problem.spec.with_value("search.starts", 8)
        first = _swap(replace(problem, spec=few), replace(run, budget=run.budget.share(0.2)), "swap")
    return integer.design(problem, run, _weights, first and first.under(problem))


class MethodEntry(NamedTuple):
    """A method runs on what it `serves`. Under "auto" the first that also `suits` is taken."""

    run: Callable[[Problem, Run, str], CheckedDesign]
    serves: Callable[[Problem], bool]
    needs: str
    suits: Callable[[Problem], bool] = lambda _: False


_SMOOTH = "positions or weights to vary"
METHODS = {
    "lattice": MethodEntry(_lattice, _on_lattice, "positions that vary, and limits.lattice", lambda _: True),
    "branch-and-bound": MethodEntry(
        _convex, lambda p: _conic(p) and _signed(p), "fixed positions, and real weights with a DRR limit", _small
    ),
    "convex": MethodEntry(
        _convex,
        lambda p: _conic(p) and not _signed(p),
        "fixed positions, weights that are not 'phase', a DRR limit only on positive weights, no two-way limit, "
        "and over a band no figure of power",
        _small,
    ),
    "runs": MethodEntry(_runs, _has_runs, "beam.groups with a count", lambda _: True),
    "prune": MethodEntry(
        _prune,
        lambda p: p.selects and not p.moves,
        "selection on fixed positions",
        _prunes_well,
    ),
    "milp": MethodEntry(
        _milp,
        _integer,
        "selection on fixed positions, pencil beams, and the objective 'count', or 'sidelobe_level' with limits.count",
        lambda p: len(p.positions) <= _MOST_EXACT_SITES and (not _smooth(p) or any(beam.drr for beam in p.beams)),
    ),
    "swap": MethodEntry(
        _swap,
        _swappable,
        "selection on fixed positions, and a beam whose weights are given",
        lambda p: not any(map(p.weighs, p.beams)) or not p.counting,
    ),
    "reweighted": MethodEntry(
        _gradient,
        lambda p: p.counting and reweighted.serves(p),
        "the objective 'count' on a few hundred candidates, and weights to find that have no DRR limit",
        lambda _: True,
    ),
    "density": MethodEntry(
        lambda problem, run, _: _gradient(problem, run, "density"),
        _equal_elements_move,
        "the objective 'sidelobe_level' for one pencil beam of equal elements, whose positions vary within an aperture",
        lambda p: len(p.positions) >= _LEAST_FOR_DENSITY[p.rank],
    ),
    "augmented": MethodEntry(_gradient, _smooth, _SMOOTH, lambda _: True),
    **{
        name: MethodEntry(_gradient, _smooth, _SMOOTH)
        for name in ("lbfgs", "bfgs", "sqp", "projected", "adam", "lbfgsb")
    },
    "nested": MethodEntry(
        _gradient, _nested, "positions and weights to vary, with no DRR limit and no phase-only weights"
    ),
}


def _inner(problem: Problem) -> Problem:
    """The problem that the method itself faces."""
    if not problem.objective.narrows_main:
        return problem
    return replace(convex.with_width(problem, 0.1), objective=SIDELOBE_LEVEL)


def _best_for(problem: Problem, without: tuple[str, ...] = ()) -> str:
    served = [name for name, method in METHODS.items() if method.serves(problem) and name not in without]
    return next((name for name in served if METHODS[name].suits(problem)), served[0])


def choose(problem: Problem, without: tuple[str, ...] = ()) -> str:
    """The name of the method to run, or an InputError that names the key at fault and the nearest method that serves.

    "auto" passes over the methods in `without`.
    """
    admission.admit(problem)
    inner, asked = _inner(admission.usable(problem)), problem.spec.search.method
    if asked == "auto":
        return _best_for(inner, without)
    if not METHODS[asked].serves(inner):
        raise InputError(
            f"search.method: {asked!r} needs {METHODS[asked].needs}; "
            f"the nearest method that serves this spec is {_best_for(inner, without)!r}"
        )
    return asked


def for_gradients(problem: Problem) -> tuple[Problem, str, int]:
    """The problem as one gradient search takes it, the name of that search, and the number of elements in a start."""
    admission.admit(problem)
    live = admission.usable(problem)
    live = replace(live, geometry=replace(live.geometry, lattice=None))
    if not _smooth(live):
        raise InputError("design.vary: a selection of given weights has no gradient; add 'positions' or 'weights'")
    if problem.objective.narrows_main:
        raise InputError(
            "design.objective: 'beamwidth' is a series of programs, one for each width; give a main region and "
            "the objective 'sidelobe_level'"
        )
    method = "density" if METHODS["density"].serves(live) and METHODS["density"].suits(live) else "auto"
    count = int(min(live.keep or len(live.positions), live.capacity))
    return staged.with_even_runs(live), method, count


def finished(design: CheckedDesign, problem: Problem, run: Run) -> CheckedDesign:
    """A design of what `for_gradients` gave, on the spec's steps and as one of the whole problem."""
    design = design.under(admission.usable(problem))
    if _on_lattice(problem):
        from jaxarray.synthesis.discrete import on_lattice

        design = on_lattice.settled(design, run, _any)
    if problem.spec.quantise is not None:
        from jaxarray.synthesis.discrete import quantise

        design = quantise.refine(design, run)
    return as_whole(design, problem)


def as_whole(design: CheckedDesign, problem: Problem) -> CheckedDesign:
    """A design on the usable elements as one of the whole problem. It is the same design, so its proof stands."""
    kept = admission.usable_sites(problem)
    if len(kept) == len(problem.positions) or not sites.holds_rows(problem):
        return design
    pairs = zip(problem.beams, design.problem.beams, strict=True)
    beams = tuple(replace(beam, main=own.main, guard=own.guard) for beam, own in pairs)
    return sites.expanded(design, replace(problem, beams=beams, spec=design.problem.spec), kept).with_proof(
        design.proof
    )


def solve(problem: Problem, run: Run, name: str) -> CheckedDesign:
    """Run the method that `choose` named on the usable elements, and say what stands in the way if it fails."""
    found = _solve(admission.usable(problem), run, name)
    if not found.met:
        advice.explain(found, run, _conic(found.problem) and _small(found.problem) and problem.spec.quantise is None)
    return as_whole(found, problem)


def _solve(problem: Problem, run: Run, name: str) -> CheckedDesign:
    asked, whole = problem.spec.search.method, run.budget

    def by_name(problem: Problem, run: Run) -> CheckedDesign:
        return METHODS[name].run(problem, run, asked if asked in (name, "auto") else "auto")

    method = partial(convex.narrowest, least_sidelobes=by_name) if problem.objective.narrows_main else by_name
    if problem.spec.quantise is None:
        return method(problem, run)
    from jaxarray.synthesis.discrete import quantise

    best: CheckedDesign | None = None
    for times in _ALLOWANCES:
        run.budget = whole.share(_UNQUANTISED_SHARE)
        ideal, run.budget = method(quantise.with_allowance(problem, times), run), whole
        stepped = quantise.refine(ideal, run)
        if better(best, stepped) is stepped:
            best, before = stepped, ideal.figure
        assert best is not None
        if best.met or not ideal.met or whole.spent:
            break
    assert best is not None
    run.notes.append(f"Before quantisation, {problem.objective.name} was {before:.6g}.")
    return best
