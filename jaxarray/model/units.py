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


_HIGHEST_SOUND_IN_AIR, _LEAST_EXTENT = 2e5, 0.02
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
    """A note if the frequency makes no sense for light, given the array's extent in wavelengths."""
    if wave.frequency is None or wave.speed != SPEED_OF_LIGHT:
        return []
    if wave.frequency > _HIGHEST_SOUND_IN_AIR and not 0 < extent < _LEAST_EXTENT:
        return []
    return [
        f"At the speed of light a wavelength is {wave.metres:,.4g} m, and the array spans {extent:.3g} of them. "
        'For sound, give --wave-speed (array.wave_speed), as in "343 m/s".'
    ]


def length_unit(word: str) -> str | None:
    """The standard name of a unit of length, or None if the word is none."""
    return _LENGTH_UNITS.get(word.strip().lower())


def split_quantity(text: str) -> tuple[float, str] | None:
    """ "5.3 mm" as (5.3, "mm"), or None if the text is no finite number with an optional unit."""
    match = _QUANTITY.fullmatch(text.strip()) if len(text) < 200 else None
    return (float(match[1]), match[2].lower()) if match and math.isfinite(float(match[1])) else None


def hertz(value: float | str) -> float:
    """A frequency such as "28 GHz", or a bare number of hertz."""
    parts = split_quantity(str(value))
    if parts is None or parts[1] not in (*HERTZ, "") or not 0 < parts[0] < 1e18:
        raise InputError(f'must be a positive frequency such as "28 GHz"; got {value!r}')
    if not parts[1] and parts[0] < 1e4:
        raise InputError(f'{value!r} has no unit and is too low for hertz; write it as in "{parts[0]:g} GHz"')
    return parts[0] * HERTZ.get(parts[1], 1.0)


def wavelengths_per(unit: str, wave: Wave) -> float:
    """The wavelengths in one `unit`."""
    if unit == WAVELENGTHS:
        return 1.0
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
