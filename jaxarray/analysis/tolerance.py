"""Will it survive being built? A Monte Carlo over errors of position, amplitude and phase, and failed elements.

A trial whose sampled levels come near a limit is settled by the full check, so the yield is that of the continuous
pattern.
"""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from jaxarray.analysis import pattern_constraints, screening
from jaxarray.analysis.check import DesignCheck
from jaxarray.analysis.pattern_constraints import PatternConstraint
from jaxarray.figures.directivity import DIRECTIVITY
from jaxarray.model import units
from jaxarray.model.geometry import Geometry
from jaxarray.model.problem import Problem
from jaxarray_solvers.compiler import Compiler

PERCENTILES = (5, 50, 95)
_CUT_SAMPLES = 721
_BATCH_SAMPLES = 4e6
_MOST_BATCH = 50
_GROUP_LIMITS = "groups ("
"""Groups still say how the beam is steered, but their elements err one by one."""


def _trials(
    problem: Problem, positions: np.ndarray, weights: np.ndarray, indices: range
) -> tuple[np.ndarray, np.ndarray]:
    """Positions (trials, n, d) and weights (trials, beams, n). Each trial depends on the seed and its index."""
    spread, built = problem.spec.tolerance, []
    assert spread is not None
    deviation = (np.ones(3) if problem.antenna.is_spatial else np.r_[problem.free_axes, 0])[
        : positions.shape[1]
    ] * units.wavelengths(spread.position, problem.wave)
    for index in indices:
        random = np.random.default_rng([problem.spec.search.seed, 1, index])
        moved = positions + random.normal(size=positions.shape) * deviation
        noise = random.normal(size=(2, *weights.shape))
        errors = 10 ** (spread.amplitude_db * noise[0] / 20) * np.exp(1j * np.radians(spread.phase_deg) * noise[1])
        failed = random.random(len(positions)) < spread.failure_rate
        built.append((moved, np.where(failed, 0, weights * errors)))
    return np.array([trial[0] for trial in built]), np.array([trial[1] for trial in built])


def _as_built(problem: Problem) -> Problem:
    """The problem without its limits on layout and weights, to which errors of manufacture are not held."""
    beams = tuple(replace(beam.without("drr", "q_factor"), kind="complex") for beam in problem.beams)
    spec = problem.spec.model_copy(update={"quantise": None})
    problem = replace(problem, built=None, user=replace(problem.user, constraints=(), convex=None))
    return replace(
        problem, spec=spec, beams=beams, geometry=Geometry(), goal=replace(problem.goal, symmetry=None, count=None)
    )


def _with_errors(design: DesignCheck, problem: Problem, positions: np.ndarray, weights: np.ndarray) -> DesignCheck:
    """The design with one trial's positions and weights in its listed rows."""
    all_positions = design.positions.copy()
    all_positions[design.listed.rows] = positions
    all_weights = design.weights.astype(complex)
    all_weights[:, design.listed.rows] = weights
    return DesignCheck(problem, all_positions, all_weights, active=design.active)


def _missed(built: DesignCheck, sampled: dict[PatternConstraint, float]) -> list[str]:
    """The names of the limits that a trial misses. `sampled` holds the screen's excess of some levels, in dB."""
    if not built.weights.any(1).all():
        return ["every element failed"]
    clear = {level: excess for level, excess in sampled.items() if abs(excess) > screening.DOUBT_DB}
    built.constraints = [level for level in built.constraints if level not in clear]
    missed = [built.label(level.name, level.beams) for level, excess in clear.items() if excess > 0]
    return missed + [limit.name for limit in built.limits if not limit.met and _GROUP_LIMITS not in limit.name]


def monte_carlo(
    design: DesignCheck, stopped: Callable[[], bool] = lambda: False, platform: str | None = None
) -> dict[str, Any]:
    """The yield against the limits on the pattern, the share of trials that miss each, and percentile cuts."""
    spread, views, problem = design.problem.spec.tolerance, design.patterns(), _as_built(design.fed)
    assert spread is not None
    screens = {}
    for index, view in enumerate(views):
        own = [
            level
            for level in pattern_constraints.constraints_of(problem)
            if level.profile and level.is_plain and level.beams == (index,)
        ]
        if own and screening.serves(problem, view):
            screens[index] = screening.Screen(problem, view, own, Compiler(platform, problem.spec.search.repeatable))
    cuts = [(index, cut) for index, view in enumerate(views) for cut in view.cuts(_CUT_SAMPLES)]
    patterns: list[list[np.ndarray]] = [[] for _ in cuts]
    misses, passed, done, gains = Counter[str](), 0, 0, []
    samples = max((math.prod(map(len, views[index].pattern.axes)) for index in screens), default=0)
    batch = int(np.clip(_BATCH_SAMPLES / (samples + 100 * len(design.listed.rows)), 1, _MOST_BATCH))
    while done < spread.trials and not (done and stopped()):
        positions, weights = _trials(problem, design.listed.positions, design.listed.weights, range(done, done + batch))
        sampled: dict[PatternConstraint, np.ndarray] = {}
        for index, screen in screens.items():
            sampled |= screen.excess_db(positions - design.listed.positions.mean(0), weights[:, index])
        for trial in range(min(batch, spread.trials - done)):
            built = _with_errors(design, problem, positions[trial], weights[trial])
            missed = _missed(built, {level: excess[trial] for level, excess in sampled.items()})
            misses.update(missed)
            if not missed:
                passed += 1
            gains.append(built.exact(DIRECTIVITY))
            for rows, (index, cut) in zip(patterns, cuts, strict=True):
                rows.append(built.patterns()[index].pattern.at(*cut.directions.T) / views[index].peak.height)
        done = min(done + batch, spread.trials)
    share = passed / done
    bands = [
        {"beam": problem.beams[index].name, "axis": cut.name, "angle_deg": cut.angles.round(3)}
        | {"db": (20 * np.log10(np.maximum(np.percentile(rows, PERCENTILES, 0), 1e-15))).round(2)}
        for (index, cut), rows in zip(cuts, patterns, strict=True)
    ]
    return {
        "trials": done,
        "yield": share,
        "standard_error": math.sqrt(share * (1 - share) / done),
        "missed": {name: count / done for name, count in misses.items()},
        "percentiles": PERCENTILES,
        "directivity_dbi": np.percentile(np.array(gains, float), PERCENTILES),
        "cuts": bands,
    }
