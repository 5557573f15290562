"""The plots of a spatial array: its layout, its patterns over the sphere, and each port's active reflection."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from jaxarray.analysis.check import DesignCheck
from jaxarray.figures.active_reflection import of_ports
from jaxarray.model.regions import SPHERE, lifted
from jaxarray.radiation.sphere import Sphere
from jaxarray.report.canvas import BLUE, GREY, RED, decibels, label, named
from jaxarray.report.state_view import StateView

_TURN, _TILT = np.radians(-35), np.radians(28)
_EYE = np.array(
    [
        [-np.sin(_TURN), np.cos(_TURN), 0],
        [-np.sin(_TILT) * np.cos(_TURN), -np.sin(_TILT) * np.sin(_TURN), np.cos(_TILT)],
        [np.cos(_TILT) * np.cos(_TURN), np.cos(_TILT) * np.sin(_TURN), np.sin(_TILT)],
    ]
)
"""Rows: the right and the up of the page, and the way to the viewer."""
_DEPTH_DB = 50
_MAX_NAMED = 32
_NARROW_PIXELS = 301


def layout(design: DesignCheck, ax: Axes, beam: int = 0) -> None:
    """Seen from above and aside, with each normal and the beam's direction."""
    points = np.pad(design.listed.positions, ((0, 0), (0, 3 - design.listed.positions.shape[1])))
    points, sizes = (
        points - points.mean(0),
        np.abs(design.listed.weights[beam]) / np.abs(design.listed.weights[beam]).max(),
    )
    reach, (x, y, depth) = max(float(np.linalg.norm(points, axis=1).max()), 0.5), _EYE @ points.T
    if (frames := design.problem.antenna.frames) is not None:
        tips = _EYE[:2] @ (points + 0.15 * reach * frames[:, 2]).T
        ax.plot([x, tips[0]], [y, tips[1]], color=GREY, linewidth=0.6, zorder=1)
    arrows = [
        *zip("xyz", np.eye(3), [GREY] * 3, strict=True),
        ("beam", 1.15 * np.array(design.problem.beams[beam].aim), RED),
    ]
    for name, vector, color in arrows:
        tip = _EYE[:2] @ vector * 1.3 * reach
        ax.plot([0, tip[0]], [0, tip[1]], color=color, linewidth=1 if color == RED else 0.5, zorder=1)
        ax.text(1.07 * tip[0], 1.07 * tip[1], name, color=color, ha="center", va="center")
    on, dot = np.argsort(depth)[sizes[np.argsort(depth)] > 0], float(np.clip(3000 / len(x), 2, 60))
    dots = ax.scatter(x[on], y[on], s=dot, c=sizes[on], vmin=0, vmax=1, edgecolors="white", linewidths=0.3, zorder=2)
    ax.scatter(x[sizes == 0], y[sizes == 0], s=dot / 2, color=RED, marker="x", linewidths=0.8, zorder=2)
    ax.figure.colorbar(dots, ax=ax, label="amplitude", shrink=0.85)
    ax.margins(0.1)
    ax.set_aspect("equal", "datalim")
    label(
        ax, named(design, beam, f"{design.count:,} {'ports' if design.problem.antenna.ports else 'elements'}"), "λ", "λ"
    )


def _outlines(view: StateView) -> list[tuple[np.ndarray, dict[str, Any]]]:
    """The unit vectors along the boundary of each of the beam's regions, and how they are drawn."""
    beam = view.pattern.beam
    drawn = [(beam.view, GREY), (beam.guard, "#4dd0e1"), (beam.main, "#4dd0e1")]
    outlines = []
    for region, color in drawn + [(region, "#76ff03") for region in view.mask_regions]:
        if region is not None and region != SPHERE:
            step = 0.004 * min(10 * region.radius, 1) or 1
            marker, size = (".", 0.7) if region.radius else ("x", 6)
            style = {"linestyle": "", "marker": marker, "markersize": size, "color": color}
            outlines.append((region.boundary_vectors(region.boundary_angles(step)), style))
    return outlines


