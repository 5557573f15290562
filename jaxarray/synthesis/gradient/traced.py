"""One beam of a design inside a traced program: what the differentiable form of a figure is written on."""

import math
from dataclasses import dataclass
from dataclasses import field as dataclass_field
from functools import cached_property
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxarray.kernels.ports import port_fields, waves
from jaxarray.kernels.ties import highest
from jaxarray.kernels.trig import phasors
from jaxarray.model.beam import Beam
from jaxarray.model.problem import Problem
from jaxarray.radiation import traced_patterns
from jaxarray.radiation.array import probed_response, traces_patterns
from jaxarray.radiation.domain import Direction
from jaxarray.radiation.response import Probes, Response
from jaxarray.radiation.scan import Scan
from jaxarray.radiation.states import State
from jaxarray.synthesis import first_states

_LOBE_SAMPLES = 24
"""On each side of a difference beam's null, along its plane."""
_MAIN_SAMPLES_ACROSS = 8
_FINEST_STEP = 1e-2
"""A spatial array samples its whole view, so a step is at least this many radians, or this share of a narrow view."""
_SLOPE_STEP = 0.02
"""As a share of the main region's radius."""


def square(field: Array) -> Array:
    """|field|²."""
    return field.real**2 + field.imag**2


@dataclass(frozen=True, kw_only=True)
class TracedBeam:
    """One beam's positions and taper as traced arrays, with the fields and powers that figures ask for.

    Elements are steered from their `phase_centres`, and subarrays with one delay each from their `delay_centres`. Once
    the pattern has been sampled, `powers` has an entry for each of `states`, and for identical elements
    `power_on_grid` is |AF|² at the directions of `grid`.
    """

    xp: ClassVar[Any] = jnp
    problem: Problem
    beam: Beam
    positions: Array
    phase_centres: Array
    taper: Array
    epigraph: Array
    delay_centres: Array | None = None
    powers: dict[str, Array] = dataclass_field(default_factory=dict)
    grid: Any = None
    power_on_grid: Array | None = None

    @property
    def ratios(self) -> tuple[float, ...]:
        """The frequencies at which figures are held."""
        return self.problem.held_ratios

    @cached_property
    def aims(self) -> list[Direction]:
        """The steerings at which figures are held."""
        return first_states.figure_aims(self.problem, self.beam)

    @cached_property
    def states(self) -> list[State]:
        """Each of `aims` at each of `ratios`. The nominal state is first."""
        return first_states.figure_states(self.problem, self.beam)

    def constant(self, values: Any) -> Any:
        """An array in the program's precision. It is a copy, since JAX cannot trace one array in both."""
        if isinstance(values, Array):
            return values
        real = self.positions.dtype
        return np.array(values, np.result_type(real, np.complex64) if np.iscomplexobj(values) else real)

    def response(self, ratio: float = 1.0) -> Response:
        """That of the spec's layout, which serves for all that does not depend on where elements stand."""
        return probed_response(self.problem, self.beam, self.problem.positions, ratio)

    def _steering_turns(self, aims: Any, ratios: Any) -> Array:
        """The phases (aims, n) of the steering at these frequencies."""
        aims = self.constant(aims)
        turns = -waves(aims, self.phase_centres, self.beam.focus)[0]
        if self.delay_centres is not None:
            return turns - (ratios - 1) * waves(aims, self.delay_centres, self.beam.focus)[0]
        return turns * (ratios if self.problem.spectrum.true_delay else 1)

    def steered_weights(self, ratio: float, aims: Any) -> Array:
        """The weights (aims, n) at several steerings."""
        return self.taper[None] * phasors(self._steering_turns(aims, ratio))

    def weights(self, ratio: float = 1.0) -> Array:
        """The weights (n,) at the beam's own steering."""
        return self.taper * phasors(self._steering_turns([self.beam.aim], ratio)[0])

    def _patterns(self, probes: Probes, ratios: Any) -> Any:
        """The patterns at probes. Those of elements that move before a focus are taken from where they now stand."""
        vectors, patterns = map(self.constant, probes)
        if self.beam.focus is None or not traces_patterns(self.problem, self.beam):
            return patterns
        vectors = jnp.asarray(vectors)
        frames = np.eye(3)[None] if self.problem.antenna.frames is None else self.problem.antenna.frames
        rays, _ = traced_patterns.rays_to(self.beam.focus * vectors, self.positions)
        fields = traced_patterns.along_rays(
            self.problem.antenna.element, rays, jnp.asarray(self.constant(frames)), ratios
        )
        return (patterns[..., None] * traced_patterns.on_sphere(fields, vectors)[:, None]).sum(2)

    def probed(self, probes: Probes, ratio: float, aims: Any = None) -> Array:
        """The field (m, components, steerings) at probes, by default with the beam's own steering alone."""
        weights = self.steered_weights(ratio, [self.beam.aim] if aims is None else aims)
        vectors = self.constant(probes.vectors)
        patterns = self._patterns(probes, ratio)
        return port_fields(
            self.positions * ratio, weights.T, vectors, patterns, self.beam.focus and self.beam.focus * ratio
        )

    def probed_apart(self, probes: Probes, ratios: Any, aims: Any) -> Array:
        """The field (m, components) at probes that each have their own frequency and steering."""
        turns, sizes = waves(jnp.asarray(probes.vectors), self.positions, self.beam.focus)
        each = self.taper[None] * sizes * phasors(turns * ratios[:, None] + self._steering_turns(aims, ratios[:, None]))
        return (self._patterns(probes, ratios) * each[:, None]).sum(-1)

    def field(self, directions: np.ndarray, ratio: float = 1.0) -> Array:
        """The field (m, components) in a few fixed directions. The first component is co-polar."""
        return self.probed(self.response(ratio).probes(directions), ratio)[..., 0]

    def power(self, name: str) -> Array:
        """The power "total", "incident", "seen", "main" or "guard"."""
        return self.powers[name if name in self.powers else "total"]

    def along_plane(self, shares: np.ndarray) -> np.ndarray:
        """The directions on a difference beam's plane that lie these shares of its main region from its null."""
        assert self.beam.main is not None
        aim = np.array(self.beam.aim)
        reach = shares[:, None] * self.beam.main.radius
        tangent = self.response().domain.tangent(self.beam.aim, self.beam.plane or 0.0)
        tangent = tangent / np.linalg.norm(tangent)
        return (
            aim * np.cos(reach) + tangent * np.sin(reach) if self.problem.antenna.is_spatial else aim + tangent * reach
        )

    def _in_main(self, directions: np.ndarray) -> np.ndarray:
        assert self.beam.main is not None
        return directions[self.response().domain.within(self.beam.main).contains(*directions.T)]

    def in_states(self, directions: np.ndarray) -> Array:
        """The field (states, m, components), as one sum, in a few directions that move with the beam."""
        aims = np.array(self.aims)
        carried = directions
        if len(aims) > 1:
            scan = Scan(self.problem, self.beam)
            carried = scan.carried(directions[None], scan.aim, aims[:, None]).reshape(-1, aims.shape[1])
            aims = np.tile(np.repeat(aims, len(directions), 0), (len(self.ratios), 1))
        each = [self.response(ratio).probes(carried) for ratio in self.ratios]
        probes = Probes._make(self.constant(np.concatenate(column)) for column in zip(*each, strict=True))
        ratios = self.constant(np.repeat(self.ratios, len(carried)))
        return self.probed_apart(probes, ratios, aims).reshape(len(self.states), len(directions), -1)

    @cached_property
    def _difference(self) -> list[Array]:
        """The field of a difference beam: beside its null, on each side along its plane, and over its main region."""
        assert self.beam.main is not None
        shares = np.arange(_LOBE_SAMPLES) / _LOBE_SAMPLES
        finest = _FINEST_STEP * min(self.response().domain.whole.radius, 1) * self.problem.antenna.is_spatial
        steps = np.full(3, max(2 * self.beam.main.radius / _MAIN_SAMPLES_ACROSS, finest))
        parts = [self.along_plane(np.array([-_SLOPE_STEP, _SLOPE_STEP]))]
        parts += [self._in_main(self.along_plane(sign * shares)) for sign in (1, -1)]
        parts.append(self.response().domain.within(self.beam.main).samples(steps))
        return jnp.split(self.in_states(np.vstack(parts)), np.cumsum([len(part) for part in parts[:-1]]), 1)

    def lobes(self) -> Array:
        """The squared heights (aims, 2) of a difference beam's lobes, on its plane and at the design frequency."""
        return jnp.stack([highest(square(side[: len(self.aims)]).sum(2)) for side in self._difference[1:3]], 1)

    def top(self) -> Array:
        """The squared height (aims, 1) of a difference beam's main region, wherever that is highest."""
        in_main = square(self._difference[3][: len(self.aims)]).sum(2)
        return highest(jnp.hstack([in_main, self.lobes()]))[:, None]

    def rise(self) -> Array:
        """The square (aims, 1) of what the slope through a difference beam's null would gain over the main radius."""
        before, after = self._difference[0][: len(self.aims), :, 0].T
        return square((after - before) / (2 * _SLOPE_STEP))[:, None]

    def on_aim(self) -> Array:
        """The co-polar power in the beam's direction in each state. A difference beam's lobes stand for it."""
        if self.beam.difference:
            return highest(square(jnp.hstack(self._difference[1:])[..., 0]))
        if self.problem.needs_port_sum or len(self.states) > 1:
            return square(self.in_states(np.array([self.beam.aim]))[:, 0, 0])
        return square(self.taper.sum())[None] * float(self.problem.antenna.element.gain(*self.beam.aim)) ** 2

    def isotropic(self) -> Array:
        """The size that would be 0 dBi at the design frequency. For an array factor, in the beam's direction."""
        gain = 1.0 if self.problem.needs_port_sum else float(self.problem.antenna.element.gain(*self.beam.aim))
        return jnp.sqrt(self.power("incident")[0] / (4 * math.pi)) / gain

    def port_powers(self) -> Array:
        """The power that arrives at each port."""
        return square(self.taper) * self.constant(self.response().port_power)

    def uncoupled_power(self) -> Array:
        """The sum of what the ports would radiate one at a time."""
        return (square(self.taper) * self.constant(self.response().own_power)).sum()

    def l1_error(self) -> Array:
        """2π∫|pattern| du of a line against the beam's direction, at each steering and the design frequency."""
        on_aim = self.on_aim()[: len(self.aims)]
        if self.power_on_grid is None:
            count = 64 * math.ceil(np.ptp(self.problem.positions[:, 0]) + 2)
            directions = np.c_[(np.arange(count) + 0.5) * 2 / count - 1, np.zeros(count)]
            field = self.probed(self.response().probes(directions), 1.0, self.aims)
            return 4 * math.pi * jnp.sqrt(square(field) / on_aim[None, None] + 1e-10).mean((0, 1))
        sizes = jnp.sqrt(self.power_on_grid[None] / on_aim[:, None] + 1e-10)
        shares = np.array([self._l1_shares(aim) for aim in self.aims])
        return (shares.astype(sizes.dtype) * sizes).sum(1)

    def _l1_shares(self, aim: Direction) -> np.ndarray:
        """The weights of the grid's samples in the L1 error at one steering."""
        grid = self.grid
        element = self.problem.antenna.element
        axis = grid.axes[0]
        shares = np.zeros(len(axis.samples))
        for sign in (1, -1) if grid.halved else (1,):
            u = sign * axis.samples + aim[0]
            shares += np.clip((1 - abs(u)) / axis.step + 0.5, 0, 1) * element.gain(u.clip(-1, 1), 0)
        return shares * (2 * math.pi * axis.step * ((np.sign(axis.samples) + 1) / 2 if grid.halved else 1))
