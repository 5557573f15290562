"""A Monte Carlo estimate of the yield under errors of position, amplitude and phase, and failed elements.

A trial whose sampled levels come near a limit is settled by the full check, so the yield is that of the continuous
pattern.
"""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from jaxarray import figures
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
"""The number of pattern samples that a batch of trials may hold."""
_MAX_BATCH = 50
_GROUP_LIMITS = "groups ("
"""Groups still say how the beam is steered, but their elements err one by one."""


def _trials(
    problem: Problem, positions: np.ndarray, weights: np.ndarray, indices: range
) -> tuple[np.ndarray, np.ndarray]:
    """Positions (trials, n, d) and weights (trials, beams, n). Each trial depends on the seed and its index."""
    tolerance = problem.spec.tolerance
    built = []
    assert tolerance is not None
    axes = np.ones(3) if problem.antenna.is_spatial else np.r_[problem.free_axes, 0]
    deviation = axes[: positions.shape[1]] * units.wavelengths(tolerance.position, problem.wave)
    for index in indices:
        random = np.random.default_rng([problem.spec.search.seed, 1, index])
        moved = positions + random.normal(size=positions.shape) * deviation
        noise = random.normal(size=(2, *weights.shape))
        errors = 10 ** (tolerance.amplitude_db * noise[0] / 20) * np.exp(
            1j * np.radians(tolerance.phase_deg) * noise[1]
        )
        failed = random.random(len(positions)) < tolerance.failure_rate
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
    """The names of the limits that a trial misses. `sampled` holds the screen's excess of some constraints, in dB."""
    if not built.weights.any(1).all():
        return ["every element failed"]
    clear = {constraint: excess for constraint, excess in sampled.items() if abs(excess) > screening.DOUBT_DB}
    built.constraints = [constraint for constraint in built.constraints if constraint not in clear]
    missed = [built.label(constraint.name, constraint.beams) for constraint, excess in clear.items() if excess > 0]
    return missed + [limit.name for limit in built.limits if not limit.met and _GROUP_LIMITS not in limit.name]


def _has_limits(problem: Problem) -> bool:
    """Whether there is anything to judge a built array by."""
    return (
        any(constraint.profile for constraint in pattern_constraints.constraints_of(problem))
        or any(beam.limited for beam in problem.beams)
        or any(figure.implied(beam) is not None for figure in figures.TABLE for beam in problem.beams)
    )


def _states_covered(problem: Problem) -> str:
    """The operating states in which each trial is held to the limits; empty if there is only one."""
    parts = []
    if scanned := [beam for beam in problem.beams if beam.scans]:
        if all(beam.scans_every_limit for beam in scanned):
            parts.append("the scan range")
        else:
            parts.append("the scan range for sidelobe and cross-polar levels (other limits at the beam's own steering)")
        if problem.spec.quantise is not None and problem.spec.quantise.phase_bits:
            parts[-1] += ", without rounding the phases of other steerings"
    if problem.spectrum.has_band:
        parts.insert(0, "the band" if problem.antenna.ports is None else "the embedded patterns' frequencies")
    return " and ".join(parts)


def monte_carlo(
    design: DesignCheck, stopped: Callable[[], bool] = lambda: False, platform: str | None = None
) -> dict[str, Any]:
    """The yield against the limits on the pattern, the share of trials that miss each, and percentile cuts.

    The yield is None if there is no such limit.
    """
    tolerance = design.problem.spec.tolerance
    nominal = design.patterns()
    problem = _as_built(design.fed)
    assert tolerance is not None
    screens = {}
    for index, pattern in enumerate(nominal):
        screened = [
            constraint
            for constraint in pattern_constraints.constraints_of(problem)
            if constraint.profile and constraint.is_plain and constraint.beams == (index,) and not constraint.steered
        ]
        if screened and screening.serves(problem, pattern):
            screens[index] = screening.Screen(
                problem, pattern, screened, Compiler(platform, problem.spec.search.repeatable)
            )
    cuts = [(index, cut) for index, pattern in enumerate(nominal) for cut in pattern.cuts(_CUT_SAMPLES)]
    patterns: list[list[np.ndarray]] = [[] for _ in cuts]
    misses = Counter[str]()
    directivities = []
    passed = done = 0
    samples = max((math.prod(map(len, nominal[index].pattern.axes)) for index in screens), default=0)
    batch = int(np.clip(_BATCH_SAMPLES / (samples + 100 * len(design.listed.rows)), 1, _MAX_BATCH))
    while done < tolerance.trials and not (done and stopped()):
        positions, weights = _trials(problem, design.listed.positions, design.listed.weights, range(done, done + batch))
        sampled: dict[PatternConstraint, np.ndarray] = {}
        for index, screen in screens.items():
            sampled |= screen.excess_db(positions - design.listed.positions.mean(0), weights[:, index])
        for trial in range(min(batch, tolerance.trials - done)):
            built = _with_errors(design, problem, positions[trial], weights[trial])
            missed = _missed(built, {constraint: excess[trial] for constraint, excess in sampled.items()})
            misses.update(missed)
            if not missed:
                passed += 1
            directivities.append(built.exact(DIRECTIVITY))
            for rows, (index, cut) in zip(patterns, cuts, strict=True):
                rows.append(built.patterns()[index].pattern.at(*cut.directions.T) / nominal[index].peak.height)
        done = min(done + batch, tolerance.trials)
    share = passed / done if _has_limits(problem) else None
    bands = [
        {"beam": problem.beams[index].name, "axis": cut.name, "angle_deg": cut.angles.round(3)}
        | {"db": (20 * np.log10(np.maximum(np.percentile(rows, PERCENTILES, 0), 1e-15))).round(2)}
        for (index, cut), rows in zip(cuts, patterns, strict=True)
    ]
    return {
        "trials": done,
        "yield": share,
        "standard_error": None if share is None else math.sqrt(share * (1 - share) / done),
        "states": _states_covered(design.problem),
        "missed": {name: count / done for name, count in misses.items()},
        "percentiles": PERCENTILES,
        "directivity_dbi": np.percentile(np.array(directivities, float), PERCENTILES),
        "cuts": bands,
    }
