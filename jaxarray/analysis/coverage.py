"""What a limit says of its own check: where it is tightest, and which operating states it was not checked at."""

from jaxarray.analysis.worst_cases import WorstCases
from jaxarray.figures.figure import OverStates
from jaxarray.model.problem import Problem
from jaxarray.model.result import NOT_VERIFIED, WorstCase
from jaxarray.radiation.array import domain_of
from jaxarray.radiation.domain import Direction
from jaxarray.radiation.states import State

OWN_STEERING = "at the beam's own steering only"
_UNSCANNED = f'{OWN_STEERING} (scan_limits = "all" holds it over the scan)'
_DESIGN_FREQUENCY = "at the design frequency only"


def worst_case(problem: Problem, index: int, state: State, direction: Direction | None = None) -> WorstCase:
    """A state and a direction in the user's terms."""
    angles = domain_of(problem, problem.beams[index]).angles
    frequency = problem.spectrum.frequency
    return WorstCase(
        angles(state.aim),
        state.ratio,
        None if frequency is None else frequency * state.ratio,
        None if direction is None else angles(direction),
    )


def not_verified(reason: object) -> str:
    return f"{NOT_VERIFIED}: {reason}"


def _joined(*parts: str) -> str:
    return "checked " + ", and ".join(filter(None, parts)) if any(parts) else ""


def _frequencies(problem: Problem, over_band: bool) -> str:
    if not problem.spectrum.has_band:
        return ""
    if not over_band:
        return _DESIGN_FREQUENCY
    if problem.antenna.ports is None:
        return ""
    return f"at the {len(problem.held_ratios)} frequencies that the embedded patterns have in the band"


def _steerings(cases: WorstCases, index: int, over_scan: bool, is_level: bool) -> str:
    if not cases.problem.beams[index].scans:
        return ""
    if not over_scan:
        return _UNSCANNED
    if not cases.steerings[index].phase_steps:
        return ""
    spacing = cases.spacing(index, over_scan)
    if not spacing.rounds_steering or (is_level and spacing.lists_every_code_word):
        return ""
    return (
        f"at {len(spacing.beam_positions):,} steerings half a beamwidth apart (others round their phases differently)"
    )


def of_level(cases: WorstCases, index: int, over_scan: bool) -> str:
    """The note on a limit on the pattern; empty if it was checked in every state."""
    return _joined(_steerings(cases, index, over_scan, is_level=True), _frequencies(cases.problem, over_band=True))


def of_figure(cases: WorstCases, index: int, form: OverStates) -> str:
    """The note on a limit on a figure; empty if it was checked in every state."""
    over_scan = cases.problem.beams[index].scans_every_limit
    return _joined(_steerings(cases, index, over_scan, is_level=False), _frequencies(cases.problem, form.over_band))


def of_nominal_state(problem: Problem, index: int) -> str:
    """The note on a limit that is defined in the nominal state alone."""
    return _joined(OWN_STEERING if problem.beams[index].scans else "", _frequencies(problem, over_band=False))
