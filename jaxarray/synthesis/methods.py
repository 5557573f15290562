"""The one table that picks a method, and the refusal of what no method serves."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from jaxarray.analysis.figures import OBJECTIVE_FIGURES
from jaxarray.model.errors import InputError
from jaxarray.model.problem import Problem
from jaxarray.model.symmetry import Orbits
from jaxarray.synthesis import admission, beamwidth, convex, linear, reweighted, selection
from jaxarray.synthesis.run import Attempt, Found, Run, better
from jaxarray.synthesis.variables import Draft

_MOST_CONE_VARIABLES = 320
_MOST_SIGNS = 150
_MOST_EXACT_SITES = 16


def _fixed(problem: Problem) -> bool:
    return not problem.moves and "selection" not in problem.vary


def _plain(problem: Problem) -> bool:
    """Whether only the product's own objectives and limits are in play, and the beams do not constrain each other."""
    coupled = problem.two_way is not None and problem.two_way.sll_db is not None
    return not (problem.user_objective or problem.user_constraints or coupled)


def _powered(problem: Problem) -> bool:
    limited = any(beam.efficiency or beam.q_factor or beam.directivity_dbi is not None for beam in problem.beams)
    return limited or problem.objective in ("efficiency", "directivity", "sidelobe_power")


def _conic(problem: Problem) -> bool:
    round_ = any(
        problem.weighs(beam)
        and (beam.kind == "phase" or (beam.kind == "complex" and (beam.drr or problem.objective == "drr")))
        for beam in problem.beams
    )
    return _fixed(problem) and _plain(problem) and not round_ and not (problem.band != (1, 1) and _powered(problem))


def _signed(problem: Problem) -> bool:
    return any(problem.weighs(beam) and convex.signed(problem, beam) for beam in problem.beams)


def _small(problem: Problem) -> bool:
    """Whether a cone solver is the quicker way."""
    if len(problem.positions) > 3000:
        return False
    for index, beam in enumerate(problem.beams):
        if problem.weighs(beam):
            own = convex.linear_beam(linear.alone(problem, index))
            free = not (own.uses or beam.drr or beam.q_factor or beam.efficiency) and beam.kind != "positive"
            most = (
                _MOST_SIGNS
                if convex.signed(problem, beam)
                else 3000
                if free and _powered(problem)
                else _MOST_CONE_VARIABLES
            )
            if own.basis.shape[1] > most:
                return False
    return True


def _smooth(problem: Problem) -> bool:
    """Whether there is something to move by gradients."""
    if "selection" not in problem.vary:
        return True
    return (problem.moves or any(map(problem.weighs, problem.beams))) and (
        problem.objective == "count" or bool(problem.keep)
    )


def _nested(problem: Problem) -> bool:
    free = [beam for beam in problem.beams if problem.weighs(beam)]
    on_sphere = all(beam.kind != "phase" and beam.drr is None for beam in free) and problem.objective != "drr"
    return problem.moves and bool(free) and on_sphere and _smooth(problem)


def _thinned(problem: Problem) -> bool:
    return (
        "selection" in problem.vary and not problem.moves and not (problem.user_objective or problem.user_constraints)
    )


def _swappable(problem: Problem) -> bool:
    served = problem.objective in ("count", "sidelobe_level", "efficiency", "directivity", "sidelobe_power")
    given = not all(map(problem.weighs, problem.beams))
    return _thinned(problem) and served and given and (len(problem.positions) <= 5000 or not _powered(problem))


def _integer(problem: Problem) -> bool:
    linear_beams = not any(
        beam.shaped or beam.efficiency or beam.q_factor or (beam.taper is not None and not problem.weighs(beam))
        for beam in problem.beams
    )
    served = problem.objective == "count" or (problem.objective == "sidelobe_level" and bool(problem.keep))
    return _thinned(problem) and served and linear_beams and _conic(replace(problem, vary=problem.vary - {"selection"}))


def _gradient(problem: Problem, run: Run, method: str) -> Found:
    from jaxarray.synthesis import search, sparse

    if problem.objective == "count" and "selection" in problem.vary:
        return sparse.design(problem, run, method)
    return search.design(problem, run, method)


def _convex(problem: Problem, run: Run, method: str) -> Found:
    """Under "auto", a design that is not proved goes on to a gradient search if freeing its phases may help."""
    freed = (
        method == "auto" and problem.objective != "count" and any(b.shaped and problem.weighs(b) for b in problem.beams)
    )
    found = convex.design(problem, run, run.budget.share(0.5) if freed else None)
    if not freed or found.proof.kind in ("optimal", "impossible") or run.budget.spent:
        return found
    from jaxarray.synthesis import search

    count = len(problem.positions)
    draft = Draft(problem.positions, found.attempt.tapers, np.ones(count, bool), Orbits.free(count))
    return Found(better(found.attempt, search.design(problem, run, "auto", [draft]).attempt))