def _over_sphere(view: StateView, ax: Axes, part: str) -> None:
    beam_pattern = view.pattern
    theta, phi = np.meshgrid(np.linspace(0, np.pi, 181), np.linspace(-np.pi, np.pi, 361))
    sine, surface = np.maximum(np.sin(theta), 1e-9), beam_pattern.part(part)
    if surface.searchable:
        levels = decibels(
            surface.near(sine * np.cos(phi), sine * np.sin(phi), np.cos(theta)) / beam_pattern.peak.height
        )
        image = ax.imshow(levels.T, extent=(-180, 180, 180, 0), vmin=-_DEPTH_DB, vmax=0, cmap="magma", aspect="auto")
        ax.figure.colorbar(image, ax=ax, label="dB", shrink=0.85)
    for boundary, style in _outlines(view):
        x, y, z = boundary.T
        ax.add_line(Line2D(np.degrees(np.arctan2(y, x)), np.degrees(np.arccos(z.clip(-1, 1))), **style))
    ax.set(xlim=(-180, 180), ylim=(180, 0), xticks=range(-180, 181, 90), yticks=range(0, 181, 45))


def _over_narrow_view(view: StateView, ax: Axes, part: str) -> None:
    beam_pattern = view.pattern
    (left, right), (bottom, top) = box = beam_pattern.domain.whole.box
    grid = np.stack(np.meshgrid(*(np.linspace(low, high, _NARROW_PIXELS) for low, high in box)), -1)
    levels = decibels(beam_pattern.part(part).at(*np.moveaxis(lifted(grid), -1, 0)) / beam_pattern.peak.height)
    image = ax.imshow(levels, extent=(left, right, bottom, top), origin="lower", vmin=-_DEPTH_DB, vmax=0, cmap="magma")
    ax.figure.colorbar(image, ax=ax, label="dB", shrink=0.85)
    for boundary, style in _outlines(view):
        ax.add_line(Line2D(boundary[:, 0], boundary[:, 1], **style))
    ax.set(xlim=(left, right), ylim=(bottom, top))


def pattern(view: StateView, ax: Axes, part: str = "co") -> None:
    """One part of the field below the peak: over θ and φ, or over the u and v of a narrow view."""
    design, beam, beam_pattern = view.design, view.index, view.pattern
    is_narrow = isinstance(beam_pattern.domain, Sphere) and beam_pattern.domain.is_narrow
    (_over_narrow_view if is_narrow else _over_sphere)(view, ax, part)
    title = {"co": f"Co-polar ({beam_pattern.beam.polarisation})", "cross": "Cross-polar"}[part]
    axes = ("u", "v") if is_narrow else ("φ (°)", "θ (°)")
    label(ax, named(design, beam, title if design.problem.antenna.polarised else "Pattern"), *axes)


def reflection(design: DesignCheck, ax: Axes, beam: int = 0) -> None:
    """Each port's active reflection at the design frequency, beside its reflection when it is driven alone."""
    beam_pattern, names = design.patterns()[beam], design.problem.names
    ports = np.arange(1, len(names) + 1)
    ax.plot(ports, decibels(of_ports(beam_pattern)), "o", color=BLUE, markersize=4, label="active")
    alone = np.abs(np.diagonal(np.asarray(beam_pattern.response.scattering)))
    ax.plot(ports, decibels(alone), "_", color=GREY, label="driven alone")
    if (limit := beam_pattern.beam.limits.get("active_reflection_db")) is not None:
        ax.axhline(limit, color=RED, linewidth=1.2, label="limit")
    if len(names) <= _MAX_NAMED:
        ax.set_xticks(
            ports, [name.removesuffix(":1")[-9:] for name in names], rotation=90, fontsize=7, parse_math=False
        )
    ax.grid(alpha=0.25)
    ax.legend(fontsize=8)
    label(ax, named(design, beam, "Active reflection"), "port" if len(names) > _MAX_NAMED else "", "dB")
