"""Where features meet: seeded mixes, against plain NumPy and against designs that are known to meet their specs."""

import numpy as np
import pytest
from reference import disk, spec

import jaxarray

FEATURES = ("band", "scan", "steer", "element", "off", "groups", "drr", "view", "cut", "focus", "select", "fixed")


def mix(seed):
    """A line with three features, and the weights of a design for it."""
    random, count = np.random.default_rng(seed), 10
    drawn = set(random.choice(FEATURES, 3, replace=False)) | {FEATURES[seed % len(FEATURES)]}
    array, beam = {"layout": "line", "count": count, "spacing": 0.45}, {"main": disk(0.35), "weights": "positive"}
    taper, limits, vary = 0.4 + np.sin(np.linspace(0.2, np.pi - 0.2, count)), {}, "weights"
    array |= {"band": [0.9, 1.1]} if "band" in drawn else {}
    array |= {"element": "cos^1"} if "element" in drawn else {}
    beam |= {"scan_deg": 15} if "scan" in drawn else {}
    beam |= {"theta_deg": 10} if "steer" in drawn else {}
    beam |= {"drr": 3} if "drr" in drawn else {}
    if drawn & {"cut", "focus", "view"}:
        beam["field_of_view"] = {"shape": "cone", "half_angle_deg": 70}
        beam["main"] = {"shape": "cone", "half_angle_deg": 22}
    beam |= {"cut": {"phi_deg": 0}} if "cut" in drawn else {}
    beam |= {"focus": 30} if "focus" in drawn else {}
    if "groups" in drawn:
        beam["groups"], taper = {"size": 2}, np.repeat(taper.reshape(-1, 2).mean(1), 2)
    if "off" in drawn:
        array["off"], taper[0] = [1], 0
    if drawn & {"select", "fixed"} and "off" not in drawn and "scan" not in drawn:
        vary, limits = "weights selection", {"count": count} | ({"fixed": [2]} if "fixed" in drawn else {})
    return spec(array, "sidelobe_level", vary, limits, **beam), taper


@pytest.mark.parametrize("seed", range(12))
def test_no_checked_design_contradicts_a_proof(seed):
    stated, taper = mix(seed)
    positions = np.c_[(np.arange(10) - 4.5) * 0.45, np.zeros(10)]
    steered = jaxarray.check(stated, positions).weights
    known = jaxarray.check(stated, positions, taper * np.exp(1j * np.angle(steered)))
    assert known.met
    stated["beam"]["sll_db"] = known.figures.sll_db + 0.3
    result = jaxarray.design(stated, starts=2)
    assert result.met and result.figures.sll_db < known.figures.sll_db + 0.02
    if result.proof.bound is not None:
        assert result.proof.bound <= known.figures.sll_db + known.figures.aim_loss_db + 1e-3


@pytest.mark.parametrize("seed", range(8))
def test_a_level_over_a_band_and_a_scan_is_the_worst_of_its_points(seed):
    random = np.random.default_rng(seed)
    x, taper, u = np.sort(random.uniform(-3, 3, 9)), random.uniform(0.5, 1, 9), np.linspace(-1, 1, 4001)
    scan, band, delayed = random.uniform(5, 30), [0.9, 1.1], bool(seed % 2)
    array = {"positions": np.c_[x, 0 * x].tolist(), "band": band, "steering": "delay" if delayed else "phase"}
    stated = {"array": array, "beam": {"main": disk(0.3), "scan_deg": scan, "weights": "real"}}
    worst = 0
    for ratio in np.linspace(*band, 9):
        waves = np.exp(2j * np.pi * ratio * np.outer(u, x))
        for aim in np.linspace(-1, 1, 13) * np.sin(np.radians(scan)):
            sizes = abs(waves @ (taper * np.exp(-2j * np.pi * x * aim * (ratio if delayed else 1))))
            worst = max(worst, sizes[abs(u - aim) >= 0.3].max() / sizes[abs(u - aim) <= 0.3].max())
    found = jaxarray.check(stated, np.c_[x, 0 * x], taper).figures.sll_db
    assert -0.005 < found - 20 * np.log10(worst) < 0.1


@pytest.mark.parametrize("seed", range(4))
def test_a_mimo_level_is_the_worst_over_all_pairs_of_directions_in_view(seed):
    random = np.random.default_rng(seed)
    x, half = random.choice(20, 7, replace=False) / 2, random.uniform(0.3, 0.8)
    stated = {"array": {"positions": np.c_[x, 0 * x].tolist()}, "mimo": {"transmitters": 3}, "limits": {"lattice": 0.5}}
    stated["beam"] = {"main": disk(0.08), "field_of_view": disk(half)}
    virtual, apart = np.add.outer(x[:3], x[3:]).ravel(), np.linspace(0.08, 2 * half, 8001)
    expected = 20 * np.log10(abs(np.exp(2j * np.pi * np.outer(apart, virtual)).mean(1)).max())
    result = jaxarray.check(stated, np.c_[x, 0 * x])
    assert result.met and result.figures.sll_db == pytest.approx(expected, abs=0.01)
    assert result.figures.virtual_count == len(set(virtual))