def _weights(problem: Problem, run: Run) -> Found:
    """The best weights for fixed positions."""
    if _conic(problem) and (_small(problem) or "weights" not in problem.vary):
        return convex.design(problem, run)
    return _gradient(problem, run, "auto")


def _swap(problem: Problem, run: Run, _: str) -> Found:
    from jaxarray.synthesis import thinning

    return thinning.design(problem, run, _weights)


def _milp(problem: Problem, run: Run, _: str) -> Found:
    first = None
    if _swappable(problem):
        few = problem.spec.with_value("search.starts", 8)
        first = _swap(replace(problem, spec=few), replace(run, budget=run.budget.share(0.2)), "swap").attempt
    return selection.design(problem, run, _weights, first and Attempt(problem, first.positions, first.weights))


class Method(NamedTuple):
    """A method runs on what it `serves`. Under "auto" the first that also `suits` is taken."""

    run: Callable[[Problem, Run, str], Found]
    serves: Callable[[Problem], bool]
    needs: str
    suits: Callable[[Problem], bool] = lambda _: False


_SMOOTH = "positions or weights to vary; with selection, the objective 'count' or limits.count"
METHODS = {
    "branch-and-bound": Method(
        _convex, lambda p: _conic(p) and _signed(p), "fixed positions, and real weights with a DRR limit", _small
    ),
    "convex": Method(
        _convex,
        lambda p: _conic(p) and not _signed(p),
        "fixed positions, weights that are not 'phase', a DRR limit only on positive weights, no two-way limit, "
        "and over a band no figure of power",
        _small,
    ),
    "milp": Method(
        _milp,
        _integer,
        "selection on fixed positions, pencil beams, and the objective 'count', or 'sidelobe_level' with limits.count",
        lambda p: len(p.positions) <= _MOST_EXACT_SITES and (not _smooth(p) or any(beam.drr for beam in p.beams)),
    ),
    "swap": Method(
        _swap,
        _swappable,
        "selection on fixed positions, and a beam whose weights are given",
        lambda p: not any(map(p.weighs, p.beams)) or p.objective != "count",
    ),
    "reweighted": Method(
        _gradient,
        lambda p: p.objective == "count" and reweighted.serves(p),
        "the objective 'count' on a few hundred candidates, and weights to find that have no DRR limit",
        lambda _: True,
    ),
    "augmented": Method(_gradient, _smooth, _SMOOTH, lambda _: True),
    **{name: Method(_gradient, _smooth, _SMOOTH) for name in ("lbfgs", "bfgs", "sqp", "projected")},
    "nested": Method(_gradient, _nested, "positions and weights to vary, with no DRR limit and no phase-only weights"),
}


def _inner(problem: Problem) -> Problem:
    """The problem that the method itself faces."""
    if problem.objective != "beamwidth":
        return problem
    return replace(beamwidth.with_width(problem, 0.1), objective="sidelobe_level")


def choose(problem: Problem) -> str:
    """The name of the method to run, or an InputError that names the nearest problem or method that is served."""
    admission.admit(problem)
    inner, asked = _inner(admission.usable(problem)), problem.spec.search.method
    if asked != "auto" and METHODS[asked].serves(inner):
        return asked
    served = [name for name, method in METHODS.items() if method.serves(inner)]
    if not served:
        raise InputError(
            f"design: no method serves the objective {problem.objective!r} with selection unless limits.count says how "
            "many elements stay; the nearest that is served has limits.count, or the objective 'count'"
        )
    best = next((name for name in served if METHODS[name].suits(inner)), served[0])
    if asked != "auto":
        raise InputError(
            f"search.method: {asked!r} needs {METHODS[asked].needs}; "
            f"the nearest method that serves this spec is {best!r}"
        )
    return best


def solve(problem: Problem, run: Run, name: str) -> Found:
    """Run the method that `choose` named."""
    asked, whole, problem = problem.spec.search.method, run.budget, admission.usable(problem)

    def by_name(problem: Problem, run: Run) -> Found:
        return METHODS[name].run(problem, run, asked if asked in (name, "auto") else "auto")

    method = partial(beamwidth.design, least_sidelobes=by_name) if problem.objective == "beamwidth" else by_name
    if problem.spec.quantise is None:
        return method(problem, run)
    from jaxarray.synthesis import quantise

    run.budget = whole.share(0.7)
    ideal, run.budget = method(quantise.with_allowance(problem), run).attempt, whole
    run.notes.append(f"Before quantisation, {OBJECTIVE_FIGURES[problem.objective][0]} was {ideal.figure:.6g}.")
    return Found(quantise.refine(ideal, run))
