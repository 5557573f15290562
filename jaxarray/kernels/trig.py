"""Sine, cosine and sinc as polynomials, which XLA vectorises, with derivatives of every order."""

import math
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import Chebyshev, Polynomial

TAU = 2 * math.pi


@cache
def _series(degree: int) -> tuple[list[float], list[float]]:
    """Near-minimax coefficients in r² of sin(2πr)/r and cos(2πr), for |r| ≤ 1/2."""
    shapes = (lambda z: TAU * np.sinc(2 * np.sqrt(z)), lambda z: np.cos(TAU * np.sqrt(z)))
    sine, cosine = (
        Chebyshev.interpolate(shape, degree, domain=[0, 0.25]).convert(kind=Polynomial).coef.astype(float).tolist()
        for shape in shapes
    )
    return sine, cosine


def _horner(coefficients: list[float], z: Array) -> Array:
    total = z * coefficients[-1] + coefficients[-2]
    for coefficient in coefficients[-3::-1]:
        total = total * z + coefficient
    return total


@jax.custom_jvp
def sincos(turns: Array) -> tuple[Array, Array]:
    """sin and cos of 2π·turns. Whole turns come off exactly, so large arguments lose nothing more."""
    sine, cosine = _series(10 if turns.dtype == jnp.float64 else 6)
    rest = turns - lax.round(turns, lax.RoundingMethod.TO_NEAREST_EVEN)
    return rest * _horner(sine, rest * rest), _horner(cosine, rest * rest)


@sincos.defjvp
def _sincos_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    sine, cosine = sincos(*primals)
    angle = TAU * tangents[0]
    return (sine, cosine), (cosine * angle, -sine * angle)


def sinc_of_square(square: Array) -> Array:
    """sin(2πr)/(2πr) as a function of r², smooth through r = 0."""
    small = square < 0.25
    distance = jnp.sqrt(jnp.where(small, 1.0, square))
    near = _horner(_series(10 if square.dtype == jnp.float64 else 6)[0], jnp.where(small, square, 0.0))
    return jnp.where(small, near, sincos(distance)[0] / distance) / TAU


def phasors(turns: Array) -> Array:
    """exp(j2π·turns)."""
    sine, cosine = sincos(turns)
    return lax.complex(cosine, sine)
