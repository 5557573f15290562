"""What the heading of a column in a pattern table says."""

import math
import re
from typing import NamedTuple

from jaxarray.model import units
from jaxarray.model.errors import InputError

_HELD = re.compile(r"(freq\w*|phi|theta)\s*(?:=|_|\s|(?<=phi))\s*'?([-+]?\d+[.,]?\d*(?:e[-+]?\d+)?)\s*([a-z°]*)'?")
_UNIT_WORDS = {"deg", "degs", "degree", "degrees", "rad", "radian", "radians", "in", *units.HERTZ}
_ANGLES = {"theta": "theta", "th": "theta", "angle": "theta", "ang": "theta", "phi": "phi", "ph": "phi"}
_QUANTITY = (
    r"gain|dir|power|level|field|\bamp|mag|volt|pattern|norm|plane|cut|intensity|"
    r"\b(db\w*|lin\w*|r?e(theta|phi|total)?|[kmuµμ]?v|w|s21)\b"
)
_COMPONENTS = {
    "total": r"total",
    "theta": r"theta",
    "phi": r"phi",
    "right": r"rhcp|right",
    "left": r"lhcp|left",
    "ludwig_x": r"l3x|ludwig\W*3?\W*x|horiz\w*\)",
    "ludwig_y": r"l3y|ludwig\W*3?\W*y|verti\w*\)",
    "cross": r"cross|x.?pol",
    "co": r"co.?pol|\bco\b",
    "x": r"(\br?e ?|gain)x\b",
    "y": r"(\br?e ?|gain)y\b",
    "z": r"(\br?e ?|gain)z\b",
}
_VOLTS = re.compile(r"(?:\b|(?<=db))([kmunµμ])v\b")
_PREFIXES = {"k": 1e3, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "n": 1e-9}


class Heading(NamedTuple):
    """`role` is "theta", "phi", "frequency", "value", "real", "imag", "phase", or None if it is not known.

    `scale` turns the column into degrees, hertz or volts. `kind` is "db", "power" or "field", if the heading says.
    `held` has the angle or frequency that a whole column is for.
    """

    text: str
    role: str | None
    scale: float = 1.0
    kind: str | None = None
    component: str | None = None
    held: tuple[tuple[str, float], ...] = ()

    @property
    def is_gain(self) -> bool:
        """Whether the column is a gain or a directivity, and no field."""
        return bool(re.search(r"(?i)gain|dir|dbi", self.text))


def volts_of(text: str) -> float:
    """The volts in the unit that a heading in lower case names, such as mV or dBµV; one if it names none."""
    found = _VOLTS.search(text)
    return _PREFIXES[found[1]] if found else 1.0


def _held(name: str, value: str, unit: str) -> tuple[str, float]:
    number = float(value.replace(",", "."))
    if name.startswith("freq"):
        return "frequency", units.hertz(f"{number} {unit}")
    return name, number * (math.degrees(1) if unit.startswith("rad") else 1)


def _kind(name: str) -> str | None:
    if "db" in name:
        return "db"
    if re.search(r"(gain|dir)(total|theta|phi|[lr]hcp|l3)|(mag|abs) ?\(\W*(real\w*)?(gain|dir)|\b(m?w|watts?)\b", name):
        return "power"
    if re.search(r"field|volt|\b([kmuµμ]?v|re(theta|phi|total))\b", name):
        return "field"
    if re.search(r"gain|dir|power|intensity", name):
        return "power" if re.search(r"lin|ratio|mag|abs|power", name) else None
    return "field" if re.search(r"amp|mag|abs", name) else "power" if "lin" in name else None


def heading(text: str) -> Heading:
    """The meaning of one heading, such as "Theta [deg]" or "dB(GainTotal) [] - Freq='10GHz' Phi='0deg'"."""
    name = text.lower().replace("θ", "theta").replace("φ", "phi").replace("ϕ", "phi")
    held = tuple(_held(*match) for match in _HELD.findall(name))
    name = _HELD.sub("", name).replace("_", " ")
    words = re.findall(r"[a-z]+", name)
    scale, own = math.degrees(1) if {"rad", "radian", "radians"} & set(words) else 1.0, set(words) - _UNIT_WORDS
    if own and own <= set(_ANGLES) and not held:
        return Heading(text, "phi" if own & {"phi", "ph"} else "theta", scale)
    if own & {"az", "azimuth", "el", "elev", "elevation"} and not re.search(_QUANTITY, name):
        raise InputError("needs real values against θ from boresight and φ from x, not elevation and azimuth")
    if own and own <= {"f", "freq", "frequency"}:
        return Heading(text, "frequency", next((units.HERTZ[word] for word in words if word in units.HERTZ), 0.0))
    component = next((key for key, pattern in _COMPONENTS.items() if re.search(pattern, name)), None)
    for role, marks in (("real", {"re", "real"}), ("imag", {"im", "imag"}), ("phase", {"phase", "ang", "cang", "arg"})):
        if marks & set(words) and not (role == "real" and re.search(r"(mag|db|abs)\w*\(", name)):
            return Heading(text, role, scale if role == "phase" else volts_of(name), "field", component, held)
    is_value = (held or re.search(_QUANTITY, name)) and not re.search(r"ax(ial)?\W*ratio", name)
    return Heading(text, "value" if is_value else None, volts_of(name), _kind(name), component, held)
