"""The best weights where no limit binds and a formula gives them, with a check of the formula's answer."""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

from jaxarray.figures.figure import Figure, PowerRatio
from jaxarray.synthesis.convex.cone_program import MOST_SIZE
from jaxarray.synthesis.convex.linear import LinearBeam

_RIDGE = 1e-13
"""The share of the mean diagonal that keeps a matrix of powers definite."""


class Closed(NamedTuple):
    """Variables, their size, and a ratio that no weights up to `most_size` can beat."""

    z: np.ndarray
    size: float
    bound: float
    most_size: float


def _over(linear: LinearBeam, form: PowerRatio) -> np.ndarray:
    return np.asarray(sum(share * linear.power(name) for name, share in form.over.items()))


def _ridged(matrix: np.ndarray) -> np.ndarray:
    return matrix + np.eye(len(matrix)) * _RIDGE * np.trace(matrix) / len(matrix)


def _against_aim(linear: LinearBeam, form: PowerRatio) -> Closed:
    """The least zᵀGz with aᵀz = 1. For any y with Gy = λa + r it is at least 2λ − yᵀGy − 2‖r‖‖z‖."""
    gram, row = _over(linear, form), linear.on_aim().real
    z = linalg.lu_solve(linalg.lu_factor(_ridged(gram)), row)
    z /= row @ z
    image, size = gram @ z, float(np.linalg.norm(linear.rms_factors * z))
    multiplier, most_size = image @ row / (row @ row), min(MOST_SIZE, 100 * size)
    doubt = np.linalg.norm((image - multiplier * row) / linear.rms_factors) * most_size
    return Closed(z, size, math.sqrt(max(2 * multiplier - z @ image - 2 * doubt, 0)), most_size)


def _against_power(linear: LinearBeam, form: PowerRatio) -> Closed:
    """The least zᵀAz / zᵀBz, a generalised eigenproblem. It is at least λ if A − λB has a Cholesky factor.

    A symmetric subspace need not hold the best eigenvector, so the bound is found on all the weights.
    """
    assert form.under is not None

    def top(beam: LinearBeam) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
        under = beam.power(form.under or "")
        both = _ridged(_over(beam, form) + under)
        values, vectors = linalg.eigh(under, both, subset_by_index=[beam.size - 1] * 2)
        return float(values[0]), vectors[:, 0], under, both

    _, z, _, _ = top(linear)
    field = (linear.on_aim() @ z).real
    z = z / field if abs(field) > 1e-300 else z
    share, _, under, both = top(LinearBeam(linear.problem))
    share *= 1 + 1e-10
    try:
        np.linalg.cholesky(share * both - under + np.eye(len(both)) * _RIDGE * np.trace(both) / len(both))
    except np.linalg.LinAlgError:
        share = 1.0
    return Closed(z, float(np.linalg.norm(linear.rms_factors * z)), math.sqrt(max(1 / share - 1, 0)), MOST_SIZE)


def closed_form(linear: LinearBeam, figure: Figure) -> Closed | None:
    """The best of a figure at the design frequency, if it is a ratio of powers."""
    form = figure.cone
    if not isinstance(form, PowerRatio):
        return None
    if form.under is not None:
        return _against_power(linear, form)
    return _against_aim(linear, form) if linear.has_one_reference and not linear.beam.shaped else None
