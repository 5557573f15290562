"""What XLA's compiler makes of the kernels and of a search step for an A100, on a machine with no GPU.

It needs `ptxas` on the PATH, and JAX's CUDA plugin in JAX's own version. Nothing is run, so there are no times.
"""

import re
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.experimental import topologies
from scale import engine_of
from timing import Rows, disk_spec

import jaxarray
from jaxarray_solvers.compiler import options_for

_A100 = {
    "core_count": 108,
    "fpus_per_core": 64,
    "clock_rate_ghz": 1.41,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "registers_per_core_limit": 2**16,
    "registers_per_block_limit": 2**16,
    "shared_memory_per_block": 48 * 1024,
    "shared_memory_per_block_optin": 163 * 1024,
    "shared_memory_per_core": 164 * 1024,
    "l2_cache_size": 40 * 2**20,
    "device_memory_size": 40 * 2**30,
    "memory_bandwidth": 1555 * 10**9,
}
_KERNEL = re.compile(r"[\])}] (fusion|custom-call|fft|sort|copy|cholesky|triangular-solve)\(")
_CALLED = re.compile(r"[\])}] (?:while|call|conditional)\((.*)")
STARTS = 32


def _count(computations: dict[str, str], name: str) -> int:
    """The launches of one call. A loop of unknown length counts once, and a conditional with all its branches."""
    total = len(_KERNEL.findall(computations[name]))
    for rest in _CALLED.findall(computations[name]):
        trips = re.search(r'known_trip_count":\{"n":"(\d+)', rest)
        inner = {item for item in re.findall(r"%([\w.-]+)", rest) if item in computations}
        total += int(trips[1] if trips else 1) * sum(_count(computations, item) for item in inner)
    return total


def _loops(computations: dict[str, str], name: str) -> list[tuple[str, str]]:
    """The condition and the body of each loop in a computation."""
    return re.findall(r"[\])}] while\(.*condition=%?([\w.-]+), body=%?([\w.-]+)", computations[name])


def _of_step(computations: dict[str, str], entry: str) -> int:
    """The launches of one step, which is one trip of the largest loop within the loop over rounds."""
    steps = [loop for _, rounds in _loops(computations, entry) for loop in _loops(computations, rounds)]
    return max(sum(_count(computations, part) for part in loop) for loop in steps)


def _compiled(function: Callable[..., Any], *arguments: Any, count: Any = _count) -> dict[str, float]:
    sizes = " ".join(f"{key}: {value}" for key, value in _A100.items())
    target = 'platform_name: "CUDA" dnn_version_info { major: 9 } runtime_version { major: 13 } '
    target += f"gpu_device_info {{ cuda_compute_capability {{ major: 8 }} {sizes} }}"
    device = topologies.get_topology_desc("a100", "cuda", target_config=target, topology="1x1x1").devices[0]
    on_device = jax.sharding.SingleDeviceSharding(device)
    shapes = jax.tree.map(lambda item: jax.ShapeDtypeStruct(item.shape, item.dtype, sharding=on_device), arguments)
    program = jax.jit(function).lower(*shapes).compile(options_for(device))
    parts = re.split(r"(?m)^(ENTRY |)%?([\w.-]+) .*\{$", program.as_text())
    computations, entry = dict(zip(parts[2::3], parts[3::3], strict=True)), parts[parts.index("ENTRY ") + 1]
    memory = program.memory_analysis()
    megabytes = (memory.temp_size_in_bytes + memory.argument_size_in_bytes + memory.output_size_in_bytes) / 1e6
    return {"launches": count(computations, entry), "MB": megabytes}


def launches() -> Rows:
    """Kernels on 100,000 elements, and a step of the search for 32 starts side by side"""
    axis, points = np.linspace(-1, 1, 1024, dtype=np.float32), np.ones((16_384, 3), np.float32)

    def slope(field: Callable[..., Any]) -> Callable[..., Any]:
        return jax.value_and_grad(lambda p, w: abs(field(p, w)).sum())

    kernels = {
        "array_factor, 512 × 512 directions": lambda p, w: jaxarray.array_factor(p, w, axis[::2, None], axis[::2]),
        "array_factor_grid, 1,024 × 1,024": lambda p, w: jaxarray.array_factor_grid(p, w, axis, axis),
        "directivity and gradient, exact": slope(lambda p, w: jaxarray.directivity(p, w, method="exact")),
        "directivity and gradient, spectral": slope(lambda p, w: jaxarray.directivity(p, w, extent=200)),
        "far_field and gradient, 16,384 directions": slope(lambda p, w: jaxarray.far_field(p, w, points / 3**0.5)),
        "near_field and gradient, 16,384 points": slope(lambda p, w: jaxarray.near_field(p, w, points)),
        "sidelobe_level and gradient": slope(
            lambda p, w: jaxarray.sidelobe_level(p, w, {"shape": "disk", "radius": 0.01}, extent=200, line=False)
        ),
    }
    design = np.zeros((100_000, 2), np.float32), np.zeros(100_000, np.complex64)
    rows = [{"program": name} | _compiled(kernel, *design) for name, kernel in kernels.items()]
    for objective, count in (("efficiency", 100), ("sidelobe_level", 100), ("efficiency", 10_000)):
        with jaxarray.kernel_path("gpu"):
            engine, (task,) = engine_of(disk_spec(count, objective), 1)
            batch = engine.arguments([task] * STARTS, [engine.begin(task)] * STARTS)
            found = _compiled(engine.batched(True), engine.shared, batch, count=_of_step)
        rows.append({"program": f"a search step, {objective}, {count:,} elements"} | found)
    return rows
