"""The plots of a design. Each draws on the matplotlib axis that it is given."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from scipy.ndimage import maximum_filter

from jaxarray.analysis.check import DesignCheck
from jaxarray.analysis.pattern_constraints import PatternConstraint
from jaxarray.model.layout_limits.whole import limits_of
from jaxarray.model.problem import Problem
from jaxarray.model.regions import VISIBLE
from jaxarray.radiation.domain import Cut
from jaxarray.report import space
from jaxarray.report.canvas import BLUE, GREEN, GREY, RED, decibels, label, named
from jaxarray.report.state_view import StateView


def lacking(problem: Problem, kind: str, beam: int) -> str | None:
    """Why a kind of plot cannot be drawn for this array, if it cannot."""
    if kind == "cross_polar" and not problem.antenna.polarised:
        return "needs an array with a polarisation"
    if kind == "virtual" and problem.mimo.transmits is None:
        return "needs [mimo]"
    if kind == "reflection" and (problem.antenna.ports is None or problem.antenna.ports.scattering is None):
        return "needs S-parameters"
    if kind == "scan" and not problem.beams[beam].scans:
        return "needs a beam with a scan range"
    if kind == "band" and not problem.spectrum.has_band:
        return "needs a band"
    if kind in ("worst_cut", "worst_pattern") and not (problem.beams[beam].scans or problem.spectrum.has_band):
        return "needs a scan range or a band"
    return "needs a beam with no cut" if kind == "cut_v" and problem.beams[beam].cut else None


def cross_polar(design: DesignCheck, ax: Axes, beam: int = 0) -> None:
    """The cross-polar pattern over the sphere."""
    space.pattern(StateView.nominal(design, beam), ax, "cross")


def reflection(design: DesignCheck, ax: Axes, beam: int = 0) -> None:
    """Each port's active reflection."""
    space.reflection(design, ax, beam)


def floor_db(design: DesignCheck, levels_db: np.ndarray) -> float:
    """The bottom of a plot: below every limit, and well below the typical sidelobe."""
    stated = [
        constraint.profile.lowest_db
        for constraint in design.constraints
        if constraint.profile and constraint.against == "peak"
    ]
    return float(
        5
        * np.floor(
            min(-40, np.nanmedian(np.where(levels_db > -250, levels_db, -25)) - 12, *(db - 10 for db in stated)) / 5
        )
    )


def _draw_limits(design: DesignCheck, ax: Axes, dot: float) -> None:
    """The outlines of the limits on the layout. `dot` is the area of an element's marker."""
    for limit in limits_of(design.problem):
        for outline in limit.outlines(design.listed.positions[:, :2]):
            points = outline.points
            if outline.kind == "bodies":
                bodies = PolyCollection(list(points), facecolors="none", edgecolors=GREY, linewidths=0.5)
                bodies.set_label(outline.label)
                ax.add_collection(bodies)
            elif outline.kind == "markers":
                x, y = points.T
                ax.scatter(x, y, s=3 * dot, facecolors="none", edgecolors=RED, linewidths=0.7, label=outline.label)
            elif outline.kind == "forbidden":
                ax.fill(*points.T, color=RED, alpha=0.2, label=outline.label)
            else:
                ax.plot(*points.T, color=GREY, linewidth=1, label=outline.label)
            if outline.label:
                ax.legend(fontsize=8)


def _board(design: DesignCheck, ax: Axes) -> None:
    """The real elements of a MIMO radar, by role."""
    transmits = np.asarray(design.problem.mimo.transmits)
    for has_role, color, marker, name in ((transmits, RED, "^", "transmitters"), (~transmits, BLUE, "o", "receivers")):
        x, y = design.listed.positions[has_role, :2].T
        ax.scatter(x, y, s=28, color=color, marker=marker, label=f"{has_role.sum()} {name}")
    _draw_limits(design, ax, dot=28)
    ax.margins(0.2)
    ax.set_aspect("equal", "datalim")
    ax.legend(fontsize=8, ncols=2, loc="upper center")
    label(ax, "Real array", "x (λ)", "y (λ)")


