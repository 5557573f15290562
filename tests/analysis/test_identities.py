"""Figures agree with physics and with one another, on seeded random arrays."""

import numpy as np
import pytest

import jaxarray

SEEDS = pytest.mark.parametrize("seed", range(2))
FIGURES = ("sll_db", "directivity_dbi", "eirp_dbw", "efficiency", "sidelobe_power", "rms_sll_db", "q_factor")


def disk(radius):
    return {"shape": "disk", "radius": radius}


def drawn(seed, planar=True):
    """Positions (12, 2) near a grid, a taper, and the angles of a beam."""
    random = np.random.default_rng(seed)
    grid = np.mgrid[:4, :3].reshape(2, -1).T if planar else np.c_[np.arange(12), np.zeros(12)]
    positions = 0.55 * (grid - grid.mean(0)) + random.uniform(-0.08, 0.08, (12, 2)) * [1, planar]
    beam = {"theta_deg": random.uniform(15, 25), "phi_deg": random.uniform(0, 360) * planar}
    return positions, random.uniform(0.5, 1, 12), beam


def aim_of(beam):
    theta, phi = np.radians([beam["theta_deg"], beam["phi_deg"]])
    return np.sin(theta) * np.array([np.cos(phi), np.sin(phi)])


def steered(positions, taper, beam):
    return taper * np.exp(-2j * np.pi * positions @ aim_of(beam))


def figures(positions, taper, beam, array=None):
    spec = {
        "array": {"positions": positions} | (array or {}),
        "beam": {"weights": "complex", "main": disk(0.45)} | beam,
    }
    return jaxarray.check(spec, positions, steered(positions, taper, beam)).figures


def assert_same(first, second, rel=1e-4):
    for name in FIGURES:
        assert first[name] == pytest.approx(second[name], rel=rel), name


@SEEDS
def test_eirp_is_gain_times_input_power(seed):
    positions, taper, beam = drawn(seed)
    weights = steered(positions, taper, beam)
    coupling = np.sinc(2 * np.linalg.norm(positions[:, None] - positions, axis=2))
    gain = taper.sum() ** 2 / (weights.conj() @ coupling @ weights).real
    watts = (taper**2).sum() / taper.max() ** 2
    assert figures(positions, taper, beam).eirp_dbw == pytest.approx(10 * np.log10(gain * watts))


def test_the_eirp_of_a_radar_is_that_of_its_transmitters():
    radar = jaxarray.analyze([0, 1.3, 2.9, 0.5, 1, 1.5, 2], transmitters=3)
    assert radar.eirp_dbw == pytest.approx(jaxarray.analyze([0, 1.3, 2.9]).eirp_dbw)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "lbfgs"])
def test_a_design_meets_a_floor_on_the_eirp_of_coupled_elements(method):
    beam = {"main": disk(0.35), "weights": "positive", "eirp_dbw": 16.5}
    array = {"layout": "line", "count": 10, "spacing": 0.4}
    spec = {"array": array, "beam": beam, "design": {"objective": "sidelobe_level", "vary": ["weights"]}}
    result = jaxarray.design(spec, method=method, starts=1)
    assert result.met and result.figures.eirp_dbw == pytest.approx(16.5, abs=0.03)


@pytest.mark.parametrize("main", [disk(0.35), {"shape": "rectangle", "half_u": 0.3, "half_v": 0.4}])
@pytest.mark.parametrize("focus", [None, 1e7])
def test_powers_count_only_what_is_in_view(main, focus):
    positions, taper, beam = drawn(3)
    radius, angle = np.meshgrid((np.arange(400) + 0.5) / 800, np.arange(500) * 2 * np.pi / 500)
    uv = np.stack([radius * np.cos(angle), radius * np.sin(angle)], -1)
    solid_angle = radius / np.sqrt(1 - radius**2) * 2 * np.pi / 500 / 800
    power = abs(np.exp(2j * np.pi * uv @ positions.T) @ steered(positions, taper, beam) / taper.sum()) ** 2
    offsets = uv - aim_of(beam)
    inside = np.linalg.norm(offsets, axis=-1) < 0.35 if "radius" in main else (abs(offsets) < [0.3, 0.4]).all(-1)
    outside = (power * solid_angle)[~inside].sum()
    found = figures(positions, taper, beam | {"main": main, "field_of_view": disk(0.5), "focus": focus})
    assert found.efficiency == pytest.approx(1 - outside / (power * solid_angle).sum(), abs=1e-3)
    assert found.sidelobe_power == pytest.approx(outside, rel=5e-3)
    assert found.rms_sll_db == pytest.approx(10 * np.log10(outside / solid_angle[~inside].sum()), abs=0.03)


@pytest.mark.parametrize("main", [disk(0.2), {"shape": "cone", "half_angle_deg": 12}, None])
def test_a_far_focus_of_a_line_gives_its_far_field(main):
    positions, taper, beam = drawn(4, planar=False)
    far, focused = (
        jaxarray.analyze(positions[:, 0], taper, main=main, element="cos^1", theta_deg=beam["theta_deg"], focus=focus)
        for focus in (None, 1e6)
    )
    assert_same(far, focused, rel=2e-3)


