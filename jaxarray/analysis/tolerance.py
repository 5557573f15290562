"""Will it survive being built? A Monte Carlo over errors of position, amplitude and phase, and failed elements.

Patterns are computed for batches of trials at once. A trial whose sampled levels come near a limit is settled
by the full check, so the yield is that of the continuous pattern.
"""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jaxarray.analysis import cuts, levels
from jaxarray.analysis.check import Inspection
from jaxarray.analysis.levels import Level
from jaxarray.analysis.peaks import Zone
from jaxarray.analysis.view import View
from jaxarray.kernels.factor import array_factor, array_factor_grid
from jaxarray.model import units
from jaxarray.model.problem import Problem
from jaxarray.model.regions import VISIBLE
from jaxarray.model.shapes import Geometry

PERCENTILES = (5, 50, 95)
_DOUBT_DB = 0.4
"""More than the check's own grid, at eight or more samples to a lobe, can lose of a peak."""


def _trials(
    problem: Problem, positions: np.ndarray, weights: np.ndarray, indices: range
) -> tuple[np.ndarray, np.ndarray]:
    """Positions (trials, n, d) and weights (trials, beams, n). Each trial depends on the seed and its index."""
    spread, built = problem.spec.tolerance, []
    assert spread is not None
    axes = [1, not problem.line, 0][: positions.shape[1]]
    for index in indices:
        random = np.random.default_rng([problem.spec.search.seed, 1, index])
        moved = positions + random.normal(size=positions.shape) * axes * units.wavelengths(
            spread.position, problem.frequency
        )
        noise = random.normal(size=(2, *weights.shape))
        errors = 10 ** (spread.amplitude_db * noise[0] / 20) * np.exp(1j * np.radians(spread.phase_deg) * noise[1])
        built.append((moved, weights * errors * (random.random(len(positions)) >= spread.failure_rate)))
    return np.array([trial[0] for trial in built]), np.array([trial[1] for trial in built])


@jax.jit
def _at(positions: jax.Array, weights: jax.Array, directions: jax.Array) -> jax.Array:
    return jax.vmap(lambda p, w: abs(array_factor(p, w, directions[:, 0], directions[:, 1])))(positions, weights)


def _screen(problem: Problem, view: View, own: list[Level]) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """A function from a batch of one beam to the worst sample (trials, levels) against each limit, in dB."""
    u, v = view.pattern.axes
    zones = [Zone((view.main, VISIBLE), (), problem.line), *(level.zone for level in own)]
    rims = [zone.borders(u[1] - u[0]) for zone in zones]
    on_grid = jax.jit(jax.vmap(lambda p, w: abs(array_factor_grid(p, w, u, v))))
    grid = np.stack(np.meshgrid(u, v, indexing="ij"), -1).reshape(-1, 2)
    held = [np.flatnonzero(zone.contains(*grid.T)) for zone in zones]
    places = [np.vstack([grid[inside], rim]).T for inside, rim in zip(held, rims, strict=True)]
    factors = [problem.element.gain(*places[0]) / problem.element.gain(*view.beam.aim)]
    factors += [levels.factor(problem, level, at[0], at[1], 1.0) for level, at in zip(own, places[1:], strict=True)]

    def worst(positions: np.ndarray, weights: np.ndarray) -> np.ndarray:
        sizes = np.asarray(on_grid(positions, weights)).reshape(len(positions), -1)
        edges = np.split(
            np.asarray(_at(positions, weights, np.vstack(rims))), np.cumsum([len(rim) for rim in rims[:-1]]), 1
        )
        top, *rest = (np.hstack([sizes[:, k], edge]) * f for k, edge, f in zip(held, edges, factors, strict=True))
        found = [
            part.max(1, initial=0) if level.sense > 0 else part.min(1, initial=np.inf)
            for level, part in zip(own, rest, strict=True)
        ]
        return 20 * np.log10(np.maximum(np.transpose(found), 1e-20) / np.maximum(top.max(1), 1e-20)[:, None])

    return worst


