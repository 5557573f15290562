"""Lengths and frequencies as users write them."""

import math
import re
from typing import NamedTuple

from jaxarray.model.errors import InputError

SPEED_OF_LIGHT = 299_792_458.0
METRES = {"m": 1.0, "km": 1e3, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "in": 0.0254, "ft": 0.3048, "mil": 2.54e-5}
HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}
WAVELENGTHS = "wavelengths"
_SPELLINGS = {
    WAVELENGTHS: "wavelength lambda lambdas λ wl",
    "m": "meter meters metre metres",
    "km": "kilometer kilometers kilometre kilometres",
    "cm": "centimeter centimeters centimetre centimetres",
    "mm": "millimeter millimeters millimetre millimetres",
    "um": "µm μm micron microns",
    "in": "inch inches",
    "ft": "foot feet",
    "mil": "mils",
}
_LENGTH_UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in (unit, *words.split())}
_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\d\s.,]*)")

_WAVELENGTH = r"(?:wave ?lengths?|lambdas?|λ|wl)[0₀]?"
_DECIMAL = r"\d{1,6}(?:\.\d{1,12})?|\.\d{1,12}"
_FRACTION = re.compile(
    rf"(?:(?P<times>{_DECIMAL}) ?(?:/ ?(?P<under>{_DECIMAL}))? ?[*x×·]? ?)?(?:of )?(?:an? )?{_WAVELENGTH}"
    rf"(?: ?(?:/|over|by) ?(?P<over>{_DECIMAL})| ?[*×·] ?(?P<by>{_DECIMAL}))?"
)
_FRACTION_WORDS = {"one half": "0.5", "half": "0.5", "halves": "0.5", "½": "0.5", "quarter": "0.25", "¼": "0.25"}
_FASTEST_SOUND = 2e4
"""In m/s. Sound is slower than this in every solid, and radio waves are far faster."""
_LOWEST_BARE_RADIO, _LOWEST_BARE_SOUND = 1e4, 20.0
"""A frequency with no unit below these is more likely meant in kHz, MHz or GHz than in hertz."""

_HIGHEST_SOUND_IN_AIR, _MIN_EXTENT = 2e5, 0.02
_SPEEDS = {"m/s": 1.0, "km/s": 1e3, "mm/us": 1e3, "mm/µs": 1e3, "ft/s": 0.3048}


class Wave(NamedTuple):
    """A frequency in hertz, if one is known, and the speed of the wave in m/s."""

    frequency: float | None = None
    speed: float = SPEED_OF_LIGHT

    @property
    def metres(self) -> float:
        """The wavelength."""
        return 1 / wavelengths_per("m", self)


def metres_per_second(value: float | str | None) -> float:
    """A speed such as "343 m/s", or a bare number of m/s; with None, that of light."""
    if value is None:
        return SPEED_OF_LIGHT
    parts = split_quantity(str(value))
    if parts is None or parts[1] not in (*_SPEEDS, "") or not 0 < parts[0] * _SPEEDS.get(parts[1], 1) <= 3.001e8:
        raise InputError(f'must be a speed such as "343 m/s", and not above that of light; got {value!r}')
    return parts[0] * _SPEEDS.get(parts[1], 1.0)


def doubts(wave: Wave, extent: float) -> list[str]:
    """A note if the frequency makes no sense for the wave, given the array's extent in wavelengths."""
    if wave.frequency and wave.speed < _FASTEST_SOUND and 0 < extent < _MIN_EXTENT:
        return [f"At {wave.frequency:g} Hz the array spans only {extent:.3g} wavelengths; check the frequency's unit."]
    if wave.frequency is None or wave.speed != SPEED_OF_LIGHT:
        return []
    if wave.frequency > _HIGHEST_SOUND_IN_AIR and not 0 < extent < _MIN_EXTENT:
        return []
    return [
        f"At the speed of light a wavelength is {wave.metres:,.4g} m, and the array spans {extent:.3g} of them. "
        'For sound, give --wave-speed (array.wave_speed), as in "343 m/s".'
    ]


