import numpy as np
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import disk, spec

import jaxarray

PUBLISHED = [
    ("efficiency-line-10", "efficiency", 0.9581, 1e-4),
    ("efficiency-line-32", "efficiency", 0.9580, 1e-4),
    ("efficiency-square-100-free", "efficiency", 0.9552, 1e-4),
    ("efficiency-square-100-symmetric", "efficiency", 0.9373, 1e-4),
    ("efficiency-square-100", "efficiency", 0.9469, 1e-4),
    # The printed efficiencies of round targets are 0.08 points below exact integration.
    ("efficiency-disk-100", "efficiency", 0.9292 + 0.0008, 1e-4),
    ("efficiency-disk-76", "efficiency", 0.8194 + 0.0008, 1e-4),
    ("directivity-49", "directivity_dbi", 25.7, 0.05),
    ("directivity-100", "directivity_dbi", 29.3, 0.05),
    ("directivity-85-open", "directivity_dbi", 27.9, 0.05),
    ("directivity-85", "directivity_dbi", 25.4, 0.05),
    ("minimax-line-16-drr1_8", "sll_db", -11.3, 0.05),
    ("minimax-line-30-drr2_4", "sll_db", -14.4, 0.05),
    ("power-line-30-drr2_5", "efficiency", 0.988, 5e-4),
    ("l1-line-41-drr1_3", "directivity_dbi", 15.31, 0.01),
    ("l1-uneven-24-drr3_69", "half_power_width_deg", 3.19, 0.01),
]


def published(name):
    table = jaxarray.load_table(reference.ROOT / "tests" / "data" / f"{name}.csv")
    return jaxarray.check(reference.CASES / f"{name}.toml", table.positions, table.weights)


@pytest.mark.parametrize(("name", "figure", "printed", "tolerance"), PUBLISHED)
def test_published_figures(name, figure, printed, tolerance):
    assert published(name).figures[figure] == pytest.approx(printed, abs=tolerance)


@pytest.mark.parametrize(
    ("name", "level"), [("directivity-85", -19.49), ("sparse-pencil", -17.31), ("sparse-flat-top", -24.17)]
)
def test_published_designs_that_hold_only_on_their_samples_are_caught(name, level):
    result = published(name)
    assert result.status == "not_found" and result.figures.sll_db == pytest.approx(level, abs=0.01)


def test_uniform_line_against_closed_forms():
    figures = jaxarray.analyze(reference.line(256))
    assert figures.directivity_dbi == pytest.approx(10 * np.log10(256), abs=1e-9)
    assert figures.sll_db == pytest.approx(-13.261, abs=2e-3)
    assert figures.first_null_width_deg == pytest.approx(2 * np.degrees(np.arcsin(1 / 128)), rel=1e-4)
    assert figures.half_power_width_deg == pytest.approx(np.degrees(0.8859 / 128), rel=1e-3)
    assert figures.efficiency == pytest.approx(0.9028, abs=1e-4)
    assert (figures.count, figures.min_spacing, figures.drr) == (256, 0.5, 1)


@pytest.mark.parametrize(
    ("name", "level", "tolerance"),
    [("chebyshev", -35, 1e-3), ("chebyshev", -120, 1e-2), ("taylor", -35, 0.3), ("gegenbauer", -28, 1e-3)],
)
def test_tapers_have_their_level_and_it_is_not_read_off_the_skirt(name, level, tolerance):
    assert jaxarray.analyze(reference.line(41), jaxarray.taper(name, 41, sll_db=level)).sll_db == pytest.approx(
        level, abs=tolerance
    )


def test_separable_taper():
    figures = jaxarray.analyze(reference.grid(12, 9), jaxarray.taper("chebyshev", (12, 9), sll_db=-27))
    assert figures.sll_db == pytest.approx(-27, abs=1e-3)


@settings(max_examples=8)
@given(st.integers(0, 1000), st.floats(0.1, 0.5), st.booleans())
def test_no_sample_is_above_the_reported_sidelobe_level(seed, radius, raised):
    random = np.random.default_rng(seed)
    positions, weights = (
        random.uniform(-1.5, 1.5, (15, 2 + raised)) * [1, 1, 0.1][: 2 + raised],
        random.uniform(0.2, 1, 15),
    )
    peak = reference.highest(positions, weights, 0, radius, count=100)
    sampled = 20 * np.log10(reference.highest(positions, weights, radius, count=300) / peak)
    assert -2e-3 < jaxarray.analyze(positions, weights, theta_deg=0, main=disk(radius)).sll_db - sampled < 0.01


def test_the_beam_is_found_on_its_own_side():
    positions, (theta, phi) = reference.grid(8, 8), np.radians([35, -120])
    weights = np.exp(-2j * np.pi * positions @ (np.sin(theta) * np.array([np.cos(phi), np.sin(phi)])))
    figures = jaxarray.analyze(positions, weights)
    assert (figures.theta_deg, figures.phi_deg) == pytest.approx((35, -120), abs=0.01)
    expected = 10 * np.log10(2 * np.pi * 64**2 / reference.cap_power(positions, weights))
    assert figures.directivity_dbi == pytest.approx(expected, abs=1e-4)


def test_a_surveyed_layout_stays_exact_and_says_what_is_left_out():
    positions = np.random.default_rng(0).uniform(-1, 1, (40, 3)) * [9000, 9000, 0.1]
    figures = jaxarray.analyze(positions + np.array([4e6, -7e6, 1500]))
    total = np.sinc(2 * np.linalg.norm(positions[:, None] - positions, axis=-1)).sum()
    assert figures.directivity_dbi == pytest.approx(
        10 * np.log10(abs(np.exp(2j * np.pi * positions[:, 2]).sum()) ** 2 / total), abs=1e-5
    )
    assert figures.sll_db is None and "too many lobes" in " ".join(figures.notes)


