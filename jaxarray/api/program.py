"""A spec as the smooth program that the search works on."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxarray.api.problems import problem_of
from jaxarray.api.reading import SpecLike, source_of
from jaxarray.api.result import Result, conclude
from jaxarray.io import store
from jaxarray.model import symmetry
from jaxarray.model.errors import InputError
from jaxarray.model.parts import UserFunction
from jaxarray.model.problem import Problem
from jaxarray.model.symmetry import Orbits
from jaxarray.synthesis import admission, gradient, research
from jaxarray.synthesis.checked import CheckedDesign
from jaxarray.synthesis.run import Run
from jaxarray_solvers.outcome import StartResult, Status

_RANKING_PENALTY = 100.0
_ROWS_AT_ONCE = 16


class Differentiable:
    """The smooth program of a spec, which `differentiable` makes.

    A point `x` is a real vector (size,): positions if they vary, the epigraph variable, the tapers, and last any
    discrete choices of the start (orbits, selection, signs), which are whole numbers with no gradient.

    `objective`, `constraints`, `loss` and `unpack` are pure.
    They work in the precision of `x`, under `jit`, `grad`, `jvp`, `hessian` and `vmap`.
    """

    def __init__(self, problem: Problem) -> None:
        self._whole = problem
        self._problem, self._method, self._count = research.smooth_problem(problem)
        self._search = self._new_search(Run(problem))
        self._model, self._vectors = self._search.model, gradient.Vectors(self._search.model.variables)
        self._tables: dict[tuple[Any, bool], Any] = {}
        self._evaluate, self._design = jax.jit(self._traced), jax.jit(self._traced_design)

    def _new_search(self, run: Run) -> gradient.Search:
        return gradient.Search(self._problem, run, self._method, self._count)

    @cached_property
    def size(self) -> int:
        """The length of `x`."""
        return self.starts(1).shape[1]

    def _point(self, x: Any) -> Array:
        x = jnp.asarray(x, jnp.result_type(jnp.asarray(x), jnp.float32))
        if x.shape != (self.size,):
            raise ValueError(f"x must have shape ({self.size},), and a batch goes through vmap; got {x.shape}")
        return x

    def _shared(self, real: Any) -> Any:
        """The tables in one precision. JAX cannot trace one array with x64 both off and on, so each has its copy."""
        if (key := (real, bool(jax.enable_x64.value))) not in self._tables:
            kinds = {"f": real, "c": np.result_type(real, np.complex64), "i": np.int32, "u": np.int32, "b": bool}
            shared = self._search.runner.job.shared
            self._tables[key] = jax.tree.map(lambda leaf: np.array(leaf, kinds[np.asarray(leaf).dtype.kind]), shared)
        return self._tables[key]

    def _traced(self, vector: Array) -> tuple[Array, list[Array]]:
        (x, frame) = self._vectors.split(vector)
        model = self._model
        near = model.placement.neighbours(lax.stop_gradient(model.variables.positions(x, frame, jnp)), frame.active)
        value, limits = model.evaluate(self._shared(x.dtype), frame, x, near)
        return value, jax.tree.leaves(limits)

    def _traced_design(self, vector: Array) -> tuple[Array, Array]:
        x, frame = self._vectors.split(vector)
        return self._model.design_of(frame, x)

    def starts(self, count: int, seed: int = 0) -> np.ndarray:
        """The search's fresh starts (count, size) for this seed. The first is the spec's own layout, if that serves."""
        if count < 1:
            raise ValueError(f"count must be at least 1; got {count}")
        at = self._model.variables.coordinates
        return np.array(
            [self._vectors.encode(proposal.note, proposal.task.x[at]) for proposal in self._search.fresh(count, seed)]
        )

    def objective(self, x: Any) -> Array:
        """The scalar to minimise. For a figure of the spec it is in nepers; for a level, the constraints bound it."""
        return self._evaluate(self._point(x))[0]

    def constraints(self, x: Any) -> Array:
        """A flat vector to hold at or below zero. It is scaled so that its squares sum to a mean over each limit."""
        x = self._point(x)
        return jnp.concatenate([x[:0], *map(jnp.ravel, self._evaluate(x)[1])])

    def loss(self, x: Any, penalty: Any = 100.0) -> Array:
        """objective + penalty/2·Σ max(constraints, 0)², for optimisers that take no constraints."""
        value, limits = self._evaluate(self._point(x))
        return value + penalty / 2 * sum((jnp.maximum(limit, 0) ** 2).sum() for limit in limits)

    def unpack(self, x: Any) -> tuple[Array, Array]:
        """The positions (n, 2 or 3) in wavelengths, and the weights (n,) or (beams, n) with their steering.

        There is a row for each element that is not dead. One that a selection leaves out has no weight.
        """
        return self._design(self._point(x))

    def pack(self, positions: Any, weights: Any = None) -> np.ndarray:
        """The point (size,) nearest a design, such as a result's. With no weights, the spec's own are steered."""
        problem = self._problem
        beams = len(self._problem.beams)
        layout = np.asarray(positions, float)
        rows = (
            np.ones((beams, len(layout)), complex) if weights is None else np.atleast_2d(np.asarray(weights, complex))
        )
        if layout.ndim != 2 or layout.shape[1] != problem.positions.shape[1] or rows.shape != (beams, len(layout)):
            raise ValueError(f"positions {layout.shape} and weights {rows.shape} do not fit {beams} beams of this spec")
        if len(layout) == len(self._whole.positions):
            usable = admission.usable_sites(self._whole)
            layout = layout[usable]
            rows = rows[:, usable]
        if len(layout) != len(problem.positions) and not problem.goal.varies_selection:
            raise ValueError(f"the program has {len(problem.positions)} elements; got {len(layout)}")
        given = CheckedDesign.from_layout(problem, layout, rows)
        layout = given.positions
        active = np.asarray(given.weights.any(0)) if problem.goal.varies_selection else given.active
        make = CheckedDesign.of if weights is None else CheckedDesign
        design = make(problem, layout, given.weights, active=active)
        tapers = design.tapers
        orbits = Orbits.free(len(layout))
        if problem.goal.symmetry and problem.goal.varies_positions:
            if (symmetric := Orbits.of(layout[active], symmetry.group(problem.goal.symmetry, problem.rank))) is None:
                raise ValueError(f"the positions lack the spec's {problem.goal.symmetry} symmetry")
            source = orbits.source.copy()
            matrix = orbits.matrix.copy()
            source[active] = np.flatnonzero(active)[symmetric.source]
            matrix[active] = symmetric.matrix
            orbits = Orbits(source, matrix)
        return self._vectors.encode(
            gradient.Candidate(layout[:, :2], tapers, active, orbits), self._model.epigraph_of(design)
        )

    def result(self, x: Any, polish: bool = True) -> Result:
        """The checked result of a point (size,), or of the best row of a batch (count, size).

        Every row is listed in `starts`, with the figure that the program sees. With `polish`, the best rows are taken
        on to meet their limits on the continuous pattern, as the search's own are.
        """
        rows = np.atleast_2d(np.asarray(x, float))
        run = Run(self._whole)
        if rows.ndim != 2 or rows.shape[1] != self.size:
            raise ValueError(f"x must have shape ({self.size},) or (count, {self.size}); got {np.shape(x)}")
        with jax.enable_x64(self._search.settings.double):
            losses = np.asarray(
                lax.map(lambda row: self.loss(row, _RANKING_PENALTY), jnp.array(rows), batch_size=_ROWS_AT_ONCE)
            )
        if not np.isfinite(losses).any():
            raise InputError("x: no row has a finite loss")
        search = self._new_search(run)
        starts = []
        for row, loss in zip(rows, losses.tolist(), strict=True):
            point, candidate = self._vectors.decode(np.nan_to_num(row))
            status = Status.OUT_OF_BUDGET if math.isfinite(loss) else Status.NOT_FINITE
            starts.append((candidate, StartResult(point, loss, 0.0, np.zeros(0), 0, status)))
        try:
            search.adopt(starts, "given")
            best = search.best() if polish else gradient.settle(self._model, search.population.pool[0].proposal.note)
        finally:
            search.close()
        found = research.finished(best, self._whole, run)
        notes = (*self._whole.inputs.notes, *run.notes)
        return conclude(
            found, method="given", starts=tuple(store.plain(run.starts)), run=run.facts | run.times(), notes=notes
        )


def differentiable(
    spec: SpecLike, *, objective: UserFunction | None = None, constraints: Sequence[UserFunction] = ()
) -> Differentiable:
    """The smooth program that the gradient search works on, for an optimiser or a network of your own.

    Args:
        spec: A path, a dict, a `Spec`, "example:NAME" or "case:NAME".
        objective: As in `design`.
        constraints: As in `design`.

    Returns:
        A `Differentiable`. Making and using it changes no setting of JAX.

    Raises:
        InputError: The spec is wrong, or has nothing that a gradient can move.

    Examples:
        >>> import jax, jaxarray
        >>> program = jaxarray.differentiable("case:efficiency-line-32")
        >>> x = program.starts(4)
        >>> jax.vmap(jax.grad(program.loss))(x).shape == x.shape
        True
    """
    return Differentiable(problem_of(source_of(spec), objective, constraints))
