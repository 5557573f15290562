"""The sentences and tables that the command line and the page share."""

from collections.abc import Sequence
from typing import Any

from jaxarray.model import port_power
from jaxarray.model.result import Limit, Outcome
from jaxarray.report import glossary

_STATUS = {
    "met": "Every limit is met on the continuous pattern.",
    "not_found": (
        "A limit is NOT met. No design that meets it was found, though one may exist; this is the best attempt."
    ),
    "impossible": "A limit is NOT met, and is proved impossible; this is the closest attempt.",
    "interrupted": "Interrupted; this is the best design so far.",
}


def number(value: float | None) -> str:
    """A figure to six digits, without rounding dust."""
    return "n/a" if value is None else f"{value:,}" if isinstance(value, int) else f"{round(value, 9) + 0.0:.6g}"


def status(outcome: Outcome) -> str:
    """The sentence that says whether the limits are met."""
    if not outcome.method:
        return "No limit was given." if not outcome.limits else _STATUS["met"] if outcome.met else "A limit is NOT met."
    return _STATUS[outcome.status] + (
        " A limit is NOT met." if outcome.status == "interrupted" and not outcome.met else ""
    )


def proof(outcome: Outcome) -> str:
    """The sentences that say what is proved."""
    found = outcome.proof
    opening = {
        "optimal": "Optimal, proved by",
        "bounded": "Not proved optimal; bounded by",
        "impossible": "Proved impossible by",
    }
    parts = [f"{opening.get(found.kind, 'Local: the result of')} {found.basis}."]
    if found.bound is not None:
        parts.append(f"The bound is {glossary.value_text(str(found.figure), found.bound)}.")
    if found.gap is not None:
        parts.append(f"Gap: {found.gap:.3g}.")
    if found.nodes:
        parts.append(f"Nodes: {found.nodes:,}.")
    return " ".join(parts)


def limit_cells(limit: Limit) -> list[str]:
    """Name, value, limit, margin, verdict."""
    decimals = 3 if limit.unit == "dB" else 8
    margin = None if limit.margin is None else round(limit.margin, decimals)
    values = [
        f"{number(value)} {limit.unit}".strip()
        for value in (limit.value and round(limit.value, decimals), limit.limit, margin)
    ]
    words = glossary.term_of(limit.name)[1].words
    return [words if words == limit.name else f"{words} ({limit.name})", *values, "met" if limit.met else "NOT MET"]


def objective(outcome: Outcome) -> str | None:
    """The sentence that gives the figure for which the array was designed."""
    key = outcome.problem.goal.objective.name
    if (text := glossary.value_text(key, outcome.figures.get(key))) is None:
        return None
    return f"{glossary.term_of(key)[1].words}: {text} (the objective)."


def port_cells(outcome: Outcome) -> list[list[str]]:
    """For a solved array, a heading and each port's power for 1 W arriving with the others matched."""
    if (ports := outcome.problem.antenna.ports) is None:
        return []
    rows = [
        [
            port.name,
            "" if port.accepted is None else f"{port.accepted:.3f}",
            f"{port.radiated:.3f}",
            f"{port.efficiency:.1%}",
        ]
        for port in port_power.account(ports, ports.index_of(outcome.problem.spectrum.frequency or 0))
    ]
    return [["Port", "Accepts (W)", "Radiates (W)", "Efficiency"], *rows]


def notes(outcome: Outcome) -> list[str]:
    """Every note once."""
    return list(dict.fromkeys([*outcome.notes, *outcome.figures.get("notes", ())]))


def tolerance(spread: dict[str, Any]) -> str:
    """The sentences of a Monte Carlo."""
    missed = "; ".join(f"{name} in {share:.1%}" for name, share in spread["missed"].items())
    low, _, high = spread["directivity_dbi"]
    return (
        f"Yield {spread['yield']:.1%} ± {spread['standard_error']:.1%} over {spread['trials']:,} trials. "
        f"Directivity {low:.2f} to {high:.2f} dBi (5–95 %)." + (f" Missed: {missed}." if missed else "")
    )


def sweep_notes(key: str, values: Sequence[object], outcomes: Sequence[Outcome]) -> list[str]:
    """Each note once, with the values at which it holds unless that is all of them."""
    values_of_note: dict[str, list[str]] = {}
    for value, outcome in zip(values, outcomes, strict=True):
        for note in notes(outcome):
            values_of_note.setdefault(note, []).append(str(value))
    return [
        note if len(at) == len(values) else f"At {key} = {', '.join(at)}: {note}" for note, at in values_of_note.items()
    ]
