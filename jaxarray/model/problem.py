"""A spec with every length in wavelengths and every file read: what synthesis and analysis work on."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from jaxarray.figures.figure import Figure
from jaxarray.model.beam import Beam, TwoWay
from jaxarray.model.elements import PatternTable
from jaxarray.model.geometry import Geometry
from jaxarray.model.parts import Antenna, Goal, Mimo, Spectrum, UserFunctions
from jaxarray.model.ports import Ports
from jaxarray.model.spec import Spec
from jaxarray.model.units import Wave, metres_per_second


@dataclass(frozen=True, eq=False)
class Inputs:
    """What the files that a spec names hold. `weights` is (beams, n).

    `frames` holds each element's own axes, and `columns` the text of those columns that name groups.
    """

    positions: np.ndarray | None = None
    weights: np.ndarray | None = None
    element: PatternTable | None = None
    frequency: float | None = None
    notes: tuple[str, ...] = ()
    frames: np.ndarray | None = None
    names: tuple[str, ...] = ()
    columns: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    ports: Ports | None = None


@dataclass(frozen=True, eq=False)
class Problem:
    """The array, its beams and what is asked of them. Questions that concern one part are answered by that part.

    `positions` is the starting layout, or the candidates of a selection. `off` marks the elements that are dead.
    Those marked `fixed` stay on, at the positions `built`.
    """

    spec: Spec
    positions: np.ndarray
    line: bool
    antenna: Antenna
    geometry: Geometry
    beams: tuple[Beam, ...]
    goal: Goal
    spectrum: Spectrum = field(default_factory=Spectrum)
    mimo: Mimo = field(default_factory=Mimo)
    user: UserFunctions = field(default_factory=UserFunctions)
    two_way: TwoWay | None = None
    inputs: Inputs = field(default_factory=Inputs)
    off: np.ndarray | None = None
    fixed: np.ndarray | None = None
    built: np.ndarray | None = None

    @property
    def wave(self) -> Wave:
        return Wave(self.spectrum.frequency, metres_per_second(self.spec.array.wave_speed))

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the ports or elements, if their files give any."""
        return self.inputs.names if self.antenna.ports is None else self.antenna.ports.names

    @property
    def held_ratios(self) -> tuple[float, ...]:
        """The frequencies, over the design frequency, at which an optimiser holds figures; the design one first."""
        ratios = (
            self.spectrum.band
            if self.antenna.ports is None
            else [hertz / (self.spectrum.frequency or hertz) for hertz in self.antenna.ports.frequencies]
        )
        within = [
            ratio
            for ratio in ratios
            if self.spectrum.band[0] <= ratio <= self.spectrum.band[1] and abs(ratio - 1) > 1e-9
        ]
        return tuple(dict.fromkeys((1.0, *within)))

    @property
    def xy(self) -> np.ndarray:
        """The x and y of each element. Elements move in these, and keep their heights and the way that they face."""
        return self.positions[:, :2]

    @property
    def heights(self) -> np.ndarray:
        """The z of each element (n, 1), or (n, 0) for a planar array."""
        return self.positions[:, 2:]

    @property
    def has_states(self) -> bool:
        """Whether there is more than one operating state: a band, or a beam with a scan range."""
        return self.spectrum.has_band or any(beam.scans for beam in self.beams)

    @property
    def needs_port_sum(self) -> bool:
        """Whether the pattern must be summed port by port, since it is no array factor of a bare taper."""
        delays_groups = self.spectrum.subarray_delay and self.spectrum.has_band
        return self.antenna.is_spatial or delays_groups or any(beam.steers_groups for beam in self.beams)

    @property
    def keeps_rows(self) -> bool:
        """Whether an element that is left out keeps its row, since more than its place sets it apart."""
        named = self.user.convex is not None or self.mimo.transmits is not None
        return self.antenna.is_spatial or named or any(beam.groups is not None for beam in self.beams)

    @property
    def keeps_dead_rows(self) -> bool:
        """Whether a result lists every element, on or off. It does so too if the layout is fixed."""
        return self.keeps_rows or not (self.goal.varies_positions or self.goal.varies_selection)

    @property
    def interchangeable(self) -> bool:
        """Whether any element could stand in any other's place."""
        tied = any(beam.groups and (beam.groups.whole_weight or beam.groups.runs) for beam in self.beams)
        tied = tied or self.spectrum.subarray_delay
        return self.antenna.frames is None and self.antenna.ports is None and not self.heights.size and not tied

    @property
    def capacity(self) -> float:
        """A number of elements that the limits on the layout cannot hold more than."""
        return math.inf if self.heights.size else self.geometry.capacity(self.rank)

    @property
    def on_interval(self) -> bool:
        """Whether the array is a line whose pattern is evaluated over u alone."""
        return self.line and not self.antenna.is_spatial

    @property
    def rank(self) -> int:
        """The number of coordinates that an element's position in the layout has: 1 on a line, else 2."""
        return 1 if self.line else 2

    @property
    def free_axes(self) -> np.ndarray:
        """One for each of x and y along which elements may lie, and zero for the other."""
        return np.array([1, 0] if self.line else [1, 1])

    def rank_of(self, beam: Beam) -> int:
        """The number of dimensions of the domain in which the beam's pattern is evaluated."""
        return 1 if beam.cut or self.on_interval else 2

    def has_constant_modulus(self, beam: Beam) -> bool:
        """Whether the phases of this beam's weights are free while their sizes are held, which is not convex."""
        return self.varies_taper(beam) and (beam.kind == "phase" or (beam.kind == "complex" and self.limits_drr(beam)))

    def limits_drr(self, beam: Beam) -> bool:
        """Whether the dynamic range of this beam's weights is limited or minimised."""
        return beam.drr is not None or self.goal.minimises_drr

    def figures_of(self, beam: Beam) -> list[Figure]:
        """The figures that this beam is designed for: the objective if it concerns the beam, and those with limits."""
        aimed = [self.goal.objective] if self.objective_covers(beam) else []
        return list(dict.fromkeys(aimed + [figure for figure, _ in beam.limited]))

    @property
    def fixed_mask(self) -> np.ndarray:
        """A mask of the elements that neither move nor are switched off."""
        return np.zeros(len(self.positions), bool) if self.fixed is None else self.fixed

    @cached_property
    def virtual(self) -> "Problem":
        """The problem of the array that makes the pattern. For a MIMO radar that is its virtual array."""
        if self.mimo.transmits is None:
            return self
        beams = tuple(replace(beam, groups=None, taper=None) for beam in self.beams)
        return replace(
            self,
            positions=self.mimo.virtual_positions(self.positions),
            beams=beams,
            off=None,
            fixed=None,
            built=None,
            mimo=replace(self.mimo, transmits=None),
        )

    def single_beam(self, index: int) -> "Problem":
        """The problem of one beam."""
        return replace(self, beams=(self.beams[index],), two_way=None)

    def varies_taper(self, beam: Beam) -> bool:
        """Whether this beam's taper is to be found."""
        return "weights" in self.goal.vary and beam.kind != "uniform"

    def objective_covers(self, beam: Beam) -> bool:
        """Whether the objective concerns this beam: it does unless the beam has a limit on the same figure
        while another beam has none."""
        name = self.goal.objective.name
        return name not in beam.limits or all(name in other.limits for other in self.beams)
