"""The check over operating states, against version 0.2.0."""

import json
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from released import ROOT, released_tree, run_in

VERSION_0_2 = "865d057"
SIDE = 32


def _dominoes() -> np.ndarray:
    """The labels of a random tiling of the panel, made by flipping pairs of parallel dominoes."""
    random = np.random.default_rng(0)
    labels = np.arange(SIDE * SIDE).reshape(SIDE, SIDE) // 2
    for row, column in random.integers(0, SIDE - 1, (20_000, 2)):
        block = labels[row : row + 2, column : column + 2]
        if len(set(block.ravel())) == 2:
            block[:] = block.T.copy()
    return labels.ravel()


def _cases(folder: Path) -> dict[str, tuple[dict[str, Any], np.ndarray, np.ndarray]]:
    import jaxarray

    positions = (np.stack(np.meshgrid(np.arange(SIDE), np.arange(SIDE)), -1).reshape(-1, 2) - (SIDE - 1) / 2) / 2
    labels = _dominoes()
    centres = np.array([positions[labels == label].mean(0) for label in labels])
    taper = np.exp(-(centres**2).sum(1) / 40)
    rows = [f"{x},{y},{label}" for (x, y), label in zip(positions, labels, strict=True)]
    (folder / "tiles.csv").write_text("\n".join(["x_lambda,y_lambda,group", *rows]))
    array = {"file": str(folder / "tiles.csv"), "element": "cos^1"}
    beam = {"main": {"shape": "disk", "radius": 0.11}, "weights": "positive"}
    scanned = beam | {"scan_deg": 30, "groups": {"column": "group", "share": "weight"}}
    line = {"array": {"layout": "line", "count": 64}, "beam": {"main": {"shape": "disk", "radius": 0.06}}}
    band = {"band": [0.95, 1.05]}
    return {
        "line of 64, one state": (
            line,
            np.c_[np.arange(64) / 2, np.zeros(64)],
            np.asarray(jaxarray.taper("chebyshev", 64, sll_db=-35)),
        ),
        "panel, one state": ({"array": array, "beam": beam}, positions, taper),
        "dominoes, scan": ({"array": array, "beam": scanned}, positions, taper),
        "dominoes, scan and band, phases": ({"array": array | band, "beam": scanned}, positions, taper),
        "dominoes, scan and band, delays": (
            {"array": array | band | {"steering": "delay"}, "beam": scanned},
            positions,
            taper,
        ),
    }


def _measure(part: str) -> dict[str, tuple[float, float]]:
    """The best time and the sidelobe level of each check with `part` in its name. A quick one is repeated."""
    import jaxarray

    found = {}
    with tempfile.TemporaryDirectory() as folder:
        for name, arguments in _cases(Path(folder)).items():
            if part not in name:
                continue
            times: list[float] = []
            while sum(times) < 1:
                began = time.perf_counter()
                level = jaxarray.check(*arguments).figures.sll_db
                times.append(time.perf_counter() - began)
            found[name] = min(times), level
    return found


def states() -> list[dict[str, Any]]:
    """`check` of a line and of a 32 × 32 panel. The scan is 30° and the band 10 %"""
    command = [sys.executable, str(Path(__file__).resolve())]
    before: dict[str, list[float]] = {}
    now: dict[str, list[float]] = {}
    with released_tree(VERSION_0_2) as old:
        for part in ["", *["one state"] * 3]:  # the short checks alternate, since the machine's speed drifts
            for tree, best in ((old, before), (ROOT, now)):
                for name, found in json.loads(run_in(tree, [*command, part])).items():
                    best[name] = min(found, best.get(name, found))
    return [
        {
            "case": name,
            "s": seconds,
            "s in 0.2.0": before[name][0],
            "time / that of 0.2.0": seconds / before[name][0],
            "sll_db": level,
            "sll_db in 0.2.0": before[name][1],
        }
        for name, (seconds, level) in now.items()
    ]


if __name__ == "__main__":
    print(json.dumps(_measure(sys.argv[1])))
