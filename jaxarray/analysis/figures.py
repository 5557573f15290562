"""The figures of merit of a design. docs/conventions.md defines each."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxarray.analysis import layout, lobe, power, transform
from jaxarray.analysis.check import Inspection, drr
from jaxarray.analysis.levels import Level
from jaxarray.analysis.pattern import MOST_SAMPLES, Pattern, TooLarge
from jaxarray.analysis.peaks import Zone
from jaxarray.analysis.quadrature import Measure
from jaxarray.analysis.view import View, decibels, read
from jaxarray.model.elements import Element
from jaxarray.model.errors import InputError
from jaxarray.model.regions import VISIBLE
from jaxarray.model.result import Figures

SUPERDIRECTIVE_Q = 10.0
OBJECTIVE_FIGURES = {
    "efficiency": ("efficiency", -1),
    "directivity": ("directivity_dbi", -1),
    "sidelobe_level": ("sll_db", 1),
    "sidelobe_power": ("sidelobe_power", 1),
    "sidelobe_l1": ("l1", 1),
    "beamwidth": ("half_width_deg", 1),
    "drr": ("drr", 1),
    "count": ("count", 1),
    "custom": ("objective", 1),
}
"""For each objective, its figure and the sign that makes less better."""
_WORST: dict[str, Any] = {"drr": max, "directivity_dbi": min, "sll_db": max, "efficiency": min, "q_factor": max}


def _l1(view: View) -> float:
    """2π∫|pattern| du over −1 ≤ u ≤ 1, against the beam's direction; for real weights 4π∫₀¹."""
    count = max(200_000, int(400 * view.pattern.span))
    if count > MOST_SAMPLES:
        raise TooLarge("the aperture is too long")
    u = (np.arange(count) + 0.5) * 2 / count - 1
    field = transform.on_grid(view.pattern.positions, view.pattern.weights, u, np.zeros(1))[:, 0]
    return 4 * np.pi * float((np.abs(field) * view.element.gain(u, 0)).mean()) / view.on_aim


def _sidelobe_power(view: View) -> float:
    """∫|pattern|² dΩ in front and outside the guard region, against the beam's direction."""
    return max(view.front_power - view.power(view.beam.guard or view.main), 0.0) / view.on_aim**2


def _rms_sidelobes(view: View) -> float | None:
    one = Pattern(np.zeros((1, 2)), np.ones(1), Element(), view.line)
    solid_angle = 2 * np.pi - power.radiated(one, Measure(view.beam.guard or view.main, Element(), view.line))
    if solid_angle < 1e-6 or (level := _sidelobe_power(view) / solid_angle) < 1e-14:
        return None
    return decibels(math.sqrt(level) * view.on_aim / view.peak[1])


def _aperture_efficiency(view: View) -> float | None:
    area = layout.hull_area(view.pattern.positions) * math.sqrt(max(1 - math.hypot(*view.beam.aim) ** 2, 0))
    return view.on_aim**2 / view.front_power / area if area > 1e-9 else None


def _half_width(view: View) -> float:
    """Half the angle that the main region spans along u."""
    assert view.beam.main is not None
    if view.beam.main.shape == "cone":
        return math.degrees(view.beam.main.size[0])
    return float(np.degrees(np.diff(np.arcsin(np.clip(view.beam.main.interval, -1, 1))))[0] / 2)


def _share_above(view: View, ceilings: list[Level]) -> float:
    """Of the cuts through the beam along u and v, the larger share of angle that is above a ceiling."""
    sines = np.sin(np.linspace(-np.pi / 2, np.pi / 2, max(3601, 2 * len(view.pattern.axes[0]))))
    shares = []
    for axis in range(2 - view.line):
        cut = [np.full(len(sines), view.beam.aim[1 - axis])] * 2
        cut[axis] = sines * math.sqrt(1 - view.beam.aim[1 - axis] ** 2)
        size, above = view.pattern.near(*cut) / view.peak[1], np.zeros(len(sines), bool)
        for level in ceilings:
            assert level.profile is not None
            above |= level.zone.contains(*cut) & (size > level.profile.amplitude(*cut) * 10 ** (0.01 / 20))
        shares.append(float(above.mean()))
    return max(shares)