def test_scanning_with_an_element_pattern_against_steering_by_hand():
    positions, weights, worst = reference.line(12, 0.6), jaxarray.taper("chebyshev", 12, sll_db=-25), -np.inf
    for u in np.sin(np.radians(30)) * np.linspace(-1, 1, 41):
        steered, gain = weights * np.exp(-2j * np.pi * positions[:, 0] * u), lambda u, v: np.sqrt(1 - u * u)
        peak = reference.highest(positions, steered, 0, gain=gain, count=100)
        worst = max(
            worst, 20 * np.log10(reference.highest(positions, steered, 0.2, center=(u, 0), gain=gain, count=100) / peak)
        )
    stated = spec(
        {"layout": "line", "count": 12, "element": "cos^1"},
        "sidelobe_level",
        "weights",
        main=0.2,
        scan_deg=30,
        weights="real",
    )
    assert jaxarray.check(stated, positions, weights).figures.scan_sll_db == pytest.approx(worst, abs=0.01)


def test_a_band_finds_the_grating_lobe_at_its_top():
    stated = spec(
        {"layout": "line", "count": 16, "band": [0.9, 1.24]}, "sidelobe_level", "positions", main=0.1, sll_db=-12
    )
    result = jaxarray.check(stated, reference.line(16, 0.8))
    assert result.status == "not_found"
    assert result.figures.sll_db == pytest.approx(
        reference.sll_db(reference.line(16, 0.8 * 1.24), np.ones(16), 0.1), abs=0.01
    )


def test_tiles_have_the_pattern_of_their_elements():
    stated = spec(
        {"layout": "grid", "count": [3, 2], "element": "cos^1", "subarray": {"count": [2, 2]}},
        "directivity",
        "positions",
        main=0.4,
    )
    tiled = jaxarray.check(stated, reference.grid(3, 2, 1.0)).figures
    whole = jaxarray.analyze(reference.grid(6, 4), element="cos^1", main=disk(0.4))
    for name in ("directivity_dbi", "sll_db", "efficiency", "half_power_width_deg"):
        assert tiled[name] == pytest.approx(whole[name], abs=1e-5)


def test_further_figures():
    positions, weights = reference.grid(8, 8), np.ones(64)
    figures = jaxarray.check(
        spec([8, 8], "directivity", "positions", main={"shape": "cone", "half_angle_deg": 15}, sll_db=-16), positions
    ).figures
    front, main = reference.cap_power(positions, weights), reference.cap_power(positions, weights, np.radians(15))
    assert figures.aperture_efficiency == pytest.approx(64**2 / front / 3.5**2, rel=1e-6)
    assert figures.rms_sll_db == pytest.approx(
        10 * np.log10((front - main) / (2 * np.pi * np.cos(np.radians(15))) / 64**2), abs=1e-5
    )
    angles = np.linspace(-90, 90, 20001)
    above = (np.abs(reference.field(positions, weights, np.sin(np.radians(angles)), 0)) > 64 * 10 ** (-15.99 / 20)) & (
        abs(angles) > 15
    )
    assert figures.share_above_mask == pytest.approx(above.mean(), abs=2e-3)


@pytest.mark.parametrize(("miss", "met"), [(5e-7, True), (2e-6, False)])
def test_tolerance_on_lengths(miss, met):
    assert (
        jaxarray.check(spec(4, "directivity", "positions", {"min_spacing": 0.5}), reference.line(4, 0.5 - miss)).met
        == met
    )


@pytest.mark.parametrize("positions", [[[0, 0]], [[0, 0], [0, 0]], [[0, 0], [0, 0.5]], [[1, 1], [2, 2], [3, 3]]])
def test_degenerate_layouts(positions):
    points = np.array(positions, float)
    expected = len(points) ** 2 / np.sinc(2 * np.linalg.norm(points[:, None] - points, axis=-1)).sum()
    assert jaxarray.analyze(positions).directivity_dbi == pytest.approx(10 * np.log10(expected), abs=1e-9)


def test_the_highest_point_of_a_long_flat_ridge_is_found():
    """Its highest point is several cells from any sample that is a local maximum."""
    positions, weights, _ = jaxarray.load_table(reference.ROOT / "tests" / "data" / "ridge.csv")
    u, v = np.linspace(-0.09, -0.05, 81)[:, None], np.linspace(0.85, 0.875, 101)
    hidden = 20 * np.log10(np.abs(reference.field(positions, weights, u, v)).max() / weights.real.sum())
    result = jaxarray.check(reference.CASES / "sparse-scan-57.toml", positions, weights)
    assert hidden > -24.99 and result.figures.sll_db > hidden - 1e-4 and not result.met


def test_a_lobe_between_the_grid_and_the_horizon_is_found():
    positions, weights, _ = jaxarray.load_table(reference.ROOT / "tests" / "data" / "horizon.csv")
    theta, phi = np.radians(np.mgrid[79:83:0.1, 0:360:0.2])
    fields = reference.field(positions, weights, np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi))
    hidden = 20 * np.log10(np.abs(fields * np.cos(theta)).max() / abs(weights.sum()))
    figures = jaxarray.analyze(positions, weights, element="cos^1", main={"shape": "cone", "half_angle_deg": 60})
    assert figures.sll_db == pytest.approx(hidden, abs=1e-3)
