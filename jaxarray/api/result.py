"""The result that users hold: an outcome that can be saved, plotted and exported."""

import importlib.metadata
import platform
import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxarray.analysis.check import DesignCheck
from jaxarray.analysis.summary import figures_of
from jaxarray.api.reading import FilePath
from jaxarray.api.state_notes import notes_on_states
from jaxarray.api.states import state_of
from jaxarray.io import delay_table, exports, files, store
from jaxarray.io.folder import claimed
from jaxarray.io.ports import sources
from jaxarray.model import units
from jaxarray.model.errors import InputError, blame
from jaxarray.model.ports import SAME_FREQUENCY
from jaxarray.model.result import Outcome
from jaxarray.model.spec import Spec
from jaxarray.version import VERSION

PLOTS = (
    "layout",
    "pattern",
    "cut",
    "cut_v",
    "convergence",
    "starts",
    "polar",
    "amplitude",
    "phase",
    "virtual",
    "cross_polar",
    "reflection",
    "worst_cut",
    "worst_pattern",
    "scan",
    "band",
)


@dataclass(frozen=True, eq=False)
class Result(Outcome):
    """A checked design, as `design`, `check` and `load_result` give it.

    Attributes:
        positions: (n, 2) in wavelengths, or (n, 3) off the xy plane.
        weights: Complex (n,), or (beams, n) for several beams, with the steering in them and a largest of one.
        status: "met", "not_found", "impossible" or "interrupted".
        met: Whether every limit holds on the continuous pattern.
        figures: The `Figures`.
        limits: Each has `name`, `value`, `limit`, `margin`, `unit`, `met` and `verified`; `worst_at`, the
            `WorstCase` at which it is tightest; and a `note` if it was not checked in every operating state.
        proof: Has `kind`, `basis`, `assumptions`, `figure`, `bound`, `gap` and `nodes`.
        method: The name of the method that made it.
        starts: A row for each start of a search.
        history: Seconds, and the best checked figure by then.
        run: The seed, device and versions, and `seconds` with its parts `compile_seconds`, `device_seconds` and
            `host_seconds`.
        notes: All that was assumed, left out or given up.
        tolerance: The outcome of a Monte Carlo, if the spec asks for one.
    """

    @property
    def spec(self) -> Spec:
        return self.problem.spec

    @cached_property
    def _design(self) -> DesignCheck:
        return DesignCheck.from_layout(self.problem, self.positions, self.weights)

    def _beam(self, beam: int | str) -> int:
        names = [one.name for one in self.problem.beams]
        if beam not in (*names, *range(len(names))):
            raise InputError(f"beam: must be one of {names}, or its index; got {beam!r}")
        return names.index(beam) if isinstance(beam, str) else beam

    def save(self, folder: FilePath) -> Path | None:
        """Write elements.csv, result.json and report.html. An earlier result there is moved to a subfolder
        previous-N, which is returned."""
        from jaxarray.report import page

        with claimed(Path(folder), []):
            moved = store.set_aside(Path(folder), store.RESULT_FILES)
            store.save(self, Path(folder))
            files.write(Path(folder) / "report.html", page.html(self, self._design))
        return moved

    def _repr_html_(self) -> str:
        from jaxarray.report import page

        return page.card(self, self._design)

    def plot(self, kind: str | None = None, ax: Any = None, beam: int | str = 0) -> Any:
        """Draw a plot.

        Args:
            kind: "layout", "pattern", "cut", "cut_v", "polar", "amplitude", "phase", "virtual", "cross_polar",
                "reflection", "convergence" or "starts". With a scan range or a band, also "worst_cut" and
                "worst_pattern" for the state with the worst sidelobe, and "scan" and "band" for the sidelobe level,
                gain and beamwidth against the scan angle and against frequency.
            ax: A matplotlib axis; by default a new one.
            beam: Its name or index.

        Returns:
            The axis; or with neither `kind` nor `ax`, a figure of the layout, the pattern and a cut.

        Raises:
            InputError: This array has no such plot.
        """
        from jaxarray.report import charts, drive, plots, state_curves, worst_state

        if kind not in (None, *PLOTS):
            raise InputError(f"kind: must be one of {', '.join(PLOTS)}; got {kind!r}")
        if kind is not None and (reason := plots.lacking(self.problem, kind, self._beam(beam))):
            raise InputError(f"kind: {kind!r} {reason}")
        if ax is None:
            import matplotlib.pyplot as plt

            size = (5.4 if kind else 14, 4.2)
            projection = {"polar": kind == "polar"}
            figure, ax = plt.subplots(1, 1 if kind else 3, figsize=size, layout="constrained", subplot_kw=projection)
            if kind is None:
                for name, axis in zip(PLOTS, ax, strict=False):
                    self.plot(name, axis, beam)
                return figure
        if kind == "polar" and ax.name != "polar":
            raise InputError("ax: a polar cut needs an axis with the polar projection")
        if kind in ("amplitude", "phase"):
            getattr(drive, kind)(self._design, ax, self._beam(beam))
        elif kind in ("convergence", "starts"):
            getattr(charts, kind)(self, ax)
        elif kind in ("scan", "band"):
            getattr(state_curves, kind)(self._design, ax, self._beam(beam))
        elif kind in ("worst_cut", "worst_pattern"):
            if (worst := worst_state.worst_sidelobe(self._design, self._beam(beam))) is None:
                raise InputError(f"kind: {kind!r} needs a sidelobe level, and the notes say why there is none")
            getattr(worst_state, kind.removeprefix("worst_"))(worst, ax)
        elif kind in ("cut", "cut_v"):
            plots.cut(self._design, ax, self._beam(beam), 1 if kind == "cut_v" else 0, self.tolerance)
        else:
            getattr(plots, kind or "pattern")(self._design, ax, self._beam(beam))
        return ax

    def pattern(
        self,
        theta_deg: ArrayLike,
        phi_deg: ArrayLike = 0.0,
        beam: int | str = 0,
        part: str = "total",
        *,
        steering_deg: Sequence[float] | None = None,
        frequency_ratio: float = 1.0,
    ) -> np.ndarray:
        """The level in dB below the beam's peak, element included. The angles broadcast together.

        For a planar array |θ| is at most 90°. `part` is "total", or for a polarised array "co" or "cross".
        `steering_deg` (θ, φ) and `frequency_ratio` name an operating state, as a limit's `worst_at` does. The beam is
        steered there by the spec's own phase shifters and delays, and the level is below its peak in that state.
        """
        theta, phi = np.radians(theta_deg), np.radians(phi_deg)
        index = self._beam(beam)
        state = state_of(self.problem, self.problem.beams[index], steering_deg, frequency_ratio)
        pattern = self._design.cases.pattern_at(index, state)
        if np.abs(theta_deg).max(initial=0) > (max_theta := 180 if self.problem.antenna.is_spatial else 90):
            raise InputError(f"theta_deg: must lie within ±{max_theta}°")
        if part not in (parts := ("total", "co", "cross") if self.problem.antenna.polarised else ("total", "co")):
            raise InputError(f"part: must be one of {', '.join(parts)} for this array; got {part!r}")
        sine = np.where(np.sin(theta) == 0, 1e-12, np.sin(theta))
        direction = (sine * np.cos(phi), sine * np.sin(phi), np.cos(theta))[: len(pattern.beam.aim)]
        return 20 * np.log10(np.maximum(pattern.part(part).at(*direction) / pattern.peak.height, 1e-15))

    def export(
        self,
        path: FilePath,
        format: str,
        frequency: float | str | None = None,
        *,
        beam: int | str = 0,
        step_deg: float = 1.0,
    ) -> Path:
        """Write one beam as "hfss", "cst", "feko", "matlab", "numpy" or "csv" in metres, or as "pattern": a
        table of θ, φ and dB every `step_deg`. These have the weights at the design frequency; for a beam that is
        steered by true delays, "delays" lists each element's delay in seconds, and the amplitude and phase beside it.

        For embedded ports a solver's format, or "nec", is its list of sources; HFSS's is for a modal design.
        """
        ports, weights = self.problem.antenna.ports, np.atleast_2d(self.weights)[self._beam(beam)]
        suffix_of(format, ports is not None)
        if format.lower() == "pattern":
            if not (0.0001 if self.problem.on_interval else 0.1) <= step_deg <= 45:
                raise InputError(f"the step must lie between 0.1° (0.0001° for a line) and 45°; got {step_deg}")
            first, meridians = (-90, 1) if self.problem.on_interval else (0, round(360 / step_deg))
            last = 180 if self.problem.antenna.is_spatial else 90
            theta = np.linspace(first, last, round((last - first) / step_deg) + 1)
            phi = np.linspace(0, 360, meridians, endpoint=False)
            theta, phi = (axis.ravel() for axis in np.meshgrid(theta, phi, indexing="ij"))
            rows = np.c_[theta, phi, self.pattern(theta, phi, beam)].round(6).tolist()
            return files.write(Path(path), exports.delimited([["theta_deg", "phi_deg", "level_db"], *rows]))
        with blame("frequency"):
            if (
                hertz := self.problem.spectrum.frequency
                if frequency is None
                else units.hertz(frequency, self.problem.wave.speed)
            ) is None:
                raise InputError(
                    'an export is in metres, and the design is in wavelengths; give --frequency, as in "28 GHz"'
                )
            if ports is not None and abs(hertz / (self.problem.spectrum.frequency or hertz) - 1) > 10 * SAME_FREQUENCY:
                raise InputError("a solved array cannot be scaled to another frequency; leave it out")
        if format.lower() == delay_table.FORMAT:
            return files.write(Path(path), delay_table.text(self._design, self._beam(beam), hertz))
        if ports is not None and format.lower() in sources.FORMATS:
            return files.write(Path(path), sources.FORMATS[format.lower()][1](ports, weights))
        if format.lower() not in exports.FORMATS:
            raise InputError(f"format: {format} is a list of sources, and needs an array with embedded patterns")
        wave = self.problem.wave._replace(frequency=hertz)
        transmits, names = self.problem.mimo.transmits, ports.names if ports else ()
        if lost := exports.lost_roles(format, transmits):
            warnings.warn(lost, exports.RolesLeftOut, stacklevel=2)
        order = exports.row_order(transmits, len(weights))
        roles = None if transmits is None else transmits[order]
        table = exports.Export.of(
            self.positions[order], weights[order], wave, self.problem.antenna.frames, names, roles
        )
        return files.write(Path(path), exports.FORMATS[format.lower()][1](table))


