"""The narrowest main region that meets a sidelobe limit: a root search over least-sidelobe designs."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from jaxarray.figures.figure import SILENCE_DB
from jaxarray.figures.sidelobe_level import SIDELOBE_LEVEL
from jaxarray.model.problem import Beam, Problem
from jaxarray.model.regions import Cap, Region
from jaxarray.model.result import Proof
from jaxarray.synthesis import reductions
from jaxarray.synthesis.checked import CheckedDesign
from jaxarray.synthesis.run import Run

_MOST_STEPS = 30
_WIDTH_TOLERANCE = 3e-4
_EXCESS_DB = 2e-3
"""How far above its limit the level of an accepted width may be."""
_BISECTION_PERIOD = 5
"""Every so many steps the bracket is halved, in case the secant creeps."""


def _main_of(problem: Problem, beam: Beam, half_width: float) -> tuple[Region, dict[str, object]]:
    """A main region of this half-width, and its table in the spec. A region in the spec gives the shape."""
    if beam.main is None or beam.main.shape == "cone":
        main = Cap.cone(beam.aim, half_width) if problem.in_space else Region("cone", (half_width,) * 2, beam.aim)
        return main, {"shape": "cone", "half_angle_deg": math.degrees(half_width)}
    main = replace(beam.main.scaled(math.sin(half_width) / beam.main.size[0]), center=beam.aim[:2])
    if main.shape == "rectangle":
        return main, {"shape": main.shape, "half_u": main.size[0], "half_v": min(main.size[1], 4)}
    return main, {"shape": main.shape, "radius": main.size[0]}


def with_width(problem: Problem, half_width: float) -> Problem:
    """The problem in which every beam has a main region of this half-width in radians."""
    beams, spec = [], problem.spec
    for number, beam in enumerate(problem.beams, 1):
        main, table = _main_of(problem, beam, half_width)
        beams.append(replace(beam, main=main, guard=main))
        spec = spec.with_value(f"beam.{number}.main" if len(problem.beams) > 1 else "beam.main", table)
    return replace(problem, beams=tuple(beams), spec=spec)


def narrowest(problem: Problem, run: Run, least_sidelobes: Callable[[Problem, Run], CheckedDesign]) -> CheckedDesign:
    """The sidelobe level in dB is nearly linear in the width, so secant steps within a bracket suffice."""
    limit = min(beam.sll_db or 0.0 for beam in problem.beams)
    aperture = problem.geometry.aperture
    length = max(
        float(np.ptp(aperture.outline() if problem.moves and aperture else problem.positions, axis=0).max()), 0.5
    )
    width = math.asin(min(math.acosh(10 ** (-limit / 20)) / (math.pi * length), 0.9))  # Chebyshev's, as a first guess
    low, high, proved, tried = 0.0, math.pi / 2, 0.0, []
    best: CheckedDesign | None = None
    refutation = Proof()
    for step in range(_MOST_STEPS):
        trial = with_width(problem, width)
        inner = replace(run, budget=run.budget.share(0.3), history=[], starts=[], notes=[], progress=lambda _: None)
        inner.problem = replace(trial, objective=SIDELOBE_LEVEL)
        found = least_sidelobes(inner.problem, inner)
        design = found.under(trial)
        excess = max((design.sidelobes(k) or SILENCE_DB) - (beam.sll_db or 0) for k, beam in enumerate(trial.beams))
        if design.met and excess <= _EXCESS_DB:
            high, best, notes = width, design, inner.notes
        else:
            low = width
            if best is None or not best.met:
                best, notes = design, inner.notes
            if reductions.rules_out_narrower(trial, found.proof):
                proved, refutation = width, found.proof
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
    basis = f"a narrower main region missing the sidelobe limit, by {refutation.basis}"
    return best.with_proof(
        Proof(
            kind,
            basis,
            problem.objective.name,
            math.degrees(proved),
            math.degrees(high - proved),
            None,
            refutation.assumptions,
        )
    )