def virtual(design: DesignCheck, ax: Axes, beam: int = 0) -> None:
    """The virtual array of a MIMO radar. A larger dot stands for several pairs in one place."""
    positions, counts = np.unique(design.patterns()[beam].positions[:, :2].round(6), axis=0, return_counts=True)
    ax.scatter(
        positions[:, 0], positions[:, 1], s=counts * np.clip(2500 / len(positions), 1, 20), color=GREEN, linewidths=0
    )
    ax.margins(0.08)
    ax.set_aspect("equal", "datalim")
    label(ax, f"Virtual array: {len(positions):,} distinct elements", "x (λ)", "y (λ)")


def layout(design: DesignCheck, ax: Axes, beam: int = 0) -> None:
    """The weights along a line, or the elements in their plane or in space."""
    if design.problem.antenna.is_spatial:
        return space.layout(design, ax, beam)
    problem, sizes = design.problem, np.abs(design.listed.weights[beam]) / np.abs(design.listed.weights[beam]).max()
    x, y = design.listed.positions[:, :2].T
    if problem.mimo.transmits is not None:
        return _board(design, ax)
    if problem.on_interval:
        taper = design.tapers[beam, design.listed.rows]
        taper = taper / taper[np.abs(taper).argmax()]
        heights = taper.real if np.abs(taper.imag).max() < 1e-6 else sizes
        ax.vlines(x, 0, heights, color=BLUE, linewidth=0.8)
        ax.plot(x, heights, "o", color=BLUE, markersize=3)
        ax.axhline(0, color=GREY, linewidth=0.8)
        return label(ax, named(design, beam, f"{len(x):,} elements"), "x (λ)", "weight")
    dot = float(np.clip(5000 / max(len(x), len(problem.positions)), 0.05, 40))
    if "selection" in problem.goal.vary and not problem.goal.varies_positions:
        ax.scatter(problem.positions[:, 0], problem.positions[:, 1], s=dot / 6, color="#c4c4c4", linewidths=0)
    if np.ptp(sizes) < 1e-6:
        ax.scatter(x, y, s=dot, color=BLUE, linewidths=0)
    else:
        dots = ax.scatter(x, y, s=dot, c=sizes, vmin=0, vmax=1, linewidths=0)
        ax.figure.colorbar(dots, ax=ax, label="amplitude", shrink=0.85)
    _draw_limits(design, ax, dot)
    ax.margins(0.08)
    ax.set_aspect("equal", "datalim")
    return label(ax, named(design, beam, f"{len(x):,} elements"), "x (λ)", "y (λ)")


def pattern(design: DesignCheck, ax: Axes, beam: int = 0) -> None:
    """The pattern at the beam's own steering and the design frequency."""
    pattern_in_state(StateView.nominal(design, beam), ax)


