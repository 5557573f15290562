"""Protocols for the classes that figures use but cannot import. A test checks each class against its protocol."""

from collections.abc import Callable, Mapping
from typing import Any, Protocol

import numpy as np

Opaque = Any
"""A type from a layer above the figures, or an array that may be traced."""


class BeamLike(Protocol):
    """`model.beam.Beam`."""

    aim: Opaque
    main: Opaque
    guard: Opaque
    kind: str
    scan: tuple[float, float]
    plane: float | None
    masks: tuple[Opaque, ...]
    limits: Mapping[str, float]
    polarisation: str | None
    uv_measure: bool
    total_gain: bool
    sll_db: float | None
    shaped: bool
    difference: bool
    cut: Opaque
    has_strips: bool


class GoalLike(Protocol):
    """`model.parts.Goal`."""

    objective: Opaque
    vary: frozenset[str]


class AntennaLike(Protocol):
    """`model.parts.Antenna`."""

    ports: Opaque
    is_spatial: bool
    polarised: bool
    has_ellipse: bool


class ProblemLike(Protocol):
    """`model.problem.Problem`."""

    beams: tuple[BeamLike, ...]
    goal: GoalLike
    antenna: AntennaLike
    two_way: Opaque
    mimo: Opaque
    user: Opaque
    on_interval: bool
    rank: int
    rank_of: Callable[[Opaque], int]
    figures_of: Callable[[Opaque], list[Opaque]]


class PortFields(Protocol):
    """`radiation.response.Response`."""

    count: int
    lengths: np.ndarray
    scattering: Opaque
    port_power: Opaque
    ports: Callable[[np.ndarray], np.ndarray]


class MeasuredBeam(Protocol):
    """`analysis.beam_pattern.BeamPattern`: one beam at one frequency."""

    beam: BeamLike
    response: PortFields
    domain: Opaque
    pattern: Opaque
    weights: np.ndarray
    peak: Opaque
    lobes: Opaque
    main: Opaque
    guard: Opaque
    on_aim: float
    total_on_aim: float
    copolar_peak: float
    parts_on_aim: np.ndarray
    rms_on_cut: float | None
    reference: float
    isotropic: float
    inner_lobe: float | None
    transmitted: "MeasuredBeam"
    seen_power: float
    total_power: float
    uncoupled_power: float
    part: Callable[[str], Opaque]
    power: Callable[..., float]
    cuts: Callable[[int], list[Opaque]]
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
    constraints: list[Opaque]
    constraint: Callable[[str, int], Opaque]
    worst_level: Callable[[Opaque], float | None]
    patterns: Callable[..., list[MeasuredBeam]]
    worst_value: Callable[[Opaque, int], float | None]
    sidelobes: Callable[[int], float | None]
    skirt_frequency: Callable[[int], float | None]
    unscanned_sidelobes: Callable[[int], float | None]
    call: Callable[[Opaque], np.ndarray]


class SmoothBeam(Protocol):
    """`synthesis.gradient.traced.TracedBeam`: one beam inside a traced program. `xp` is `jax.numpy`."""

    xp: Opaque
    beam: BeamLike
    epigraph: Opaque
    ratios: tuple[float, ...]
    aims: list[tuple[float, ...]]
    constant: Callable[[Opaque], Opaque]
    response: Callable[[float], PortFields]
    weights: Callable[[float], Opaque]
    steered_weights: Callable[[float, Opaque], Opaque]
    in_states: Callable[[np.ndarray], Opaque]
    field: Callable[[np.ndarray, float], Opaque]
    lobes: Callable[[], Opaque]
    top: Callable[[], Opaque]
    rise: Callable[[], Opaque]
    power: Callable[[str], Opaque]
    on_aim: Callable[[], Opaque]
    port_powers: Callable[[], Opaque]
    uncoupled_power: Callable[[], Opaque]
    l1_error: Callable[[], Opaque]
