"""The amplitude and the phase with which each element is driven."""

import numpy as np
from matplotlib.axes import Axes

from jaxarray.analysis.check import DesignCheck
from jaxarray.report.canvas import BLUE, decibels, label, named


def _draw(design: DesignCheck, ax: Axes, beam: int, values: np.ndarray, name: str, unit: str, colors: str) -> None:
    """Against x for a line, as colours over a plane, and against the element's number in space."""
    on, (x, y) = design.listed.weights[beam] != 0, design.listed.positions[:, :2].T
    title, is_planar = named(design, beam, name.capitalize()), not np.ptp(design.listed.positions[:, 2:], axis=0).any()
    if is_planar and np.ptp(y) and design.problem.antenna.frames is None:
        ends = (-180, 180) if name == "phase" else (min(values[on].min(), -1), 0)
        size = np.clip(5000 / len(x), 0.05, 40)
        dots = ax.scatter(x[on], y[on], s=size, c=values[on], cmap=colors, vmin=ends[0], vmax=ends[1], linewidths=0)
        ax.figure.colorbar(dots, ax=ax, label=unit, shrink=0.85)
        ax.set_aspect("equal", "datalim")
        return label(ax, title, "x (λ)", "y (λ)")
    along_x = is_planar and not np.ptp(y)
    ax.plot((x if along_x else np.arange(1, len(x) + 1))[on], values[on], "o", color=BLUE, markersize=3.5)
    if name == "phase":
        ax.set(ylim=(-190, 190), yticks=range(-180, 181, 90))
    ax.grid(alpha=0.25)
    return label(ax, title, "x (λ)" if along_x else "element", f"{name} ({unit})")


def amplitude(design: DesignCheck, ax: Axes, beam: int = 0) -> None:
    """Below the strongest element."""
    sizes = np.abs(design.listed.weights[beam])
    _draw(design, ax, beam, decibels(sizes / sizes.max()).round(6), "amplitude", "dB", "viridis")


def phase(design: DesignCheck, ax: Axes, beam: int = 0) -> None:
    """With the steering in it."""
    _draw(
        design,
        ax,
        beam,
        np.angle(design.listed.weights[beam].round(12) + 0.0, deg=True),
        "phase",
        "°",
        "twilight_shifted",
    )
