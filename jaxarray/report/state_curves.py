"""Sidelobe level, gain and beamwidth against the scan angle and against frequency.

Each curve passes through the state with the worst sidelobe. Its few points show a trend; the check is not made on them.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from jaxarray.analysis import coverage
from jaxarray.analysis.check import DesignCheck
from jaxarray.figures.directivity import DIRECTIVITY
from jaxarray.figures.figure import Figure, OverStates
from jaxarray.figures.gain import GAIN
from jaxarray.figures.lobe_widths import WIDTHS
from jaxarray.figures.sidelobe_level import SIDELOBE_LEVEL
from jaxarray.model.errors import InputError
from jaxarray.model.regions import lifted
from jaxarray.radiation.domain import Direction, TooLarge
from jaxarray.radiation.scan import Scan, normalised
from jaxarray.radiation.sphere import Circle
from jaxarray.radiation.states import State
from jaxarray.report import wording, worst_state
from jaxarray.report.canvas import BLUE, GREEN, RED, label, named
from jaxarray.report.state_view import StateView

_POINTS = 9
"""Evenly spaced states on a curve. The worst and the nominal one are added. Each costs a whole pattern."""
_SAME_STATE = 1e-9
_MIN_SPAN_DB = 1.0
"""The least height of a panel, so that rounding errors do not look like a trend."""
_NO_FIELD_DB = -200.0
"""A level below this stands for no field at all, as at the horizon of an element, and is left out."""
_HALF_POWER_WIDTHS = {"along x": WIDTHS[0], "along y": WIDTHS[2]}


class StateCurves(NamedTuple):
    """Figures by name, along `abscissa`. A value is NaN where the figure does not exist or is too large to compute."""

    abscissa: np.ndarray
    states: list[State]
    values: dict[str, np.ndarray]


def _gain_figure(design: DesignCheck, beam: int) -> Figure:
    return GAIN if GAIN.shown(design.problem, design.problem.beams[beam]) else DIRECTIVITY


def _value(design: DesignCheck, beam: int, figure: Figure, state: State) -> float:
    try:
        if figure.needs_whole_pattern:
            design.problem.antenna.element.require_coverage()
        if isinstance(figure.exact, OverStates):
            value = figure.exact.measure(design.cases.pattern_at(beam, state))
        else:
            value = design.cases.sidelobes_at(beam, state)
    except (TooLarge, InputError, ZeroDivisionError):
        return math.nan
    return math.nan if value is None or value < _NO_FIELD_DB else value


def _curves(design: DesignCheck, beam: int, points: list[tuple[float, State]]) -> StateCurves:
    """Of points with the same abscissa, the first is kept."""
    kept = np.unique(np.round([abscissa for abscissa, _ in points], 6), return_index=True)[1]
    states = [points[index][1] for index in kept]
    widths = [width for width in _HALF_POWER_WIDTHS.values() if width.shown(design.problem, design.problem.beams[beam])]
    figures = [SIDELOBE_LEVEL, _gain_figure(design, beam), *widths]
    rows = np.array([[_value(design, beam, figure, state) for figure in figures] for state in states])
    values = {figure.name: column for figure, column in zip(figures, rows.T, strict=True)}
    return StateCurves(np.array([points[index][0] for index in kept]), states, values)


def _worst_state(design: DesignCheck, beam: int) -> State:
    """That of the worst sidelobe, or the nominal state if there is none."""
    worst = worst_state.worst_sidelobe(design, beam)
    return (StateView.nominal(design, beam) if worst is None else worst.view).state


def _move(scan: Scan, aim: Direction) -> np.ndarray:
    """A vector (2,) along the scan's two axes that points from the beam's own steering towards `aim`."""
    target = np.array(aim)
    if len(aim) == 2:
        return target - scan.aim
    if isinstance(scan.domain, Circle):
        turn = scan.angles_on_cut(target) - scan.angles_on_cut(scan.aim)
        return np.array([math.remainder(turn, 2 * math.pi), 0.0])
    tangents = np.array([scan.domain.tangent(scan.beam.aim, plane) for plane in (0, math.pi / 2)])
    return np.linalg.lstsq(tangents.T, target - scan.aim, rcond=None)[0]


def over_scan(design: DesignCheck, beam: int) -> StateCurves:
    """Across the scan range through the worst steering, at the worst frequency, by degrees from the own steering."""
    scan, worst = StateView.nominal(design, beam).scan, _worst_state(design, beam)
    offset = np.divide(_move(scan, worst.aim), scan.extent, out=np.zeros(2), where=scan.extent > 0)
    if np.linalg.norm(offset) < _SAME_STATE:
        offset = np.eye(2)[scan.extent.argmax()]
    side = float(np.sign(offset[np.abs(offset).argmax()]))
    shares = np.linspace(-1, 1, _POINTS)
    aims = scan.aims(np.outer(shares, side * normalised(offset))).tolist()
    steerings = [(side, worst.aim), (0.0, scan.beam.aim), *zip(np.sign(shares), map(tuple, aims), strict=True)]

    def degrees_from_own(aim: Direction) -> float:
        chord = np.linalg.norm(lifted(np.array(aim)) - lifted(scan.aim))
        return math.degrees(2 * math.asin(min(chord / 2, 1)))

    return _curves(design, beam, [(sign * degrees_from_own(aim), State(aim, worst.ratio)) for sign, aim in steerings])


def over_band(design: DesignCheck, beam: int) -> StateCurves:
    """Across the band at the worst steering, by the frequency over the design frequency."""
    states, worst = design.cases.steerings[beam].states, _worst_state(design, beam)
    ratios = np.linspace(*states.band, _POINTS)
    if states.listed_ratios is not None:
        listed = np.sort(states.listed_ratios)
        ratios = listed[np.linspace(0, len(listed) - 1, _POINTS).round().astype(int)]
    return _curves(design, beam, [(ratio, State(worst.aim, ratio)) for ratio in (worst.ratio, 1.0, *ratios.tolist())])


def _draw_level(ax: Axes, x: np.ndarray, values: np.ndarray, limit: float | None) -> None:
    ax.plot(x, values, ".-", color=BLUE, linewidth=1)
    if limit is not None:
        ax.axhline(limit, color=RED, linewidth=1.2)
    low, high = ax.get_ylim()
    padding = max(_MIN_SPAN_DB - (high - low), 0) / 2 + 0.08 * (high - low)
    ax.set_ylim(low - padding, high + padding)


def _draw(design: DesignCheck, beam: int, curves: StateCurves, ax: Axes, title: str, x: np.ndarray, name: str) -> None:
    """Three panels, one above the other, in the place of `ax`."""
    ax.set_axis_off()
    label(ax, title, "", "")
    bottom = ax.inset_axes((0, 0, 1, 0.31))
    middle, top = (ax.inset_axes((0, height, 1, 0.31), sharex=bottom) for height in (0.345, 0.69))
    stated, gain = design.problem.beams[beam], _gain_figure(design, beam).name
    holds_gain = stated.scans_every_limit or all(state.aim == stated.aim for state in curves.states)
    _draw_level(top, x, curves.values[SIDELOBE_LEVEL.name], stated.sll_db)
    _draw_level(middle, x, curves.values[gain], stated.limits.get(gain) if holds_gain else None)
    if worst_state.worst_sidelobe(design, beam) is not None:
        at = curves.states.index(_worst_state(design, beam))
        top.plot(x[at], curves.values[SIDELOBE_LEVEL.name][at], "o", color=RED, fillstyle="none", markersize=9)
    for (axis, width), color in zip(_HALF_POWER_WIDTHS.items(), (BLUE, GREEN), strict=True):
        if width.name in curves.values:
            bottom.plot(x, curves.values[width.name].round(6), ".-", color=color, linewidth=1, label=axis)
    if len(bottom.lines) > 1:
        bottom.legend(fontsize=7, ncols=2)
    names = ("sidelobe\nlevel (dB)", f"{gain.removesuffix('_dbi')}\n(dBi)", "half-power\nwidth (°)")
    for panel, quantity in zip((top, middle, bottom), names, strict=True):
        panel.set_ylabel(quantity, fontsize=8)
        panel.tick_params(labelsize=8, labelbottom=panel is bottom)
        panel.ticklabel_format(useOffset=False)
        panel.grid(alpha=0.25)
        if not any(np.isfinite(line.get_ydata()).any() for line in panel.lines if line.get_marker() == "."):
            panel.text(0.5, 0.6, "not available", transform=panel.transAxes, ha="center", fontsize=8)
    bottom.set_xlabel(name)


def scan(design: DesignCheck, ax: Axes, beam: int = 0) -> None:
    """The figures against the scan angle."""
    curves = over_scan(design, beam)
    first, last = (coverage.worst_case(design.problem, beam, curves.states[end]) for end in (0, -1))
    title = "Over the scan" + (f", at {wording.frequency(first)}" if design.problem.spectrum.has_band else "")
    ends = f"from {wording.angles(first.steering_deg)} to {wording.angles(last.steering_deg)}"
    name = "scan angle from the beam's own steering (°)"
    _draw(design, beam, curves, ax, f"{named(design, beam, title)}\n{ends}", curves.abscissa, name)


def band(design: DesignCheck, ax: Axes, beam: int = 0) -> None:
    """The figures against frequency."""
    curves, title = over_band(design, beam), named(design, beam, "Over the band")
    if design.problem.beams[beam].scans:
        steering = coverage.worst_case(design.problem, beam, curves.states[0]).steering_deg
        title += f"\nsteering {wording.angles(steering)}"
    x, name = curves.abscissa, "frequency / design frequency"
    if (hertz := design.problem.spectrum.frequency) is not None:
        size, unit = wording.frequency_unit(hertz)
        x, name = x * hertz / size, f"frequency ({unit})"
    _draw(design, beam, curves, ax, title, x, name)


def draws(design: DesignCheck, beam: int) -> list[Callable[[Axes], None]]:
    """The plots that a beam has: one if it scans, and one if there is a band."""
    kinds = {scan: design.problem.beams[beam].scans, band: design.problem.spectrum.has_band}
    return [partial(draw, design, beam=beam) for draw, applies in kinds.items() if applies]
