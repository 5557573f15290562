"""The settings of a feed with true delays: each element's delay, and the weight that follows it."""

import numpy as np

from jaxarray.analysis.design import ArrayDesign
from jaxarray.io import exports
from jaxarray.model.errors import InputError
from jaxarray.radiation import feed

FORMAT = "delays"
LEFT_OUT = (
    "The file has the weights at the design frequency. Over the band they need the true delays, which the format "
    f"'{FORMAT}' lists."
)


def text(design: ArrayDesign, index: int, hertz: float) -> str:
    """One beam as CSV, in the order of elements.csv. The shortest delay is zero.

    At a frequency f, an element's weight is amplitude · exp(j·phase) · exp(−j2π·f·delay).
    """
    problem, listed = design.fed, design.listed
    beam = problem.beams[index]
    centres = feed.delay_centres(problem, beam, listed.positions)
    if centres is None:
        raise InputError(f'format: \'{FORMAT}\' needs a design with array.steering = "delay" or "subarray-delay"')
    periods = beam.paths(centres, np.array([beam.aim]))[0]
    weights = listed.weights[index] * np.exp(2j * np.pi * periods)
    columns = np.c_[(periods - periods.min()) / hertz, np.abs(weights), np.degrees(np.angle(weights))] + 0.0
    rows = columns[exports.row_order(problem.mimo.transmits, len(weights))].tolist()
    numbered = ([number, *row] for number, row in enumerate(rows, 1))
    return exports.delimited([["element", "delay_s", "amplitude", "phase_deg"], *numbered])
