"""A result folder: elements.csv and result.json, written and read back."""

import base64
import dataclasses
import hashlib
import itertools
import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from jaxarray.analysis.design import ArrayDesign
from jaxarray.io import exports, files, layouts
from jaxarray.io.ports import archive
from jaxarray.model.elements import PatternTable
from jaxarray.model.errors import InputError, blame
from jaxarray.model.ports import FieldTable
from jaxarray.model.problem import Inputs, Problem
from jaxarray.model.resolve import resolve
from jaxarray.model.result import Figures, Limit, Outcome, Proof
from jaxarray.model.spec import Spec

FORMAT_VERSION = 1
RESULT_FILES = ("result.json", "elements.csv", "report.html", archive.NAME)


def _text_columns(outcome: Outcome, tags: list[str]) -> dict[str, Any]:
    """The columns after the weights: groups, the way that each element faces, and the ports' names."""
    problem, columns = outcome.problem, dict[str, Any]()
    design = ArrayDesign.from_layout(problem, outcome.positions, outcome.weights)
    for index, (beam, tag) in enumerate(zip(problem.beams, tags, strict=True)):
        if beam.groups is not None and (labels := design.group_labels(index)) is not None:
            names = beam.groups.names
            columns["group" + tag] = [names[label] if names else label + 1 for label in labels.tolist()]
    return (
        columns
        | exports.role_column(problem.mimo.transmits)
        | exports.turn_columns(problem.antenna.frames)
        | ({"port": problem.names} if problem.antenna.ports else {})
    )


def elements_csv(outcome: Outcome) -> str:
    """A row for each element or port."""
    beams, positions = outcome.problem.beams, outcome.positions
    tags = [f"_{beam.name}" for beam in beams] if len(beams) > 1 else [""]
    header = ["x_lambda", "y_lambda", *(word + tag for tag in tags for word in ("amplitude", "phase_deg"))]
    parts = [part for row in np.atleast_2d(outcome.weights) for part in (np.abs(row), np.degrees(np.angle(row)))]
    if positions.shape[1] == 3:
        header.insert(2, "z_lambda")
    numbers, more = (np.column_stack([positions, *parts]) + 0.0).tolist(), _text_columns(outcome, tags)
    rows = [[*row, *texts] for row, *texts in zip(numbers, *more.values(), strict=True)]
    order = exports.row_order(outcome.problem.mimo.transmits, len(rows))
    return exports.delimited([[*header, *more], *(rows[index] for index in order)])


