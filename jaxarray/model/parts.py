"""The parts of a problem. Each holds the data of one concern, and answers the questions about it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from jaxarray.figures.figure import DynamicRange, Figure
from jaxarray.model.elements import Element
from jaxarray.model.ports import Ports
from jaxarray.model.regions import Pair

if TYPE_CHECKING:
    import jax

ArrayT = TypeVar("ArrayT", np.ndarray, "jax.Array")
UserFunction = Callable[[Any, Any], Any]
"""A JAX function of positions (n, 2) and weights (n,), or (beams, n) where there are several beams."""


@dataclass(frozen=True)
class Goal:
    """What is optimised, and what may change. `count` is the size of a selection, if that is given."""

    objective: Figure
    vary: frozenset[str]
    symmetry: str | None = None
    count: int | None = None

    @property
    def varies_positions(self) -> bool:
        return "positions" in self.vary

    @property
    def varies_selection(self) -> bool:
        return "selection" in self.vary

    @property
    def minimises_count(self) -> bool:
        """Whether the objective is the fewest elements, so that every limit only has to be reached."""
        return self.objective.counts_elements

    @property
    def minimises_drr(self) -> bool:
        """Whether the objective is the dynamic range of the weights."""
        return isinstance(self.objective.cone, DynamicRange)


@dataclass(frozen=True, eq=False)
class Antenna:
    """What the elements radiate: one shared `element`, oriented by `frames`, or embedded patterns for the `ports`.

    A spatial array's pattern is evaluated over the sphere, port by port. That is so if it has embedded patterns,
    oriented elements or heights, or if a beam is focused, polarised, confined to a cut or seen from behind.
    """

    element: Element
    is_spatial: bool = False
    ports: Ports | None = None
    frames: np.ndarray | None = None

    @property
    def polarised(self) -> bool:
        """Whether the field has two components."""
        return self.ports is not None or (self.is_spatial and self.element.polarised)

    @property
    def has_ellipse(self) -> bool:
        """Whether the polarisation in the beam's direction is known, as it is from an element's file with fields."""
        return self.polarised or (self.element.table is not None and self.element.table.fields is not None)

    def take(self, rows: np.ndarray) -> "Antenna":
        """The antenna of some of the elements."""
        ports = None if self.ports is None else self.ports.take(rows)
        return replace(self, ports=ports, frames=None if self.frames is None else self.frames[rows])


@dataclass(frozen=True)
class Spectrum:
    """The design frequency in hertz, and the edges of the band as ratios to it.

    With `true_delay` beams are steered by delays, and otherwise by phases, which makes them squint. With
    `subarray_delay` too, there is one delay for each group, and phases steer the elements within it.
    """

    frequency: float | None = None
    band: Pair = (1.0, 1.0)
    true_delay: bool = False
    subarray_delay: bool = False

    @property
    def has_band(self) -> bool:
        return self.band != (1, 1)

    @property
    def squints(self) -> bool:
        """Whether phases steer the beam or its subarrays over a band, so that those point elsewhere at its edges."""
        return self.has_band and (self.subarray_delay or not self.true_delay)


@dataclass(frozen=True, eq=False)
class Mimo:
    """The mask of a MIMO radar's transmitters. It is false for any other array, which is its own virtual array."""

    transmits: np.ndarray | None = None

    def __bool__(self) -> bool:
        return self.transmits is not None

    def take(self, rows: np.ndarray) -> "Mimo":
        """The roles of some of the elements."""
        return self if self.transmits is None else Mimo(self.transmits[rows])

    def virtual_positions(self, positions: ArrayT) -> ArrayT:
        """The sum of each transmitter's position and each receiver's."""
        if self.transmits is None:
            return positions
        transmitters, receivers = np.flatnonzero(self.transmits), np.flatnonzero(~self.transmits)
        return (positions[transmitters][:, None] + positions[receivers][None]).reshape(-1, positions.shape[1])

    def virtual_weights(self, weights: ArrayT) -> ArrayT:
        """The products of weights (…, n), in the order of `virtual_positions`."""
        if self.transmits is None:
            return weights
        transmitters, receivers = np.flatnonzero(self.transmits), np.flatnonzero(~self.transmits)
        return (weights[..., transmitters, None] * weights[..., None, receivers]).reshape(*weights.shape[:-1], -1)


@dataclass(frozen=True)
class UserFunctions:
    """A user's own objective and constraints in JAX, and a function of (weights, field) that gives cvxpy ones."""

    objective: UserFunction | None = None
    constraints: tuple[UserFunction, ...] = ()
    convex: Callable[[Any, Any], Any] | None = None

    @property
    def has_jax_functions(self) -> bool:
        return bool(self.objective or self.constraints)
