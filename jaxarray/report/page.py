"""report.html: one page with no script and nothing to fetch."""

import base64
import json
from collections.abc import Callable, Iterable
from functools import partial
from html import escape

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxarray.analysis.check import Inspection
from jaxarray.model.result import Outcome
from jaxarray.report import canvas, charts, plots, wording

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
.figures { columns: 19rem }
.figures td:first-child { width: 100% }
pre { overflow-x: auto; background: #f5f5f5; padding: 1rem }
"""


_MARGINS = {"left": 0.15, "right": 0.96, "bottom": 0.13, "top": 0.92}
"""Fixed, since a layout that fits the labels draws each plot twice."""


def _table(header: list[str], rows: Iterable[list[str]]) -> str:
    head = "<tr>" + "".join(f"<th>{name}</th>" for name in header) + "</tr>" if header else ""
    marks = {True: '<tr class="bad">', False: "<tr>"}
    body = (marks[row[-1] == "NOT MET"] + "".join(f"<td>{escape(cell)}</td>" for cell in row) + "</tr>" for row in rows)
    return f"<table>{head}{''.join(body)}</table>"


def _pictures(draws: Iterable[Callable[[Axes], None]]) -> str:
    images = []
    for draw in draws:
        figure = Figure((5.4, 4.2))
        draw(ax := figure.subplots(gridspec_kw=_MARGINS))
        images.append(
            f'<img alt="{escape(ax.get_title())}" '
            f'src="data:image/png;base64,{base64.b64encode(canvas.png(figure)).decode()}">'
        )
    return f'<div class="plots">{"".join(images)}</div>'


def html(outcome: Outcome, design: Inspection) -> str:
    problem, draws = outcome.problem, list[Callable[[Axes], None]]()
    for beam in range(len(problem.beams)):
        draws += [partial(plots.layout, design, beam=beam), partial(plots.pattern, design, beam=beam)]
        for kind in ("cross_polar", "reflection"):
            if not plots.lacking(problem, kind, beam):
                draws.append(partial(getattr(plots, kind), design, beam=beam))
        draws += [
            partial(plots.cut, design, beam=beam, axis=axis, spread=outcome.tolerance)
            for axis in range(problem.rank_of(problem.beams[beam]))
        ]
    if outcome.history:
        draws.append(partial(charts.convergence, outcome))
    if outcome.starts:
        draws.append(partial(charts.starts, outcome))
    title = escape(problem.spec.title or ("Array design" if outcome.method else "Array analysis"))
    good = outcome.met and outcome.status != "interrupted"
    verdict = wording.status(outcome) + (f" {wording.proof(outcome)}" if outcome.method else "")
    parts = [f"<h1>{title}</h1>", f'<p class="status{"" if good else " bad"}">{escape(verdict)}</p>']
    if notes := wording.notes(outcome):
        parts.append("<ul>" + "".join(f"<li>{escape(note)}</li>" for note in notes) + "</ul>")
    if outcome.limits:
        parts += [
            "<h2>Limits</h2>",
            _table(["Limit", "Value", "Required", "Margin", ""], map(wording.limit_cells, outcome.limits)),
        ]
    if outcome.tolerance:
        parts += ["<h2>As built</h2>", f"<p>{escape(wording.tolerance(outcome.tolerance))}</p>"]
    parts += [
        "<h2>Plots</h2>",
        _pictures(draws),
        "<h2>Figures</h2>",
        f'<div class="figures">{_table([], wording.figure_cells(outcome))}</div>',
    ]
    details = {"method": outcome.method, **outcome.run, "spec": problem.spec.to_dict()}
    parts += [
        "<h2>Run</h2>",
        "<details><summary>Method, versions and spec</summary>"
        f"<pre>{escape(json.dumps(details, indent=1, ensure_ascii=False))}</pre></details>",
    ]
    head = (
        f'<meta charset="utf-8"><meta name="viewport" content="width=device-width"><title>{title}</title>'
        f"<style>{_STYLE}</style>"
    )
    return f'<!doctype html>\n<html lang="en"><head>{head}</head><body>\n' + "\n".join(parts) + "\n</body></html>\n"
