"""The benchmark cases, with the figures that the literature gives for them."""

import tomllib
from functools import cache
from pathlib import Path
from typing import Any

from jaxarray.model.errors import InputError
from jaxarray.model.fields import nearest

FOLDER = Path(__file__).parent


@cache
def published() -> dict[str, dict[str, Any]]:
    """By a case's name: its figure, its time limit, and any published value with its source."""
    return tomllib.loads((FOLDER / "published.toml").read_text("utf-8"))


def path(name: str) -> Path:
    """The spec of a case."""
    if name not in published():
        raise InputError(f"there is no case {name!r}; the nearest is {nearest(name, published())!r}")
    return FOLDER / f"{name}.toml"
