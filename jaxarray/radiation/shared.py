"""The response of elements that share one pattern and face one way: the array factor times that pattern."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from jaxarray.model.beam import Beam
from jaxarray.model.elements import Element
from jaxarray.model.regions import VISIBLE, Pair, Region, lifted
from jaxarray.radiation import power
from jaxarray.radiation.domain import Peak, Zone
from jaxarray.radiation.envelope import Envelope, envelope
from jaxarray.radiation.pattern import MIN_FIELD, Pattern, Weighted, window
from jaxarray.radiation.peaks import climb, padded
from jaxarray.radiation.planar import Planar
from jaxarray.radiation.response import Probes, Response

_MIN_LENGTH = 1.5
"""However short the array, a lobe is taken to be no wider than this aperture's."""


class SharedElement(Response):
    """`positions` are in wavelengths at this frequency. A beam steered by phase lies at `squint` times its aim.

    `gain`, if given, stands in for the element's. `differences` is where the sidelobes of a MIMO radar count.
    """

    domain: Planar

    def __init__(
        self,
        domain: Planar,
        positions: np.ndarray,
        element: Element,
        squint: float = 1.0,
        gain: Callable[..., np.ndarray] | None = None,
        differences: Region | None = None,
    ) -> None:
        self.differences = differences
        self.domain, self.positions, self.element, self.squint = domain, positions, element, squint
        self.gain, self.count = gain or element.gain, len(positions)
        extent = np.ptp(positions, axis=0)
        self.lengths = np.maximum(extent[:2] + 0.5, _MIN_LENGTH) + element.detail + 2 * extent[2:].sum()

    def probes(self, directions: np.ndarray) -> Probes:
        return Probes(lifted(directions), self.gain(*directions.T)[:, None, None])

    def quadrature(self, region: Region | None, uv: bool = False) -> Probes:
        measure = self.domain.measure(region or VISIBLE, self.element, region is None, uv)
        nodes, shares = measure.nodes(float(np.linalg.norm(np.ptp(self.positions, axis=0))))
        return Probes(lifted(nodes), np.sqrt(shares)[:, None, None])

    def pattern(self, weights: np.ndarray, scan: Pair = (0.0, 0.0), part: str = "total") -> Pattern:
        return Pattern(
            self.positions,
            weights,
            self.element,
            self.domain.rank == 1,
            *window(self.differences or self.domain.whole, scan),
        )

    def gram(self, region: Region | None, uv: bool = False) -> np.ndarray:
        return power.gram(self.positions, self.domain.measure(region or VISIBLE, self.element, region is None, uv))

    def power(self, weights: np.ndarray, region: Region | None, uv: bool = False) -> float:
        measure = self.domain.measure(region or VISIBLE, self.element, region is None, uv)
        return power.radiated(self.pattern(weights), measure)

    @cached_property
    def own_power(self) -> float:
        return SharedElement(self.domain, np.zeros((1, 2)), self.element).power(np.ones(1), None)

    def total_from_seen(self) -> float | None:
        if self.domain.whole != VISIBLE:
            return None
        if self.element.front_only:
            return 1.0
        return 2.0 if self.element.table is None and not self.positions[:, 2:].any() else None

    def unchanged_by(self, turn: np.ndarray) -> bool:
        return self.reversible and self.element.unchanged_by(turn)

    @property
    def reversible(self) -> bool:
        return self.positions.shape[1] == 2

    def squinted(self, aims: np.ndarray) -> np.ndarray:
        return aims * self.squint

    def over_scan(self, beam: Beam) -> Response:
        if self.differences is not None:
            on_aim = float(self.element.gain(*beam.aim))
            return SharedElement(self.domain, self.positions, self.element, self.squint, lambda u, v: on_aim + 0 * u)
        if self.element.flat or not any(beam.scan):
            return self
        worst = envelope(self.element, beam.aim, beam.scan, self.domain.rank)
        on_aim = float(self.element.gain(*beam.aim))
        return SharedElement(self.domain, self.positions, self.element, self.squint, lambda u, v: on_aim * worst(u, v))

    def worst_over_scan(self, pattern: Pattern, beam: Beam, main: Region, peak: Peak) -> Any:
        if self.element.flat or not (beam.scans or self.differences):
            return None
        bare = Pattern(pattern.positions, pattern.weights, Element(), pattern.line, pattern.reach, pattern.center)
        bare.axes = pattern.axes
        if self.differences is not None:  # a radar tells two directions apart by phase, whatever its element gives
            return Weighted(bare, 1 / (Zone(self.domain, (main,)).extremes(bare).worst or MIN_FIELD))
        rank, zone = self.domain.rank, Zone(self.domain, (main,))

        def steered_peak(du: np.ndarray, dv: np.ndarray) -> np.ndarray:
            def height(points: np.ndarray) -> np.ndarray:
                u, v = padded(points).T.reshape(2, len(du), -1)
                gain = self.element.gain(u + du[:, None], v + dv[:, None])
                return np.where(zone.contains(u, v), bare.near(u, v) * gain, 0).ravel()

            start = np.tile(peak.direction[:rank], (len(du), 1))
            return np.maximum(climb(height, start, np.ptp(main.box, axis=1)[:rank] / 4, 12)[1], 1e-20)

        worst = Envelope(self.element, beam.aim, beam.scan, pattern.line, steered_peak)
        return Weighted(bare, worst, worst.rough, worst.nearly)
