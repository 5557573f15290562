"""report.html: one page with nothing to fetch."""

import base64
import json
from collections.abc import Callable, Iterable
from functools import partial
from html import escape

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxarray.analysis.check import DesignCheck
from jaxarray.model.result import Outcome
from jaxarray.report import canvas, charts, drive, glossary, plots, state_curves, wording, worst_state, zoom

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c1c1c; background: #fff }
body { max-width: 68rem; margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.6rem; overflow-wrap: anywhere }
h2 { font-size: 1.15rem; margin-top: 2rem }
.status { padding: .7rem 1rem; border-left: 5px solid #2e7d32; background: #edf6ed }
.status.bad { border-color: #c62828; background: #fcecec }
.plots { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(26rem, 100%), 1fr)); gap: .5rem }
img { width: 100% }
table { border-collapse: collapse }
td, th { padding: .2rem 1.4rem .2rem 0; text-align: left; border-bottom: 1px solid #ddd }
tr.bad { color: #c62828; font-weight: 600 }
tr.unverified { color: #9a5b00; font-weight: 600 }
.status.partial { border-color: #e69500; background: #fff6e5 }
.limits td:nth-child(n+2):nth-child(-n+5) { white-space: nowrap }
.limits td:nth-child(6) { color: #666; font-size: .88em; font-weight: 400 }
.objective { font-size: 1.25rem; font-weight: 600 }
.figures td:nth-child(2) { white-space: nowrap; font-weight: 600 }
.figures td:nth-child(n+3) { color: #666; font-size: .88em }
.figures td:nth-child(3) { font-family: monospace }
figure.zoom { margin: 1rem 0 }
figcaption { color: #666 }
canvas { width: 100%; cursor: crosshair; touch-action: pan-y }
pre { overflow-x: auto; background: #f5f5f5; padding: 1rem }
"""


_CHIEF_FIGURES = ("count", "drr", "directivity_dbi", "gain_dbi", "sll_db", "efficiency", "half_power_width_deg")
_MARGINS = {"left": 0.15, "right": 0.96, "bottom": 0.13, "top": 0.91}
"""Fixed, since a layout that fits the labels draws each plot twice."""
_ABOUT_WORST_CASE = (
    "A ring marks the worst direction or state. The curves pass through the state with the worst sidelobe, and show "
    "only a few of the states that the check covers. The plots of the next section are of the nominal state."
)


def _row(cells: list[str]) -> str:
    style = ' class="bad"' if wording.NOT_MET in cells else ' class="unverified"' if wording.UNVERIFIED in cells else ""
    return f"<tr{style}>" + "".join(f"<td>{escape(cell)}</td>" for cell in cells) + "</tr>"


def table(header: list[str], rows: Iterable[list[str]]) -> str:
    """An HTML table of text, in which a limit that is missed or not verified stands out."""
    head = "<tr>" + "".join(f"<th>{escape(name)}</th>" for name in header) + "</tr>" if header else ""
    return f"<table>{head}{''.join(map(_row, rows))}</table>"


def pictures(draws: Iterable[Callable[[Axes], None]]) -> str:
    """A grid of images, one for each function that draws on an axis."""
    images = []
    for draw in draws:
        figure = Figure((5.4, 4.2))
        is_polar = getattr(draw, "func", None) is plots.polar
        margins = _MARGINS | {"top": 0.85, "bottom": 0.08} if is_polar else _MARGINS
        draw(ax := figure.subplots(gridspec_kw=margins, subplot_kw={"polar": is_polar}))
        images.append(
            f'<img alt="{escape(ax.get_title())}" '
            f'src="data:image/png;base64,{base64.b64encode(canvas.png(figure)).decode()}">'
        )
    return f'<div class="plots">{"".join(images)}</div>'


def document(title: str, parts: Iterable[str]) -> str:
    """A whole page."""
    head = (
        f'<meta charset="utf-8"><meta name="viewport" content="width=device-width"><title>{escape(title)}</title>'
        f"<style>{_STYLE}</style>"
    )
    body = "\n".join([f"<h1>{escape(title)}</h1>", *parts, zoom.script()])
    return f'<!doctype html>\n<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>\n'


def _draws(outcome: Outcome, design: DesignCheck) -> list[Callable[[Axes], None]]:
    problem, draws = outcome.problem, list[Callable[[Axes], None]]()
    for beam, weights in enumerate(design.listed.weights):
        kinds = [kind for kind in ("layout", "virtual", "pattern") if not plots.lacking(problem, kind, beam)]
        kinds += [kind for kind in ("cross_polar", "reflection") if not plots.lacking(problem, kind, beam)]
        draws += [partial(getattr(plots, kind), design, beam=beam) for kind in kinds]
        draws += [
            partial(plots.cut, design, beam=beam, axis=axis, spread=outcome.tolerance)
            for axis in range(problem.rank_of(problem.beams[beam]))
        ]
        draws.append(partial(plots.polar, design, beam=beam))
        if np.abs(weights - weights[0]).max() > 1e-9:
            draws += [partial(drive.amplitude, design, beam=beam), partial(drive.phase, design, beam=beam)]
    if outcome.history:
        draws.append(partial(charts.convergence, outcome))
    if outcome.starts:
        draws.append(partial(charts.starts, outcome))
    return draws


def _worst_case(design: DesignCheck) -> list[str]:
    """The section on the operating states, for each beam that has more than one."""
    problem, parts = design.problem, ["<h2>Worst case</h2>", f"<p>{_ABOUT_WORST_CASE}</p>"]
    for beam, stated in enumerate(problem.beams):
        if plots.lacking(problem, "worst_cut", beam):
            continue
        draws = list[Callable[[Axes], None]]()
        sidelobe = worst_state.worst_sidelobe(design, beam)
        if sidelobe is None:
            missing = canvas.named(design, beam, "No worst sidelobe was found")
            parts.append(f"<p>{escape(missing)}. The notes say why. The curves pass through the nominal state.</p>")
        elif problem.rank_of(stated) == 2:
            draws += [partial(_nominal_pattern, design, beam), partial(worst_state.pattern, sidelobe)]
        draws += state_curves.draws(design, beam)
        points = filter(None, [sidelobe, worst_state.tightest_limit(design, beam)])
        parts.append(pictures([*draws, *(partial(worst_state.cut, point) for point in points)]))
    return parts


def _nominal_pattern(design: DesignCheck, beam: int, ax: Axes) -> None:
    plots.pattern(design, ax, beam)
    canvas.label(ax, canvas.named(design, beam, "Nominal state"), ax.get_xlabel(), ax.get_ylabel())


def _zooms(design: DesignCheck) -> Iterable[str]:
    for beam, stated in enumerate(design.problem.beams):
        for axis in range(design.problem.rank_of(stated)):
            path, levels = plots.cut_levels(design, beam, axis)
            title = canvas.named(design, beam, f"Level against {path.label}, cut {path.name}")
            yield zoom.figure(title, path.angles, {"level": levels}, plots.floor_db(design, levels))


def _limits(outcome: Outcome) -> str:
    """The table of limits, with a last column if any has a worst state or a note."""
    heading, rows = wording.LIMIT_HEADING, [wording.limit_cells(limit) for limit in outcome.limits]
    remarks = [wording.limit_remark(outcome.problem, limit) for limit in outcome.limits]
    if any(remarks):
        heading = [*heading, "Operating states"]
        rows = [[*row, remark] for row, remark in zip(rows, remarks, strict=True)]
    return f'<div class="limits">{table(heading, rows)}</div>'


def _lead(outcome: Outcome) -> list[str]:
    """The objective, the verdict, the limits and the notes."""
    good = outcome.met and outcome.status != "interrupted"
    style = " bad" if not good else " partial" if any(limit.note for limit in outcome.limits) else ""
    verdict = wording.status(outcome) + (f" {wording.proof(outcome)}" if outcome.method else "")
    parts = [f'<p class="objective">{escape(text)}</p>' for text in filter(None, [wording.objective(outcome)])]
    parts.append(f'<p class="status{style}">{escape(verdict)}</p>')
    if outcome.limits:
        parts.append(_limits(outcome))
    if notes := wording.notes(outcome):
        parts.append("<ul>" + "".join(f"<li>{escape(note)}</li>" for note in notes) + "</ul>")
    return parts


def html(outcome: Outcome, design: DesignCheck) -> str:
    """The report of a design."""
    parts, spec = _lead(outcome), outcome.problem.spec
    if outcome.tolerance:
        parts += ["<h2>As built</h2>", f"<p>{escape(wording.tolerance(outcome.tolerance))}</p>"]
    if outcome.problem.has_states:
        parts += _worst_case(design)
    parts += ["<h2>Plots</h2>", pictures(_draws(outcome, design)), "<h2>Cuts to zoom</h2>", *_zooms(design)]
    figures = table(["Figure", "Value", "Key", "Meaning"], glossary.rows(outcome.figures))
    parts += ["<h2>Figures</h2>", f'<div class="figures">{figures}</div>']
    if ports := wording.port_cells(outcome):
        parts.append(f"<h2>Ports</h2><details><summary>For 1 W at each</summary>{table(ports[0], ports[1:])}</details>")
    details = {"method": outcome.method, **outcome.run, "spec": spec.to_dict()}
    parts += [
        "<h2>Run</h2>",
        "<details><summary>Method, versions and spec</summary>"
        f"<pre>{escape(json.dumps(details, indent=1, ensure_ascii=False))}</pre></details>",
    ]
    return document(spec.title or ("Array design" if outcome.method else "Array analysis"), parts)


def card(outcome: Outcome, design: DesignCheck) -> str:
    """What a notebook shows of a design: its verdict, its chief figures and a picture."""
    worst = None if plots.lacking(design.problem, "worst_cut", 0) else worst_state.worst_sidelobe(design, 0)
    figure = Figure((10 if worst is None else 14, 3.2), layout="constrained")
    axes = figure.subplots(1, 2 if worst is None else 3)
    plots.layout(design, axes[0])
    plots.cut(design, axes[1])
    if worst is not None:
        worst_state.cut(worst, axes[2])
    rows = [row[:2] for row in glossary.rows(outcome.figures) if row[2] in _CHIEF_FIGURES]
    image = base64.b64encode(canvas.png(figure, 80)).decode()
    return "".join(
        [*_lead(outcome), table([], rows), f'<img alt="Layout and cut" src="data:image/png;base64,{image}">']
    )
