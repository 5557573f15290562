"""The one exception that bad input raises."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


class InputError(ValueError):
    """A spec, file or argument that cannot be used. The message names the cause."""


@contextmanager
def blame(key: str | Path) -> Iterator[None]:
    """Put `key`, a key of the spec or a file, in front of the message of any InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
