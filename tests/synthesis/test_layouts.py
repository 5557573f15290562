"""MIMO radars, lattices, built elements, narrow views and focused beams."""

import itertools

import numpy as np
import pytest
from reference import disk, spec

import jaxarray

BOARD = {"min_spacing": 0.5, "lattice": 0.5, "aperture": {"shape": "line", "width": 5}}
RADAR = spec(5, "sidelobe_level", "positions", BOARD, main=0.15, field_of_view=disk(0.5)) | {
    "mimo": {"transmitters": 2}
}


def test_a_small_mimo_line_is_the_best_of_all_layouts(tmp_path):
    sites = np.arange(-5, 6) / 2
    waves = np.exp(2j * np.pi * np.outer(sites, np.linspace(0.15, 1, 600)))
    best = min(
        abs(waves[list(tx)].mean(0) * waves[list(rx)].mean(0)).max()
        for tx in itertools.combinations(range(11), 2)
        for rx in itertools.combinations(sorted(set(range(11)) - set(tx)), 3)
    )
    result = jaxarray.design(RADAR, out=tmp_path, starts=4)
    assert result.met and result.figures.sll_db == pytest.approx(20 * np.log10(best), abs=0.01)
    assert np.isin(result.positions[:, 0], sites).all()
    assert [row.split(",")[-1] for row in (tmp_path / "elements.csv").read_text().split()] == [
        "role",
        *["tx"] * 2,
        *["rx"] * 3,
    ]
    assert jaxarray.load_result(tmp_path).figures == result.figures


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("mimo.transmitters", 5, "receiver"),
        ("mimo.transmitters", 0, "transmitters"),
        ("limits.lattice", 2, "lattice"),
        ("beam.scan_deg", 10, "field_of_view"),
    ],
)
def test_a_board_that_cannot_be_is_refused(key, value, message):
    with pytest.raises(jaxarray.InputError, match=message):
        jaxarray.design(jaxarray.load_spec(RADAR).with_value(key, value))


def test_fixed_elements_that_break_a_limit_and_a_focus_among_the_elements_are_refused():
    with pytest.raises(jaxarray.InputError, match=r"limits\.fixed"):
        jaxarray.design(spec(6, "sidelobe_level", "positions", {"min_spacing": 0.6, "fixed": [1, 2]}, main=0.3))
    with pytest.raises(jaxarray.InputError, match=r"beam\.focus"):
        jaxarray.design(spec(12, "sidelobe_level", "weights", main=0.3, weights="complex", focus=1))


def test_fixed_elements_stay_on_in_a_selection():
    result = jaxarray.design(spec(12, "sidelobe_level", "selection", {"count": 8, "fixed": [1, 12]}, main=0.2))
    assert result.met and len(result.positions) == 8 and np.ptp(result.positions[:, 0]) == 5.5


def test_a_narrow_view_of_a_vast_aperture():
    positions, axis = np.random.default_rng(0).uniform(-4e4, 4e4, (20, 2)), np.linspace(-1e-4, 1e-4, 601)
    along = [np.exp(2j * np.pi * np.outer(axis, own)) for own in positions.T]
    radii = np.hypot(axis[:, None], axis)
    expected = abs(along[0] @ along[1].T / 20)[(radii >= 2e-5) & (radii <= 1e-4)].max()
    figures = jaxarray.analyze(positions, main=disk(2e-5), field_of_view=disk(1e-4))
    assert figures.sll_db == pytest.approx(20 * np.log10(expected), abs=0.05)


def test_a_focused_beam_is_read_on_the_sphere_of_its_focus():
    main = {"shape": "cone", "half_angle_deg": 12}
    result = jaxarray.design(spec(16, "sidelobe_level", "weights", main=main, weights="complex", focus=10))
    theta = np.radians(np.linspace(-90, 90, 7201))
    distances = np.hypot(10 * np.sin(theta)[:, None] - result.positions[:, 0], 10 * np.cos(theta)[:, None])
    sizes = abs(np.exp(-2j * np.pi * distances) / distances @ result.weights)
    expected = 20 * np.log10(sizes[abs(theta) >= np.radians(12 - 1e-9)].max() / sizes.max())
    assert result.proof.kind == "optimal" and result.figures.sll_db == pytest.approx(expected, abs=0.02)
