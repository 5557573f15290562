"""Each figure in words: its name, unit, digits and meaning. docs/conventions.md has the exact definitions."""

from collections.abc import Mapping
from typing import Any, NamedTuple

_NO_FIELD_DB, _LINEAR_DB = -200.0, 99.0
"""A level below the first is rounding dust, and an axial ratio above the second stands for a linear field."""


class Term(NamedTuple):
    """`digits` is a format. A figure in "%" is stored as a fraction."""

    words: str
    unit: str
    digits: str
    meaning: str


_WIDTH = "Full width of the main lobe"
_RESOLUTION = "The least angle at which two targets are told apart"
TERMS = {
    "count": Term("Elements", "", ",.0f", "Those that are on"),
    "virtual_count": Term("Virtual elements", "", ",.0f", "Distinct sums of a transmitter's and a receiver's position"),
    "min_spacing": Term("Least spacing", "λ", ".4g", "Between the two closest elements"),
    "drr": Term("Dynamic range ratio", "", ".4g", "The largest amplitude over the smallest"),
    "directivity_dbi": Term("Directivity", "dBi", ".2f", "In the beam's direction, against the radiated power"),
    "gain_dbi": Term("Realised gain", "dBi", ".2f", "In the beam's direction, against the power at the ports"),
    "eirp_dbw": Term("EIRP", "dBW", ".2f", "Gain times input power, for 1 W at the strongest port"),
    "sll_db": Term("Sidelobe level", "dB", ".2f", "The highest level outside the main region, over any scan and band"),
    "cross_pol_db": Term("Cross-polar level", "dB", ".1f", "The highest in the main region, below the co-polar peak"),
    "axial_ratio_db": Term("Axial ratio", "dB", ".2f", "In the beam's direction; 0 dB is circular"),
    "active_reflection_db": Term("Active reflection", "dB", ".2f", "At the worst port, with all ports driven"),
    "slope": Term("Monopulse slope", "/°", ".3g", "Of the field through the null, with the lobes at one"),
    "lobe_imbalance_db": Term("Lobe imbalance", "dB", ".2f", "The weaker lobe below the stronger"),
    "efficiency": Term("Beam efficiency", "%", ".2f", "The share of the power in view that is in the main region"),
    "q_factor": Term("Q factor", "", ".3g", "Above ten, the weights are superdirective and hard to build"),
    "theta_deg": Term("Peak θ", "°", ".2f", "From boresight"),
    "phi_deg": Term("Peak φ", "°", ".2f", "From x towards y"),
    "aim_loss_db": Term("Pointing loss", "dB", ".2f", "The beam's direction below the peak"),
    "inner_lobe_db": Term("Inner lobe", "dB", ".2f", "The highest lobe that hides within the main region"),
    "sidelobe_power": Term("Sidelobe power", "sr", ".3g", "Outside the main region, with the beam's direction at one"),
    "rms_sll_db": Term("RMS sidelobe level", "dB", ".2f", "Over the directions of the sidelobe level, unscanned"),
    "half_power_width_deg": Term("Half-power width", "°", ".4g", f"{_WIDTH} at −3 dB, towards x"),
    "first_null_width_deg": Term("First-null width", "°", ".4g", f"{_WIDTH} between its nulls, towards x"),
    "half_power_width_y_deg": Term("Half-power width in y", "°", ".4g", f"{_WIDTH} at −3 dB, towards y"),
    "first_null_width_y_deg": Term("First-null width in y", "°", ".4g", f"{_WIDTH} between its nulls, towards y"),
    "resolution_deg": Term("Resolution", "°", ".3g", f"{_RESOLUTION}, along x"),
    "resolution_y_deg": Term("Resolution in y", "°", ".3g", f"{_RESOLUTION}, along y"),
    "l1": Term("ℓ1 norm", "", ".4g", "2π times the integral of the field's size over u"),
    "aperture_efficiency": Term("Aperture efficiency", "%", ".1f", "Against the area that the element centres span"),
    "half_width_deg": Term("Main region's half width", "°", ".4g", "The narrowest that meets the sidelobe limit"),
    "ripple_db": Term("Ripple", "dB", ".2f", "Peak to peak over the main region"),
    "scan_sll_db": Term("Scanned sidelobe level", "dB", ".2f", "The worst over the scan range"),
    "unscanned_sll_db": Term("Unscanned sidelobe level", "dB", ".2f", "With the beam in its own direction"),
    "share_above_mask": Term("Share above the mask", "%", ".2f", "Of the angle along the worse principal cut"),
    "two_way_sll_db": Term("Two-way sidelobe level", "dB", ".2f", "Of the product of the two beams' patterns"),
    "share_saved": Term("Elements saved", "%", ".1f", "The share of the usable candidates that are off"),
    "objective": Term("Your objective", "", ".6g", "The value of the function that was minimised"),
}


def term_of(key: str) -> tuple[str, Term]:
    """The figure that a result's key is of, and its term, with the name of the beam if the key ends in one."""
    name = max((name for name in TERMS if key == name or key.startswith(f"{name}_")), key=len, default=None)
    if name is None:
        return key, Term(key, "", ".6g", "")
    term = TERMS[name]
    return name, term if key == name else term._replace(words=f"{term.words}, {key[len(name) + 1 :]}")


def value_text(key: str, value: float | None) -> str | None:
    """A figure with its unit and digits; None where it does not apply."""
    name, term = term_of(key)
    if value is None or (name == "cross_pol_db" and value < _NO_FIELD_DB):
        return None
    if name == "axial_ratio_db" and value > _LINEAR_DB:
        return "linear"
    text = format(round(value * (100 if term.unit == "%" else 1), 9), term.digits)
    text = text.lstrip("-") if not float(text.replace(",", "")) else text
    return f"{text}{'' if term.unit in ('', '°') else ' '}{term.unit}"


def rows(figures: Mapping[str, Any]) -> list[list[str]]:
    """The words, value, key and meaning of each figure that applies."""
    texts = {key: value_text(key, value) for key, value in figures.items() if key != "notes"}
    return [[term_of(key)[1].words, text, key, term_of(key)[1].meaning] for key, text in texts.items() if text]


def axis_label(key: str) -> str:
    """The words and unit of a figure, as it is stored."""
    term = term_of(key)[1]
    return f"{term.words} ({term.unit})" if term.unit not in ("", "%") else term.words
