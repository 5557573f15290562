"""Cuts through a beam, along u and along v."""

import math
from typing import NamedTuple

import numpy as np

from jaxarray.analysis.view import View


class Cut(NamedTuple):
    """`angles` are arcsin u for axis 0 and arcsin v for axis 1, in degrees; the other is held at the beam's."""

    axis: int
    angles: np.ndarray
    directions: np.ndarray


def through(view: View, axis: int, least: int) -> Cut:
    """At least `least` directions from horizon to horizon, and more for a long array."""
    held = view.beam.aim[1 - axis]
    edge = math.asin(math.sqrt(max(1 - held**2, 0)))
    count = int(min(max(least, 16 * view.pattern.lengths[axis]), 8 * least)) | 1
    angles = np.linspace(-edge, edge, count)
    directions = np.c_[np.sin(angles), np.full(count, held)]
    return Cut(axis, np.degrees(angles), directions[:, ::-1].copy() if axis else directions)
