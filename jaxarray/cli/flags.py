"""The arguments and flags that several commands share."""

import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxarray.model.errors import InputError

SpecFile = Annotated[str, typer.Argument(help="A TOML spec, or example:NAME for a bundled one.")]
Out = Annotated[Path, typer.Option(help="The folder for the results.", metavar="DIR")]
TimeLimit = Annotated[float | None, typer.Option(help="Seconds to search for.", metavar="S")]
Starts = Annotated[int | None, typer.Option(help="The number of starts.", metavar="N")]
Seed = Annotated[int | None, typer.Option(help="The seed of the random starts.", metavar="N")]
Method = Annotated[str | None, typer.Option(help="A method by name, in place of the spec's.", metavar="NAME")]
Solver = Annotated[str | None, typer.Option(help="What solves the convex problems: dense, or a cvxpy solver's name.")]
Device = Annotated[
    str | None, typer.Option(help="Where to search; by default a GPU if there is one.", metavar="cpu|gpu")
]
Resume = Annotated[bool, typer.Option("--resume", help="Keep the finished starts of the checkpoint in DIR.")]
Scheduler = Annotated[str | None, typer.Option(help="Spread the starts over this Dask cluster.", metavar="ADDRESS")]
Frequency = Annotated[
    str | None, typer.Option(help='Such as "28 GHz". A table with no unit is then in metres.', metavar="F")
]
WaveSpeed = Annotated[str | None, typer.Option(help='Such as "343 m/s"; by default that of light.', metavar="C")]
Unit = Annotated[
    str | None, typer.Option(help="The unit of a table that states none: wavelengths, lambda/2, m, mm, ...")
]
PhaseUnit = Annotated[str | None, typer.Option(help="The unit of phases that state none.", metavar="deg|rad")]
Columns = Annotated[str | None, typer.Option(help="What the columns are, as in -,x,y,amplitude_db,phase_deg.")]
Encoding = Annotated[str | None, typer.Option(help="The code page of a file that is not Unicode, such as cp1251.")]
Scan = Annotated[
    str | None, typer.Option(help="The scan range in degrees; two angles give an ellipse in u and v.", metavar="A[,B]")
]
ScanLimits = Annotated[str | None, typer.Option(help="What holds over the scan range.", metavar="sidelobes|all")]
Band = Annotated[str | None, typer.Option(help='Its edges, as in 0.9,1.1 or "27 GHz,29 GHz".', metavar="LOW,HIGH")]
Steering = Annotated[
    str | None, typer.Option(help="What steers the beam over a band.", metavar="phase|delay|subarray-delay")
]


def one_or_more(text: str | None) -> Any:
    """A flag's value, or the list of them if it has commas. What is no number stays text, for the spec to judge."""
    if text is None:
        return None
    values: list[float | str] = []
    for word in text.split(","):
        try:
            values.append(float(word))
        except ValueError:
            values.append(word.strip())
    return values if len(values) > 1 else values[0]


def values_of(text: str) -> list[Any]:
    """The values of a sweep, from a list or a range."""
    try:
        if text.count(":") == 2:
            first, last, count = map(float, text.split(":"))
            if not 2 <= count <= 10_000:
                raise ValueError
            values = [round(first + (last - first) * k / (int(count) - 1), 12) for k in range(int(count))]
            return [int(value) for value in values] if all(value.is_integer() for value in values) else values
        return tomllib.loads(f"values = [{text}]")["values"]
    except ValueError:
        if ":" in text:
            raise InputError(
                f"--values: a range is FIRST:LAST:COUNT, with a count from 2 to 10,000; got {text!r}"
            ) from None
        return [word.strip() for word in text.split(",")]