def _fraction_of_wavelength(text: str) -> float | None:
    """The wavelengths in a unit such as "lambda/2", "half wavelengths" or "0.5λ"."""
    text = re.sub(r"[\s_()]+|(?<=[a-z])-", " ", text).strip()
    text = re.sub(r"(?<=\d),(?=\d)", ".", text)
    text = re.sub(r"(?<=[a-zλ]) ?half$", "/2", text)
    for word, number in _FRACTION_WORDS.items():
        text = text.replace(word, number)
    if (found := _FRACTION.fullmatch(text)) is None:
        return None
    times, under, over, by = (float(found[part] or 1) for part in ("times", "under", "over", "by"))
    return times * by / (under * over) if times * by * under * over else None


def length_unit(word: str) -> str | None:
    """The standard name of a unit of length, such as "mm" or "0.5 wavelengths", or None if the word is none."""
    text = word.strip().lower()
    if text in _LENGTH_UNITS:
        return _LENGTH_UNITS[text]
    fraction = _fraction_of_wavelength(text) if len(text) < 60 else None
    if fraction is None:
        return None
    return WAVELENGTHS if fraction == 1 else f"{fraction:.12f}".rstrip("0").rstrip(".") + f" {WAVELENGTHS}"


def leading_unit(text: str) -> str | None:
    """The unit of length with which a phrase begins, as in "lambda/2 (both axes)"."""
    ends = [found.end() for found in re.finditer(r"\w(?!\w|\.\d|\s*[/*]\s*\d)", text[:60])]
    return next((unit for end in reversed(ends) if (unit := length_unit(text[:end]))), None)


def split_quantity(text: str) -> tuple[float, str] | None:
    """ "5.3 mm" as (5.3, "mm"), or None if the text is no finite number with an optional unit."""
    match = _QUANTITY.fullmatch(text.strip()) if len(text) < 200 else None
    return (float(match[1]), match[2].lower()) if match and math.isfinite(float(match[1])) else None


def hertz(value: float | str, speed: float = SPEED_OF_LIGHT) -> float:
    """A frequency such as "28 GHz", or a bare number of hertz that is likely for a wave of this speed."""
    parts = split_quantity(str(value))
    if parts is None or parts[1] not in (*HERTZ, "") or not 0 < parts[0] < 1e18:
        raise InputError(f'must be a positive frequency such as "28 GHz"; got {value!r}')
    sound = speed < _FASTEST_SOUND
    if not parts[1] and parts[0] < (_LOWEST_BARE_SOUND if sound else _LOWEST_BARE_RADIO):
        likely = ("kHz", "MHz", "Hz") if sound else ("GHz", "MHz", "Hz")
        examples = " or ".join(f'"{parts[0]:g} {unit}"' for unit in likely)
        raise InputError(f"{value!r} has no unit and is too low for hertz; write it as in {examples}")
    return parts[0] * HERTZ.get(parts[1], 1.0)


def wavelengths_per(unit: str, wave: Wave) -> float:
    """The wavelengths in one `unit`."""
    if unit.endswith(WAVELENGTHS):
        return float(unit.removesuffix(WAVELENGTHS) or 1)
    if wave.frequency is None:
        raise InputError(f"a length in {unit} needs a frequency: give array.frequency in a spec, or --frequency")
    return METRES[unit] * wave.frequency / wave.speed


def wavelengths(value: float | str, wave: Wave) -> float:
    """A length such as "5.3 mm", or a bare number of wavelengths."""
    if not isinstance(value, str):
        return float(value)
    parts = split_quantity(value)
    unit = length_unit(parts[1]) if parts else None
    if parts is None or unit is None:
        raise InputError(f'must be a number of wavelengths, or a length such as "5.3 mm"; got {value!r}')
    return parts[0] * wavelengths_per(unit, wave)
