"""Front-side directivity over 4πA cos θ, with A the convex hull of the element centres."""

import math

from jaxarray.figures.figure import HIGH, Figure
from jaxarray.figures.subjects import MeasuredDesign


def _exact(design: MeasuredDesign, beam: int) -> float | None:
    pattern = design.patterns()[beam]
    area = design.hull_area * math.sqrt(max(1 - math.hypot(*pattern.beam.aim) ** 2, 0))
    return pattern.on_aim**2 / pattern.seen_power / area if area > 1e-9 else None


APERTURE_EFFICIENCY = Figure(
    name="aperture_efficiency",
    exact=_exact,
    sense=HIGH,
    shown=lambda problem, beam: problem.rank == 2 and not problem.antenna.is_spatial,
    why_absent="the elements span no area as seen from the beam's direction",
)
