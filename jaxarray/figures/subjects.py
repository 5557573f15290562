"""What a figure may ask of the layers above it, which it cannot import. A test holds each class to its protocol."""

from collections.abc import Callable, Mapping
from typing import Any, Protocol

import numpy as np


class BeamLike(Protocol):
    """`model.problem.Beam`."""

    aim: Any
    main: Any
    guard: Any
    kind: str
    scan: tuple[float, float]
    plane: float | None
    masks: tuple[Any, ...]
    limits: Mapping[str, float]
    polarisation: str | None
    uv_measure: bool
    total_gain: bool
    sll_db: float | None
    shaped: bool
    difference: bool
    cut: Any


class GoalLike(Protocol):
    """`model.parts.Goal`."""

    objective: Any
    vary: frozenset[str]


class AntennaLike(Protocol):
    """`model.parts.Antenna`."""

    ports: Any
    is_spatial: bool
    polarised: bool
    has_ellipse: bool


class ProblemLike(Protocol):
    """`model.problem.Problem`."""

    beams: tuple[BeamLike, ...]
    goal: GoalLike
    antenna: AntennaLike
    two_way: Any
    mimo: Any
    user: Any
    on_interval: bool
    rank: int
    rank_of: Callable[[Any], int]
    figures_of: Callable[[Any], list[Any]]


class PortFields(Protocol):
    """`radiation.response.Response`."""

    count: int
    lengths: np.ndarray
    scattering: Any
    port_power: Any
    ports: Callable[[np.ndarray], np.ndarray]


class MeasuredBeam(Protocol):
    """`analysis.beam_pattern.BeamPattern`: one beam at one frequency."""

    beam: BeamLike
    response: PortFields
    domain: Any
    pattern: Any
    weights: np.ndarray
    peak: Any
    lobes: Any
    main: Any
    guard: Any
    on_aim: float
    total_on_aim: float
    copolar_peak: float
    parts_on_aim: np.ndarray
    rms_on_cut: float | None
    reference: float
    isotropic: float
    inner_lobe: float | None
    flank: float | None
    seen_power: float
    total_power: float
    uncoupled_power: float
    part: Callable[[str], Any]
    power: Callable[..., float]
    cuts: Callable[[int], list[Any]]
    widths: Callable[[int], tuple[float | None, float | None]]
    magnitude_integral: Callable[[], float]


class MeasuredDesign(Protocol):
    """`analysis.check.DesignCheck`."""

    problem: ProblemLike
    weights: np.ndarray
    count: int
    candidates: int
    virtual_count: int
    hull_area: float
    min_spacing: float | None
    constraints: list[Any]
    constraint: Callable[[str, int], Any]
    worst_level: Callable[[Any], float | None]
    patterns: Callable[..., list[MeasuredBeam]]
    over_band: Callable[[Callable[[float], float], int], float]
    sidelobes: Callable[[int], float | None]
    unscanned_sidelobes: Callable[[int], float | None]
    call: Callable[[Any], np.ndarray]


class SmoothBeam(Protocol):
    """`synthesis.gradient.traced.TracedBeam`: one beam inside a traced program. `xp` is `jax.numpy`."""

    xp: Any
    beam: BeamLike
    level: Any
    ratios: tuple[float, ...]
    constant: Callable[[Any], Any]
    response: Callable[[float], PortFields]
    weights: Callable[[float], Any]
    field: Callable[[np.ndarray, float], Any]
    lobes: Callable[[], Any]
    top: Callable[[], Any]
    rise: Callable[[], Any]
    power: Callable[[str], Any]
    on_aim: Callable[[], Any]
    port_powers: Callable[[], Any]
    uncoupled_power: Callable[[], Any]
    l1_error: Callable[[], Any]
