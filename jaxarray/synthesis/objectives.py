"""The objectives and the limits on figures, as JAX functions of a trial design. All are in natural-log units."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxarray.analysis import levels, power
from jaxarray.analysis.pattern import Pattern
from jaxarray.analysis.quadrature import Measure
from jaxarray.kernels.trig import sincos
from jaxarray.model.problem import Beam, Problem
from jaxarray.model.regions import VISIBLE
from jaxarray.synthesis.sampling import Sampling

NEPER_DB = 20 / math.log(10)


@dataclass(frozen=True)
class Trial:
    """One beam of a trial design. `square` is |AF|² on the grid. Figures have one entry for each frequency."""

    sampling: Sampling
    beam: Beam
    positions: Array
    taper: Array
    square: Array
    tables: dict[str, Array]
    level: Array

    def power(self, name: str) -> Array:
        return (self.tables[name] * self.square[None]).reshape(len(self.tables[name]), -1).sum(1)

    def on_aim(self) -> Array:
        """The pattern's power in the beam's direction, from which the beam squints at other frequencies."""
        problem, rows = self.sampling.problem, []
        for ratio in self.sampling.ratios:
            u, v = levels.to_taper(problem, self.beam, np.array(self.beam.aim), ratio).tolist()
            sine, cosine = sincos(self.positions[:, 0] * u + self.positions[:, 1] * v)
            field = (self.taper * (cosine + 1j * sine) if u or v else self.taper).sum()
            rows.append(
                (field.real**2 + field.imag**2) * float(problem.element.at_frequency(ratio).gain(*self.beam.aim)) ** 2
            )
        return jnp.stack(rows)


def _inefficiency(trial: Trial) -> Array:
    return jnp.log(trial.power("front") / trial.power("main"))


def _indirectivity(trial: Trial) -> Array:
    return jnp.log(trial.power("total") / (4 * math.pi * trial.on_aim()))


def _sidelobe_power(trial: Trial) -> Array:
    return jnp.log(jnp.abs(trial.power("front") - trial.power("guard")) / trial.on_aim())


def _l1(trial: Trial) -> Array:
    axis, element = trial.sampling.lattice.axes[0], trial.sampling.problem.element
    shares = np.zeros(len(axis.samples))
    for sign in (1, -1) if trial.sampling.lattice.halved else (1,):
        u = sign * axis.samples + trial.beam.aim[0]
        shares += np.clip((1 - abs(u)) / axis.step + 0.5, 0, 1) * element.gain(u.clip(-1, 1), 0)
    shares *= 2 * math.pi * axis.step * ((np.sign(axis.samples) + 1) / 2 if trial.sampling.lattice.halved else 1)
    size = jnp.sqrt(trial.square / trial.on_aim()[0] + 1e-10)
    return jnp.log((shares.astype(size.dtype) * size).sum())[None]


def _q_factor(trial: Trial) -> Array:
    problem = trial.sampling.problem
    one = Pattern(np.zeros((1, 2)), np.ones(1), problem.element, problem.line)
    alone = power.radiated(one, Measure(VISIBLE, problem.element, problem.line, both_sides=True))
    return jnp.log((trial.taper.real**2 + trial.taper.imag**2).sum() * alone / trial.power("total"))


class Objective(NamedTuple):
    """`terms` is minimised, and needs the radiated `powers`. `figure` turns its value into the figure of merit."""

    terms: Callable[[Trial], Array] | None
    powers: tuple[str, ...]
    figure: Callable[[float], float]


OBJECTIVES = {
    "efficiency": Objective(_inefficiency, ("main", "front"), lambda value: math.exp(-value)),
    "directivity": Objective(_indirectivity, ("total",), lambda value: -value * NEPER_DB / 2),
    "sidelobe_power": Objective(_sidelobe_power, ("guard", "front"), math.exp),
    "sidelobe_l1": Objective(_l1, (), math.exp),
    "drr": Objective(lambda trial: trial.level[None] ** 2, (), math.exp),
    # These minimise the level t, to which their ceilings are tied; the user's own function is "custom".
    "sidelobe_level": Objective(None, (), lambda value: value * NEPER_DB),
    "count": Objective(None, (), lambda value: value * NEPER_DB),
    "custom": Objective(None, (), float),
}


class Bound(NamedTuple):
    """A limit of a beam holds if `terms` is at most `ceiling(limit)`."""

    terms: Callable[[Trial], Array]
    powers: tuple[str, ...]
    ceiling: Callable[[Any], float]


BOUNDS = {
    "efficiency": Bound(_inefficiency, ("main", "front"), lambda limit: -math.log(limit) - 2e-6),
    "directivity_dbi": Bound(_indirectivity, ("total",), lambda limit: -2 * limit / NEPER_DB),
    "q_factor": Bound(_q_factor, ("total",), lambda limit: math.log(limit) - 1e-5),
}


def powers_of(problem: Problem) -> tuple[tuple[str, ...], ...]:
    """For each beam, the radiated powers that its objective and limits need."""
    needs = []
    for beam in problem.beams:
        names = list(OBJECTIVES[problem.objective].powers) * problem.aims_at(beam)
        names += [name for key, bound in BOUNDS.items() if getattr(beam, key) is not None for name in bound.powers]
        needs.append(tuple(dict.fromkeys(names)))
    return tuple(needs)