@SEEDS
def test_reciprocity(seed):
    """An arriving wave has the conjugate phases, so conjugate weights on the inverted layout receive alike."""
    positions, taper, beam = drawn(seed)
    taper = taper * np.exp(0.2j * np.random.default_rng(seed).normal(size=12))
    assert_same(figures(positions, taper, beam), figures(-positions, taper.conj(), beam))


@SEEDS
def test_turning_layout_and_beam_together_changes_nothing(seed):
    positions, taper, beam = drawn(seed)
    beam |= {"field_of_view": disk(0.7)}
    angle = np.random.default_rng(seed).uniform(0, 2 * np.pi)
    turned = positions @ np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    along = beam | {"phi_deg": (beam["phi_deg"] + np.degrees(angle)) % 360}
    assert_same(figures(positions, taper, beam), figures(turned, taper, along))


def test_a_higher_frequency_is_a_larger_array():
    positions, taper, beam = drawn(5, planar=False)
    beam |= {"main": disk(0.2)}
    over_band = figures(positions, taper, beam, {"band": [1, 1.1], "steering": "delay"})
    each = [figures(positions * ratio, taper, beam) for ratio in np.linspace(1, 1.1, 9)]
    assert over_band.sll_db == pytest.approx(max(one.sll_db for one in each), abs=0.02)
    for name in ("directivity_dbi", "eirp_dbw", "efficiency"):
        assert over_band[name] == pytest.approx(min(one[name] for one in each), abs=2e-3), name


@pytest.mark.parametrize("width", [0, 1e-7])
def test_a_band_or_scan_range_that_is_a_point_is_the_nominal_state(width):
    positions, taper, beam = drawn(6, planar=False)
    beam |= {"main": disk(0.2)}
    nominal = figures(positions, taper, beam)
    assert_same(nominal, figures(positions, taper, beam, {"band": [1 - width, 1 + width]}))
    assert_same(nominal, figures(positions, taper, beam | {"scan_deg": width, "scan_limits": "all"}))


@pytest.mark.parametrize(
    ("feed", "right", "wrong"),
    [
        ({"weights": "phase"}, [1, 1j, -1, 1j], [1, 0.5, 1, 1]),
        ({"weights": "uniform"}, [1, 1, 1, 1], [1, 1j, 1, 1]),
        ({"weights": "positive"}, [1, 0.5, 0.7, 1], [1, -0.5, 0.7, 1]),
        ({"weights": "real"}, [1, -0.5, 0.7, 1], [1, 0.5j, 0.7, 1]),
        ({"weights": "complex", "groups": {"size": 2}}, [1, 1, 0.5j, 0.5j], [1, 1, 0.5j, 0.5]),
        ({"weights": "complex", "groups": {"count": 2}}, [1, 1, 1, 1j], [1, 1j, 1j, -1]),
    ],
)
def test_rounded_weights_keep_their_kind_and_groups(feed, right, wrong):
    positions, beam = np.c_[np.arange(4) / 2, np.zeros(4)], {"theta_deg": 17, "phi_deg": 0}
    spec = {"array": {"positions": positions}, "beam": beam | feed, "quantise": {"phase_bits": 4}}
    for taper, is_met in ((right, True), (wrong, False)):
        weights = steered(positions, np.array(taper), beam)
        weights = abs(weights) * np.exp(1j * np.pi / 8 * np.rint(np.angle(weights) * 8 / np.pi))
        assert jaxarray.check(spec, positions, weights).met == is_met


@pytest.mark.slow
@pytest.mark.parametrize(("below_best", "impossible"), [(3, True), (-0.05, False)])
def test_steps_keep_an_impossibility_only_of_the_limits_as_given(below_best, impossible):
    chebyshev_db = -20 * np.log10(np.cosh(7 * np.arccosh(1 / np.cos(np.pi * 0.3 / 2))))
    spec = {
        "array": {"layout": "line", "count": 8},
        "beam": {"main": disk(0.3), "weights": "positive", "sll_db": chebyshev_db - below_best},
        "design": {"objective": "directivity", "vary": ["weights"]},
        "quantise": {"phase_bits": 4, "amplitude_step_db": 1},
    }
    assert (jaxarray.design(spec).status == "impossible") == impossible


def test_a_skirt_at_the_low_end_of_a_band_gets_a_note():
    positions, taper, beam = drawn(7, planar=False)
    array = {"band": [0.5, 1], "steering": "delay"}
    for scales in (False, True):
        found = figures(positions, taper, beam | {"main": disk(0.17) | {"scales": scales}}, array)
        assert any("beam.main.scales" in note for note in found.notes) != scales


def test_a_yield_needs_a_limit_and_holds_a_mask_over_the_scan():
    positions = np.c_[np.arange(8) * 0.7, np.zeros(8)]
    spec = {"array": {"positions": positions}, "tolerance": {"phase_deg": 0.1, "trials": 2}}
    assert jaxarray.check(spec, positions, np.ones(8)).tolerance["yield"] is None
    mask = {"region": disk(0.1) | {"center": [-0.9, 0]}, "max_db": -6}
    beam = {"main": disk(0.2), "masks": [mask], "scan_deg": 35, "scan_limits": "all"}
    spread = jaxarray.check(spec | {"beam": beam}, positions, np.ones(8)).tolerance
    assert spread["yield"] == 0 and spread["states"] == "the scan range"
