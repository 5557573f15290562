"""The narrowest main region that meets a sidelobe limit: a root search over least-sidelobe designs."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from jaxarray.model.problem import Problem
from jaxarray.model.regions import Region
from jaxarray.model.result import Proof
from jaxarray.synthesis.run import Attempt, Found, Run


def with_width(problem: Problem, half_width: float) -> Problem:
    """The problem with a main region of this half-width in radians. A region in the spec gives the shape."""
    beam, spec = problem.beams[0], problem.spec
    if beam.main is None or beam.main.shape == "cone":
        main = Region("cone", (half_width,) * 2, beam.aim)
        table: dict[str, object] = {"shape": "cone", "half_angle_deg": math.degrees(half_width)}
    else:
        main = replace(beam.main.scaled(math.sin(half_width) / beam.main.size[0]), center=beam.aim)
        sizes = (
            {"half_u": main.size[0], "half_v": min(main.size[1], 4)}
            if main.shape == "rectangle"
            else {"radius": main.size[0]}
        )
        table = {"shape": main.shape, **sizes}
    return replace(problem, beams=(replace(beam, main=main, guard=main),), spec=spec.with_value("beam.main", table))


def design(problem: Problem, run: Run, least_sidelobes: Callable[[Problem, Run], Found]) -> Found:
    """The sidelobe level in dB is nearly linear in the width, so secant steps within a bracket suffice."""
    limit = problem.beams[0].sll_db or 0.0
    length = max(float(np.ptp(problem.positions, axis=0).max()), 0.5)
    width = math.asin(min(math.acosh(10 ** (-limit / 20)) / (math.pi * length), 0.9))  # Chebyshev's, as a first guess
    low, high, proved, tried = 0.0, math.pi / 2, 0.0, []
    best: Attempt | None = None
    for step in range(30):
        trial = with_width(problem, width)
        inner = replace(run, budget=run.budget.share(0.3), history=[], starts=[], notes=[], progress=lambda _: None)
        inner.problem = replace(trial, objective="sidelobe_level")
        found = least_sidelobes(inner.problem, inner)
        attempt = Attempt(trial, found.attempt.positions, found.attempt.weights)
        excess = (attempt.sidelobes(0) or -300.0) - limit
        if attempt.met and excess <= 2e-3:
            high, best = width, attempt
        else:
            low, best = width, best if best and best.met else attempt
            beyond = found.proof.kind == "impossible" or (found.proof.bound or -math.inf) > limit
            proved = width if beyond else proved
        run.tell("narrowing the beam", math.degrees(high) if best.met else None)
        if high - low < 3e-4 * high or run.budget.spent:
            break
        tried.append((width, excess))
        (w0, e0), (w1, e1) = tried[-2] if step else (0.0, -limit - 6 * (limit < -12)), tried[-1]
        guess = w1 - e1 * (w1 - w0) / (e1 - e0) if abs(e1 - e0) > 1e-9 else math.nan
        if abs(guess - w1) < 1e-4 * w1:  # close the bracket from the other side
            guess = w1 * (1 + 2e-4 * (1 if w1 == low else -1))
        width = guess if low < guess < high and step % 5 != 4 else min((low + high) / 2, 2 * max(low, w1))
    assert best is not None
    if not best.met or not proved:
        return Found(best)
    kind = "optimal" if high - proved < 4e-4 * high else "bounded"
    basis = "a narrower main region is proved to miss the sidelobe limit"
    return Found(best, Proof(kind, basis, "half_width_deg", math.degrees(proved), math.degrees(high - proved)))
