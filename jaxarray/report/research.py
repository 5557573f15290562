"""The charts of a study of starts, and of a bench of optimisers."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from jaxarray.report.canvas import BLUE, GREY, RED, label

_MAX_BINS = 30
_MIN_SHORTFALL = 1e-5


def study(found: Any, axes: Sequence[Axes]) -> None:
    """On three axes: the figures of the starts, how often each optimum was reached, and the time to each figure."""
    ended = np.isfinite(found.figures)
    groups = [found.figures[found.met], found.figures[ended & ~found.met]]
    axes[0].hist(
        groups, min(_MAX_BINS, len(ended)), stacked=True, color=[BLUE, GREY], label=["meets its limits", "misses one"]
    )
    axes[0].legend(fontsize=8)
    label(axes[0], f"{len(ended):,} starts", found.figure, "starts")
    axes[1].bar(np.arange(found.distinct) + 1, np.bincount(found.optima[ended]), color=BLUE)
    label(axes[1], f"{found.distinct:,} distinct optima", "optimum, the best first", "starts that reached it")
    for axis in (axes[0].yaxis, axes[1].xaxis, axes[1].yaxis):
        axis.set_major_locator(MaxNLocator(integer=True))
    targets = np.sort(groups[0])
    axes[2].step(
        targets,
        [found.time_to(target) for target in targets],
        ".-",
        where="post" if found.sense > 0 else "pre",
        color=BLUE,
    )
    axes[2].set_yscale("log" if len(targets) else "linear")
    label(axes[2], "Expected time to reach a figure", found.figure, "seconds of one core or lane")
    for ax in (axes[0], axes[2]):
        ax.ticklabel_format(axis="x", useOffset=False)
        if found.target is not None:
            ax.axvline(found.target, color=RED, linestyle="--", linewidth=1)


def profiles(names: Sequence[str], ratios: np.ndarray, shortfalls: np.ndarray, axes: Sequence[Axes]) -> None:
    """On two axes: the share of starts within a factor of the quickest, and within a shortfall of the best."""
    for ax, values, lowest in ((axes[0], ratios, 1.0), (axes[1], shortfalls, _MIN_SHORTFALL)):
        end = 2 * values[np.isfinite(values)].max(initial=lowest)
        for name, row in zip(names, np.maximum(values, lowest), strict=True):
            steps = np.r_[lowest, np.sort(row[np.isfinite(row)]), end]
            ax.step(steps, (row <= steps[:, None]).mean(1), where="post", label=name)
        ax.set(xscale="log", ylim=(-0.02, 1.02))
    axes[0].legend(fontsize=8)
    label(axes[0], "Time to come near the best", "time over the quickest's", "share of starts")
    label(axes[1], "How near the best", "shortfall (nepers)", "share of starts")
