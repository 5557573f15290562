"""The bundled specs."""

import difflib
import tomllib
from pathlib import Path

from jaxarray.model.errors import InputError


def titles() -> dict[str, str]:
    return {
        file.stem: tomllib.loads(file.read_text("utf-8"))["title"]
        for file in sorted(Path(__file__).parent.glob("*.toml"))
    }


def path(name: str) -> Path:
    known = titles()
    if (stem := name.removesuffix(".toml")) not in known:
        nearest = difflib.get_close_matches(stem, known, 1, 0)[0]
        raise InputError(
            f"there is no example {name!r}; the nearest is {nearest!r}, and `jaxarray example` lists them all"
        )
    return Path(__file__).parent / f"{stem}.toml"