def pattern_in_state(view: StateView, ax: Axes) -> None:
    """The pattern over (u, v). Where it has more lobes than pixels, each pixel shows its highest."""
    design, beam, beam_pattern = view.design, view.index, view.pattern
    if design.problem.antenna.is_spatial:
        return space.pattern(view, ax)
    if beam_pattern.pattern.line:
        low, high = beam_pattern.domain.whole.box[0].clip(-1, 1)
        u = v = np.linspace(low, high, 1201)
        sizes = np.abs(beam_pattern.pattern.field(u, 0))[:, None] * beam_pattern.pattern.element.gain(
            u[:, None], v[::4]
        )
        v = v[::4]
    elif beam_pattern.pattern.searchable and len(beam_pattern.pattern.axes[0]) > 500:
        sizes, (u, v) = beam_pattern.pattern.sampled(slice(None), slice(None)), beam_pattern.pattern.axes
        steps = [-(-len(axis) // 700) for axis in (u, v)]
        sizes, u, v = maximum_filter(sizes, steps)[:: steps[0], :: steps[1]], u[:: steps[0]], v[:: steps[1]]
    else:
        box = beam_pattern.domain.whole.box.clip(-1, 1)
        if not beam_pattern.pattern.searchable:
            box = np.add.outer(beam_pattern.beam.aim, np.array([-1, 1]) * min(15 / beam_pattern.pattern.span, 1))
        u, v = (np.linspace(low, high, 401 if beam_pattern.pattern.searchable else 161) for low, high in box)
        grid = [axis.ravel() for axis in np.meshgrid(u, v, indexing="ij")]
        sizes = (beam_pattern.pattern.near if beam_pattern.pattern.searchable else beam_pattern.pattern.at)(
            *grid
        ).reshape(len(u), len(v))
    levels = np.where(np.hypot(u[:, None], v) <= 1, decibels(sizes / beam_pattern.peak.height), np.nan)
    image = ax.imshow(
        levels.T, origin="lower", extent=(u[0], u[-1], v[0], v[-1]), vmin=floor_db(design, levels), vmax=0, cmap="magma"
    )
    ax.figure.colorbar(image, ax=ax, label="dB", shrink=0.85)
    drawn = [(VISIBLE, GREY, "-"), (beam_pattern.beam.guard, "#4dd0e1", "--"), (beam_pattern.beam.main, "#4dd0e1", "-")]
    for region, color, style in drawn + [(region, "#76ff03", ":") for region in view.mask_regions]:
        if region is not None and beam_pattern.pattern.line and region is not VISIBLE:
            ax.vlines(region.interval, -1, 1, color=color, linestyle=style, linewidth=1)
        elif region is not None:
            boundary = np.array(region.boundary(np.r_[region.boundary_angles(min(0.01, region.radius / 10 + 1e-4)), 0]))
            ax.plot(*boundary, color=color, linestyle=style, linewidth=1, marker="" if region.radius else "x")
    ax.locator_params(nbins=5)
    seen = 1.02 * beam_pattern.domain.whole.box.clip(-1, 1)[[0, 0] if beam_pattern.pattern.line else [0, 1]]
    ax.set(xlim=np.clip([u[0], u[-1]], *seen[0]), ylim=np.clip([v[0], v[-1]], *seen[1]))
    label(
        ax,
        named(
            design,
            beam,
            "Pattern" if beam_pattern.pattern.searchable or beam_pattern.pattern.line else "Pattern about the beam",
        ),
        "u",
        "v",
    )


def _draw_limit(view: StateView, ax: Axes, constraint: PatternConstraint, path: Cut, first: bool) -> None:
    """A limit along a cut, as a level below the peak; a null that the cut passes through, as a marker."""
    limits, zone = decibels(view.limit(constraint, path.directions)), view.zone(constraint)
    style, region = "--" if constraint.part == "cross" else "-", zone.inside[0]
    if region.radius:
        limits = np.where(zone.contains(*path.directions.T), limits, np.nan)
        ax.plot(path.angles, limits, style, color=RED, linewidth=1.2, label="limit" if first else None)
        return
    apart = np.linalg.norm(path.directions - getattr(region, "axis", region.center), axis=1)
    if apart.min() < 2e-3:
        ax.plot(path.angles[apart.argmin()], limits[apart.argmin()], "v", color=RED)


def draw_regions_and_limits(view: StateView, ax: Axes, path: Cut) -> None:
    """What a cut shows besides its level: the cross-polar part, the limits and the main region."""
    beam_pattern, directions = view.pattern, path.directions.T
    if view.design.problem.antenna.polarised:
        cross = decibels(beam_pattern.part("cross").at(*directions) / beam_pattern.peak.height)
        ax.plot(path.angles, cross, "--", color=GREEN, linewidth=0.9, label="cross-polar")
    for count, constraint in enumerate(view.constraints):
        _draw_limit(view, ax, constraint, path, not count)
    if (main := beam_pattern.beam.main) is not None:
        inside = beam_pattern.domain.within(main).contains(*directions)
        shade: dict[str, Any] = {"color": GREY, "alpha": 0.12, "linewidth": 0, "transform": ax.get_xaxis_transform()}
        ax.fill_between(path.angles, 0, 1, where=inside, label="main region", **shade)
    elif (limit := view.beam.sll_db) is not None:  # sidelobes then begin at the first minima
        ax.axhline(limit, color=RED, linewidth=1.2, label=None if view.constraints else "limit")


def cut_levels(design: DesignCheck, beam: int, axis: int) -> tuple[Cut, np.ndarray]:
    """A cut through the beam, and the level along it in dB below the peak."""
    beam_pattern = design.patterns()[beam]
    path = beam_pattern.cuts(1801, every_axis=True)[axis]
    directions = path.directions.T
    if not beam_pattern.pattern.searchable or (beam_pattern.beam.view and not design.problem.antenna.is_spatial):
        return path, decibels(beam_pattern.pattern.at(*directions) / beam_pattern.peak.height)
    return path, decibels(beam_pattern.pattern.near(*directions) / beam_pattern.peak.height)


def cut(design: DesignCheck, ax: Axes, beam: int = 0, axis: int = 0, spread: dict[str, Any] | None = None) -> None:
    """A cut through the beam with its limits, and the percentiles of a Monte Carlo if there is a `spread`."""
    beam_pattern = design.patterns()[beam]
    path, levels = cut_levels(design, beam, axis)
    for band in spread["cuts"] if spread else ():
        if (band["beam"], band["axis"]) == (beam_pattern.beam.name, path.name):
            ax.fill_between(
                band["angle_deg"],
                band["db"][0],
                band["db"][2],
                color="#f0a030",
                alpha=0.45,
                linewidth=0,
                label="as built, 5–95 %",
            )
    ax.plot(path.angles, levels, color=BLUE, linewidth=0.9, label="design")
    draw_regions_and_limits(StateView.nominal(design, beam), ax, path)
    end, top = 180 if design.problem.antenna.is_spatial else 90, max(3, levels.max() + 1)
    ax.set(xlim=(-end, end), ylim=(floor_db(design, levels), top))
    if np.ptp(path.angles) < end / 2:
        ax.set_xlim(path.angles[0], path.angles[-1])
    else:
        ax.set_xticks(range(-end, end + 1, end // 3))
    if beam_pattern.beam.view is not None:
        unseen = ~beam_pattern.domain.within(beam_pattern.domain.whole).contains(*path.directions.T)
        veil: dict[str, Any] = {"color": "white", "alpha": 0.7, "linewidth": 0, "transform": ax.get_xaxis_transform()}
        ax.fill_between(path.angles, 0, 1, where=unseen, zorder=2.5, **veil)
    ax.grid(alpha=0.25)
    ax.legend(loc="upper right" if path.angles[levels.argmax()] <= 1 else "upper left", fontsize=8)
    title = f"Cut {'at' if beam_pattern.beam.cut else 'along'} {path.name}"
    label(ax, named(design, beam, title), f"{path.label} (°)", "level (dB)")


def polar(design: DesignCheck, ax: Any, beam: int = 0) -> None:
    """The first cut, on an axis with the polar projection."""
    path, levels = cut_levels(design, beam, 0)
    floor = floor_db(design, levels)
    ax.plot(np.radians(path.angles), np.maximum(levels, floor), color=BLUE, linewidth=0.9)
    ax.set(theta_zero_location="N", theta_direction=-1, rlim=(floor, max(levels.max(), 0)))
    end = 180 if design.problem.antenna.is_spatial else 90
    ax.set_thetalim(-np.radians(end), np.radians(end))
    ax.set_thetagrids(range(-end + 30 * (end == 180), end + 1, 30))
    ax.set_rticks(np.arange(0, floor, -20 if floor < -50 else -10))
    ax.tick_params(labelsize=8)
    ax.set_title(named(design, beam, f"Polar cut, {path.name} (dB)"), parse_math=False, fontsize=11)
