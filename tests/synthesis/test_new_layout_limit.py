"""A new limit on the layout is one class, written outside the package."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from reference import spec

from jaxarray.api.problems import problem_of
from jaxarray.api.reading import source_of
from jaxarray.model.layout_limits.base import Outline, SiteLimit
from jaxarray.report import plots
from jaxarray.synthesis.planner import Planner
from jaxarray.synthesis.run import Run


@dataclass(frozen=True)
class CableDuct(SiteLimit):
    """No element stands within `half_width` of the line x = `at`."""

    at: float
    half_width: float

    def violations(self, x, y, xp=np):
        return (self.half_width - xp.abs(x - self.at))[None]

    def outlines(self, xy):
        return [
            Outline("forbidden", np.array([[-1, -2], [1, -2], [1, 2], [-1, 2]]) * [self.half_width, 1] + [self.at, 0])
        ]


@pytest.mark.parametrize(("vary", "limits"), [("positions", {"min_spacing": 0.5}), ("selection", {"count": 5})])
def test_a_new_limit_is_kept_checked_and_drawn(vary, limits):
    problem = problem_of(source_of(spec([3, 3], "directivity", vary, limits, {"starts": 1})))
    duct = CableDuct(at=0.1, half_width=0.3)
    assert (np.abs(problem.positions[:, 0] - 0.1) < 0.3).sum() == 3
    problem = replace(problem, geometry=replace(problem.geometry, custom_limits=(duct,)))

    design = Planner().plan(problem).root.solve(problem, Run(problem))

    x = design.positions[design.active, 0]
    assert len(x) == limits.get("count", 9)
    assert np.abs(x - 0.1).min() >= 0.3 - 1e-6
    (listed,) = [limit for limit in design.limits if limit.name == "CableDuct"]
    assert listed.met
    assert listed.margin == pytest.approx(np.abs(x - 0.1).min() - 0.3)
    axes = Figure().subplots()
    plots.layout(design, axes)
    (patch,) = axes.patches
    np.testing.assert_allclose(patch.get_xy()[:4], [[-0.2, -2], [0.4, -2], [0.4, 2], [-0.2, 2]])
