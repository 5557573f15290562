"""The table of figures of merit, in the order in which results list them. docs/conventions.md defines each."""

from jaxarray.figures import (
    active_reflection,
    aim_loss,
    aperture_efficiency,
    beamwidth,
    count,
    custom,
    directivity,
    drr,
    efficiency,
    eirp,
    gain,
    l1,
    lobe_widths,
    mask_share,
    min_spacing,
    monopulse,
    pointing,
    polarisation,
    q_factor,
    ripple,
    sidelobe_level,
    sidelobe_power,
)
from jaxarray.figures.figure import Figure

TABLE: tuple[Figure, ...] = (
    count.COUNT,
    min_spacing.MIN_SPACING,
    drr.DRR,
    directivity.DIRECTIVITY,
    gain.GAIN,
    eirp.EIRP,
    sidelobe_level.SIDELOBE_LEVEL,
    polarisation.CROSS_POLAR,
    polarisation.AXIAL_RATIO,
    active_reflection.ACTIVE_REFLECTION,
    monopulse.SLOPE,
    monopulse.IMBALANCE,
    efficiency.EFFICIENCY,
    q_factor.Q_FACTOR,
    pointing.THETA,
    pointing.PHI,
    aim_loss.AIM_LOSS,
    aim_loss.INNER_LOBE,
    sidelobe_power.SIDELOBE_POWER,
    sidelobe_power.RMS_SIDELOBES,
    *lobe_widths.WIDTHS,
    l1.L1,
    aperture_efficiency.APERTURE_EFFICIENCY,
    beamwidth.HALF_WIDTH,
    ripple.RIPPLE,
    sidelobe_level.SCANNED,
    sidelobe_level.UNSCANNED,
    mask_share.SHARE_ABOVE_MASK,
    sidelobe_level.TWO_WAY,
    count.SHARE_SAVED,
    custom.CUSTOM,
)
OBJECTIVES = {figure.objective: figure for figure in TABLE if figure.objective}
LIMITS = {figure.name: figure for figure in TABLE if figure.allowed}
NO_OBJECTIVE = Figure(name="figure", exact=lambda design, beam: None)
"""Stands for the objective of a spec that has no [design]."""


def named(name: str) -> Figure:
    """The figure with this name."""
    return next(figure for figure in (*TABLE, NO_OBJECTIVE) if figure.name == name)
