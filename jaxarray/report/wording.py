"""The sentences and tables that the command line and the page share."""

from collections.abc import Sequence
from typing import Any

from jaxarray.model import port_power
from jaxarray.model.problem import Problem
from jaxarray.model.result import Limit, Outcome, WorstCase
from jaxarray.report import glossary

_STATUS = {
    "met": "Every limit is met on the continuous pattern.",
    "not_found": (
        "A limit is NOT met. No design that meets it was found, though one may exist; this is the best attempt."
    ),
    "impossible": "A limit is NOT met, and is proved impossible; this is the closest attempt.",
    "interrupted": "Interrupted; this is the best design so far.",
}
NOT_MET = "NOT MET"
UNVERIFIED = "NOT VERIFIED"
_MET_WHERE_CHECKED = "met where checked"
LIMIT_HEADING = ["Limit", "Value", "Required", "Margin", ""]


def number(value: float | None) -> str:
    """A figure to six digits, without rounding dust."""
    return "n/a" if value is None else f"{value:,}" if isinstance(value, int) else f"{round(value, 9) + 0.0:.6g}"


def status(outcome: Outcome) -> str:
    """The sentence that says whether the limits are met."""
    if not (outcome.method or outcome.limits):
        return "No limit was given."
    verdicts = {verdict(limit) for limit in outcome.limits}
    narrowed = sum(bool(limit.verified and limit.note) for limit in outcome.limits)
    gap = f"{narrowed:,} {'limit was' if narrowed == 1 else 'limits were'} NOT checked in every operating state."
    if outcome.status == "met":
        return f"The limits are met where they were checked, but {gap}" if narrowed else _STATUS["met"]
    sentences = []
    if outcome.status in ("interrupted", "impossible"):
        sentences.append(_STATUS[outcome.status])
    if NOT_MET in verdicts and outcome.status != "impossible":
        is_best_attempt = outcome.method and outcome.status == "not_found"
        sentences.append(_STATUS["not_found"] if is_best_attempt else "A limit is NOT met.")
    if UNVERIFIED in verdicts:
        sentences.append("A limit is NOT VERIFIED: it may or may not hold, and does not count as met.")
    if narrowed:
        sentences.append(gap)
    return " ".join(sentences)


def verdict(limit: Limit) -> str:
    return "met" if limit.met else NOT_MET if limit.verified else UNVERIFIED


def overall_verdict(outcome: Outcome) -> str:
    """The verdict on all limits, for a cell of a table."""
    verdicts = {verdict(limit) for limit in outcome.limits}
    if not outcome.met:
        return NOT_MET if NOT_MET in verdicts else UNVERIFIED
    if any(limit.note for limit in outcome.limits):
        return _MET_WHERE_CHECKED
    return "met" if outcome.limits else "none"


def angles(theta_and_phi_deg: tuple[float, float]) -> str:
    theta, phi = (round(angle, 1) + 0.0 for angle in theta_and_phi_deg)
    return f"(θ = {theta:g}°, φ = {180 if phi == -180 else phi:g}°)" if theta else "θ = 0°"


def frequency_unit(hertz: float) -> tuple[float, str]:
    """The size in hertz, and the name, of the unit in which to state a frequency."""
    return next((unit for unit in ((1e9, "GHz"), (1e6, "MHz"), (1e3, "kHz")) if hertz >= unit[0]), (1.0, "Hz"))


def frequency(case: WorstCase) -> str:
    """In hertz if the spec has a frequency, and else against the design frequency f₀."""
    if case.frequency_hz is None:
        return f"{case.frequency_ratio:.4g} f₀"
    size, unit = frequency_unit(case.frequency_hz)
    return f"{case.frequency_hz / size:.5g} {unit}"


def state(problem: Problem, case: WorstCase) -> str:
    """The steering if there is a scan, and the frequency if there is a band."""
    parts = []
    if any(beam.scans for beam in problem.beams):
        parts.append(f"steering {angles(case.steering_deg)}")
    if problem.spectrum.has_band:
        parts.append(f"frequency {frequency(case)}")
    return ", ".join(parts)


def limit_remark(problem: Problem, limit: Limit) -> str:
    """What stands beside a limit: where it is tightest, if there is a scan or a band, and its note."""
    parts = []
    if (case := limit.worst_at) is not None and problem.has_states:
        towards = "" if case.direction_deg is None else f", direction {angles(case.direction_deg)}"
        parts.append(f"tightest at {state(problem, case)}{towards}")
    return "; ".join(filter(None, [*parts, limit.note]))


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
    return [words if words == limit.name else f"{words} ({limit.name})", *values, verdict(limit)]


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
    if spread["yield"] is None:
        opening = f"No yield: the spec has no limit on the pattern to judge the {spread['trials']:,} trials by."
    else:
        opening = f"Yield {spread['yield']:.1%} ± {spread['standard_error']:.1%} over {spread['trials']:,} trials."
        if states := spread.get("states"):
            opening += f" It covers {states}."
    return f"{opening} Directivity {low:.2f} to {high:.2f} dBi (5–95 %)." + (f" Missed: {missed}." if missed else "")


def sweep_status(outcome: Outcome) -> str:
    """The status in a sweep's table, qualified if a limit was not checked in every state or is not verified."""
    overall = overall_verdict(outcome)
    is_qualified = outcome.status in ("met", "not_found") and overall in (_MET_WHERE_CHECKED, UNVERIFIED)
    return overall if is_qualified else outcome.status


def sweep_notes(key: str, values: Sequence[object], outcomes: Sequence[Outcome]) -> list[str]:
    """Each note once, with the values at which it holds unless that is all of them."""
    values_of_note: dict[str, list[str]] = {}
    for value, outcome in zip(values, outcomes, strict=True):
        for note in notes(outcome):
            values_of_note.setdefault(note, []).append(str(value))
    return [
        note if len(at) == len(values) else f"At {key} = {', '.join(at)}: {note}" for note, at in values_of_note.items()
    ]
