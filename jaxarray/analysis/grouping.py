"""Whether elements that share a control have the same setting, and the runs of neighbours that weights fall into."""

import numpy as np

_SAME = 1e-6
"""Settings that differ by less than this share of the largest are equal."""


def order_along(positions: np.ndarray) -> np.ndarray:
    """The elements in their order along the array's longest axis."""
    return np.argsort(positions[:, np.ptp(positions, axis=0).argmax()], kind="stable")


def runs_of(settings: np.ndarray, positions: np.ndarray, active: np.ndarray) -> np.ndarray:
    """Labels for the runs of neighbours that have one setting. An element that is off belongs to the run before it."""
    order = order_along(positions)
    labels = np.zeros(len(settings), int)
    changes = np.zeros(len(order), int)
    changes[np.flatnonzero(active[order])[1:]] = (
        np.abs(np.diff(settings[order][active[order]])) > _SAME * np.abs(settings).max()
    )
    labels[order] = changes.cumsum()
    return labels


def spread(settings: np.ndarray, labels: np.ndarray) -> float:
    """The largest difference of a setting from the first of its group, against the largest setting."""
    _, firsts, group_of = np.unique(labels, return_index=True, return_inverse=True)
    return float(np.abs(settings - settings[firsts[group_of]]).max() / np.abs(settings).max())
