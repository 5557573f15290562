"""One design for each of several values of a spec's key."""

from collections.abc import Callable, Iterable
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from jaxarray.api.designing import design
from jaxarray.api.problems import problem_of
from jaxarray.api.reading import FilePath, SpecLike, source_of
from jaxarray.api.result import Result
from jaxarray.io import exports, files, spec_file, store
from jaxarray.io.folder import claimed
from jaxarray.model.errors import InputError, blame
from jaxarray.synthesis.planner import Planner

_FILES = ("sweep.csv", "sweep.png", "codebook.csv", "codebook.png")
_DIRECTIONS = ("theta_deg", "phi_deg")


@dataclass(frozen=True)
class Sweep:
    key: str
    values: tuple[Any, ...]
    results: tuple[Result, ...]

    @property
    def figure(self) -> str:
        """The name of the objective's figure."""
        return self.results[0].problem.goal.objective.name

    @property
    def table(self) -> list[dict[str, Any]]:
        """For each value: the status, what is proved, and every figure."""
        return [
            {self.key: value, "status": result.status, "proof": result.proof.kind}
            | {name: figure for name, figure in result.figures.items() if name != "notes"}
            for value, result in zip(self.values, self.results, strict=True)
        ]

    @property
    def is_codebook(self) -> bool:
        """Whether a beam's direction was swept on one layout, so that the weights make one table."""
        steps, first = self.key.lower().split("."), self.results[0].positions
        steers = (
            steps[0] == "beam"
            and steps[-1] in _DIRECTIONS
            and len(steps) <= (3 if len(self.results[0].spec.beam) > 1 else 2)
        )
        return steers and all(np.array_equal(result.positions, first) for result in self.results)

    def _codebook(self) -> list[list[Any]]:
        """A row for each beam and port."""
        rows: list[list[Any]] = [["entry", "beam", "theta_deg", "phi_deg", "status", "port", "amplitude", "phase_deg"]]
        for entry, result in enumerate(self.results, 1):
            names = result.problem.names if result.problem.antenna.ports else range(1, len(result.positions) + 1)
            for beam, weights in zip(result.spec.beam, np.atleast_2d(result.weights), strict=True):
                ports = zip(names, np.abs(weights).tolist(), np.degrees(np.angle(weights)).tolist(), strict=True)
                rows += [[entry, beam.name, beam.theta_deg, beam.phi_deg, result.status, *port] for port in ports]
        return rows

    def plot(self, figure: str | None = None, ax: Any = None) -> Any:
        """Draw a figure, by default the objective's, against the swept value. Returns the axis."""
        from jaxarray.report import charts

        name = figure or self.figure
        if name not in self.results[0].figures:
            raise InputError(f"figure: must be one of {', '.join(self.results[0].figures)}; got {name!r}")
        if ax is None:
            import matplotlib.pyplot as plt

            ax = plt.subplots(layout="constrained")[1]
        charts.trade_off(
            ax, self.key, name, self.values, [r.figures.get(name) for r in self.results], [r.met for r in self.results]
        )
        return ax

    def save(self, folder: FilePath) -> Path | None:
        """Write sweep.csv and sweep.png, and for a codebook codebook.csv and codebook.png.

        Earlier ones are moved to a subfolder previous-N, which is returned.
        """
        from matplotlib.figure import Figure

        from jaxarray.report import canvas, charts

        moved, rows = store.set_aside(Path(folder), _FILES), self.table
        names = list(dict.fromkeys(name for row in rows for name in row))
        files.write(
            Path(folder) / _FILES[0], exports.delimited([names, *([row.get(name) for name in names] for row in rows)])
        )
        picture = Figure((6, 4.2), layout="constrained")
        self.plot(ax=picture.subplots())
        files.write(Path(folder) / _FILES[1], canvas.png(picture))
        if self.is_codebook:
            files.write(Path(folder) / _FILES[2], exports.delimited(self._codebook()))
            files.write(Path(folder) / _FILES[3], canvas.png(charts.codebook(self.key, self.values, self.results)))
        return moved


def sweep(
    spec: SpecLike,
    key: str,
    values: Iterable[Any],
    *,
    out: FilePath | None = None,
    each: Callable[[Any, Result], None] | None = None,
    **options: Any,
) -> Sweep:
    """Design once for each value of one key. Every value is checked before the first design begins.

    Args:
        spec: A path, a dict, a `Spec`, "example:NAME" or "case:NAME".
        key: Dotted, such as "beam.drr"; with several beams, "beam.NAME.drr".
        values: In the key's own unit.
        out: A folder for the table and the plot, with design k in the subfolder k.
        each: Called with the value and the result of each design as it ends.
        **options: Passed on to `design`.

    Returns:
        A `Sweep`, with `values`, `results`, `table`, `plot()` and `save()`.

    Raises:
        InputError: The key is unknown, or a value does not fit it.

    Examples:
        >>> import jaxarray
        >>> tight, loose = jaxarray.sweep("example:line-drr", "beam.drr", [3, 10]).results
        >>> loose.figures.sll_db < tight.figures.sll_db
        True
    """
    source, values, sources = source_of(spec), tuple(store.plain(list(values))), []
    if not values:
        raise InputError("values: there is none")
    if not key.lower().startswith("array") and not key.lower().endswith(("name", "column")):  # the files are read once
        source = source._replace(inputs=spec_file.read_inputs(source.spec, source.folder))
    for value in values:
        with blame(f"with {key} = {value!r}"):
            sources.append(source._replace(spec=source.spec.with_value(key, value)))
            Planner().plan(
                problem_of(sources[-1], options.get("objective"), options.get("constraints", ()), options.get("convex"))
            )
    results = []
    with nullcontext() if out is None else claimed(Path(out), []):
        for index, (value, one) in enumerate(zip(values, sources, strict=True), 1):
            results.append(design(one, out=None if out is None else Path(out) / str(index), **options))
            if each is not None:
                each(value, results[-1])
            if results[-1].status == "interrupted":
                break
        found = Sweep(key, values[: len(results)], tuple(results))
        if out is not None:
            found.save(out)
    return found
