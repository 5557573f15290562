"""One beam of a design inside a traced program: what the differentiable form of a figure is written on."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxarray.analysis import taper_frame
from jaxarray.kernels.trig import sincos
from jaxarray.model.problem import Beam
from jaxarray.radiation.array import response_of
from jaxarray.synthesis.gradient.sampling import Sampling


@dataclass(frozen=True, kw_only=True)
class TracedBeam:
    """`square` is |AF|² on the grid, and `level` the search's own variable. Powers have an entry for each frequency."""

    xp: ClassVar[Any] = jnp
    sampling: Sampling
    beam: Beam
    positions: Array
    taper: Array
    square: Array
    tables: dict[str, Array]
    level: Array

    def power(self, name: str) -> Array:
        """The power "total", "seen", "main" or "guard"."""
        return (self.tables[name] * self.square[None]).reshape(len(self.tables[name]), -1).sum(1)

    def on_aim(self) -> Array:
        """The pattern's power in the beam's direction, from which the beam squints at other frequencies."""
        problem, rows = self.sampling.problem, []
        if self.beam.difference:  # its lobes stand for that direction
            peak = self.square.max() * float(problem.element.gain(*self.beam.aim)) ** 2
            return jnp.stack([peak] * len(self.sampling.ratios))
        for ratio in self.sampling.ratios:
            u, v = taper_frame.to_taper(problem, self.beam, np.array(self.beam.aim), ratio).tolist()
            sine, cosine = sincos(self.positions[:, 0] * u + self.positions[:, 1] * v)
            field = (self.taper * (cosine + 1j * sine) if u or v else self.taper).sum()
            gain = float(problem.element.at_frequency(ratio).gain(*self.beam.aim))
            rows.append((field.real**2 + field.imag**2) * gain**2)
        return jnp.stack(rows)

    def isotropic(self) -> Array:
        """The array factor in the beam's direction that would be 0 dBi, at the design frequency."""
        return jnp.sqrt(self.power("total")[0] / (4 * math.pi)) / float(
            self.sampling.problem.element.gain(*self.beam.aim)
        )

    def port_powers(self) -> Array:
        """What each port would radiate alone."""
        alone = response_of(self.sampling.problem, self.beam, np.zeros((1, 2))).own_power
        return (self.taper.real**2 + self.taper.imag**2) * float(np.mean(alone))

    def uncoupled_power(self) -> Array:
        return self.port_powers().sum()

    def l1_error(self) -> Array:
        """2π∫|pattern| du of a line against the beam's direction, with shape (1,)."""
        lattice, element = self.sampling.lattice, self.sampling.problem.element
        axis = lattice.axes[0]
        shares = np.zeros(len(axis.samples))
        for sign in (1, -1) if lattice.halved else (1,):
            u = sign * axis.samples + self.beam.aim[0]
            shares += np.clip((1 - abs(u)) / axis.step + 0.5, 0, 1) * element.gain(u.clip(-1, 1), 0)
        shares *= 2 * math.pi * axis.step * ((np.sign(axis.samples) + 1) / 2 if lattice.halved else 1)
        size = jnp.sqrt(self.square / self.on_aim()[0] + 1e-10)
        return (shares.astype(size.dtype) * size).sum()[None]
