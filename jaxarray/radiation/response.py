"""What an array radiates at one frequency. The check and every family of methods see an array only through this."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple, Protocol

import numpy as np

from jaxarray.model.beam import Beam
from jaxarray.model.regions import Pair, Region
from jaxarray.radiation import transform
from jaxarray.radiation.domain import Domain, Peak


class Probes(NamedTuple):
    """Unit `vectors` (m, 3), and each port's field there (m, components, ports or 1), phased about its phase centre.

    With them the field is a smooth function of positions and weights, which `kernels.ports.port_fields` gives in JAX.
    """

    vectors: np.ndarray
    patterns: np.ndarray


class Magnitude(Protocol):
    """The magnitude of the field of given weights: exact at `at`, and cheaper but nearly so at `near`."""

    weights: np.ndarray

    @property
    def searchable(self) -> bool:
        """Whether the lobes are few enough to be searched, and `near` to be read."""

    def at(self, *direction: Any) -> np.ndarray: ...

    def near(self, *direction: Any) -> np.ndarray: ...


class Response(ABC):
    """The field is linear in the weights, and radiated power is a quadratic form in them.

    `lengths` holds, for each axis of a direction, the aperture in wavelengths that has as much detail as the
    pattern: a lobe is about one over that wide. A `lossless` array radiates all the power that arrives at its ports.
    """

    domain: Domain
    count: int
    positions: np.ndarray
    lengths: np.ndarray
    scattering: np.ndarray | None = None
    lossless: bool = True
    squint: float = 1.0

    @abstractmethod
    def probes(self, directions: np.ndarray) -> Probes:
        """What each port gives in m directions, without the phase of its position."""

    @abstractmethod
    def quadrature(self, region: Region | None, uv: bool = False) -> Probes:
        """Probes whose squared fields sum to the power in a region, for any layout no larger than this one."""

    def ports(self, directions: np.ndarray) -> np.ndarray:
        """The field (m, components, ports) that each port gives in m directions. The first component is co-polar."""
        vectors, patterns = self.probes(directions)
        return patterns * transform.phasors(self.paths(vectors))[:, None]

    def paths(self, vectors: np.ndarray) -> np.ndarray:
        """The phase (m, ports), in turns, that each port's position adds towards the vectors of probes."""
        return vectors[:, : self.positions.shape[1]] @ self.positions.T

    @abstractmethod
    def pattern(self, weights: np.ndarray, scan: Pair = (0.0, 0.0), part: str = "total") -> Magnitude:
        """The "total", "co" or "cross" field of given weights, out to what the scan brings into view."""

    @abstractmethod
    def gram(self, region: Region | None, uv: bool = False) -> np.ndarray:
        """The Hermitian matrix G with wᴴGw the power in a region, or with None in the whole sphere."""

    def named_gram(self, name: str, beam: Beam) -> np.ndarray:
        """The matrix of the power "total", "seen", "main", "guard", "uncoupled" (port by port) or "incident"."""
        name = "total" if name == "incident" and self.lossless else name
        if name in ("uncoupled", "incident"):
            return np.eye(self.count) * (self.own_power if name == "uncoupled" else self.port_power)
        regions = {"total": None, "seen": self.domain.whole, "main": beam.main, "guard": beam.guard}
        return self.gram(regions[name], name == "main" and beam.uv_measure)

    @abstractmethod
    def power(self, weights: np.ndarray, region: Region | None, uv: bool = False) -> float:
        """wᴴGw, by the cheapest exact way."""

    @property
    @abstractmethod
    def own_power(self) -> np.ndarray | float:
        """What each port radiates alone with a weight of one."""

    @property
    def port_power(self) -> np.ndarray | float:
        """The power that arrives at each port with a weight of one. An ideal element radiates all of it."""
        return self.own_power

    def total_from_seen(self) -> float | None:
        """The whole sphere's power over that of the domain, where that is the same for all weights."""
        return None

    def unchanged_by(self, turn: np.ndarray) -> bool:
        """Whether turning layout and directions alike by this 2 × 2 matrix leaves every magnitude as it is."""
        return False

    @property
    def reversible(self) -> bool:
        """Whether conjugate weights on the layout mirrored through its centre give the conjugate field."""
        return False

    def squinted(self, aims: np.ndarray) -> np.ndarray:
        """Where beams that are steered to these directions (m, ·) lie at this frequency."""
        return aims

    def over_scan(self, beam: Beam) -> "Response":
        """The response whose levels are the worst that the beam's scan makes of this one's."""
        return self

    def worst_over_scan(self, pattern: Any, beam: Beam, main: Region, peak: Peak) -> Any:
        """The surface of a pattern's levels below its peak, at the worst steering; None if steering changes none."""
        return None
