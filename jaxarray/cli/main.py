"""The commands. Exit status: 0 every limit is met, 2 bad input, 3 a limit is not met, 130 interrupted."""

import dataclasses
import io
import json
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

import jaxarray
from jaxarray import examples
from jaxarray.cli import console, environment, flags
from jaxarray.model.errors import InputError

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)


def _finish(results: Sequence[Any]) -> None:
    interrupted = any(result.status == "interrupted" for result in results)
    raise typer.Exit(130 if interrupted else 0 if all(result.met for result in results) else 3)


def _version(wanted: bool) -> None:
    if wanted:
        console.say(f"jaxarray {jaxarray.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Design antenna arrays, with every limit checked on the continuous pattern.

    Exit status: 0 every limit is met, 2 bad input, 3 a limit is not met, 130 interrupted.
    """


@app.command()
def design(
    spec: flags.SpecFile,
    out: Annotated[Path | None, typer.Option(help="The folder for the results.", metavar="DIR")] = None,
    time_limit: flags.TimeLimit = None,
    starts: flags.Starts = None,
    seed: flags.Seed = None,
    method: flags.Method = None,
    solver: flags.Solver = None,
    device: flags.Device = None,
    resume: flags.Resume = False,
    scheduler: flags.Scheduler = None,
    encoding: flags.Encoding = None,
    wave_speed: flags.WaveSpeed = None,
    explain: Annotated[bool, typer.Option("--explain", help="Print the plan, and do not run it.")] = False,
) -> None:
    """Design the array that SPEC asks for. Writes elements.csv, result.json and report.html."""
    environment.prepare(device)
    from jaxarray.api.reading import source_of

    source = source_of(spec, encoding)
    if wave_speed is not None:
        source = source._replace(spec=source.spec.with_value("array.wave_speed", wave_speed))
    if explain:
        console.say(jaxarray.explain(source, method=method))
        return
    if out is None:
        raise InputError("--out: is missing; name the folder for the results")
    with console.Ticker() as ticker:
        settings: dict[str, Any] = {"time_limit_s": time_limit, "starts": starts, "seed": seed, "method": method}
        settings["solver"] = solver
        result = jaxarray.design(
            source, out=out, device=device, resume=resume, client=scheduler, progress=ticker, **settings
        )
    console.summary(result)
    console.say(f"Wrote {out / 'elements.csv'}, result.json and report.html.")
    _finish([result])


@app.command()
def sweep(
    spec: flags.SpecFile,
    key: Annotated[str, typer.Option(help="The spec's key, such as beam.drr.")],
    values: Annotated[str, typer.Option(help="A list such as 1.5,2,3, or a range FIRST:LAST:COUNT.")],
    out: flags.Out,
    time_limit: flags.TimeLimit = None,
    starts: flags.Starts = None,
    seed: flags.Seed = None,
    method: flags.Method = None,
    solver: flags.Solver = None,
    device: flags.Device = None,
    resume: flags.Resume = False,
    scheduler: flags.Scheduler = None,
) -> None:
    """Design once for each value of one key. Writes sweep.csv, sweep.png and a folder for each design."""
    environment.prepare(device)
    from jaxarray.report import wording

    with console.Ticker() as ticker:
        settings: dict[str, Any] = {"time_limit_s": time_limit, "starts": starts, "seed": seed, "method": method}
        settings["solver"] = solver
        found = jaxarray.sweep(
            spec,
            key,
            flags.values_of(values),
            out=out,
            device=device,
            resume=resume,
            client=scheduler,
            progress=ticker,
            **settings,
        )
    names = list(dict.fromkeys([found.figure, "sll_db", "directivity_dbi", "efficiency", "drr"]))
    rows = [
        [str(row[key]), wording.sweep_status(result), row["proof"], *(wording.number(row.get(name)) for name in names)]
        for row, result in zip(found.table, found.results, strict=True)
    ]
    console.say(console.aligned([[key, "status", "proof", *names], *rows]))
    console.notes(wording.sweep_notes(key, found.values, found.results))
    also = ", with codebook.csv and codebook.png" if found.is_codebook else ""
    console.say(f"Wrote {out / 'sweep.csv'} and sweep.png{also}.")
    _finish(found.results)


@app.command()
def analyze(
    file: Annotated[Path, typer.Argument(help="A table of positions and weights, or a result folder.")],
    frequency: flags.Frequency = None,
    element: Annotated[
        str | None, typer.Option(help="isotropic, hemisphere, dipole, cos^q, or a pattern file.", metavar="E")
    ] = None,
    spec: Annotated[
        str | None, typer.Option(help="Check the table against this spec's limits.", metavar="FILE")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the figures as JSON.")] = False,
    out: Annotated[Path | None, typer.Option(help="Also write a report to this folder.", metavar="DIR")] = None,
    theta: Annotated[
        float | None, typer.Option(help="The beam's θ in degrees; by default found from the weights.")
    ] = None,
    phi: Annotated[float | None, typer.Option(help="The beam's φ in degrees.")] = None,
    unit: flags.Unit = None,
    phase_unit: flags.PhaseUnit = None,
    columns: flags.Columns = None,
    encoding: flags.Encoding = None,
    element_frequency: Annotated[
        str | None, typer.Option(help="The pattern file's frequency block.", metavar="F")
    ] = None,
    element_block: Annotated[
        int | None, typer.Option(help="The pattern file's block, counted from 1.", metavar="N")
    ] = None,
    boresight: Annotated[
        str | None, typer.Option(help="The axis of the pattern file's beam.", metavar="+z|-z|+x|...")
    ] = None,
    element_values: Annotated[
        str | None, typer.Option(help="What a pattern table's values are.", metavar="db|power|field")
    ] = None,
    time_convention: Annotated[
        str | None, typer.Option(help="The sign of time in the pattern file.", metavar="+jwt|-iwt")
    ] = None,
    polarisation: Annotated[str | None, typer.Option(help="The co-polar part: x, y, theta, phi, rhcp or lhcp.")] = None,
    wave_speed: flags.WaveSpeed = None,
    scan: flags.Scan = None,
    scan_limits: flags.ScanLimits = None,
    band: flags.Band = None,
    steering: flags.Steering = None,
) -> None:
    """Print the figures of the array in FILE."""
    from jaxarray.api import tables
    from jaxarray.api.reading import options_of, source_of
    from jaxarray.api.states import StateKeys
    from jaxarray.io.store import plain
    from jaxarray.model import port_power
    from jaxarray.report import wording

    pattern = {"frequency": element_frequency, "block": element_block, "boresight": boresight, "values": element_values}
    pattern["time_convention"] = time_convention
    source = None if spec is None else source_of(spec)
    options = options_of(frequency, unit, phase_unit, columns, encoding, wave_speed, source)
    result = tables.inspect_file(
        file,
        options,
        source,
        tables.element_key(element, pattern),
        {"theta_deg": theta, "phi_deg": phi, "polarisation": polarisation},
        StateKeys(flags.one_or_more(scan), scan_limits, flags.one_or_more(band), steering),
    )
    if out is not None and (moved := result.save(out)):
        console.notes([f"The earlier result was moved to {moved}."])
    if as_json:
        limits = {"limits": [dataclasses.asdict(limit) for limit in result.limits]} if result.limits else {}
        spread = {"yield": result.tolerance["yield"]} if result.tolerance else {}
        if (ports := result.problem.antenna.ports) is not None:
            account = port_power.account(ports, ports.index_of(result.problem.spectrum.frequency or 0))
            limits["ports"] = [own._asdict() | {"efficiency": own.efficiency} for own in account]
        print(json.dumps(plain(result.figures | {"notes": wording.notes(result)} | limits | spread), indent=1))
    else:
        console.summary(result)
    _finish([result])


@app.command()
def compare(
    designs: Annotated[list[Path], typer.Argument(help="Two or more result folders or tables.")],
    spec: Annotated[str | None, typer.Option(help="Judge them all by this spec.", metavar="FILE")] = None,
    out: Annotated[Path, typer.Option(help="The page to write.", metavar="FILE")] = Path("comparison.html"),
    frequency: flags.Frequency = None,
    unit: flags.Unit = None,
    wave_speed: flags.WaveSpeed = None,
) -> None:
    """Set designs side by side: their figures, and a page with their layouts and cuts."""
    from jaxarray.report import comparison

    if out.suffix.lower() not in (".html", ".htm") and not out.is_dir() and out.suffix:
        raise InputError(f"--out: must name an .html file or a folder; got {out}")
    found = jaxarray.compare(list(designs), spec=spec, frequency=frequency, unit=unit, wave_speed=wave_speed)
    console.say(console.aligned(comparison.cells(found.results)))
    console.notes(found.notes)
    console.say(f"Wrote {found.save(out / 'comparison.html' if out.is_dir() or not out.suffix else out)}.")


@app.command()
def schema() -> None:
    """Print the JSON Schema of a spec, with which an editor completes and checks one."""
    from jaxarray.model.schema import spec_schema

    print(json.dumps(spec_schema(), indent=1))


@app.command()
def export(
    source: Annotated[Path, typer.Argument(help="A result folder, or a table.", metavar="DIR_OR_FILE")],
    format: Annotated[
        str, typer.Option(help="hfss, cst, feko, nec, matlab, numpy, csv, delays, or pattern for levels in dB.")
    ],
    frequency: flags.Frequency = None,
    out: Annotated[
        Path | None, typer.Option(help="The file to write; by default beside the source.", metavar="FILE")
    ] = None,
    beam: Annotated[str | None, typer.Option(help="One beam; by default each gets a file.", metavar="NAME")] = None,
    step: Annotated[float, typer.Option(help="Degrees between the rows of a pattern.")] = 1.0,
    unit: flags.Unit = None,
    phase_unit: flags.PhaseUnit = None,
    columns: flags.Columns = None,
    encoding: flags.Encoding = None,
    wave_speed: flags.WaveSpeed = None,
) -> None:
    """Write a design for a full-wave solver, in metres."""
    from jaxarray.api import tables
    from jaxarray.api.reading import options_of

    paths, notes = tables.export_files(
        source, options_of(frequency, unit, phase_unit, columns, encoding, wave_speed), format, out, beam, step
    )
    console.notes(notes)
    for path in paths:
        console.say(str(path))


@app.command()
def example(name: Annotated[str | None, typer.Argument(help="Print this spec.")] = None) -> None:
    """List the bundled specs, or print one."""
    console.say(
        console.aligned(list(examples.titles().items()))
        if name is None
        else examples.path(name).read_text("utf-8").rstrip()
    )


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="jaxarray")
    except (InputError, OSError) as error:
        console.say(f"error: {error}", error=True)
        sys.exit(2)
    except MemoryError:
        console.say("error: out of memory; reduce the count, the aperture, the scan range or the band", error=True)
        sys.exit(2)
