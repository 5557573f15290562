"""Closed-form optima of power ratios without limits, each with an independently checked bound."""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

from jaxarray.figures.figure import Figure, PowerRatio
from jaxarray.synthesis.convex.linear import LinearBeam
from jaxarray.synthesis.convex.working_set import MAX_SIZE

_RIDGE = 1e-13
"""The fraction of the mean diagonal that is added to keep a Gram matrix positive definite."""


class ClosedForm(NamedTuple):
    """The optimal variables, their size, and a lower bound on the ratio for all weights up to `max_size`."""

    z: np.ndarray
    size: float
    bound: float
    max_size: float


def _numerator_gram(linear: LinearBeam, form: PowerRatio) -> np.ndarray:
    return np.asarray(sum(share * linear.power(name) for name, share in form.over.items()))


def _regularised(matrix: np.ndarray) -> np.ndarray:
    return matrix + np.eye(len(matrix)) * _RIDGE * np.trace(matrix) / len(matrix)


def _against_aim(linear: LinearBeam, form: PowerRatio) -> ClosedForm:
    """Minimise zᵀGz subject to aᵀz = 1. For any y with Gy = λa + r, the minimum is at least 2λ − yᵀGy − 2‖r‖‖z‖."""
    gram = _numerator_gram(linear, form)
    row = linear.on_aim().real
    z = linalg.lu_solve(linalg.lu_factor(_regularised(gram)), row)
    z /= row @ z
    image = gram @ z
    size = float(np.linalg.norm(linear.rms_factors * z))
    multiplier = image @ row / (row @ row)
    max_size = min(MAX_SIZE, 100 * size)
    residual_bound = np.linalg.norm((image - multiplier * row) / linear.rms_factors) * max_size
    return ClosedForm(z, size, math.sqrt(max(2 * multiplier - z @ image - 2 * residual_bound, 0)), max_size)


def _against_power(linear: LinearBeam, form: PowerRatio) -> ClosedForm:
    """Minimise zᵀAz / zᵀBz, a generalised eigenproblem. The minimum is at least λ if A − λB has a Cholesky factor.

    The best eigenvector need not be symmetric, so the bound is computed without the symmetry reduction.
    """
    assert form.under is not None

    def largest_eigenpair(beam: LinearBeam) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
        under = beam.power(form.under or "")
        both = _regularised(_numerator_gram(beam, form) + under)
        values, vectors = linalg.eigh(under, both, subset_by_index=[beam.size - 1] * 2)
        return float(values[0]), vectors[:, 0], under, both

    _, z, _, _ = largest_eigenpair(linear)
    field = (linear.on_aim() @ z).real
    z = z / field if abs(field) > 1e-300 else z
    share, _, under, both = largest_eigenpair(LinearBeam(linear.problem))
    share *= 1 + 1e-10
    try:
        np.linalg.cholesky(share * both - under + np.eye(len(both)) * _RIDGE * np.trace(both) / len(both))
    except np.linalg.LinAlgError:
        share = 1.0
    return ClosedForm(z, float(np.linalg.norm(linear.rms_factors * z)), math.sqrt(max(1 / share - 1, 0)), MAX_SIZE)


def closed_form(linear: LinearBeam, figure: Figure) -> ClosedForm | None:
    """The unconstrained optimum of a figure at the design frequency, if the figure is a power ratio."""
    form = figure.cone
    if not isinstance(form, PowerRatio):
        return None
    if form.under is not None:
        return _against_power(linear, form)
    return _against_aim(linear, form) if linear.has_one_reference and not linear.beam.shaped else None