def _recipes(inspection: Inspection, index: int) -> dict[str, Callable[[], Any]]:
    problem, view = inspection.problem, inspection.views()[index]
    beam, own = view.beam, [level for level in inspection.levels if level.beams == (index,)]
    recipes: dict[str, Callable[[], Any]] = {
        "drr": lambda: drr(inspection.weights[index]),
        "directivity_dbi": lambda: inspection.beam_figure(index, "directivity_dbi", -1),
        "sll_db": lambda: inspection.sidelobes(index),
        "efficiency": lambda: inspection.beam_figure(index, "efficiency", -1),
        "q_factor": lambda: inspection.beam_figure(index, "q_factor", 1),
        "theta_deg": lambda: math.degrees(math.asin(min(math.hypot(*view.peak[0]), 1))),
        "phi_deg": lambda: math.degrees(math.atan2(*view.peak[0][::-1])) if math.hypot(*view.peak[0]) > 1e-5 else 0.0,
        "sidelobe_power": lambda: _sidelobe_power(view),
        "rms_sll_db": lambda: _rms_sidelobes(view),
    }
    for axis, tag in enumerate([""] if view.line else ["", "_y"]):
        recipes[f"half_power_width{tag}_deg first_null_width{tag}_deg"] = lambda axis=axis: lobe.widths(  # type: ignore[misc]
            view.pattern, view.peak[0], axis
        )
    recipes |= {"l1": lambda: _l1(view)} if view.line else {"aperture_efficiency": lambda: _aperture_efficiency(view)}
    if problem.objective == "beamwidth" and beam.main is not None:
        recipes["half_width_deg"] = lambda: _half_width(view)
    for level in own:
        if level.name == "ripple_db":
            recipes["ripple_db"] = lambda level=level: beam.ripple_db - inspection.worst(level)  # type: ignore[misc,operator]
    if any(beam.scan):

        def unscanned() -> float | None:
            zone = Zone((VISIBLE,), (beam.guard or view.main,), view.line)
            worst = read(Level("unscanned", (index,), zone, 1, None), inspection.views()).worst
            return None if worst is None else decibels(worst)

        recipes |= {"scan_sll_db": recipes["sll_db"], "unscanned_sll_db": unscanned}
    if ceilings := [level for level in own if level.sense > 0 and level.profile]:
        recipes["share_above_mask"] = lambda: _share_above(view, ceilings)
    return recipes


def objective_value(inspection: Inspection) -> float:
    """The objective's figure, signed so that less is better; the worst of the beams that it concerns."""
    problem = inspection.problem
    name, sign = OBJECTIVE_FIGURES[problem.objective]
    if problem.objective == "count":
        return len(inspection.positions)
    if problem.user_objective is not None:
        return float(inspection.call(problem.user_objective))
    aimed = [(index, beam) for index, beam in enumerate(problem.beams) if problem.aims_at(beam)]
    values = []
    for index, beam in aimed:
        value = _recipes(inspection, index)[name]()
        values.append(
            sign * (-300.0 if value is None else value) - (len(aimed) > 1 and name == "sll_db") * (beam.sll_db or 0)
        )
    return max(values)


def figures_of(inspection: Inspection) -> Figures:
    """With several beams each figure has the suffix _NAME, and the plain name holds the worst of them."""
    problem, positions = inspection.problem, inspection.positions
    figures = Figures(count=len(positions), min_spacing=layout.min_spacing(positions))
    left_out: dict[str, list[str]] = {}
    for index, beam in enumerate(problem.beams):
        suffix = f"_{beam.name}" if len(problem.beams) > 1 else ""
        for names, recipe in _recipes(inspection, index).items():
            keys = [name + suffix for name in names.split()]
            try:
                if "width" not in names and names not in ("drr", "theta_deg", "phi_deg"):
                    problem.element.require_coverage()
                values = recipe() if len(keys) > 1 else [recipe()]
            except (TooLarge, InputError, ZeroDivisionError) as error:
                values = [None] * len(keys)
                reason = (
                    "the pattern is zero in the beam's direction" if isinstance(error, ZeroDivisionError) else error
                )
                left_out.setdefault(str(reason), []).extend(keys)
            figures |= {
                k: float(x) if x is not None and math.isfinite(x) else None for k, x in zip(keys, values, strict=True)
            }
    if len(problem.beams) > 1:
        for name, worst in _WORST.items():
            each = [figures[f"{name}_{beam.name}"] for beam in problem.beams]
            figures[name] = None if None in each else worst(each)
    if problem.two_way is not None:
        excess = inspection.worst(inspection.levels[-1])
        figures["two_way_sll_db"] = None if excess is None else excess + (problem.two_way.sll_db or 0)
    if "selection" in problem.vary:
        figures["share_saved"] = 1 - len(positions) / len(problem.positions)
    if problem.user_objective is not None:
        figures["objective"] = objective_value(inspection)
    notes = [f"Left out ({', '.join(keys)}): {reason}." for reason, keys in left_out.items()]
    if (figures["q_factor"] or 0) > SUPERDIRECTIVE_Q:
        notes.append(
            f"The weights are superdirective (Q = {figures['q_factor']:.3g}): they mostly cancel, and small errors "
            "will ruin the pattern. Limit this with beam.q_factor."
        )
    figures["notes"] = notes
    return figures
