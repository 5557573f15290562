"""The search's vector and the feed, which NumPy and JAX must read alike."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from reference import spec

from jaxarray.api.problems import problem_of
from jaxarray.api.reading import source_of
from jaxarray.model.beam import Groups
from jaxarray.model.symmetry import Orbits
from jaxarray.radiation import feed
from jaxarray.synthesis.gradient.variables import Candidate, Variables

AMPLITUDES = np.array([0.6, 0.8, 1.0, 0.9, 0.7, 0.5])
SIGNS = np.array([1, -1, 1, 1, -1, 1])
PHASES = np.exp(1j * np.array([0.3, -2.0, 1.0, 3.0, 0.0, -0.7]))
POSITIONS = np.c_[[0.0, 1, 2, 4, 7, 10], [0.0, 2, 0, 2, 0, 2]]


def problem_with(**beam):
    return problem_of(source_of(spec(6, "sidelobe_level", "weights", main=0.3, **beam)))


def candidate_of(problem, taper):
    return Candidate(problem.xy, np.array([taper], complex), np.ones(6, bool), Orbits.free(6))


@pytest.mark.parametrize(
    ("beam", "taper"),
    [
        ({"weights": "positive"}, AMPLITUDES),
        ({"weights": "real"}, AMPLITUDES * SIGNS),
        ({"weights": "complex"}, AMPLITUDES * PHASES),
        ({"weights": "phase"}, PHASES),
        ({"weights": "real", "drr": 3}, AMPLITUDES * SIGNS),
        ({"weights": "complex", "drr": 3}, AMPLITUDES * PHASES),
    ],
)
def test_a_taper_survives_packing_up_to_its_scale(beam, taper):
    variables = Variables(problem := problem_with(**beam))
    start = candidate_of(problem, taper)
    x = variables.pack(start, -1.5)
    found = variables.unpack(x, start)
    assert len(x) == variables.size and found.epigraph == -1.5 and variables.real == np.isrealobj(taper)
    np.testing.assert_allclose(found.tapers[0] / np.abs(found.tapers).max(), taper, atol=1e-12)
    np.testing.assert_allclose(jax.jit(lambda x: variables.tapers(x, start.frame, jnp))(x), found.tapers, atol=1e-5)


@pytest.mark.parametrize("kind", ["real", "complex"])
def test_any_vector_keeps_the_dynamic_range_and_the_groups(kind):
    variables = Variables(problem := problem_with(weights=kind, drr=3, groups={"size": 2}))
    start = candidate_of(problem, SIGNS)
    vectors = np.random.default_rng(0).normal(size=(200, variables.size))
    tapers = np.array([variables.unpack(x, start).tapers[0] for x in vectors])
    assert 2.9 < (np.abs(tapers).max(1) / np.abs(tapers).min(1)).max() <= 3 + 1e-12
    np.testing.assert_array_equal(tapers[:, ::2], tapers[:, 1::2])


@pytest.mark.parametrize("xp", [np, jnp])
def test_a_subarray_is_steered_from_the_centroid_of_its_active_members(xp):
    problem = problem_with(weights="complex")
    beam = replace(problem.beams[0], groups=Groups(np.array([0, 0, 0, 1, 1, 1]), whole_weight=True))
    found = feed.phase_centres(problem, beam, xp.asarray(POSITIONS), xp.asarray([1, 1, 0, 1, 1, 1], bool), xp)
    np.testing.assert_allclose(found, [[0.5, 1]] * 3 + [[7, 4 / 3]] * 3, rtol=1e-6)


@pytest.mark.parametrize("xp", [np, jnp])
@pytest.mark.parametrize(("active", "flipped"), [([1, 1, 1, 1, 1, 1], 3), ([1, 1, 1, 1, 0, 0], 2)])
def test_a_difference_beam_parts_at_the_middle_of_the_active_elements(xp, active, flipped):
    problem = problem_with(weights="positive")
    beam = replace(problem.beams[0], plane=0.0)
    found = feed.signs(problem, beam, xp.asarray(POSITIONS), xp.asarray(active, bool), xp)
    np.testing.assert_array_equal(found, [-1] * flipped + [1] * (6 - flipped))
