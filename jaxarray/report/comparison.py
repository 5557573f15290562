"""Several designs side by side: their figures, and their cuts over one another."""

from collections.abc import Mapping
from functools import partial
from html import escape

import numpy as np
from matplotlib.axes import Axes

from jaxarray.analysis.check import DesignCheck
from jaxarray.model.result import Outcome
from jaxarray.report import glossary, page, plots, wording, zoom
from jaxarray.report.canvas import label


def cells(outcomes: Mapping[str, Outcome]) -> list[list[str]]:
    """A heading, and a row for each figure that any of the designs has."""
    keys = dict.fromkeys(key for entry in outcomes.values() for key in entry.figures if key != "notes")
    rows = [["", *outcomes]]
    if any(entry.limits for entry in outcomes.values()):
        rows.append(["Limits", *map(wording.overall_verdict, outcomes.values())])
    for key in keys:
        texts = [glossary.value_text(key, entry.figures.get(key)) or "" for entry in outcomes.values()]
        if any(texts):
            rows.append([glossary.term_of(key)[1].words, *texts])
    return rows


def notes(outcomes: Mapping[str, Outcome]) -> list[str]:
    """Each design's notes, and a warning where their levels are not taken over the same directions."""
    said = [f"{name}: {note}" for name, entry in outcomes.items() for note in wording.notes(entry)]
    measures = {
        repr(
            [(beam.guard, beam.view, beam.scan, beam.cut) for beam in entry.problem.beams]
            + [entry.problem.spectrum.band]
        )
        for entry in outcomes.values()
    }
    if len(measures) > 1:
        said.append("The designs have different regions, scans or bands; give one spec to judge them all alike.")
    return said


def _cuts(designs: Mapping[str, DesignCheck], axis: int) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """The angles and levels of each design that has a cut along this axis."""
    having = {name: entry for name, entry in designs.items() if axis < entry.problem.rank_of(entry.problem.beams[0])}
    found = {name: plots.cut_levels(entry, 0, axis) for name, entry in having.items()}
    return {name: (path.angles, levels) for name, (path, levels) in found.items()}


def _floor_db(designs: Mapping[str, DesignCheck], cuts: dict[str, tuple[np.ndarray, np.ndarray]]) -> float:
    return min((plots.floor_db(designs[name], levels) for name, (_, levels) in cuts.items()), default=-40)


def overlay(designs: Mapping[str, DesignCheck], ax: Axes, axis: int = 0) -> None:
    """The cut of each design's first beam, towards x (`axis` 0) or y."""
    _draw_cuts(designs, _cuts(designs, axis), axis, ax)


def _draw_cuts(
    designs: Mapping[str, DesignCheck], cuts: dict[str, tuple[np.ndarray, np.ndarray]], axis: int, ax: Axes
) -> None:
    lines = [
        ax.plot(angles, levels, color=zoom.COLORS[list(designs).index(name) % len(zoom.COLORS)], linewidth=0.9)[0]
        for name, (angles, levels) in cuts.items()
    ]
    for text in ax.legend(lines, list(cuts), fontsize=8, loc="upper right").get_texts():
        text.set_parse_math(False)
    ax.set_ylim(_floor_db(designs, cuts), 3)
    ax.grid(alpha=0.25)
    label(ax, f"Cuts towards {'xy'[axis]}", "angle (°)", "level (dB)")


def html(outcomes: Mapping[str, Outcome], designs: Mapping[str, DesignCheck]) -> str:
    """comparison.html."""
    rows = cells(outcomes)
    by_axis = {axis: cuts for axis in (0, 1) if (cuts := _cuts(designs, axis))}

    def layout(name: str, ax: Axes) -> None:
        plots.layout(designs[name], ax)
        ax.set_title(name, parse_math=False, fontsize=11)

    draws = [partial(_draw_cuts, designs, cuts, axis) for axis, cuts in by_axis.items()]
    draws += [partial(layout, name) for name in designs]
    parts = [page.table(rows[0], rows[1:]), *(f"<p>{escape(note)}</p>" for note in notes(outcomes))]
    parts.append(page.pictures(draws))
    for axis, cuts in by_axis.items():
        ends = [(entry[0], entry[-1]) for entry, _ in cuts.values()]
        angles = np.linspace(
            max(low for low, _ in ends), min(high for _, high in ends), max(len(entry) for entry, _ in cuts.values())
        )
        levels = {name: np.interp(angles, entry, found) for name, (entry, found) in cuts.items()}
        parts.append(zoom.figure(f"Cuts towards {'xy'[axis]}", angles, levels, _floor_db(designs, cuts)))
    return page.document("Comparison", parts)
