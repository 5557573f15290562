"""The one place where programs are compiled: it chooses the device, the precision and XLA's options.

Nothing is cached here. A program belongs to the object that asked for it, and is shared further only through JAX's
own caches, which know about the constants and host functions that a program's text leaves out.
"""

import contextlib
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

Option = Any
"""A flag, a number or a name. JAX annotates these without the numbers."""

GPU_OPTIONS: dict[str, Option] = {"xla_gpu_enable_triton_gemm": False}
"""Matrix products go to cuBLAS, because XLA finds no tiling of its own for some that `vmap` has batched."""
REPEATABLE_OPTIONS: dict[str, Option] = {"xla_gpu_deterministic_ops": True}
CPU_OPTIONS: dict[str, Option] = {
    "xla_backend_optimization_level": 3,
    "xla_cpu_multi_thread_eigen": False,
    "xla_llvm_disable_expensive_passes": True,
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_experimental_ynn_fusion_type": "",  # YNNPACK is slow to sum over a short axis, such as a window's taps
}
"""Each program runs on one core and compiles a third faster. The optimisation level is XLA's default; it is named so
that results repeat whatever XLA_FLAGS says."""


@cache
def _accepts(device: jax.Device, options: tuple[tuple[str, Option], ...]) -> bool:
    """Whether this version of XLA knows all of these options, found by compiling a trivial program."""
    on_device = NamedSharding(Mesh(np.array([device]), ("device",)), PartitionSpec())
    argument = jax.ShapeDtypeStruct((), np.float32, sharding=on_device)
    try:
        jax.jit(jax.lax.neg).lower(argument).compile(dict(options))
    except jax.errors.JaxRuntimeError:
        return False
    return True


def options_for(device: jax.Device, repeatable: bool = False) -> dict[str, Option]:
    """The compiler options for a device. An option that this XLA does not know is left out, and only that one."""
    on_gpu = GPU_OPTIONS | (REPEATABLE_OPTIONS if repeatable else {})
    wanted = CPU_OPTIONS if device.platform == "cpu" else on_gpu
    if _accepts(device, tuple(wanted.items())):
        return dict(wanted)
    known = {name: value for name, value in wanted.items() if _accepts(device, ((name, value),))}
    if missing := sorted((wanted.keys() - known.keys()) & REPEATABLE_OPTIONS.keys()):
        warnings.warn(f"This version of XLA lacks {missing[0]}, so results may not repeat exactly.", stacklevel=2)
    return known


@dataclass(frozen=True)
class Compiler:
    """Compiles for the devices of `platform`, or for JAX's default ones.

    If `repeatable`, a GPU sums in a fixed order, which is slower. A CPU always does.
    """

    platform: str | None = None
    repeatable: bool = False

    @staticmethod
    def for_host() -> "Compiler":
        """The CPU, for small jobs that should leave a GPU alone; the default device if JAX may not use the CPU."""
        try:
            jax.local_devices(backend="cpu")
        except RuntimeError:
            return Compiler()
        return Compiler("cpu")

    @property
    def devices(self) -> list[jax.Device]:
        return jax.local_devices(backend=self.platform)

    @property
    def on_cpu(self) -> bool:
        return self.devices[0].platform == "cpu"

    @contextlib.contextmanager
    def active(self, double: bool) -> Iterator[None]:
        """Make the first device and this precision JAX's defaults, in the calling thread."""
        with jax.enable_x64(double), jax.default_device(self.devices[0]):
            yield

    def compile(self, function: Callable[..., Any], *arguments: Any, double: bool) -> "Executable":
        """Compile a function for arguments of these shapes and types, in float64 if `double` and else in float32."""
        options = options_for(self.devices[0], self.repeatable)
        with self.active(double):
            return Executable(jax.jit(function).lower(*arguments).compile(options), self, double)

    def to_device(self, tree: Any, double: bool) -> Any:
        """Copy a tree of arrays to the first device, so that repeated calls need not transfer it again."""
        with self.active(double):
            return jax.tree.map(jax.numpy.asarray, tree)


@dataclass(frozen=True)
class Executable:
    """A compiled program. It can be called from any thread, and keeps its own device and precision."""

    compiled: jax.stages.Compiled
    compiler: Compiler
    double: bool

    def __call__(self, *arguments: Any) -> Any:
        with self.compiler.active(self.double):
            return self.compiled(*arguments)

    @property
    def memory_bytes(self) -> int | None:
        """The memory that one call needs on each device, if the compiler reports it."""
        memory = self.compiled.memory_analysis()
        if not memory:
            return None
        return memory.temp_size_in_bytes + memory.argument_size_in_bytes + memory.output_size_in_bytes
