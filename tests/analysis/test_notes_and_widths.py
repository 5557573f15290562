"""Widths of awkward beams, the share above a mask, and the notes that explain a figure."""

import numpy as np
import pytest
import reference

import jaxarray


def first_half_power_deg(size):
    """The full width of a beam at angle zero, from the first crossing on each side."""
    angles = np.radians(np.linspace(0, 90, 90_001))
    return sum(np.degrees(angles[(size(sign * angles) < size(np.zeros(1)) / np.sqrt(2)).argmax()]) for sign in (1, -1))


@pytest.mark.parametrize("height", [1.0, 2.3])
def test_a_beam_that_falls_to_half_power_without_a_null_has_a_width(height):
    positions = np.array([[k / 2, 0] for k in range(8)] + [[0, height], [1, height]])
    figures = jaxarray.analyze(positions)
    expected = first_half_power_deg(lambda angles: abs(8 + 2 * np.exp(2j * np.pi * height * np.sin(angles))))
    assert figures.half_power_width_y_deg == pytest.approx(expected, abs=0.005)
    assert figures.first_null_width_y_deg is None and "first_null_width_y_deg" in " ".join(figures.notes)


@pytest.mark.parametrize(
    ("phi", "keys"), [(0, ["_y"]), (90, [""]), (180, ["_y"]), (-90, [""]), (30, ["", "_y"]), (200, ["", "_y"])]
)
def test_widths_along_the_horizon(phi, keys):
    places = 0.5 * np.exp(2j * np.pi * np.arange(7) / 7)

    def size(angles):
        offsets = np.exp(1j * np.radians(phi)) * (np.exp(1j * angles) - 1)
        return abs(np.exp(2j * np.pi * np.outer(offsets, places.conj()).real).sum(1))

    figures = jaxarray.analyze(np.c_[places.real, places.imag], theta_deg=90, phi_deg=phi)
    for key in ("", "_y"):
        name = f"half_power_width{key}_deg"
        if key in keys:
            assert figures[name] == pytest.approx(first_half_power_deg(size), abs=0.005)
        else:
            assert figures[name] is None and name in " ".join(figures.notes)


@pytest.mark.parametrize("positions", [np.zeros((1, 2)), reference.line(2, 0.2), reference.grid(2, 2, 0.3)])
def test_every_figure_that_is_left_out_is_named_in_a_note(positions):
    figures = jaxarray.analyze(positions)
    absent = [name for name, value in figures.items() if value is None]
    assert absent and all(name in " ".join(figures.notes) for name in absent)


def test_a_sidelobe_of_0_db_is_explained():
    radar = np.array([0, 2, 4, 0, 0.5, 1, 1.5])
    for positions, more, word in [
        (reference.line(8, 1.2), {}, "grating lobe"),
        (reference.line(8, 1.2), {"main": reference.disk(0.1)}, "grating lobe"),
        (radar, {"transmitters": 3}, "two horizons"),
        (reference.line(8), {"main": reference.disk(0.01)}, "main lobe itself"),
    ]:
        figures = jaxarray.analyze(positions, **more)
        assert figures.sll_db == pytest.approx(0, abs=0.05) and word in " ".join(figures.notes)
    narrowed = jaxarray.analyze(reference.line(8, 1.2), field_of_view=reference.disk(0.4))
    assert narrowed.sll_db == pytest.approx(-12.8, abs=0.01) and "grating" not in " ".join(narrowed.notes)


def test_the_share_above_a_mask_in_dbi():
    mask = {"region": {"shape": "disk", "radius": 0.4, "center": [0.6, 0]}, "max_dbi": -8}
    spec = {"array": {"layout": "line", "count": 16}, "beam": {"masks": [mask]}}
    u = np.sin(np.linspace(-np.pi / 2, np.pi / 2, 100_001))
    gain = abs(np.exp(1j * np.pi * np.outer(u, np.arange(16))).sum(1)) ** 2 / 16
    expected = np.mean((u >= 0.2) & (gain > 10**-0.8))
    assert jaxarray.check(spec, reference.line(16)).figures.share_above_mask == pytest.approx(expected, abs=0.002)
