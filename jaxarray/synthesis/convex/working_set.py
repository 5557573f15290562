"""The input and the output of one solve of a beam's cone program."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from jaxarray.synthesis.convex import constant_modulus
from jaxarray.synthesis.convex.figure_states import HeldStates
from jaxarray.synthesis.convex.samples import Samples

MAX_SIZE = 1e4
"""The largest useful size of weights, where size is their RMS over that of equal weights with the same beam peak."""


@dataclass(frozen=True, kw_only=True)
class WorkingSet:
    """The sampled directions and the settings that define one cone program of a beam.

    Attributes:
        samples: The directions at which the pattern constraints are imposed.
        reserve: Finer samples, which join `samples` when a solution violates them.
        linearisation_point: The variables at which non-convex constraints are linearised.
        states: For each figure, the operating states at which it is held besides the nominal one.
        edges: The cell edges of an L1 pattern integral; see `Cells`.
        anchors: Rows of the field that must be at least the peak, for a beam that does not peak at its aim.
        signs: The sign of each real weight under a DRR limit, or 0 where it is free.
        scale: The expected value of the objective, by which the cost is normalised.
        ridge: The penalty on the size of the weights. With a penalty, the program gives no bound.
        damping: The penalty on the distance from the linearisation point.
        max_size: The limit on the size of the weights.
        relaxation: A factor by which every limit is relaxed.
        elastic: Names of limits. If there are any, the objective is the common factor by which they are violated.
        basis: Columns to whose span the variables are restricted.
        max_phase_step: The trust region of phase-only weights, in radians.
    """

    samples: Samples
    reserve: Samples | None = None
    linearisation_point: np.ndarray | None
    states: HeldStates = field(default_factory=dict)
    edges: np.ndarray | None = None
    anchors: np.ndarray | None = None
    signs: np.ndarray | None = None
    scale: float = 1.0
    ridge: float = 0.0
    damping: float = 0.0
    max_size: float = MAX_SIZE
    relaxation: float = 1.0
    elastic: frozenset[str] = frozenset()
    basis: np.ndarray | None = None
    max_phase_step: float = constant_modulus.FIRST_PHASE_STEP


class ConeSolution(NamedTuple):
    """The variables `z` and objective `value` of one solve, and a certified lower `bound`.

    Ceilings are relative to `peak` and floors to `top`. `least` is the lower limit on the weights' magnitudes.
    """

    status: str
    bound: float = -math.inf
    value: float = math.inf
    z: np.ndarray | None = None
    peak: float = 1.0
    top: float = 1.0
    least: float = 0.0


def aligned(rows: np.ndarray, linearisation_point: np.ndarray | None) -> np.ndarray:
    """The linearisation of |rows·z|: real rows that never exceed it, and equal it at the linearisation point."""
    if linearisation_point is None:
        return rows.real
    return (rows * np.exp(-1j * np.angle(rows @ linearisation_point))[..., None]).real
