"""A start as one real vector: the search's variables, and after them the start's discrete choices, if it has any.

Those choices are whole numbers. They are read by rounding, so they have no gradient and a small step leaves them alone.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxarray.model import symmetry
from jaxarray.model.symmetry import Orbits
from jaxarray.synthesis.gradient.variables import Candidate, Frame, Variables


@dataclass(frozen=True, eq=False)
class Vectors:
    """The choices are each element's orbit under a required symmetry, whether it is on, and its signs."""

    variables: Variables

    @property
    def _has_orbits(self) -> bool:
        return bool(self.variables.problem.goal.symmetry) and self.variables.problem.goal.varies_positions

    @property
    def _has_signs(self) -> bool:
        pairs = zip(self.variables.parametrisations, self.variables.problem.beams, strict=True)
        return any(form.needs_signs and beam.kind == "real" for form, beam in pairs)

    @cached_property
    def _matrices(self) -> np.ndarray:
        """Every matrix that an orbit can have: a turn, after any projection on a mirror or on the origin."""
        turns = symmetry.group(self.variables.problem.goal.symmetry, self.variables.problem.rank)
        mirrors = turns[np.linalg.det(turns) < 0]
        return np.einsum("gij,pjk->pgik", turns, [np.eye(2), np.zeros((2, 2)), *(np.eye(2) + mirrors) / 2]).reshape(
            -1, 2, 2
        )

    def encode(self, candidate: Candidate, epigraph: float) -> np.ndarray:
        frame = candidate.frame
        parts = [self.variables.pack(candidate, epigraph)]
        if self._has_orbits:
            misses = np.abs(frame.matrix[:, None] - self._matrices).sum((2, 3))
            parts += [frame.source, misses.argmin(1)]
        if self.variables.problem.goal.varies_selection:
            parts.append(frame.active)
        return np.concatenate([*parts, *(frame.signs if self._has_signs else ())])

    def split(self, vector: Array) -> tuple[Array, Frame]:
        """The variables and the frame."""
        count = self.variables.count
        beams = len(self.variables.problem.beams)
        x = vector[: self.variables.size]
        free = Orbits.free(count)
        rows = list(jnp.round(lax.stop_gradient(vector[self.variables.size :])).reshape(-1, count))
        source: Any = np.array(free.source, np.int32)
        matrix: Any = np.array(free.matrix, x.dtype)
        if self._has_orbits:
            source = rows.pop(0).astype(int)
            matrix = jnp.array(self._matrices, x.dtype)[rows.pop(0).astype(int)]
        active = rows.pop(0) > 0 if self.variables.problem.goal.varies_selection else jnp.ones(count, bool)
        return x, Frame(source, matrix, active, jnp.stack(rows) if rows else jnp.ones((beams, count), x.dtype))

    def decode(self, vector: np.ndarray) -> tuple[np.ndarray, Candidate]:
        """The variables, and the candidate that they stand for."""
        frame = Frame._make(map(np.asarray, self.split(jnp.asarray(vector))[1]))
        x = np.asarray(vector[: self.variables.size], float)
        problem = self.variables.problem
        matrices = self._matrices[np.abs(frame.matrix[:, None] - self._matrices).sum((2, 3)).argmin(1)]
        start = Candidate(
            problem.xy, frame.signs + 0j, frame.active, Orbits(frame.source, matrices), problem.goal.symmetry
        )
        return x, self.variables.unpack(x, start)
