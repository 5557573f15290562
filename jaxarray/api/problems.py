"""From a spec and its files to a problem, with what had to be assumed on the way."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxarray.api.reading import Source
from jaxarray.io import spec_file
from jaxarray.model import units
from jaxarray.model.errors import InputError
from jaxarray.model.problem import Beam, Inputs, Problem, UserFunction
from jaxarray.model.resolve import resolve
from jaxarray.model.spec import POLARISATIONS, Spec
from jaxarray.radiation.array import response_of

_LUDWIG_CONE = 0.3
"""x and y are offered only where cos θ is above this, since they are made for beams about boresight."""
_TIE = 1.02
"""A polarisation later in the list is taken only if its field is stronger by this factor."""


def _strongest(problem: Problem, beam: Beam, weights: np.ndarray | None) -> str:
    """The polarisation in which the weights, or else the ports at their best, radiate most in the beam's direction."""
    sizes, names = [], POLARISATIONS if beam.aim[2] > _LUDWIG_CONE else ("theta", "phi", "rhcp", "lhcp")
    for name in names:
        response = response_of(problem, replace(beam, polarisation=name), problem.positions)
        fields = response.ports(np.array([beam.aim]))[0, 0]
        sizes.append(np.linalg.norm(fields) if weights is None or beam.difference else abs(fields @ weights))
    return next(name for name, size in zip(names, sizes, strict=True) if size * _TIE >= max(sizes))


def resolved(spec: Spec, inputs: Inputs) -> Problem:
    """The problem, with a polarisation for each beam that needs one. `inputs.notes` gains what was assumed."""
    problem, notes = resolve(spec, inputs), list(inputs.notes)
    # Where nothing is designed and no polarisation is named, gain is the total, as solvers show it.
    totals = [problem.polarised and beam.polarisation is None and spec.design is None for beam in problem.beams]
    for index, beam in enumerate(problem.beams):
        if problem.polarised and beam.polarisation is None:
            given = (
                None if inputs.weights is None or problem.weighs(beam) else inputs.weights[index % len(inputs.weights)]
            )
            name, beams = _strongest(problem, beam, given), list(spec.beam)
            beams[index] = beams[index].model_copy(update={"polarisation": name})
            spec, whose = spec.model_copy(update={"beam": tuple(beams)}), f" of {beam.name}" if beam.name else ""
            notes.append(
                f"The co-polar part{whose} was taken to be {name!r}, the strongest; beam.polarisation sets it."
            )
    if any(totals):
        notes.append("With no polarisation named, gain, directivity and EIRP are of the total field.")
    if spec.array.wave_speed is None:
        notes += units.doubts(problem.wave, float(np.ptp(problem.positions, axis=0).max()))
    inputs = replace(inputs, notes=tuple(dict.fromkeys(notes)))
    if spec is problem.spec:
        return replace(problem, inputs=inputs)
    problem = resolve(spec, inputs)
    beams_found = tuple(replace(beam, total_gain=total) for beam, total in zip(problem.beams, totals, strict=True))
    return replace(problem, beams=beams_found)


def problem_of(
    source: Source, objective: UserFunction | None = None, constraints: Sequence[UserFunction] = (), convex: Any = None
) -> Problem:
    """The problem of a design, with the user's own functions."""
    spec = source.spec
    if objective is not None and spec.design is not None:
        spec = spec.with_value("design.objective", "custom")
    problem = resolved(spec, source.inputs or spec_file.read_inputs(spec, source.folder))
    problem = replace(
        problem,
        user_objective=objective,
        user_convex=convex,
        user_constraints=(constraints,) if callable(constraints) else tuple(constraints),
    )
    for function in filter(None, (objective, *problem.user_constraints)):
        import jax

        count, beams = len(problem.positions), len(problem.beams)
        weights = jax.ShapeDtypeStruct((count,) if beams == 1 else (beams, count), np.complex64)
        shape = jax.eval_shape(function, jax.ShapeDtypeStruct(problem.positions.shape, np.float32), weights)
        if getattr(shape, "dtype", np.dtype(bool)).kind != "f" or (function is objective and shape.size != 1):
            raise InputError(f"an objective must return one real number, and a constraint real numbers; got {shape}")
    return problem
