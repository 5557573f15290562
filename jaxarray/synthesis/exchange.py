"""From a cone program on a few directions to weights whose continuous pattern agrees with it."""

import math
from dataclasses import replace

import numpy as np

from jaxarray.synthesis.conic import MOST_NORM, SLACK, Conic, Solved, Work
from jaxarray.synthesis.linear import Samples
from jaxarray.synthesis.run import Attempt, better
from jaxarray_solvers.budget import Budget


def strain(samples: Samples, rows: np.ndarray, solved: Solved, elastic: bool = False) -> np.ndarray:
    """How far each sample is towards its limit, which is at one."""
    assert solved.z is not None
    size, roles = np.abs(rows @ solved.z) / max(solved.peak, 1e-300), samples.roles
    scaled = (roles == "goal") | (elastic & (roles == "fixed"))
    floors = samples.factors * (1 - 0.15 * (solved.value - 1) * elastic) / np.maximum(size, 1e-300)
    return np.where(roles == "floor", floors, size * samples.factors / np.where(scaled, max(solved.value, 1e-300), 1))


def _design(conic: Conic, work: Work, solved: Solved) -> Attempt:
    """The solution as a design, with the solver's last digits put right."""
    assert solved.z is not None
    z = np.maximum(solved.z, 0) if conic.beam.kind == "positive" else solved.z
    if work.signs is not None and conic.beam.drr and np.abs(z).min() > 0.999 * solved.least:
        z = np.sign(z) * np.maximum(np.abs(z), np.abs(z).max() / conic.beam.drr)
    return conic.linear.attempt(z)


def refine(conic: Conic, work: Work, budget: Budget, cutoff: float = math.inf) -> tuple[Work, Solved, Attempt | None]:
    """Exchange directions until the continuous pattern agrees with the program, or the bound reaches `cutoff`.

    Returns the last working set, the last solution with the best bound, and the best design.
    """
    best, last, bound = None, Solved(-math.inf), -math.inf
    for _ in range(60):
        # The first solve may overrun, or there would be no design at all.
        solved = conic.solve(work, budget if best else Budget().within(budget.left + 20))
        bound = max(bound, solved.bound if not work.capped else -math.inf)
        if solved.z is None or bound >= cutoff:
            break
        if not work.capped and np.linalg.norm(conic.linear.basis @ solved.z) > 2 * MOST_NORM * solved.peak > 0:
            work = replace(work, capped=True)
            continue
        attempt = _design(conic, work, solved)
        settled = conic.exact or abs(solved.value - last.value) <= 1e-6 * solved.value
        settled = settled and 0.02 < solved.value / work.scale < 50
        peaks = conic.linear.peaks(attempt)
        strains = strain(peaks, conic.linear.rows(peaks.directions), solved, work.elastic)
        edges = conic.cells.split(work.edges, solved.z, SLACK) if conic.cells and work.edges is not None else None
        settled = settled and strains.max(initial=0) < 1 + 4 * SLACK and edges is work.edges
        # An earlier design may beat this one by using up the tolerance on a limit, which is not ours to use.
        best, last = attempt if settled and attempt.met else better(best, attempt), solved
        if settled or budget.spent or (solved.value < 1e-9 and work.scale <= 1e-9 and attempt.met):
            break
        samples = Samples.join(work.samples, peaks.take(strains > 1))
        scale = max(solved.value, work.scale / 1e3, 1e-9)
        work = replace(work, samples=samples, edges=edges, about=solved.z, scale=scale)
    return work, last._replace(bound=bound), best
