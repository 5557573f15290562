"""How unconstrained real variables stand for each kind of taper, in NumPy and in JAX alike.

Each parametrisation keeps its kind's constraint by construction, so that the search needs no bounds on the weights.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from types import ModuleType
from typing import ClassVar

import numpy as np

from jaxarray.model.beam import Beam
from jaxarray.model.problem import Problem
from jaxarray.radiation.feed import AnyArray

_MAX_SINE = 0.98
_MIN_AMPLITUDE = 0.01
"""These two keep a start off the bounds of its amplitudes, where its variables have no slope."""
_TINY = 1e-9


class Parametrisation(ABC):
    """A map from `rows` variables for each element to its taper."""

    rows: ClassVar[int] = 1
    varies_phase: ClassVar[bool] = False
    needs_signs: ClassVar[bool] = False
    """Whether the signs are data of a start, which the search cannot change."""

    @abstractmethod
    def taper(self, z: AnyArray, signs: AnyArray, half_range: AnyArray, xp: ModuleType) -> AnyArray:
        """The taper (n,) of the variables (rows, n). `half_range` is half the logarithm of the dynamic range."""

    @abstractmethod
    def variables(self, amplitude: np.ndarray, phase: np.ndarray, half_range: float, active: np.ndarray) -> np.ndarray:
        """The variables (rows, n) nearest a taper whose active elements have a mean square of one."""


@dataclass(frozen=True, eq=False)
class Fixed(Parametrisation):
    """The `given` taper, with no variables."""

    rows = 0

    given: np.ndarray
    as_real: bool

    def taper(self, z: AnyArray, signs: AnyArray, half_range: AnyArray, xp: ModuleType) -> AnyArray:
        real = xp.asarray(self.given.real, z.dtype)
        return real if self.as_real else real + 1j * xp.asarray(self.given.imag, z.dtype)

    def variables(self, amplitude: np.ndarray, phase: np.ndarray, half_range: float, active: np.ndarray) -> np.ndarray:
        return np.zeros((0, len(amplitude)))


class Positive(Parametrisation):
    """w = z²/4."""

    def taper(self, z: AnyArray, signs: AnyArray, half_range: AnyArray, xp: ModuleType) -> AnyArray:
        return z[0] ** 2 / 4

    def variables(self, amplitude: np.ndarray, phase: np.ndarray, half_range: float, active: np.ndarray) -> np.ndarray:
        return np.array([2 * np.sqrt(np.maximum(amplitude, _MIN_AMPLITUDE))])


class Real(Parametrisation):
    """w = z."""

    def taper(self, z: AnyArray, signs: AnyArray, half_range: AnyArray, xp: ModuleType) -> AnyArray:
        return z[0]

    def variables(self, amplitude: np.ndarray, phase: np.ndarray, half_range: float, active: np.ndarray) -> np.ndarray:
        return np.array([(amplitude * np.exp(1j * phase)).real])


class Complex(Parametrisation):
    """w = z₀ + j z₁."""

    rows = 2
    varies_phase = True

    def taper(self, z: AnyArray, signs: AnyArray, half_range: AnyArray, xp: ModuleType) -> AnyArray:
        return z[0] + 1j * z[1]

    def variables(self, amplitude: np.ndarray, phase: np.ndarray, half_range: float, active: np.ndarray) -> np.ndarray:
        taper = amplitude * np.exp(1j * phase)
        return np.array([taper.real, taper.imag])


class PhaseOnly(Parametrisation):
    """w = exp(j z)."""

    varies_phase = True

    def taper(self, z: AnyArray, signs: AnyArray, half_range: AnyArray, xp: ModuleType) -> AnyArray:
        return xp.cos(z[0]) + 1j * xp.sin(z[0])

    def variables(self, amplitude: np.ndarray, phase: np.ndarray, half_range: float, active: np.ndarray) -> np.ndarray:
        return np.array([phase])


class BoundedReal(Parametrisation):
    """w = ±exp(h sin z), whose dynamic range is at most exp(2h)."""

    needs_signs = True

    def taper(self, z: AnyArray, signs: AnyArray, half_range: AnyArray, xp: ModuleType) -> AnyArray:
        return xp.exp(half_range * xp.sin(z[0])) * signs

    def variables(self, amplitude: np.ndarray, phase: np.ndarray, half_range: float, active: np.ndarray) -> np.ndarray:
        return np.array([_bounded_angles(amplitude, half_range, active)])


class BoundedComplex(Parametrisation):
    """w = exp(h sin z₀ + j z₁), whose dynamic range is at most exp(2h)."""

    rows = 2
    varies_phase = True

    def taper(self, z: AnyArray, signs: AnyArray, half_range: AnyArray, xp: ModuleType) -> AnyArray:
        return xp.exp(half_range * xp.sin(z[0])) * (xp.cos(z[1]) + 1j * xp.sin(z[1]))

    def variables(self, amplitude: np.ndarray, phase: np.ndarray, half_range: float, active: np.ndarray) -> np.ndarray:
        return np.array([_bounded_angles(amplitude, half_range, active), phase])


def _bounded_angles(amplitude: np.ndarray, half_range: float, active: np.ndarray) -> np.ndarray:
    """The z for which exp(h sin z) follows the amplitudes. If their range is too wide, the smallest are raised."""
    logs = np.log(np.maximum(amplitude, _TINY))
    half_range = max(half_range, _TINY)
    highest = logs[active].max()
    middle = max(highest - half_range, (highest + logs[active].min()) / 2)
    return np.arcsin(np.clip((logs - middle) / half_range, -_MAX_SINE, _MAX_SINE))


_BY_KIND: dict[str, Parametrisation] = {
    "positive": Positive(),
    "real": Real(),
    "complex": Complex(),
    "phase": PhaseOnly(),
}


def _varying(problem: Problem, beam: Beam) -> Parametrisation:
    if beam.kind != "phase" and problem.limits_drr(beam):
        return BoundedComplex() if beam.kind == "complex" else BoundedReal()
    return _BY_KIND[beam.kind]


def all_tapers_real(problem: Problem) -> bool:
    """Whether every beam's taper is real, whatever the search does."""
    return all(
        not _varying(problem, beam).varies_phase
        if problem.varies_taper(beam)
        else beam.taper is None or np.abs(beam.taper.imag).max() < _TINY
        for beam in problem.beams
    )


def parametrisation_of(problem: Problem, beam: Beam) -> Parametrisation:
    if problem.varies_taper(beam):
        return _varying(problem, beam)
    return Fixed(np.ones(len(problem.positions)) if beam.taper is None else beam.taper, all_tapers_real(problem))
