"""Operating states as a user names them: the keys that set them, and one state by its angles and frequency."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxarray.model import regions
from jaxarray.model.beam import Beam
from jaxarray.model.errors import InputError
from jaxarray.model.ports import SAME_FREQUENCY
from jaxarray.model.problem import Problem
from jaxarray.model.spec import Spec
from jaxarray.radiation.states import OperatingStates, State

_SAME_AIM = 1e-12


class StateKeys(NamedTuple):
    """The keys of a spec that set the operating states. One that is None leaves the spec's own."""

    scan_deg: float | Sequence[float] | None = None
    scan_limits: str | None = None
    band: Sequence[float | str] | None = None
    steering: str | None = None

    def _given(self, *names: str) -> Mapping[str, object]:
        return {name: value for name in names if (value := getattr(self, name)) is not None}

    @property
    def of_array(self) -> Mapping[str, object]:
        return self._given("band", "steering")

    @property
    def of_beam(self) -> Mapping[str, object]:
        return self._given("scan_deg", "scan_limits")

    def applied_to(self, spec: Spec) -> Spec:
        """The spec with these keys in its array and in every beam."""
        data = spec.to_dict()
        beams = data["beam"] if isinstance(data["beam"], list) else [data["beam"]]
        data["array"] |= self.of_array
        data["beam"] = [beam | self.of_beam for beam in beams]
        return Spec.parse(data)


def _aim(problem: Problem, beam: Beam, steering_deg: Sequence[float]) -> tuple[float, ...]:
    try:
        theta, phi = map(float, steering_deg)
    except (TypeError, ValueError):
        raise InputError(f"steering_deg: must be (θ, φ) in degrees; got {steering_deg!r}") from None
    max_theta = 180 if problem.antenna.is_spatial else 90
    if not (abs(theta) <= max_theta and math.isfinite(phi)):
        raise InputError(f"steering_deg: θ must lie within ±{max_theta}°, and φ be finite; got {steering_deg!r}")
    aim = regions.unit_vector(theta, phi) if problem.antenna.is_spatial else regions.direction(theta, phi)
    return beam.aim if math.dist(aim, beam.aim) < _SAME_AIM else aim


def _ratio(problem: Problem, beam: Beam, ratio: float) -> float:
    if not (isinstance(ratio, int | float | np.number) and 0 < ratio < math.inf):
        raise InputError(f"frequency_ratio: must be a positive number; got {ratio!r}")
    if (listed := OperatingStates(problem, beam).listed_ratios) is None:
        return float(ratio)
    nearest = min(listed, key=lambda own: abs(own - ratio))
    if abs(nearest / ratio - 1) > SAME_FREQUENCY:
        ratios = ", ".join(f"{own:.6g}" for own in sorted(listed))
        raise InputError(f"frequency_ratio: in the band, the ports have patterns only at {ratios}; got {ratio:g}")
    return nearest


def state_of(problem: Problem, beam: Beam, steering_deg: Sequence[float] | None, frequency_ratio: float) -> State:
    """The state with this steering (θ, φ), by default the beam's own, and this frequency over the design frequency."""
    aim = beam.aim if steering_deg is None else _aim(problem, beam, steering_deg)
    return State(aim, _ratio(problem, beam, frequency_ratio))
