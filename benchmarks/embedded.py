"""Arrays with a pattern for each port: the cost of many ports, and a design against plain cvxpy."""

import json
import os
import sys
import tempfile
import time
import warnings
from pathlib import Path

import cvxpy as cp
import numpy as np
from timing import Rows, peak_megabytes
from weights import capped

import jaxarray

SOLVED = "JAXARRAY_HFSS64"
"""Names the index of the 64 patches that HFSS solved for ariensligar/farfields_postprocessing."""
CAP_RATIO = 10
STEP_DEG = 1.5
"""About a fifth of a lobe along the array, which is coarser than 0.01 dB needs, and so favours cvxpy."""
SCAN = {
    "theta_deg": 30,
    "phi_deg": 90,
    "main": {"shape": "cone", "half_angle_deg": 40},
    "field_of_view": {"shape": "cone", "half_angle_deg": 85},
    "weights": "complex",
    "polarisation": "x",
    "sll_db": -22,
    "nulls": [{"theta_deg": 18, "phi_deg": 90, "max_db": -40}],
}


def _spec(index: str, beam: dict[str, object]) -> dict[str, object]:
    return {"array": {"embedded": {"index": index}}, "beam": beam, "design": {"objective": "gain", "vary": ["weights"]}}


def _write(folder: Path, side: int) -> str:
    """A square panel with patterns every 2°. Eight patterns with ripples of their own serve its ports in turn."""
    theta, phi = np.radians(np.mgrid[0:181:2, 0:361:2]).reshape(2, -1)
    texts, index = [], ["Source Name\tFile Name\tX\tY\tZ"]
    for kind in range(8):
        size = (
            16 * np.cos(theta / 2) ** 4 * (1 + 0.1 * np.exp(1j * (np.pi * np.sin(theta) * np.cos(phi - kind) + kind)))
        )
        rows = np.c_[size * np.cos(phi), -size * np.sin(phi)].view(float).tolist()
        texts.append(
            "0 180 91\n0 360 181\nFrequency 299792458\n"
            + "".join(" ".join(f"{x:.5e}" for x in row) + "\n" for row in rows)
        )
    for port in range(side * side):
        (folder / f"port_{port}.ffd").write_text(texts[port % 7 + port // side % 2])
        index.append(f"p{port}\tport_{port}\t{port % side / 2}\t{port // side / 2}\t0")
    (folder / "index.txt").write_text("\n".join(index))
    return str(folder / "index.txt")


def ports(side: int) -> Rows:
    """Reading a pattern every 2° for each port, and the most gain at 20° with −25 dB sidelobes"""
    beam = {
        "theta_deg": 20,
        "main": {"shape": "cone", "half_angle_deg": 200 / side},
        "weights": "complex",
        "sll_db": -25,
    }
    with tempfile.TemporaryDirectory() as folder:
        index, began = _write(Path(folder), side), time.perf_counter()
        jaxarray.load_ports(index)
        reading, result = time.perf_counter() - began, jaxarray.design(_spec(index, beam))
    row = {"ports": side * side, "seconds to read": reading, "status": result.status, "proof": result.proof.kind}
    return [row | {"seconds to read and design": result.run["seconds"], "peak MB": peak_megabytes()}]


def plain(index: str) -> float:
    """The most gain in dBi, from one cone program on a grid."""
    solved = jaxarray.load_ports(index)
    view = jaxarray.check(_spec(index, SCAN), solved)._design.patterns()[0]
    zone = view.domain.sidelobes((view.guard,))
    directions = zone.samples(np.full(3, np.radians(STEP_DEG)))
    fields, w = view.response.ports(directions), cp.Variable(len(solved), complex=True)
    aim, null = view.response.ports(np.array([view.beam.aim, view.beam.masks[0].region.axis]))
    parts = cp.vstack([part(fields[:, k] @ w) for k in (0, 1) for part in (cp.real, cp.imag)])
    rules = [aim[0] @ w == 1, cp.norm(parts, axis=0) <= 10 ** (-22 / 20), cp.norm(null @ w) <= 0.01]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return 10 * np.log10(4 * np.pi / cp.Problem(cp.Minimize(cp.norm(w)), rules).solve("CLARABEL") ** 2)


def scan() -> Rows:
    """Most gain from 64 patches under a sidelobe limit and a null, files read, against cvxpy on a 1.5° grid"""
    if SOLVED not in os.environ:
        return [{"skipped": f"set {SOLVED} to the array's exportelement.txt"}]
    result = jaxarray.design(_spec(os.environ[SOLVED], SCAN))
    ours = result.run["seconds"]
    seconds, gain = capped([sys.executable, __file__], CAP_RATIO * ours)
    row = {"proof": result.proof.kind, "gain_dbi": result.figures.gain_dbi, "seconds": ours}
    return [row | {"cvxpy gain_dbi": gain, "times as fast": seconds / ours}]


if __name__ == "__main__":
    print(flush=True)
    start = time.perf_counter()
    found = plain(os.environ[SOLVED])
    print(json.dumps([time.perf_counter() - start, found]))
