"""What a set of multipliers proves, by weak duality. Nothing here trusts the solver that found them.

For z in the cones and any y, every feasible x has gᵀx ≥ d, where g = Gᵀz + Aᵀy and d = −hᵀz − aᵀy. At an exact dual
point g is the cost. In practice it is not, so the variables without a cost are taken to lie within their radii, which
bounds their part of gᵀx, and the inequality is scaled until g is nowhere above the cost on the others.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from jaxarray_solvers.cone.program import ConeProgram
from jaxarray_solvers.cone.standard import Dual, Standard

_ROUNDING = 8 * np.finfo(float).eps
"""The share of its size by which a sum of products is taken to be in doubt."""


@dataclass(frozen=True)
class Certificate:
    """Every feasible point has cost·`scale` ≥ `value` − Σ residuals[name]·‖variable‖. The default proves nothing."""

    value: float = -math.inf
    scale: float = 1.0
    residuals: Mapping[str, float] = field(default_factory=dict)

    def bound(self, radii: Mapping[str, float]) -> float:
        """The least cost of any feasible point within these radii; infinite if there is none."""
        value = self.value - sum(residual * radii[name] for name, residual in self.residuals.items())
        if not value > 0:
            return 0.0 if math.isfinite(value) else -math.inf
        return value / self.scale if self.scale > 0 else math.inf


def certify(program: ConeProgram, form: Standard, dual: Dual) -> Certificate:
    """The certificate of any multipliers. Those that lie outside their cones are first moved into them."""
    z, y = dual.cones.copy(), dual.equalities
    if not (np.isfinite(z).all() and np.isfinite(y).all()):
        return Certificate()
    z[: form.count] = np.maximum(z[: form.count], form.tail_norms(z) * (1 + _ROUNDING))
    slope = form.transposed_times(z) + y @ form.equalities
    terms = np.r_[form.offset * z, form.equality_offset * y]
    doubt = _ROUNDING * float(np.abs(terms).sum())
    costed = form.cost > 0
    scale = float((slope[costed] / form.cost[costed]).max(initial=0))
    residuals = {
        name: float(np.linalg.norm(slope[span])) + doubt
        for name, span in program.spans.items()
        if not costed[span].all()
    }
    return Certificate(-float(terms.sum()) - doubt, scale, residuals)
