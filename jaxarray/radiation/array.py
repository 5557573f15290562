"""The domain and the response that a problem calls for."""

import threading
from collections import OrderedDict
from functools import lru_cache
from typing import Any

import numpy as np

from jaxarray.model.beam import Beam
from jaxarray.model.elements import Element
from jaxarray.model.ports import FieldTable
from jaxarray.model.problem import Problem
from jaxarray.model.regions import SPHERE
from jaxarray.radiation.domain import Domain
from jaxarray.radiation.planar import planar_domain
from jaxarray.radiation.radiators import Embedded, Focused, NearPatterns, OrientedElements, Radiators, Unpatterned
from jaxarray.radiation.response import Response
from jaxarray.radiation.shared import SharedElement
from jaxarray.radiation.spatial import Spatial
from jaxarray.radiation.sphere import Circle, LinePlane, Sphere

_KEPT_ARRAYS, _KEPT_ENTRIES = 64, 2e8
"""Radiators hold their fields on a grid, which every design on the same array uses again, at each frequency."""
_kept: OrderedDict[tuple[Any, ...], Radiators] = OrderedDict()
_lock = threading.Lock()


def _sphere(beam: Beam) -> Sphere:
    if beam.has_strips:
        return LinePlane(beam.view or SPHERE)
    return Circle(beam.view or SPHERE, *beam.cut) if beam.cut else Sphere(beam.view or SPHERE)


def domain_of(problem: Problem, beam: Beam) -> Domain:
    """Where this beam's levels count."""
    return _sphere(beam) if problem.antenna.is_spatial else planar_domain(problem.rank, beam.view)


def _radiators(
    source: Element | FieldTable,
    positions: np.ndarray,
    frames: np.ndarray | None,
    focus: float | None,
    near: type[NearPatterns],
) -> Radiators:
    phase_centres = (positions - positions[0] * (focus is None)).round(11) + 0.0
    key = (
        source,
        phase_centres.shape,
        phase_centres.tobytes(),
        None if frames is None else frames.tobytes(),
        focus,
        focus and near,
    )
    with _lock:
        if key not in _kept:
            far = (
                OrientedElements(phase_centres, source, frames)
                if isinstance(source, Element)
                else Embedded(phase_centres, source)
            )
            _kept[key] = far if focus is None else near(far, phase_centres, focus)
        _kept.move_to_end(key)
        while len(_kept) > 1 and (
            len(_kept) > _KEPT_ARRAYS or sum(cached.entries for cached in _kept.values()) > _KEPT_ENTRIES
        ):
            _kept.popitem(last=False)
        return _kept[key]


@lru_cache(_KEPT_ARRAYS)
def _element_power(element: Element) -> float:
    return SharedElement(planar_domain(2), np.zeros((1, 2)), element).own_power


def response_of(problem: Problem, beam: Beam, positions: np.ndarray, ratio: float = 1.0) -> Response:
    """The response of the problem's elements at these positions, at `ratio` times the design frequency."""
    return _response(problem, beam, positions, ratio, Focused)


def traces_patterns(problem: Problem, beam: Beam) -> bool:
    """Whether the elements' patterns depend on positions that a search varies, as they do before a focus."""
    return beam.focus is not None and problem.goal.varies_positions and problem.antenna.element != Element()


def probed_response(problem: Problem, beam: Beam, positions: np.ndarray, ratio: float = 1.0) -> Response:
    """The response whose probes a traced sum takes. That sum adds each element's distance from a focus itself."""
    return _response(problem, beam, positions, ratio, Unpatterned if traces_patterns(problem, beam) else NearPatterns)


def element_response(problem: Problem, beam: Beam, positions: np.ndarray, ratio: float = 1.0) -> Response:
    """The response whose probes hold the elements' patterns alone, without their distances from a focus."""
    return _response(problem, beam, positions, ratio, NearPatterns)


def _response(problem: Problem, beam: Beam, positions: np.ndarray, ratio: float, near: type[NearPatterns]) -> Response:
    element, ports = problem.antenna.element.at_frequency(ratio), problem.antenna.ports
    squint = 1.0 if problem.spectrum.true_delay else 1 / ratio
    if not problem.antenna.is_spatial:
        return SharedElement(
            planar_domain(problem.rank, beam.view), positions * ratio, element, squint, differences=beam.differences
        )
    phase_centres, focus = positions * ratio, beam.focus and beam.focus * ratio
    if ports is None:
        flat = (
            problem.antenna.frames is None and not problem.heights.size and (beam.cut is None or beam.cut[0] == "phi")
        )
        flat = flat and beam.focus is None
        radiators = _radiators(element, phase_centres, problem.antenna.frames, focus, near)
        return Spatial(
            _sphere(beam), radiators, beam.polarisation, _element_power(element), squint=squint if flat else 1.0
        )
    index = ports.index_of(ratio * (problem.spectrum.frequency or 0))
    scattering = None if ports.scattering is None else ports.scattering[index]
    radiators = _radiators(ports.patterns[index], phase_centres, None, focus, near)
    return Spatial(_sphere(beam), radiators, beam.polarisation, None, scattering)
