"""The margin that a continuous design must leave for the quantisation of its weights."""

import math
from dataclasses import replace

import numpy as np

from jaxarray.figures.figure import NEPER_DB, DynamicRange, Moduli, PowerRatio
from jaxarray.model.beam import Beam, Mask, Profile
from jaxarray.model.problem import Problem
from jaxarray.model.spec import Quantise

_NOISE_SHARE = 0.7
"""The fraction of the quantisation noise that remains after the discrete search (a heuristic)."""


def attainable_drr(drr: float, quantise: Quantise) -> float:
    """The largest dynamic range ratio, up to `drr`, that the attenuators' steps can realise."""
    if not (step := quantise.amplitude_step_db):
        return drr
    steps = math.floor(20 * math.log10(drr) / step + 1e-9)
    return 10 ** (min(steps, 2 ** (quantise.amplitude_bits or 30) - 1) * step / 20)


def with_allowance(problem: Problem, multiple: float = 1.0) -> Problem:
    """The problem without quantisation, with its limits tightened by `multiple` times the expected quantisation noise.

    A uniform quantiser with step Δ adds an error of variance Δ²/12.
    """
    quantise = problem.spec.quantise
    assert quantise is not None
    phase = 2 * np.pi / 2**quantise.phase_bits if quantise.phase_bits else 0.0
    variance = multiple**2 * (phase**2 + ((quantise.amplitude_step_db or 0) / NEPER_DB) ** 2) / 12
    noise = _NOISE_SHARE * math.sqrt(variance / (problem.goal.count or len(problem.positions)))

    def lower(db: float) -> float:
        return db + 20 * math.log10(max(1 - noise / 10 ** (db / 20), 0.5))

    def tightened_mask(mask: Mask) -> Mask:
        plain = mask.sense > 0 and mask.against == "peak" and isinstance(db := mask.profile.levels, float) and db < -3
        return replace(mask, profile=Profile(lower(mask.profile.levels))) if plain else mask  # type: ignore[arg-type]

    def tightened(beam: Beam) -> Beam:
        limits = dict(beam.limits)
        for figure, limit in beam.limited:
            if figure.level is not None:
                limits[figure.name] = (
                    lower(limit) if figure.level.sense > 0 else max(limit - 2 * NEPER_DB * noise, limit / 2)
                )
            elif isinstance(figure.cone, PowerRatio):
                # Quantisation scatters this fraction of the power out of the beam and into the other directions.
                square = figure.to_ratio(limit) ** 2
                less = (
                    max(square - variance * (1 + square), square / 2) if figure.needs_main else square / (1 + variance)
                )
                limits[figure.name] = figure.from_ratio(math.sqrt(less))
            elif isinstance(figure.cone, DynamicRange):
                limits[figure.name] = attainable_drr(limit, quantise)
            elif isinstance(figure.cone, Moduli):
                ratio = figure.to_ratio(limit)
                limits[figure.name] = figure.from_ratio(max(ratio - noise * max(ratio, 0.5), ratio / 2))
        return replace(beam, limits=limits, masks=tuple(map(tightened_mask, beam.masks)))

    beams = tuple(map(tightened, problem.beams))
    return replace(problem, beams=beams, spec=problem.spec.model_copy(update={"quantise": None}))
