"""Lower bounds from any multipliers, by weak duality, without trusting the solver that found them.

For z in the cones and any y, every feasible x has gᵀx ≥ d, where g = Gᵀz + Aᵀy and d = −hᵀz − aᵀy. At an exactly
feasible dual point, g equals the cost vector. In practice there is a residual. The variables without a cost are
therefore assumed to lie within given radii, which bounds their part of gᵀx, and the inequality is scaled until g does
not exceed the cost of any other variable.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jaxarray_solvers.cone.standard import Dual, StandardForm

_ROUNDING = 8 * np.finfo(float).eps
"""The relative rounding error that is allowed for in a sum of products."""


Radii = Sequence[tuple[slice, float]]
"""The columns of each variable, and the Euclidean norm up to which a certificate is to hold."""


@dataclass(frozen=True)
class Certificate:
    """Every feasible point within the radii has cost·`scale` ≥ `value`. The default proves nothing."""

    value: float = -math.inf
    scale: float = 1.0

    @property
    def bound(self) -> float:
        """The lower bound on the cost; infinite if no such point exists."""
        if not self.value > 0:
            return 0.0 if math.isfinite(self.value) else -math.inf
        return self.value / self.scale if self.scale > 0 else math.inf


def certify(form: StandardForm, dual: Dual, radii: Radii) -> Certificate:
    """The certificate that follows from any multipliers. Those outside their cones are first moved into them."""
    z = dual.cones.copy()
    y = dual.equalities
    if not (np.isfinite(z).all() and np.isfinite(y).all()):
        return Certificate()
    z[: form.count] = np.maximum(z[: form.count], form.tail_norms(z) * (1 + _ROUNDING))
    slope = form.transposed_times(z) + y @ form.equalities
    terms = np.r_[form.offset * z, form.equality_offset * y]
    rounding_error = _ROUNDING * float(np.abs(terms).sum())
    costed = form.cost > 0
    scale = float((slope[costed] / form.cost[costed]).max(initial=0))
    left = sum(
        (float(np.linalg.norm(slope[span])) + rounding_error) * radius
        for span, radius in radii
        if not costed[span].all()
    )
    return Certificate(-float(terms.sum()) - rounding_error - left, scale)
