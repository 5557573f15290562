"""The one exception that bad input raises."""


class InputError(ValueError):
    """A spec, file or argument that cannot be used. The message names the cause."""
