"""The narrowest main region that meets a sidelobe limit: a root search over least-sidelobe designs."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from jaxarray.figures.figure import SILENCE_DB
from jaxarray.figures.sidelobe_level import SIDELOBE_LEVEL
from jaxarray.model.problem import Problem
from jaxarray.model.regions import Cap, Region
from jaxarray.model.result import Proof
from jaxarray.synthesis.checked import CheckedDesign
from jaxarray.synthesis.run import Run

_MOST_STEPS = 30
_WIDTH_TOLERANCE = 3e-4
_EXCESS_DB = 2e-3
"""How far above its limit the level of an accepted width may be."""
_BISECTION_PERIOD = 5
"""Every so many steps the bracket is halved, in case the secant creeps."""


def with_width(problem: Problem, half_width: float) -> Problem:
    """The problem with a main region of this half-width in radians. A region in the spec gives the shape."""
    beam, spec = problem.beams[0], problem.spec
    if beam.main is None or beam.main.shape == "cone":
        main = Cap.cone(beam.aim, half_width) if problem.in_space else Region("cone", (half_width,) * 2, beam.aim)
        table: dict[str, object] = {"shape": "cone", "half_angle_deg": math.degrees(half_width)}
    else:
        main = replace(beam.main.scaled(math.sin(half_width) / beam.main.size[0]), center=beam.aim[:2])
        sizes = (
            {"half_u": main.size[0], "half_v": min(main.size[1], 4)}
            if main.shape == "rectangle"
            else {"radius": main.size[0]}
        )
        table = {"shape": main.shape, **sizes}
    return replace(problem, beams=(replace(beam, main=main, guard=main),), spec=spec.with_value("beam.main", table))


def narrowest(problem: Problem, run: Run, least_sidelobes: Callable[[Problem, Run], CheckedDesign]) -> CheckedDesign:
    """The sidelobe level in dB is nearly linear in the width, so secant steps within a bracket suffice."""
    limit = problem.beams[0].sll_db or 0.0
    length = max(float(np.ptp(problem.positions, axis=0).max()), 0.5)
    width = math.asin(min(math.acosh(10 ** (-limit / 20)) / (math.pi * length), 0.9))  # Chebyshev's, as a first guess
    low, high, proved, tried = 0.0, math.pi / 2, 0.0, []
    best: CheckedDesign | None = None
    basis = ""
    for step in range(_MOST_STEPS):
        trial = with_width(problem, width)
        inner = replace(run, budget=run.budget.share(0.3), history=[], starts=[], notes=[], progress=lambda _: None)
        inner.problem = replace(trial, objective=SIDELOBE_LEVEL)
        found = least_sidelobes(inner.problem, inner)
        design = found.under(trial)
        excess = (design.sidelobes(0) or SILENCE_DB) - limit
        if design.met and excess <= _EXCESS_DB:
            high, best, notes = width, design, inner.notes
        else:
            low = width
            if best is None or not best.met:
                best, notes = design, inner.notes
            if found.proof.kind == "impossible" or (found.proof.bound or -math.inf) > limit:
                proved, basis = width, found.proof.basis
        run.tell("narrowing the beam", math.degrees(high) if best.met else None)
        if high - low < _WIDTH_TOLERANCE * high or run.budget.spent:
            break
        tried.append((width, excess))
        (w0, e0), (w1, e1) = tried[-2] if step else (0.0, -limit - 6 if limit < -12 else -limit), tried[-1]
        guess = w1 - e1 * (w1 - w0) / (e1 - e0) if abs(e1 - e0) > 1e-9 else math.nan
        if abs(guess - w1) < 1e-4 * w1:  # close the bracket from the other side
            guess = w1 * (1 + 2e-4 * (1 if w1 == low else -1))
        width = (
            guess if low < guess < high and (step + 1) % _BISECTION_PERIOD else min((low + high) / 2, 2 * max(low, w1))
        )
    assert best is not None
    run.notes += notes
    if not best.met or not proved:
        return best
    kind = "optimal" if high - proved < 1.4 * _WIDTH_TOLERANCE * high else "bounded"
    basis = f"a narrower main region missing the sidelobe limit, by {basis}"
    return best.with_proof(
        Proof(kind, basis, problem.objective.name, math.degrees(proved), math.degrees(high - proved))
    )
