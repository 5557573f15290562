"""What this process may use of its machine, within the limits of a container or a batch job."""

import contextlib
import math
import os
from collections.abc import Iterator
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


def _groups(root: Path, listing: Path, controller: str) -> Iterator[tuple[bool, Path]]:
    """This process's control group and its parents, as SLURM nests them; and whether each is of version 2."""
    for line in listing.read_text().splitlines() if listing.exists() else ():
        _, controllers, group = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            for part in (Path(group.lstrip("/")), *Path(group.lstrip("/")).parents):
                yield not controllers, root / controllers / part


def cgroup_cores(root: Path = Path("/sys/fs/cgroup"), listing: Path = Path("/proc/self/cgroup")) -> float:
    """The cores' worth of time that the tightest quota allows."""
    least = math.inf
    for unified, folder in _groups(root, listing, "cpu"):
        with contextlib.suppress(OSError, ValueError):  # there is no such group here, or its quota is "max"
            names = ("cpu.max",) if unified else ("cpu.cfs_quota_us", "cpu.cfs_period_us")
            quota, period = map(int, " ".join((folder / name).read_text() for name in names).split())
            least = min(least, quota / period) if quota > 0 else least
    return least


def cores() -> int:
    """The cores that this process may keep busy."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(allowed, cgroup_cores()))


def share_gpus() -> None:
    """Unless told otherwise, each JAX process claims 75 % of a GPU. This counts only before its first use of one."""
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")


def cgroup_room(root: Path = Path("/sys/fs/cgroup"), listing: Path = Path("/proc/self/cgroup")) -> float:
    """Bytes left under the tightest limit of this process's control group and its parents, as SLURM nests them."""
    room = math.inf
    for unified, folder in _groups(root, listing, "memory"):
        limit, use, reclaimable = _CGROUP_FILES["" if unified else "memory"]
        with contextlib.suppress(OSError, ValueError):  # there is no such group here, or its limit is "max"
            counts = dict(row.split() for row in (folder / "memory.stat").read_text().splitlines())
            used = int((folder / use).read_text()) - int(counts.get(reclaimable, 0))
            room = min(room, int((folder / limit).read_text()) - used)
    return room


def free_host_memory() -> float:
    """Bytes that this process can still take without being ended."""
    import psutil

    free = min(psutil.virtual_memory().available, cgroup_room())
    held = psutil.Process().memory_info().rss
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
