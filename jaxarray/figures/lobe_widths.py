"""The full widths of the main lobe, at half power and between its first nulls, along each axis of the domain."""

from jaxarray.figures.figure import Figure, OverStates

NO_HALF_POWER = "along that cut the beam does not fall to half power on both sides within the visible directions"
_NO_NULLS = "along that cut the beam has no null, a minimum below −6 dB, on both sides within the visible directions"


def _width(name: str, axis: int, which: int) -> Figure:
    return Figure(
        name=name,
        exact=OverStates(lambda pattern: pattern.widths(axis)[which], over_band=False),
        shown=lambda problem, beam: axis < problem.rank_of(beam),
        needs_whole_pattern=False,
        why_absent=(NO_HALF_POWER, _NO_NULLS)[which],
    )


WIDTHS = (
    _width("half_power_width_deg", 0, 0),
    _width("first_null_width_deg", 0, 1),
    _width("half_power_width_y_deg", 1, 0),
    _width("first_null_width_y_deg", 1, 1),
)
