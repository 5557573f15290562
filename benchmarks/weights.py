"""The time to the best weights, against plain cvxpy, and the cost of starting up."""

import json
import subprocess
import sys
import tempfile
import time
import warnings

import cvxpy as cp
import numpy as np
from timing import CASES, Rows, peak_megabytes

import jaxarray
from jaxarray.api.problems import problem_of
from jaxarray.api.reading import source_of

SAMPLES_PER_LOBE = 12
"""A peak between such samples is up to 0.07 dB higher along each axis, so 0.05 dB needs at least this many."""
CAP_RATIO = 15
"""A baseline is stopped at this many times our own time, and its ratio is then a lower bound."""


def plain(name: str) -> float:
    """The least level in dB, from one cone program on a grid."""
    problem = problem_of(source_of(CASES / f"{name}.toml"))
    beam, positions = problem.beams[0], problem.positions
    axis = np.arange(-1, 1, 1 / (SAMPLES_PER_LOBE * np.ptp(positions, axis=0).max()))
    rim = np.exp(2j * np.pi * np.linspace(0, 1, 2 * len(axis)))
    points = np.r_[(axis[:, None] + 1j * axis).ravel(), rim, complex(*beam.aim) + beam.main.size[0] * rim]
    points = points[(abs(points) <= 1 + 1e-12) & (abs(points - complex(*beam.aim)) >= beam.main.size[0] - 1e-12)]

    def rows(at: np.ndarray) -> np.ndarray:
        return (
            np.exp(2j * np.pi * np.c_[at.real, at.imag] @ positions.T)
            * problem.antenna.element.gain(at.real, at.imag)[:, None]
        )

    w, level = cp.Variable(len(positions), complex=True), cp.Variable()
    rules = [rows(np.array([complex(*beam.aim)])) @ w == 1, cp.abs(rows(points) @ w) <= level]
    for null in beam.masks:
        rules.append(cp.abs(rows(np.array([complex(*null.region.center)])) @ w) <= 10 ** (null.profile.levels / 20))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return 20 * np.log10(cp.Problem(cp.Minimize(level), rules).solve("CLARABEL"))


def capped(line: list[str], seconds: float) -> tuple[float, float | str]:
    """The seconds and the figure that a process prints. Its first line says that it has started up."""
    with subprocess.Popen(line, stdout=subprocess.PIPE, text=True) as process:
        process.stdout.readline()
        try:
            process.wait(seconds)
        except subprocess.TimeoutExpired:
            process.kill()
            return seconds, "stopped"
        return tuple(json.loads(process.stdout.read()))


def everyday() -> Rows:
    """Time to proved weights, without start-up. A baseline that was stopped gives a lower bound"""
    jaxarray.design("example:line-drr")
    rows = []
    for name in ("steered-null-12", "dead-16"):
        began, result = time.perf_counter(), jaxarray.design(CASES / f"{name}.toml")
        ours = time.perf_counter() - began
        seconds, level = capped([sys.executable, __file__, name], CAP_RATIO * ours)
        row = {"case": name, "proof": result.proof.kind, "sll_db": result.figures.sll_db, "seconds": ours}
        rows.append(row | {"cvxpy sll_db": level, "times as fast": seconds / ours})
    return rows


def panel() -> Rows:
    """A steered 32 × 32 panel with a null, with complex weights"""
    result = jaxarray.design(CASES / "steered-null-32.toml")
    row = {"proof": result.proof.kind, "sll_db": result.figures.sll_db, "seconds": result.run["seconds"]}
    return [row | {"peak MB": peak_megabytes()}]


def startup() -> Rows:
    """From launch to the answer on a small weights spec, the best of five runs"""
    spec = str(CASES / "minimax-line-36.toml")
    no_report = (
        "import jaxarray.api.result as r; r.Result.save = lambda *_: None; from jaxarray.cli.main import main; main()"
    )
    with tempfile.TemporaryDirectory() as folder:
        lines = {
            "import jax, scipy.linalg": ["-c", "import jax, scipy.linalg"],
            "jaxarray design, report aside": ["-c", no_report, "design", spec, "--out", folder],
            "jaxarray design": ["-m", "jaxarray", "design", spec, "--out", folder],
        }
        best = dict.fromkeys(lines, np.inf)
        for name in [*lines] * 5:
            began = time.perf_counter()
            subprocess.run([sys.executable, *lines[name]], capture_output=True, check=True)
            best[name] = min(best[name], time.perf_counter() - began)
    first = next(iter(best.values()))
    return [
        {"command": name, "seconds": seconds, "time / first row": seconds / first} for name, seconds in best.items()
    ]


if __name__ == "__main__":
    print(flush=True)
    start = time.perf_counter()
    found = plain(sys.argv[1])
    print(json.dumps([time.perf_counter() - start, found]))
