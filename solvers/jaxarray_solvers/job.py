"""What an engine is asked to run: a family of programs, and its starts."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from jaxarray_solvers.compiler import Compiler
from jaxarray_solvers.program import Program
from jaxarray_solvers.rounds import Schedule


@dataclass(frozen=True, kw_only=True)
class Job:
    """A family of programs of one shape. `build(shared, data)` is traced: `shared` holds the arrays common to
    all starts and `data` those of one start.

    Starts run in `lanes` under `vmap`; by default they do on anything but a CPU. Tracing happens within
    `context(lanes)`.
    """

    build: Callable[[Any, Any], Program]
    shared: Any
    aux: Any
    method: Any
    double: bool
    bytes_per_start: float = 1e6
    compiler: Compiler = field(default_factory=Compiler)
    lanes: bool | None = None
    context: Callable[[bool], Any] = contextlib.nullcontext


class Task(NamedTuple):
    """One start. It begins at round `first` of its schedule."""

    x: np.ndarray
    data: Any
    schedule: Schedule
    first: int = 0
