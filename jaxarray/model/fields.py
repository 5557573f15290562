"""The kinds of value that a spec holds, and the wording of what is wrong with one."""

import difflib
import math
import numbers
import os
from collections.abc import Callable, Iterable, Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator

from jaxarray.model import units
from jaxarray.model.errors import InputError


def nearest(word: str, known: Iterable[str]) -> str:
    return difflib.get_close_matches(str(word).lower(), list(known), 1, 0.0)[0]


def number(test: Callable[[float], bool] = lambda _: True, wanted: str = "a number") -> Callable[[Any], float]:
    """A validator of finite numbers that pass `test`."""

    def check(value: Any) -> float:
        real = isinstance(value, numbers.Real) and not isinstance(value, bool) and -1e300 < value < 1e300  # type: ignore[operator]
        if not (real and math.isfinite(value) and test(float(value))):
            raise InputError(f"must be {wanted}; got {value!r}")
        return float(value)

    return check


def whole(least: int, most: int) -> Callable[[Any], int]:
    check = number(lambda x: x == int(x) and least <= x <= most, f"a whole number from {least} to {most:,}")
    return lambda value: int(value if isinstance(value, int) and check(value) else check(value))


def length(positive: bool) -> Callable[[Any], float | str]:
    """A validator of wavelengths, or of a length with its unit, which stays text until the frequency is known."""
    check = number(lambda x: abs(x) <= 1e9 and (x > 0 or not positive), "a positive length" if positive else "a length")

    def either(value: Any) -> float | str:
        if not isinstance(value, str):
            return check(value)
        if units.wavelengths(value, units.Wave(1.0)) <= 0 and positive:
            raise InputError(f"must be a positive length; got {value!r}")
        return value

    return either


def pair(check: Callable[[Any], Any], single: bool = False) -> Callable[[Any], Any]:
    """A validator of two values, or also of one if `single`."""

    def both(value: Any) -> Any:
        if isinstance(value, list | tuple | np.ndarray) and len(value) == 2:
            return check(value[0]), check(value[1])
        if single and not isinstance(value, list | tuple | np.ndarray):
            return check(value)
        raise InputError(f"must be {'one value or ' if single else ''}a pair [a, b]; got {value!r}")

    return both


def one_of(*words: str) -> BeforeValidator:
    """A validator of one of these words, in any letter case."""

    def check(value: Any) -> str:
        word = value.strip().lower() if isinstance(value, str) else None
        if word not in words:
            raise InputError(
                f"must be one of {', '.join(words)}; got {value!r} (did you mean {nearest(value, words)}?)"
            )
        return str(word)

    return BeforeValidator(check, json_schema_input_type=Literal[words])


def frequency(value: Any) -> float | str:
    units.hertz(value)
    return value if isinstance(value, str) else float(value)


def speed(value: Any) -> float | str:
    units.metres_per_second(value)
    return value if isinstance(value, str) else float(value)


def coordinates(check: Callable[[Any], Any], sizes: tuple[int, ...]) -> Callable[[Any], Any]:
    """A validator of as many values as one of `sizes`."""

    def each(value: Any) -> Any:
        if not isinstance(value, list | tuple | np.ndarray) or len(value) not in sizes:
            raise InputError(
                f"must be {'a pair [a, b] or ' if 2 in sizes else ''}three values [x, y, z]; got {value!r}"
            )
        return tuple(map(check, value))

    return each


def listed(value: Any) -> Any:
    """A lone item where a list is expected counts as a list of one."""
    return value.tolist() if isinstance(value, np.ndarray) else value if isinstance(value, list | tuple) else [value]


def checked(check: Callable[[Any], Any]) -> BeforeValidator:
    return BeforeValidator(check)


Number = Annotated[float, checked(number())]
Positive = Annotated[float, checked(number(lambda x: x > 0, "a positive number"))]
BelowPeak = Annotated[float, checked(number(lambda x: -300 <= x < 0, "negative: a level in dB below the peak"))]
Size = Annotated[float | str, checked(length(True))]
Point = Annotated[tuple[float | str, float | str], checked(pair(length(False)))]
Place = Annotated[tuple[float | str, ...], checked(coordinates(length(False), (2, 3)))]
Vector = Annotated[tuple[float, ...], checked(coordinates(number(), (3,)))]
Frequency = Annotated[float | str, checked(frequency)]
FileName = Annotated[str, checked(lambda value: os.fspath(value) if isinstance(value, os.PathLike) else value)]


class SpecTable(BaseModel):
    """A table of the spec: immutable, and closed to unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        keys = {str(key).strip().lower(): value for key, value in data.items()}
        if len(keys) < len(data):
            raise InputError("a key is given twice, in different letter case")
        for key in keys:
            if key not in cls.model_fields:
                raise InputError(f"unknown key {key!r}; the nearest known key is {nearest(key, cls.model_fields)!r}")
        return keys

    def require(self, what: str, needed: Iterable[str], among: Iterable[str]) -> None:
        """Of the keys `among`, exactly those `needed` must be set."""
        needed = tuple(needed)
        for key in among:
            if (getattr(self, key) is None) == (key in needed):
                raise InputError(f"{what} {'needs' if key in needed else 'does not take'} the key {key!r}")


def describe(error: ValidationError) -> str:
    """The first fault, as "table.key: what is wrong"."""
    fault = error.errors()[0]
    steps = [f"[{step + 1}]" if isinstance(step, int) else f".{step}" for step in fault["loc"]]
    path = "".join(steps).lstrip(".").replace("beam[1]", "beam")
    if fault["type"] == "value_error":
        text = str(fault["ctx"]["error"])
    elif fault["type"] == "missing":
        text = "is missing"
    else:
        wanted = "must be a table" if fault["type"] == "model_type" else fault["msg"].replace("Input should", "must")
        text = f"{wanted.replace('valid tuple', 'list')}; got {fault['input']!r:.80}"
    return f"{path}: {text}" if path else text