def monte_carlo(design: Inspection, stopped: Callable[[], bool] = lambda: False) -> dict[str, Any]:
    """The yield against the limits on the pattern, the share of trials that miss each, and percentile cuts."""
    spread, views = design.problem.spec.tolerance, design.views()
    assert spread is not None
    # Errors of manufacture are not held to the limits on layout and weights.
    beams = tuple(replace(beam, kind="complex", drr=None, q_factor=None) for beam in design.problem.beams)
    spec = design.problem.spec.model_copy(update={"quantise": None})
    problem = replace(
        design.problem, spec=spec, beams=beams, geometry=Geometry(), symmetry=None, keep=None, user_constraints=()
    )
    limited = [level for level in levels.levels_of(problem) if level.profile]
    lobes = [
        (view.pattern.axes[0][1] - view.pattern.axes[0][0]) * view.pattern.lengths[0] if view.searchable else 1
        for view in views
    ]
    simple = problem.band == (1, 1) and design.positions.shape[1] == 2 and max(lobes) <= 1 / 8
    simple = simple and (problem.element.flat or not any(any(beam.scan) for beam in beams))
    screened = [[level for level in limited if level.beams == (index,) and simple] for index in range(len(beams))]
    screens = [_screen(problem, view, own) if own else None for view, own in zip(views, screened, strict=True)]
    paths = [cuts.through(view, axis, 721) for view in views for axis in range(2 - problem.line)]
    misses, passed, done, gains = Counter[str](), 0, 0, []
    patterns: list[list[np.ndarray]] = [[] for _ in paths]
    samples = max(math.prod(map(len, view.pattern.axes)) if view.searchable else 0 for view in views)
    batch = int(np.clip(4e6 / (samples + 100 * len(design.positions)), 1, 50))
    while done < spread.trials and not (done and stopped()):
        positions, weights = _trials(problem, design.positions, design.weights, range(done, done + batch))
        centred = positions[..., :2] - design.positions[:, :2].mean(0)
        with jax.enable_x64(True):
            rough = [
                screen(centred, weights[:, k]) if screen else np.zeros((batch, 0)) for k, screen in enumerate(screens)
            ]
            for k, path in enumerate(paths * (design.positions.shape[1] == 2)):
                view = views[(index := k // (2 - problem.line))]
                sizes = np.asarray(_at(centred, weights[:, index], path.directions))
                patterns[k].append(sizes[: spread.trials - done] * view.element.gain(*path.directions.T) / view.peak[1])
        for trial in range(min(batch, spread.trials - done)):
            built = Inspection(problem, positions[trial], weights[trial])
            clear = {
                level: level.sense * db
                for own, row in zip(screened, rough, strict=True)
                for level, db in zip(own, row[trial], strict=True)
                if abs(db) > _DOUBT_DB
            }
            built.levels = [level for level in built.levels if level not in clear]
            missed = [built.label(level.name, level.beams) for level, excess in clear.items() if excess > 0]
            missed += (
                [limit.name for limit in built.limits if not limit.met]
                if weights[trial].any(1).all()
                else ["every element failed"]
            )
            misses.update(missed)
            passed += not missed
            gains.append(built.views()[0].directivity_dbi)
        done = min(done + batch, spread.trials)
    share = passed / done
    bands = [
        {"beam": beams[k // (2 - problem.line)].name, "axis": "uv"[path.axis], "angle_deg": path.angles.round(3)}
        | {"db": (20 * np.log10(np.maximum(np.percentile(np.vstack(rows), PERCENTILES, 0), 1e-15))).round(2)}
        for k, (path, rows) in enumerate(zip(paths, patterns, strict=True))
        if rows
    ]
    return {
        "trials": done,
        "yield": share,
        "standard_error": math.sqrt(share * (1 - share) / done),
        "missed": {name: count / done for name, count in misses.items()},
        "percentiles": PERCENTILES,
        "directivity_dbi": np.percentile(gains, PERCENTILES),
        "cuts": bands,
    }