def suffix_of(format: str, embedded: bool = False) -> str:
    """The file name's ending for a format of export."""
    suffixes = {name: suffix for name, (suffix, _) in exports.FORMATS.items()}
    suffixes |= dict.fromkeys(("nec", "pattern", delay_table.FORMAT), ".csv")
    if embedded:
        suffixes |= {name: suffix for name, (suffix, _) in sources.FORMATS.items()}
    if format.lower() not in suffixes:
        raise InputError(f"format: must be one of {', '.join(suffixes)}; got {format!r}")
    return suffixes[format.lower()]


def file_tag(name: str, index: int) -> str:
    """A beam's name as part of a file name."""
    return name if re.fullmatch(r"[A-Za-z][\w-]*", name) else str(index + 1)


_installed = cache(importlib.metadata.version)


def versions() -> dict[str, str]:
    names = ("jax", "jaxlib", "numpy", "scipy", "cvxpy", "clarabel", "highspy")
    known = {"jaxarray": VERSION, "python": platform.python_version()}
    return known | {name: _installed(name) for name in names}


def conclude(
    design: DesignCheck,
    status: str | None = None,
    interrupted: Callable[[], bool] = lambda: False,
    platform: str | None = None,
    **fields: Any,
) -> Result:
    """The one way in which a design becomes a result. `status` counts only where the check allows it.

    `platform` is where a tolerance analysis runs.
    """
    spread = None
    if design.problem.spec.tolerance is not None and not interrupted():
        from jaxarray.analysis.tolerance import monte_carlo

        spread = store.plain(monte_carlo(design, interrupted, platform))
    if status != "interrupted":
        status = "met" if design.met else "impossible" if status == "impossible" else "not_found"
    _, positions, rows = design.listed
    weights = rows[0] if len(rows) == 1 else rows
    fields["run"] = fields.get("run", {}) | {"versions": versions()}
    figures = figures_of(design)
    on_states = notes_on_states(design.problem, design.limits)
    fields["notes"] = tuple(dict.fromkeys([*on_states, *fields.get("notes", ()), *figures.get("notes", ())]))
    result = Result(design.problem, positions, weights, status, figures, design.limits, tolerance=spread, **fields)
    result.__dict__["_design"] = design
    return result


def load_result(folder: FilePath) -> Result:
    """Open a result that `Result.save` or `jaxarray design` wrote, with this release or an earlier one.

    Args:
        folder: The folder, or its result.json.

    Returns:
        A `Result`.

    Raises:
        InputError: A file is missing, damaged or has been edited.

    Examples:
        >>> import jaxarray
        >>> _ = jaxarray.design("example:line-drr", out="line")
        >>> jaxarray.load_result("line").met
        True
    """
    path = Path(folder)
    return Result(**store.load(path.parent if path.name == "result.json" else path))
