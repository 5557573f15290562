"""From a spec and its files to a problem, with what had to be assumed on the way."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxarray.api.reading import Source
from jaxarray.io import spec_file
from jaxarray.model import units
from jaxarray.model.beam import Beam
from jaxarray.model.errors import InputError
from jaxarray.model.parts import UserFunction
from jaxarray.model.problem import Inputs, Problem
from jaxarray.model.resolve import resolve
from jaxarray.model.spec import POLARISATIONS, Spec
from jaxarray.radiation.array import response_of

_LUDWIG_CONE = 0.3
"""x and y are offered only where cos θ is above this, since they are made for beams about boresight."""
_TRIAL_SPREADS = (0.0, 0.02, 0.3, 0.9)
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
    totals = [problem.antenna.polarised and beam.polarisation is None and spec.design is None for beam in problem.beams]
    for index, beam in enumerate(problem.beams):
        if problem.antenna.polarised and beam.polarisation is None:
            given = (
                None
                if inputs.weights is None or problem.varies_taper(beam)
                else inputs.weights[index % len(inputs.weights)]
            )
            name, beams = _strongest(problem, beam, given), list(spec.beam)
            beams[index] = beams[index].model_copy(update={"polarisation": name})
            spec, whose = spec.model_copy(update={"beam": tuple(beams)}), f" of {beam.name}" if beam.name else ""
            notes.append(
                f"The co-polar part{whose} was taken to be {name!r}, the strongest; beam.polarisation sets it."
            )
    if any(totals):
        notes.append("With no polarisation named, gain, directivity and EIRP are of the total field.")
    if spec.array.wave_speed is None or problem.wave.speed != units.SPEED_OF_LIGHT:
        notes += units.doubts(problem.wave, float(np.ptp(problem.positions, axis=0).max()))
    inputs = replace(inputs, notes=tuple(dict.fromkeys(notes)))
    if spec is problem.spec:
        return replace(problem, inputs=inputs)
    problem = resolve(spec, inputs)
    beams_found = tuple(replace(beam, total_gain=total) for beam, total in zip(problem.beams, totals, strict=True))
    return replace(problem, beams=beams_found)


def _try_out(problem: Problem, name: str, function: UserFunction) -> None:
    """Refuse a function of the user's that the search could not use. It is tried on and about the spec's layout."""
    import jax

    from jaxarray_solvers.compiler import Compiler

    count, beams, random = len(problem.positions), len(problem.beams), np.random.default_rng(0)

    def summed(positions: Any, weights: Any) -> tuple[Any, Any]:
        value = function(positions, weights)
        if getattr(value, "dtype", np.dtype(bool)).kind != "f" or (name == "objective" and value.size != 1):
            wanted = "one real number" if name == "objective" else "an array of real numbers"
            raise InputError(f"{name}: must return {wanted}; got {value!r:.80}")
        return value.sum(), value

    with Compiler.for_host().active(double=True):
        both = jax.jit(jax.grad(summed, (0, 1), has_aux=True))
        for spread in _TRIAL_SPREADS:
            positions = problem.positions.copy()
            positions[:, :2] += (
                spread * problem.goal.varies_positions * random.normal(size=(count, 2)) * problem.free_axes
            )
            tapers = 1 - spread * ("weights" in problem.goal.vary) * random.random((beams, count))
            weights = tapers * np.array([beam.steering(positions) for beam in problem.beams])
            try:
                slopes, value = jax.block_until_ready(both(positions, weights[0] if beams == 1 else weights))
            except InputError:
                raise
            except Exception as error:
                cause = str(error).strip().splitlines()[0] if str(error).strip() else ""
                shapes = f"positions {positions.shape} and weights {weights.shape[beams == 1 :]}"
                raise InputError(
                    f"{name}: traced by JAX with {shapes}, it raised {type(error).__name__}: {cause}"
                ) from error
            used = [slopes[0]] * problem.goal.varies_positions + [slopes[1]] * ("weights" in problem.goal.vary)
            if all(np.isfinite(part).all() for part in (value, *used)):
                return
    part = "gradient" if np.isfinite(value).all() else "value"
    raise InputError(f"{name}: its {part} is NaN or infinite on the spec's layout, and on others near it")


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
        user=replace(
            problem.user,
            objective=objective,
            convex=convex,
            constraints=(constraints,) if callable(constraints) else tuple(constraints),
        ),
    )
    for number, function in enumerate(problem.user.constraints, 1):
        _try_out(problem, f"constraints[{number}]", function)
    if objective is not None:
        _try_out(problem, "objective", objective)
    if convex is not None and not callable(convex):
        raise InputError(f"convex: must be a function of (weights, field); got {convex!r:.60}")
    return problem
