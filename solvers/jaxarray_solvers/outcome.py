"""How a solve ends. This needs no JAX, so that outcomes can be stored and read without it."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np


class Status(IntEnum):
    """How a solve ended."""

    RUNNING = 0
    CONVERGED = 1
    OUT_OF_BUDGET = 2
    INFEASIBLE = 3
    NOT_FINITE = 4
    DROPPED = 5

    @property
    def advice(self) -> str:
        return (
            "The solve was cut short; give it more time.",
            "This is a local optimum, to the tolerance or to rounding; other starts may find a better one.",
            "Allow more steps, or scale the variables so that they matter about equally.",
            "The constraints could not be met from here; try other starts, or relax them.",
            "The objective or a constraint is NaN or infinite at the start; check its domain.",
            "The start fell too far behind the others to be worth finishing.",
        )[self]


class StartResult(NamedTuple):
    """How a start ended. `merit` is the augmented Lagrangian after its last round."""

    x: np.ndarray
    merit: float
    violation: float
    trace: np.ndarray
    steps: int
    status: Status
    seconds: float = 0.0
