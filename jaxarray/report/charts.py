"""The charts of a search and of a sweep. Each draws on the matplotlib axis that it is given."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxarray.model.result import Outcome
from jaxarray.report import glossary
from jaxarray.report.canvas import BLUE, GREY, RED, label


def _figure_name(outcome: Outcome) -> str:
    return outcome.problem.goal.objective.name


def convergence(outcome: Outcome, ax: Axes) -> None:
    if outcome.history:
        times, values = np.transpose(outcome.history)
        ax.step(
            [*times, max(outcome.run.get("seconds", 0), times[-1])],
            [*values, values[-1]],
            where="post",
            color=BLUE,
            label="best checked design",
        )
    if (final := outcome.figures.get(_figure_name(outcome))) is not None:
        ax.plot(outcome.run.get("seconds", 0), final, "o", color=BLUE, label="result")
    if outcome.proof.bound is not None:
        ax.axhline(outcome.proof.bound, color=RED, linestyle="--", linewidth=1, label="proved bound")
    ax.ticklabel_format(useOffset=False)
    ax.set_xlim(left=0)
    if ax.lines:
        ax.legend(fontsize=8)
    label(ax, "Best so far", "time (s)", glossary.axis_label(_figure_name(outcome)))


def starts(outcome: Outcome, ax: Axes) -> None:
    """The outcome of every start that ran to its end."""
    counting = any("excess_db" in row for row in outcome.starts)
    rows = [row for row in outcome.starts if row.get("excess_db" if counting else "figure") is not None]
    for bred, color, name in ((False, GREY, "fresh"), (True, BLUE, "from a good start")):
        keys = ("count", "excess_db") if counting else ("index", "figure")
        if points := [[row[key] for key in keys] for row in rows if ("from start" in row["origin"]) == bred]:
            x, y = np.transpose(points)
            ax.scatter(x, y, s=10, color=color, linewidths=0, label=name)
    if rows:
        ax.legend(fontsize=8)
    ax.ticklabel_format(useOffset=False)
    title = f"Starts: {len(outcome.starts):,}; dropped early: {len(outcome.starts) - len(rows):,}"
    label(
        ax,
        title,
        "elements" if counting else "start",
        "excess over the limits (dB)" if counting else glossary.axis_label(_figure_name(outcome)),
    )


def trade_off(
    ax: Axes, key: str, name: str, values: Sequence[float | str], figures: Sequence[float | None], met: Sequence[bool]
) -> None:
    numeric = all(isinstance(value, int | float) for value in values)
    x, y = np.array(values if numeric else range(len(values)), float), np.array(figures, float)
    good = np.array(met, bool)
    ax.plot(x[good], y[good], "o-", color=BLUE, label="limits met")
    if not good.all():
        ax.plot(x[~good], y[~good], "x", color=RED, label="a limit is missed or not verified")
        ax.legend(fontsize=8)
    if not numeric:
        ax.set_xticks(x, [str(value) for value in values], parse_math=False)
    ax.grid(alpha=0.25)
    label(ax, "Trade-off", key, name)


def codebook(key: str, values: Sequence[float | str], outcomes: Sequence[Outcome]) -> Figure:
    """The gain, and the worst active reflection or else the sidelobe level, against the swept direction."""
    known, picture = outcomes[0].figures, Figure((6, 6), layout="constrained")
    first = "gain_dbi" if "gain_dbi" in known else "directivity_dbi"
    second = "active_reflection_db" if "active_reflection_db" in known else "sll_db"
    titles = {"active_reflection_db": "Worst active reflection", "sll_db": "Sidelobe level"}
    for ax, name in zip(picture.subplots(2, sharex=True), (first, second), strict=True):
        trade_off(
            ax,
            key,
            name,
            values,
            [outcome.figures.get(name) for outcome in outcomes],
            [outcome.met for outcome in outcomes],
        )
        if (limit := outcomes[0].problem.beams[0].limits.get(name)) is not None:
            ax.axhline(limit, color=RED, linewidth=1)
        ax.ticklabel_format(axis="y", useOffset=False)
        label(ax, titles.get(name, "Gain"), key, name)
    return picture
