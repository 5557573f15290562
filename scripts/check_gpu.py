"""Check a GPU's results against the CPU's, and print how much faster it is.

    python scripts/check_gpu.py [--elements N] [--on-cpu]

The exit status is 1 if a result differs.
--on-cpu takes the GPU's path on the CPU, which shows only that the paths agree.
"""

import argparse
import sys
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import jaxarray

TOLERANCE = {np.float32: 2e-3, np.float64: 1e-7}
SEARCH_TOLERANCE = 0.005
SPEC = {
    "array": {"layout": "random", "count": 30},
    "limits": {"min_spacing": 0.5, "aperture": {"shape": "disk", "radius": 2.2}},
    "beam": {"main": {"shape": "disk", "radius": 0.3}},
    "design": {"objective": "efficiency", "vary": ["positions"]},
}


def kernels(extent: float) -> dict[str, Callable[..., Any]]:
    axis = np.linspace(-1, 1, 512)
    return {
        "array_factor, 64 × 64": lambda p, w: jaxarray.array_factor(p, w, axis[::8, None], axis[::8]),
        "array_factor_grid, 512 × 512": lambda p, w: jaxarray.array_factor_grid(p, w, axis, axis),
        "gradient of directivity, exact": jax.grad(lambda p, w: jaxarray.directivity(p, w, method="exact")),
        "gradient of directivity, spectral": jax.grad(
            lambda p, w: jaxarray.directivity(p, w, method="spectral", extent=extent)
        ),
    }


def timed(kernel: Callable[..., Any], device: Any, path: str, arguments: Any) -> tuple[np.ndarray, float, float]:
    """The value, the best time of three calls, and the time of compilation."""
    with jaxarray.kernel_path(path):
        call, placed, times = jax.jit(kernel), jax.device_put(arguments, device), []
        for _ in range(4):
            began = time.perf_counter()
            value = jax.block_until_ready(call(*placed))
            times.append(time.perf_counter() - began)
    return np.asarray(value), min(times[1:]), times[0] - min(times[1:])


def search(device: str, path: str, starts: int) -> tuple[Any, float]:
    """The design, and the starts in a second without compilation."""
    with jaxarray.kernel_path(path):
        result = jaxarray.design(SPEC | {"search": {"starts": starts, "population": starts // 2}}, device=device)
    return result, starts / (result.run["seconds"] - result.run["compile_seconds"])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--elements", type=int, default=10_000)
    parser.add_argument("--on-cpu", action="store_true")
    options = parser.parse_args()
    platform, count, agree = "cpu" if options.on_cpu else "gpu", options.elements, True
    try:
        device = jax.devices(platform)[0]
    except RuntimeError:
        parser.error("JAX finds no GPU here; install the 'cuda' extra")
    print(f"{count:,} elements on {device.device_kind}, JAX {jax.__version__}\n")
    print(
        "| task | difference | CPU ms | device ms | times as fast | compile s |\n| --- | --- | --- | --- | --- | --- |"
    )
    random, extent = np.random.default_rng(0), 0.6 * count**0.5
    positions, weights = random.uniform(0, extent, (count, 2)), random.uniform(0.5, 1, count)
    for dtype, tolerance in TOLERANCE.items():
        with jax.enable_x64(dtype is np.float64):
            for name, kernel in kernels(extent + 1).items():
                arguments = positions.astype(dtype), weights.astype(dtype)
                expected, slow, _ = timed(kernel, jax.devices("cpu")[0], "cpu", arguments)
                found, fast, compiling = timed(kernel, device, "gpu", arguments)
                difference = np.abs(found - expected).max() / np.abs(expected).max()
                agree &= bool(difference < tolerance)
                cells = f"{difference:.1e} | {1e3 * slow:.3g} | {1e3 * fast:.3g} | {slow / fast:.3g} | {compiling:.2g}"
                print(f"| {name}, {dtype.__name__} | {cells} |", flush=True)
    (first, slow), (second, fast) = search("cpu", "cpu", 16), search(platform, "gpu", 16 if options.on_cpu else 1024)
    loss = first.figures.efficiency - second.figures.efficiency
    agree &= second.met and loss < SEARCH_TOLERANCE
    cells = (
        f"{loss:.1e} | {1e3 / slow:.3g} | {1e3 / fast:.3g} | {fast / slow:.3g} | {second.run['compile_seconds']:.2g}"
    )
    print(f"| a start of a 30-element search | {cells} |\n\n{'All results agree.' if agree else 'RESULTS DIFFER.'}")
    return 0 if agree else 1


if __name__ == "__main__":
    sys.exit(main())