def plain(value: Any) -> Any:
    """The value as strict JSON, in which a number that is not finite is null."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def pack(array: np.ndarray | None) -> dict[str, Any] | None:
    """An array as little-endian doubles in base64."""
    if array is None:
        return None
    data = np.ascontiguousarray(array, "<c16" if np.iscomplexobj(array) else "<f8")
    return {
        "shape": list(array.shape),
        "complex": np.iscomplexobj(array),
        "base64": base64.b64encode(data.tobytes()).decode(),
    }


def unpack(packed: dict[str, Any] | None) -> Any:
    if packed is None:
        return None
    return (
        np.frombuffer(base64.b64decode(packed["base64"]), "<c16" if packed["complex"] else "<f8")
        .reshape(packed["shape"])
        .copy()
    )


def inputs_of(problem: Problem) -> dict[str, Any]:
    """What the spec's files held, so that a result stands without them.

    A checkpoint holds the digest of this, so a key that a problem has no use for must stay out of it.
    """
    table, inputs = problem.antenna.element.table, problem.inputs
    fields = table.fields if table and problem.antenna.is_spatial else None
    optional = {
        "frames": pack(inputs.frames),
        "names": list(inputs.names) if problem.spec.array.off or problem.spec.limits.fixed else None,
        "columns": dict(inputs.columns),
        "fields": fields and {"theta_deg": pack(fields.theta_deg), "values": pack(fields.values)},
        "ports": inputs.ports and archive.record(inputs.ports),
    }
    return {
        "positions": pack(problem.positions if problem.spec.array.layout == "random" else inputs.positions),
        "weights": pack(inputs.weights),
        "element": table and {"power": pack(table.power), "coverage_deg": table.coverage_deg},
        "frequency_hz": problem.spectrum.frequency,
    } | {key: value for key, value in optional.items() if value}


def _inputs_from(stored: dict[str, Any], folder: Path) -> Inputs:
    """The inverse of `inputs_of`."""
    table, fields = stored["element"], stored.get("fields")
    fields = fields and FieldTable(unpack(fields["theta_deg"]), unpack(fields["values"]))
    return Inputs(
        positions=unpack(stored["positions"]),
        weights=unpack(stored["weights"]),
        element=table and PatternTable(unpack(table["power"]), table["coverage_deg"], fields),
        frequency=stored["frequency_hz"],
        frames=unpack(stored.get("frames")),
        names=tuple(stored.get("names", ())),
        columns={name: tuple(cells) for name, cells in stored.get("columns", {}).items()},
        ports=archive.load(stored["ports"], folder) if "ports" in stored else None,
    )


def set_aside(folder: Path, names: tuple[str, ...]) -> Path | None:
    """Move whichever of these files exist into a new folder previous-N, and return it."""
    if not (present := [name for name in names if (folder / name).exists()]):
        return None
    target = next(path for k in itertools.count(1) if not (path := folder / f"previous-{k}").exists())
    try:
        target.mkdir()
        for name in present:
            (folder / name).rename(target / name)
    except OSError as error:
        raise InputError(f"{folder}: the earlier result cannot be moved aside: {error.strerror}") from None
    return target


def save(outcome: Outcome, folder: Path) -> None:
    """result.json is written last, so that a folder that has one has the rest."""
    table, proof = elements_csv(outcome), outcome.proof
    record = {
        "format_version": FORMAT_VERSION,
        "status": outcome.status,
        "method": outcome.method,
        "figures": outcome.figures,
        "limits": [dataclasses.asdict(limit) for limit in outcome.limits],
        "proof": {key: value for key, value in dataclasses.asdict(proof).items() if key != "assumptions"},
        "assumptions": dict(proof.assumptions),
        "bound": proof.bound,
        "gap": proof.gap,
        "notes": outcome.notes,
        "spec": outcome.problem.spec.to_dict(),
        **outcome.run,
        "tolerance": outcome.tolerance,
        "history": outcome.history,
        "starts": outcome.starts,
        "inputs": inputs_of(outcome.problem),
        "elements_sha256": hashlib.sha256(table.encode()).hexdigest(),
    }
    if outcome.problem.inputs.ports is not None:
        archive.save(outcome.problem.inputs.ports, folder)
    files.write(folder / "elements.csv", table)
    files.write(folder / "result.json", json.dumps(plain(record), indent=1, allow_nan=False) + "\n")


def load(folder: Path) -> dict[str, Any]:
    """The fields of the Outcome that a folder holds."""
    path = folder / "result.json"
    with blame(path):
        try:
            record = json.loads(files.decode(files.read_bytes(path), []))
            if (version := record.pop("format_version")) != FORMAT_VERSION:
                raise InputError(
                    f"has format_version {version!r}, and this release reads {FORMAT_VERSION}; upgrade jaxarray"
                )
            stored, digest = record.pop("inputs"), record.pop("elements_sha256")
            problem = resolve(Spec.parse(record.pop("spec")), _inputs_from(stored, folder))
            fields = {
                "status": str(record.pop("status")),
                "method": str(record.pop("method")),
                "figures": Figures(record.pop("figures")),
                "limits": tuple(Limit.from_dict(limit) for limit in record.pop("limits")),
                "proof": Proof(**record.pop("proof"), assumptions=dict(record.pop("assumptions", {}))),
                "notes": tuple(record.pop("notes")),
                "tolerance": record.pop("tolerance"),
                "history": tuple(map(tuple, record.pop("history"))),
                "starts": tuple(record.pop("starts")),
            }
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, AttributeError, IndexError, RecursionError) as error:
            raise InputError(f"is not a result of jaxarray, or is damaged ({type(error).__name__}: {error})") from None
    table = layouts.read(folder / "elements.csv", layouts.Options())
    if problem.heights.size:
        table = table.with_height()
    weights = table.weights_for([beam.name for beam in problem.beams])
    text = files.decode(files.read_bytes(folder / "elements.csv"), [])
    if weights is None or hashlib.sha256(text.encode()).hexdigest() != digest:
        raise InputError(
            f"{folder / 'elements.csv'}: is not the table that result.json describes; "
            "check it anew with `jaxarray analyze`, or export that file itself"
        )
    run = {key: value for key, value in record.items() if key not in ("bound", "gap")}
    back = np.argsort(exports.row_order(problem.mimo.transmits, len(table.positions)))
    weights = weights[:, back]
    return fields | {
        "problem": problem,
        "positions": problem.positions
        if problem.antenna.is_spatial and not problem.goal.varies_positions
        else table.positions[back],
        "weights": weights[0] if len(weights) == 1 else weights,
        "run": run,
    }
