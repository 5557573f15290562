"""What this process may use of its machine, within the limits of a container or a batch job."""

import contextlib
import math
import os
from pathlib import Path
from typing import Any, NamedTuple

_CGROUP_FILES = {
    "": ("memory.max", "memory.current", "inactive_file"),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
}
"""For cgroups of versions 2 and 1: the limit, the use, and the part of the use that the kernel can take back."""


class Hardware(NamedTuple):
    """The devices of one process, and the bytes that are free on the first."""

    platform: str
    kind: str
    devices: int
    free: float


def cores() -> int:
    """The cores on which this process may run."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def cgroup_room(root: Path = Path("/sys/fs/cgroup"), listing: Path = Path("/proc/self/cgroup")) -> float:
    """Bytes left under the tightest limit of this process's control group and its parents, as SLURM nests them."""
    room = math.inf
    for line in listing.read_text().splitlines() if listing.exists() else ():
        _, controllers, group = line.split(":", 2)
        if controllers not in _CGROUP_FILES:
            continue
        limit, use, reclaimable = _CGROUP_FILES[controllers]
        for part in (Path(group.lstrip("/")), *Path(group.lstrip("/")).parents):
            folder = root / controllers / part
            with contextlib.suppress(OSError, ValueError):  # there is no such group here, or its limit is "max"
                counts = dict(row.split() for row in (folder / "memory.stat").read_text().splitlines())
                used = int((folder / use).read_text()) - int(counts.get(reclaimable, 0))
                room = min(room, int((folder / limit).read_text()) - used)
    return room


def free_host_memory() -> float:
    """Bytes that this process can still take without being ended."""
    import psutil

    free, held = min(psutil.virtual_memory().available, cgroup_room()), psutil.Process().memory_info().rss
    if (granted := os.environ.get("SLURM_MEM_PER_NODE", "")).isdigit() and int(granted):
        free = min(free, int(granted) * 2**20 - held)
    return max(free, 0)


def free_memory(device: Any) -> float:
    """Bytes free on a JAX device. A CPU keeps no statistics."""
    stats = device.memory_stats() or {}
    return stats["bytes_limit"] - stats.get("bytes_in_use", 0) if "bytes_limit" in stats else free_host_memory()


def hardware(platform: str | None) -> Hardware:
    """This process's devices of a platform, or of its default one."""
    import jax

    devices = jax.local_devices(backend=platform)
    return Hardware(devices[0].platform, str(devices[0].device_kind), len(devices), free_memory(devices[0]))
