"""What the benchmarks share: clocks, memory, and the form of a result."""

import resource
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

CASES = Path(__file__).parent.parent / "jaxarray" / "cases"
Rows = list[dict[str, Any]]


class Timed(NamedTuple):
    """`compile` is what the first call took beyond the best of the later ones."""

    seconds: float
    compile: float
    value: Any


def timed(function: Callable[[], Any], least_seconds: float = 1.0) -> Timed:
    """The best of at least three calls after the first."""
    times: list[float] = []
    while len(times) < 4 or (sum(times[1:]) < least_seconds and len(times) < 200):
        began = time.perf_counter()
        value = jax.block_until_ready(function())
        times.append(time.perf_counter() - began)
    return Timed(min(times[1:]), max(times[0] - min(times[1:]), 0), value)


def peak_megabytes() -> float:
    """The most memory that this process has held."""
    status = Path("/proc/self/status")
    if status.exists():  # unlike getrusage, this does not count the parent's memory
        return next(int(line.split()[1]) for line in status.read_text().splitlines() if line.startswith("VmHWM")) / 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def scattered(count: int, pitch: float = 0.6) -> tuple[np.ndarray, np.ndarray]:
    """Random positions in a square, `pitch` apart on average, and random complex weights."""
    random = np.random.default_rng(0)
    return random.uniform(-0.5, 0.5, (count, 2)) * pitch * count**0.5, np.exp(2j * np.pi * random.random(count))


def disk_spec(count: int, objective: str = "efficiency") -> dict[str, Any]:
    """Equal elements in a disk, at the same density for every count."""
    radius = 0.42 * count**0.5
    return {
        "array": {"layout": "random", "count": count, "element": "hemisphere"},
        "limits": {"min_spacing": 0.5, "aperture": {"shape": "disk", "radius": radius}},
        "beam": {"main": {"shape": "disk", "radius": 0.756 / radius}},
        "design": {"objective": objective, "vary": ["positions"]},
    }
