"""The least distance between two elements."""

from jaxarray.figures.figure import HIGH, Figure

MIN_SPACING = Figure(
    name="min_spacing",
    exact=lambda design, beam: design.min_spacing,
    unit="λ",
    sense=HIGH,
    of_each_beam=False,
    needs_whole_pattern=False,
    why_absent="there is only one element",
)
