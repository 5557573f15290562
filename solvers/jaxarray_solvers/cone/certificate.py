"""What a set of multipliers proves, by weak duality. Nothing here trusts the solver that found them.

For z in the cones and any y, every feasible x has gᵀx ≥ d, where g = Gᵀz + Aᵀy and d = −hᵀz − aᵀy. At an exact dual
point g is the cost. In practice it is not, so the variables without a cost are taken to lie within their radii, which
bounds their part of gᵀx, and the inequality is scaled until g is nowhere above the cost on the others.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jaxarray_solvers.cone.standard import Dual, Standard

_ROUNDING = 8 * np.finfo(float).eps
"""The share of its size by which a sum of products is taken to be in doubt."""


Reaches = Sequence[tuple[slice, float]]
"""The columns of each variable, and the Euclidean norm up to which a certificate is to hold."""


@dataclass(frozen=True)
class Certificate:
    """Every feasible point within the reaches has cost·`scale` ≥ `value`. The default proves nothing."""

    value: float = -math.inf
    scale: float = 1.0

    @property
    def bound(self) -> float:
        """The least cost of any such point; infinite if there is none."""
        if not self.value > 0:
            return 0.0 if math.isfinite(self.value) else -math.inf
        return self.value / self.scale if self.scale > 0 else math.inf


def certify(form: Standard, dual: Dual, reaches: Reaches) -> Certificate:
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
    left = sum(
        (float(np.linalg.norm(slope[span])) + doubt) * radius for span, radius in reaches if not costed[span].all()
    )
    return Certificate(-float(terms.sum()) - doubt - left, scale)
