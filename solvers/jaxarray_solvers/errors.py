"""The errors that a caller may want to catch. Importing them imports neither JAX nor cvxpy."""


class NoWorkers(Exception):
    """The cluster had no suitable worker for as long as there was time to wait."""


class Unlicensed(ValueError):
    """A solver is installed, but has no licence for this problem."""
