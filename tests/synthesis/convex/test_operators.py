"""The operators that stand for the rows of a large array, against those rows in plain NumPy."""

import numpy as np
import pytest
from reference import grid

from jaxarray.radiation.feed import Feed
from jaxarray.synthesis.convex.grid import ElementGrid
from jaxarray.synthesis.convex.scattered import ScatteredElements

FEEDS = {"complex": (True, False), "real weights": (False, False), "real field": (True, True)}


@pytest.mark.parametrize("kind", FEEDS)
@pytest.mark.parametrize("on_grid", [True, False])
def test_an_operator_is_its_rows(on_grid, kind):
    random, (is_complex, is_real) = np.random.default_rng(1), FEEDS[kind]
    positions = np.array(grid(20, 15), float)
    if not on_grid:
        shifts = random.uniform(-0.2, 0.2, positions.shape)
        positions += shifts - shifts[::-1]
    own = np.arange(len(positions))
    feed = Feed.of(own, is_complex, own[::-1] if is_real else None)
    layout = ElementGrid.of(positions, feed, is_real) if on_grid else ScatteredElements(positions, feed, is_real)
    points, scales = random.uniform(-0.7, 1.4, (90, 2)), random.uniform(0.5, 2, 90)
    operator = layout.operator(points, scales)
    fields = scales[:, None] * np.exp(2j * np.pi * points @ positions.T) @ feed.basis.toarray()
    rows = np.stack([fields.real, fields.imag][: 2 - is_real], 1)
    flat, roots = rows.reshape(-1, feed.size), random.normal(size=(90, 2 - is_real, 2 - is_real))
    x, y = random.normal(size=feed.size), random.normal(size=len(flat))
    assert operator.toarray() == pytest.approx(flat, abs=1e-10)
    assert operator.times(x) == pytest.approx(flat @ x, abs=1e-8)
    assert operator.transposed_times(y) == pytest.approx(y @ flat, abs=1e-8)
    gram, scaled = np.zeros((feed.size, feed.size)), (roots @ rows).reshape(flat.shape)
    operator.add_gram(gram, roots.transpose(0, 2, 1) @ roots)
    assert np.abs(np.triu(gram - scaled.T @ scaled)).max() < (1e-12 if on_grid else 5e-9) * gram.max()
