"""Designs side by side."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jaxarray.api import tables
from jaxarray.api.analysis import inspect
from jaxarray.api.reading import FilePath, SpecLike, options_of, source_of
from jaxarray.api.result import Result
from jaxarray.io import files
from jaxarray.model.errors import InputError, blame


@dataclass(frozen=True, eq=False)
class Comparison:
    """What `compare` found.

    Attributes:
        results: Each design's `Result`, by its name.
    """

    results: dict[str, Result]

    @property
    def table(self) -> list[dict[str, Any]]:
        """A row for each design: its name, whether it meets its limits, and its figures."""
        return [
            {"name": name, "met": entry.met} | {key: value for key, value in entry.figures.items() if key != "notes"}
            for name, entry in self.results.items()
        ]

    @property
    def notes(self) -> list[str]:
        """What was assumed of each design, and whether their figures are alike in kind."""
        from jaxarray.report import comparison

        return comparison.notes(self.results)

    def plot(self, ax: Any = None, axis: int = 0) -> Any:
        """Draw the cuts towards x (`axis` 0) or y on the matplotlib axis `ax`, or on a new one, and return it."""
        import matplotlib.pyplot as plt

        from jaxarray.report import comparison

        ax = ax or plt.subplots(figsize=(7, 4), layout="constrained")[1]
        comparison.overlay({name: entry._design for name, entry in self.results.items()}, ax, axis)
        return ax

    def save(self, path: FilePath) -> Path:
        """Write one HTML page, with the figures, the layouts and the cuts, to the file `path`."""
        from jaxarray.report import comparison

        designs = {name: entry._design for name, entry in self.results.items()}
        return files.write(Path(path), comparison.html(self.results, designs))

    def _repr_html_(self) -> str:
        from jaxarray.report import comparison, page

        rows = comparison.cells(self.results)
        return page.table(rows[0], rows[1:])


def _names(designs: Sequence[Result | FilePath]) -> list[str]:
    names = [entry.spec.title or "design" if isinstance(entry, Result) else str(entry) for entry in designs]
    return [name if names.count(name) == 1 else f"{name} {k}" for k, name in enumerate(names, 1)]


def compare(
    designs: Sequence[Result | FilePath] | Mapping[str, Result | FilePath],
    *,
    spec: SpecLike | None = None,
    frequency: float | str | None = None,
    unit: str | None = None,
    wave_speed: float | str | None = None,
) -> Comparison:
    """Set two or more designs side by side.

    Args:
        designs: Results, result folders or tables, as a list or by name.
        spec: Judge every design by this spec's regions and limits. Without it, each result keeps its own.
        frequency: For tables with lengths: hertz, or text such as "28 GHz".
        unit: Of a table's lengths, if it states none.
        wave_speed: In m/s, or text such as "343 m/s"; by default light's.

    Returns:
        A `Comparison`.

    Raises:
        InputError: There are fewer than two designs, or one cannot be read.

    Examples:
        >>> import jaxarray
        >>> spec = jaxarray.load_spec("example:line-drr")
        >>> both = {"tight": jaxarray.design(spec), "loose": jaxarray.design(spec.with_value("beam.drr", 10))}
        >>> [row["name"] for row in jaxarray.compare(both).table]
        ['tight', 'loose']
    """
    if isinstance(designs, str | Path | Result) or len(designs) < 2:
        raise InputError("a comparison needs two designs or more")
    named = dict(designs) if isinstance(designs, Mapping) else dict(zip(_names(designs), designs, strict=True))
    source = None if spec is None else source_of(spec)
    options, results = options_of(frequency, unit, None, None, None, wave_speed, source), {}
    for name, entry in named.items():
        if not isinstance(entry, Result):
            results[str(name)] = tables.inspect_file(Path(entry), options, source, None, {})
        elif source is None:
            results[str(name)] = entry
        else:
            with blame(str(name)):
                results[str(name)] = inspect(tables.layout_of(entry), source, {}, {}, ports=entry.problem.antenna.ports)
    return Comparison(results)
