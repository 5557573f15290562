"""Time to a good design on efficiency-square-100, against SciPy's SLSQP, which is the published way."""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from released import ROOT, released_tree, run_in
from scipy.optimize import minimize
from timing import CASES, Rows

import jaxarray

SPEC, GOAL, CAP_S = CASES / "efficiency-square-100.toml", 0.944, 300.0
PAIRS = np.triu_indices(100, 1)


def _directions() -> np.ndarray:
    """Half of the sidelobe region, 0.03 apart: seven samples to a lobe."""
    u, v = np.meshgrid(np.arange(-1, 1, 0.03), np.arange(0, 1, 0.03))
    kept = (np.hypot(u, v) <= 1) & (np.maximum(abs(u), v) > 0.2)
    side, turn = np.linspace(0, 0.2, 8), np.linspace(0, np.pi, 100)
    borders = [np.c_[sign * a, b] for sign in (1, -1) for a, b in ((side, 0 * side + 0.2), (0 * side + 0.2, side))]
    return np.vstack([np.c_[u[kept], v[kept]], np.c_[np.cos(turn), np.sin(turn)], *borders])


DIRECTIONS = _directions()


def loss(x: np.ndarray, slope: bool = False) -> np.ndarray:
    """Minus the efficiency in per cent, from the closed forms, or its gradient."""
    dx, dy = (axis[:, None] - axis for axis in x.reshape(2, -1))
    r = np.hypot(dx, dy)
    main, front = 0.16 * (np.sinc(0.4 * dx) * np.sinc(0.4 * dy)).sum(), 2 * np.pi * np.sinc(2 * r).sum()
    if not slope:
        return -100 * main / front

    def bend(z: np.ndarray, k: float) -> np.ndarray:
        return (np.cos(np.pi * k * z) - np.sinc(k * z)) / np.where(z == 0, 1, z)

    parts = [
        0.32 * bend(a, 0.4) * np.sinc(0.4 * b) / front
        - main / front**2 * 4 * np.pi * bend(r, 2) * a / np.where(r == 0, 1, r)
        for a, b in ((dx, dy), (dy, dx))
    ]
    return -100 * np.concatenate([part.sum(1) for part in parts])


def slack(x: np.ndarray, slope: bool = False) -> np.ndarray:
    """The room left under the sidelobe and spacing limits, or its Jacobian."""
    points, ceiling = x.reshape(2, -1).T, 1e4 * 10 ** (-15.1 / 10)
    waves, apart = np.exp(2j * np.pi * DIRECTIONS @ points.T), points[PAIRS[0]] - points[PAIRS[1]]
    if not slope:
        return np.r_[1 - np.abs(waves.sum(1)) ** 2 / ceiling, (apart**2).sum(1) - 0.16]
    turn, rows = 4 * np.pi * (waves.sum(1).conj()[:, None] * waves).imag / ceiling, np.zeros((len(apart), 2, 100))
    rows[np.arange(len(apart)), :, PAIRS[0]], rows[np.arange(len(apart)), :, PAIRS[1]] = 2 * apart, -2 * apart
    return np.vstack([np.hstack([turn * DIRECTIONS[:, :1], turn * DIRECTIONS[:, 1:]]), rows.reshape(len(apart), -1)])


def _slsqp() -> dict[str, object]:
    """From the half-wave grid, slightly shaken, and again whenever it converges short of the goal."""
    began, checking, best, random = time.perf_counter(), 0.0, 0.0, np.random.default_rng(0)

    def look(x: np.ndarray) -> None:
        nonlocal checking, best
        if -loss(x) / 100 > max(best, 0.9) and slack(x)[-len(PAIRS[0]) :].min() > -1e-6:
            at = time.perf_counter()
            result = jaxarray.check(SPEC, x.reshape(2, -1).T)
            best, checking = result.figures.efficiency if result.met else best, checking + time.perf_counter() - at
        if best >= GOAL or time.perf_counter() - began - checking > CAP_S:
            raise TimeoutError

    rule = {"type": "ineq", "fun": slack, "jac": lambda x: slack(x, True)}
    grid = np.mgrid[-2.25:2.3:0.5, -2.25:2.3:0.5].ravel()
    try:
        while True:
            start = (grid + random.normal(0, 0.02, 200)).clip(-2.25, 2.25)
            minimize(
                loss,
                start,
                jac=lambda x: loss(x, True),
                method="SLSQP",
                bounds=[(-2.25, 2.25)] * 200,
                constraints=rule,
                callback=look,
                options={"maxiter": 1000},
            )
    except TimeoutError:
        return {
            "way": "SLSQP, exact gradients",
            "seconds": time.perf_counter() - began - checking,
            "reached the goal": best >= GOAL,
            "efficiency within the limits": best or None,
        }


def _launch(tree: Path, way: str, cache: str | None = None) -> dict[str, object]:
    """One run of the command of this tree, with an empty compilation cache unless a folder is named."""
    with tempfile.TemporaryDirectory() as folder:
        spec = Path(folder) / "spec.toml"
        spec.write_text(f"{SPEC.read_text()}\n[search]\nstop_at = {GOAL}\ntime_limit_s = 120\n")
        began, line = time.perf_counter(), [sys.executable, "-m", "jaxarray", "design", str(spec), "--out", folder]
        run_in(tree, line, XDG_CACHE_HOME=cache or folder)
        seconds, figure = time.perf_counter() - began, jaxarray.load_result(folder).figures.efficiency
    return {"way": way, "seconds": seconds, "reached the goal": figure >= GOAL, "efficiency within the limits": figure}


def _ours() -> Rows:
    """The best of three runs of each way, taken in turn."""
    with released_tree() as old, tempfile.TemporaryDirectory() as cache:
        ways = [
            (ROOT, "jaxarray design, empty compilation cache"),
            (ROOT, "jaxarray design, filled compilation cache", cache),
            (old, "version 0.1.0, empty compilation cache"),
        ]
        turns = [[_launch(*way) for way in ways] for _ in range(3)]
    return [min(runs, key=lambda row: row["seconds"]) for runs in zip(*turns, strict=True)]


def race() -> Rows:
    """From launch to 94.4 % within the limits on efficiency-square-100, report included"""
    rows = [*_ours(), _slsqp()]
    return [row | {"times as fast as SLSQP": rows[-1]["seconds"] / row["seconds"]} for row in rows]
