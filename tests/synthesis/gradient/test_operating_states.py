"""Searches over a scan range and a band, judged by a plain sweep over steerings, frequencies and directions."""

import itertools
import re

import numpy as np
import pytest

import jaxarray

U = np.linspace(-1, 1, 801)
SCAN_DEG = 20
STEERINGS = np.sin(np.radians(SCAN_DEG)) * np.linspace(-1, 1, 81)
MASK = {"region": {"shape": "disk", "center": [0.8, 0], "radius": 0.05}, "max_db": -28}
SCANNED = {"main": {"shape": "disk", "radius": 0.3}, "scan_deg": SCAN_DEG, "scan_limits": "all", "weights": "positive"}
SEARCH = {"method": "lbfgs", "starts": 1, "seed": 1}


def decibels(ratio):
    return 20 * np.log10(ratio)


def field(x, weights, u):
    return np.abs(np.exp(2j * np.pi * np.outer(u, x)) @ weights)


def fixed_mask_level(result):
    x = result.positions[:, 0]
    highest = max(field(x, result.weights, np.linspace(0.75, 0.85, 41) - aim).max() for aim in STEERINGS)
    return decibels(highest / abs(result.weights.sum()))


def least_directivity(result):
    x = result.positions[:, 0]
    gram = np.sinc(2 * (x[:, None] - x))
    steered = result.weights * np.exp(-2j * np.pi * np.outer(STEERINGS, x))
    power = np.einsum("sm,mn,sn->s", steered.conj(), gram, steered).real.max()
    return 10 * np.log10(abs(result.weights.sum()) ** 2 / power)


@pytest.mark.slow
def test_positions_keep_a_fixed_mask_and_a_directivity_over_the_scan():
    beam = SCANNED | {"masks": [MASK]}
    design = {"objective": "directivity", "vary": ["positions", "weights"]}
    spec = {"array": {"layout": "line", "count": 8}, "beam": beam, "design": design, "search": SEARCH}
    result = jaxarray.design(spec | {"limits": {"min_spacing": 0.4, "aperture": {"shape": "disk", "radius": 3}}})
    assert result.met and fixed_mask_level(result) < -27.98
    assert result.figures.directivity_dbi == pytest.approx(least_directivity(result), abs=0.01)
    assert least_directivity(result) > 10 * np.log10(8)  # more than a uniform line at half a wavelength has


def test_the_least_directivity_over_the_scan_is_maximised():
    """At this spacing a grating lobe enters at the edge of the scan, which changes the best weights."""
    design = {"objective": "directivity", "vary": ["weights"]}
    spec = {"array": {"layout": "line", "count": 8, "spacing": 0.72}, "beam": SCANNED, "design": design}
    result = jaxarray.design(spec | {"search": SEARCH})
    x = result.positions[:, 0]
    gram = np.sinc(2 * (x[:, None] - x)) * np.cos(2 * np.pi * STEERINGS[-1] * (x[:, None] - x))
    best_at_edge = 10 * np.log10(np.linalg.solve(gram, np.ones(8)).sum())
    assert least_directivity(result) == pytest.approx(best_at_edge, abs=0.005)


@pytest.mark.slow
def test_subarray_delays_with_a_main_region_that_scales():
    array = {"layout": "line", "count": 12, "band": [0.8, 1.1], "steering": "subarray-delay"}
    main = {"shape": "disk", "radius": 0.22, "scales": True}
    beam = {"main": main, "theta_deg": 20, "weights": "positive", "groups": {"size": 2, "share": "taper"}}
    design = {"objective": "sidelobe_level", "vary": ["weights"]}
    result = jaxarray.design({"array": array, "beam": beam, "design": design, "search": SEARCH})
    x, aim = result.positions[:, 0], np.sin(np.radians(20))
    centres = x.reshape(-1, 2).mean(1).repeat(2)
    levels = []
    for ratio in np.linspace(0.8, 1.1, 31):
        weights = result.weights * np.exp(-2j * np.pi * (ratio - 1) * aim * centres)
        edges = aim + np.array([-0.22, 0.22]) / ratio
        sidelobes = np.r_[U[np.abs(U - aim) > 0.22 / ratio], edges]
        levels.append(field(x * ratio, weights, sidelobes).max() / field(x * ratio, weights, U).max())
    assert result.figures.sll_db == pytest.approx(decibels(max(levels)), abs=0.03)
    convex = jaxarray.design({"array": array, "beam": beam, "design": design})
    assert result.figures.sll_db < convex.figures.sll_db + 0.1


def test_a_selection_keeps_the_best_directivity_over_the_scan():
    beam = SCANNED | {"weights": "uniform"}
    design = {"objective": "directivity", "vary": ["selection"]}
    array = {"layout": "line", "count": 8, "spacing": 0.4}
    result = jaxarray.design({"array": array, "beam": beam, "design": design, "limits": {"count": 4}})
    best = 0.0
    for chosen in itertools.combinations(np.arange(8) * 0.4, 4):
        gaps = np.subtract.outer(chosen, chosen).ravel()
        best = max(best, 16 / (np.cos(2 * np.pi * np.outer(STEERINGS, gaps)) @ np.sinc(2 * gaps)).max())
    assert least_directivity(result) == pytest.approx(10 * np.log10(best), abs=0.005)


def test_a_limit_that_the_rounded_steering_misses_is_explained():
    beam = {"main": {"shape": "disk", "radius": 0.3}, "scan_deg": SCAN_DEG, "weights": "positive", "sll_db": -22}
    design = {"objective": "directivity", "vary": ["weights"]}
    spec = {"array": {"layout": "line", "count": 10}, "beam": beam, "design": design, "quantise": {"phase_bits": 3}}
    result = jaxarray.design(spec)
    x, sizes = result.positions[:, 0], np.abs(result.weights)
    rounded, ideal = [], []
    for aim in STEERINGS:
        sidelobes = np.r_[U[np.abs(U - aim) > 0.3], aim - 0.3, aim + 0.3]
        for levels, turns in ((rounded, np.rint(-8 * x * aim) / 8), (ideal, -x * aim)):
            weights = sizes * np.exp(2j * np.pi * turns)
            levels.append(decibels(field(x, weights, sidelobes).max() / field(x, weights, U).max()))
    assert not result.met and result.figures.sll_db > max(rounded) - 0.02
    (note,) = [note for note in result.notes if "round the steering" in note]
    assert float(re.search(r"would be (-\d+(\.\d+)?)", note)[1]) == pytest.approx(max(ideal), abs=0.05)
