"""The type of code that serves both NumPy and JAX. This module imports neither."""

from typing import Any, TypeAlias

AnyArray: TypeAlias = Any
"""A NumPy or JAX array, or a scalar: whichever the accompanying array module `xp` works on."""
