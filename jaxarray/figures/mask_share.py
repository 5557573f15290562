"""Of the cuts through the beam, the larger share of angle that is above a ceiling."""

import numpy as np

from jaxarray.figures.figure import LEVEL_TOLERANCE_DB, Figure, amplitude
from jaxarray.figures.subjects import BeamLike, MeasuredDesign, ProblemLike

_MIN_SAMPLES = 3601


def _exact(design: MeasuredDesign, beam: int) -> float:
    pattern, shares = design.patterns()[beam], []
    limited = [level for level in design.constraints if level.beams == (beam,) and level.profile is not None]
    ceilings = [level for level in limited if level.sense > 0 and (level.is_plain or level.against == "isotropic")]
    for cut in pattern.cuts(_MIN_SAMPLES):
        at = cut.directions.T
        size, above = pattern.pattern.near(*at), np.zeros(len(cut.angles), bool)
        for level in ceilings:
            reference = pattern.isotropic if level.against == "isotropic" else pattern.peak.height
            ceiling = reference * level.profile.amplitude(*at) * amplitude(LEVEL_TOLERANCE_DB)
            above |= level.zone.contains(*at) & (size > ceiling)
        shares.append(float(above.mean()))
    return max(shares)


def _has_ceiling(problem: ProblemLike, beam: BeamLike) -> bool:
    return (beam.sll_db is not None and beam.guard is not None) or any(mask.sense > 0 for mask in beam.masks)


SHARE_ABOVE_MASK = Figure(name="share_above_mask", exact=_exact, shown=_has_ceiling)
