"""The notes of a result that name what was not checked in every operating state."""

from collections.abc import Sequence

from jaxarray.analysis.coverage import OWN_STEERING
from jaxarray.figures.figure import OverStates
from jaxarray.model.problem import Problem
from jaxarray.model.result import NOT_VERIFIED, Limit

_MAX_NAMES = 12
"""A beam may have hundreds of nulls. Each limit has its own note, so a sentence names only so many."""


def _listed(names: Sequence[str]) -> str:
    """Names for a sentence, each once."""
    distinct = list(dict.fromkeys(names))
    more = len(distinct) - _MAX_NAMES
    return ", ".join(distinct[:_MAX_NAMES]) + (f" and {more:,} more" if more > 0 else "")


def _objective_is_unscanned(problem: Problem) -> bool:
    """Whether the objective depends on the steering, and is taken at the own steering of a beam that scans."""
    figure = problem.goal.objective
    if not isinstance(figure.exact, OverStates):
        return False
    return any(beam.scans and not beam.scans_every_limit and problem.objective_covers(beam) for beam in problem.beams)


def _unscanned_note(problem: Problem, limits: Sequence[Limit]) -> list[str]:
    objective = [f"the objective ({problem.goal.objective.name})"] if _objective_is_unscanned(problem) else []
    subjects = list(filter(None, [_listed([limit.name for limit in limits]), *objective]))
    if not subjects:
        return []
    if objective or any("scan_limits" in limit.note for limit in limits):
        advice = 'beam.scan_limits = "all" holds the limits and the objective of a spec at every steering.'
    else:
        advice = "beam.scan_limits does not apply to constraints that are given as functions."
    return [f"Checked {OWN_STEERING}, and not over the scan range: {', and '.join(subjects)}. {advice}"]


def _names_by_note(limits: Sequence[Limit]) -> dict[str, str]:
    notes = dict.fromkeys(limit.note for limit in limits)
    return {note: _listed([limit.name for limit in limits if limit.note == note]) for note in notes}


def _unverified_note(limits: Sequence[Limit]) -> list[str]:
    reasons = [f"{names} ({note.removeprefix(f'{NOT_VERIFIED}: ')})" for note, names in _names_by_note(limits).items()]
    return [f"Not verified, and so not counted as met: {'; '.join(reasons)}."] if reasons else []


def notes_on_states(problem: Problem, limits: Sequence[Limit]) -> list[str]:
    """A note for the limits that are not verified, one for those that ignore the scan, and one for each other gap."""
    narrowed = [limit for limit in limits if limit.verified and limit.note]
    others = _names_by_note([limit for limit in narrowed if OWN_STEERING not in limit.note])
    return [
        *_unverified_note([limit for limit in limits if not limit.verified]),
        *_unscanned_note(problem, [limit for limit in narrowed if OWN_STEERING in limit.note]),
        *(f"{note[0].upper()}{note[1:]}: {names}." for note, names in others.items()),
    ]
