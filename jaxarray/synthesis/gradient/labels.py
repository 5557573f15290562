"""The labels by which a checkpoint tells apart the searches of one run.

A stage may search several variants of the user's problem, with other masks, sites or groups. The checkpoint's header
identifies the spec, and a label identifies the variant.
"""

import dataclasses
import hashlib
from collections.abc import Mapping

import numpy as np

from jaxarray.model.problem import Problem

_DECIMALS = 6
"""Numbers are rounded, so that a run can be resumed on a machine that rounds differently."""
_USER_OPTIMIZER = " with a user's optimizer"


def _canonical(value: object) -> object:
    """A value as nested lists of text. Fields that are None are left out, so that adding one changes no label."""
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, np.ndarray | np.generic | int | float | complex):
        numbers = np.round(np.asarray(value, complex), _DECIMALS) + 0j  # adding zero turns −0 into 0
        return [numbers.shape, hashlib.sha256(numbers.astype("<c16").tobytes()).hexdigest()]
    if isinstance(value, Mapping):
        return [[key, _canonical(value[key])] for key in sorted(value) if value[key] is not None]
    if isinstance(value, tuple | list):
        return [_canonical(item) for item in value]
    if dataclasses.is_dataclass(value):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return [type(value).__name__, _canonical(fields)]
    raise TypeError(f"a {type(value).__name__} cannot be part of a checkpoint's label")


def label(problem: Problem, method: str, has_user_optimizer: bool) -> str:
    """A digest of everything in which two searches of one spec can differ."""
    goal = problem.goal
    antenna = problem.antenna
    parts = [
        [method, has_user_optimizer],
        [goal.objective.name, sorted(goal.vary), goal.symmetry, goal.count],
        [problem.positions, problem.line, problem.off, problem.fixed, problem.built],
        [antenna.is_spatial, antenna.ports is None, antenna.frames],
        [problem.geometry, problem.beams, problem.two_way, problem.spectrum, problem.mimo],
    ]
    return hashlib.sha256(repr(_canonical(parts)).encode()).hexdigest()


def legacy_label(problem: Problem, has_user_optimizer: bool) -> str:
    """The label that version 0.2 wrote. It must stay as it is, or that version's starts would not be found."""
    text = repr((problem.goal.objective.objective, [beam.main for beam in problem.beams], len(problem.positions)))
    text += repr([dict(beam.limits) for beam in problem.beams])
    return text + _USER_OPTIMIZER if has_user_optimizer else text
