"""Time to a proof under a DRR limit, against a plain branch and bound."""

import math
import time
import warnings

import cvxpy as cp
import numpy as np
from timing import CASES, Rows

import jaxarray


def plain(count: int, half_angle_deg: float, ratio: float) -> tuple[float, int]:
    """Depth first on the lowest free weight, with one parametrised problem on 10N directions. Returns dB and nodes."""
    phase = np.pi * np.outer(
        np.linspace(math.sin(math.radians(half_angle_deg)), 1, 10 * count), np.arange(count) - (count - 1) / 2
    )
    w, t, level, low, high = (
        cp.Variable(count),
        cp.Variable(nonneg=True),
        cp.Variable(),
        cp.Parameter(count),
        cp.Parameter(count),
    )
    cones = cp.SOC(level * np.ones(len(phase)), cp.vstack([np.cos(phase) @ w, np.sin(phase) @ w]))
    problem = cp.Problem(cp.Minimize(level), [cp.sum(w) == 1, w >= low * t, w <= high * t, cones])
    best, nodes, waiting = math.inf, 0, [np.zeros(count)]
    while waiting:
        signs, nodes = waiting.pop(), nodes + 1
        low.value, high.value = np.where(signs > 0, 1, -ratio), np.where(signs < 0, -1, ratio)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            problem.solve("CLARABEL")
        if problem.value >= best * (1 - 2e-4):
            continue
        if np.abs(w.value).min() >= t.value * (1 - 1e-6):
            best = problem.value
            continue
        pick = np.where(signs == 0, np.abs(w.value), np.inf).argmin()
        waiting += [
            np.where(np.arange(count) == pick, sign, signs) for sign in ((-1, 1) if w.value[pick] >= 0 else (1, -1))
        ]
    return 20 * math.log10(best), nodes


def proofs() -> Rows:
    """Time to a proof of optimality, against a plain search with one cvxpy problem on 10N directions at each node"""
    rows = []
    jaxarray.design("example:line-drr")  # so that neither side pays for imports
    for name in ("minimax-line-40-drr1", "minimax-line-30-drr2_4"):
        spec = jaxarray.load_spec(CASES / f"{name}.toml")
        began, result = time.perf_counter(), jaxarray.design(spec)
        ours, (level, nodes) = (
            time.perf_counter() - began,
            plain(spec.array.count, spec.beam[0].main.half_angle_deg, spec.beam[0].drr),
        )
        theirs = time.perf_counter() - began - ours
        rows.append(
            {
                "case": name,
                "proof": result.proof.kind,
                "sll_db": result.figures.sll_db,
                "nodes": result.proof.nodes,
                "seconds": ours,
            }
            | {"plain sll_db": level, "plain nodes": nodes, "plain seconds": theirs, "times sooner": theirs / ours}
        )
    return rows
