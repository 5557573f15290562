"""Few elements of a large grid, by iterative hard thresholding (Blumensath and Davies, 2009). A heuristic.

Every site has a weight, and only the largest are on. All follow the gradient of a norm of the sidelobes, so a site that
is off can grow until it takes another's place. A cone program then gives each promising support its best weights.
"""

import itertools
import math
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxarray.model.problem import Problem
from jaxarray.radiation import sampling
from jaxarray.synthesis import sites
from jaxarray.synthesis.checked import CheckedDesign
from jaxarray.synthesis.count_search import CountSearch
from jaxarray.synthesis.discrete import reweighted
from jaxarray.synthesis.gradient import Candidate, TracedBeam, TransformSampler
from jaxarray.synthesis.method import Method
from jaxarray.synthesis.roles import Role, roles
from jaxarray.synthesis.run import Run
from jaxarray_solvers.clock import COMPILING, DEVICE

_STEPS = 1000
_STEPS_AT_ONCE = 50
_RATES = 0.03, 0.003
"""The RMS move of the first step and of the last, where a weight that is on is about one."""
_ORDERS = 30.0, 100.0
"""The order of the p-norm in the first step and in the last."""
_MOMENTUM = 0.7
_DECAY = 1.5
"""In each step, an inactive site's weight decays by this multiple of the step size."""
_SURPLUS = 0.4
"""A trial begins with this fraction more active elements than its target."""
_SURPLUS_STEPS = 0.8
"""The fraction of the steps over which the surplus falls to zero."""
_MAX_EXCESS = 0.04
"""In nepers. Optimising the weights will not rescue a trial that exceeds its limits by more than this."""
_FIRST_STRIDE = 0.25
"""The initial fraction of the elements that is removed from one count to the next."""
_CPU_TRIALS = 2
_GPU_TRIALS = 32
_PATIENCE = 6
"""The search ends after this many successive rounds without a smaller design."""

Tables = Any
"""A JAX pytree: the sampler's table of limits for each beam."""

BatchArray = Any
"""A NumPy array on the host, or a JAX array inside the compiled steps."""


class _State(NamedTuple):
    """The weights (parts, beams, n), as real and, if complex, imaginary parts; and the momentum of their gradient."""

    weights: BatchArray
    slope: BatchArray


class _Trials:
    """The compiled steps, for a batch of trials."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.sources = sites.orbits_of(problem).source
        self.positions = problem.xy - (problem.xy.min(0) + problem.xy.max(0)) / 2
        self.parts = 2 if any(beam.kind == "complex" for beam in problem.beams) else 1
        halves = np.abs(self.positions).max(0) + 1e-3
        no_powers = ((),) * len(problem.beams)
        self.sampling = TransformSampler.of(
            problem, halves, self.parts == 1, no_powers, 1e-4, False, sampling.THRESHOLDING
        )
        self.tables = {beams: self.sampling.table(constraints, 0) for beams, constraints in roles(problem).items()}
        self.advance = jax.vmap(self._advance, (0, None, None, None))

    def _projected(self, weights: Array) -> Array:
        rows = []
        for index, beam in enumerate(self.problem.beams):
            parts = weights[:, index] if beam.kind == "complex" else weights[:, index].at[1:].set(0)
            rows.append(jnp.maximum(parts, 0) if beam.kind == "positive" else parts)
        return jnp.stack(rows, 1)

    def _on(self, weights: Array, count: Array) -> Array:
        """The sites of the largest weights. Those that a symmetry ties go together, and fixed ones stay."""
        sizes = jnp.where(self.problem.fixed_mask, jnp.inf, (weights**2).sum((0, 1))[self.sources])
        return sizes >= jnp.sort(sizes)[jnp.maximum(len(sizes) - count, 0)]

    def _constraint_ratios(self, weights: Array, tables: Tables) -> Array:
        """Each sample of each pattern divided by its limit."""
        tapers = weights[0] if self.parts == 1 else lax.complex(*weights)
        positions = jnp.asarray(self.positions, weights.dtype)
        traced = partial(
            TracedBeam, problem=self.problem, positions=positions, phase_centres=positions, epigraph=jnp.zeros(())
        )
        beams = [traced(beam=beam, taper=tapers[k]) for k, beam in enumerate(self.problem.beams)]
        seen = self.sampling.observe(beams, tables, [{}] * len(beams))
        ratios = []
        for (index,), table in tables.items():
            for sizes, factors in zip(seen.sizes[index,], (table.grid, table.points), strict=True):
                ratios.append((sizes * factors[Role.GOAL]).ravel() / seen.peaks[index])
        return jnp.concatenate(ratios)

    def _norm(self, weights: Array, tables: Tables, order: Array) -> Array:
        ratios = self._constraint_ratios(weights, tables)
        shares = lax.stop_gradient(jnp.maximum(ratios / ratios.max(), 0.5) ** (order - 1) * (ratios > ratios.max() / 2))
        return (shares * ratios).sum() / lax.stop_gradient((shares * ratios).sum())

    def _advance(self, state: _State, tables: Tables, count: Array, first: Array) -> tuple[_State, Array]:
        """Some steps from the one numbered `first`, and then the highest level in nepers."""

        def step(number: Array, state: _State) -> _State:
            done = number / _STEPS
            rate, order = (start * (end / start) ** done for start, end in (_RATES, _ORDERS))
            surplus = _SURPLUS * jnp.maximum(1 - done / _SURPLUS_STEPS, 0) ** 2
            on = self._on(state.weights, (count * (1 + surplus)).astype(count.dtype))
            used = state.weights * on[None, None]
            slope = _MOMENTUM * state.slope + jax.grad(self._norm)(used, tables, order)
            weights = state.weights * jnp.where(on, 1, 1 - _DECAY * rate)[None, None]
            weights -= rate * slope * lax.rsqrt((slope**2).mean() + 1e-30)
            return _State(self._projected(weights) * lax.rsqrt((used**2).sum((0, 2), keepdims=True) / on.sum()), slope)

        state = lax.fori_loop(first, first + _STEPS_AT_ONCE, step, state)
        return state, jnp.log(
            self._constraint_ratios(state.weights * self._on(state.weights, count)[None, None], tables).max()
        )

    def fresh(self, batch: int, random: np.random.Generator) -> _State:
        weights = np.zeros((batch, self.parts, len(self.problem.beams), len(self.positions)), np.float32)
        weights[:, 0] = random.uniform(0, 2, (batch, 1, len(self.positions)))
        return _State(weights, np.zeros_like(weights))

    def candidate(self, weights: np.ndarray, count: int) -> Candidate:
        problem = self.problem
        orbits = sites.orbits_of(self.problem)
        active = sites.choose(problem, orbits, -(weights**2).sum((0, 1))[self.sources], count)
        tapers = weights[0] + 1j * weights[1:].sum(0)
        return Candidate(problem.xy, tapers.astype(complex), active, orbits, problem.goal.symmetry)


class ThresholdingSearch(CountSearch):
    """Rounds of trials at one count each: one batch on a GPU, and a trial on each of two threads of a CPU.

    `supports` holds those that met the limits, the sparsest first.
    """

    def __init__(self, problem: Problem, run: Run, weights: Method) -> None:
        self.problem = problem
        self.run = run
        self.budget = run.budget
        self.weights = weights
        self.trials = _Trials(problem)
        self.supports: list[Candidate] = []
        self._batches_run = 0
        self._failures = 0
        self._stride = _FIRST_STRIDE
        self._last_count = 0
        compiler = run.local_compiler
        self.threads, self.batch = (_CPU_TRIALS, 1) if compiler.on_cpu else (1, _GPU_TRIALS)
        with run.clock.counting(COMPILING):
            self.tables = compiler.to_device(self.trials.tables, double=False)
            state = self.trials.fresh(self.batch, np.random.default_rng(0))
            arguments = state, self.tables, np.int32(0), np.int32(0)
            self.advance = compiler.compile(self.trials.advance, *arguments, double=False)

    def _batch(self, number: int, count: int) -> tuple[float, Candidate]:
        """The best trial of a batch: how far it is over its limits in nepers, and its elements."""
        state = self.trials.fresh(self.batch, np.random.default_rng([self.problem.spec.search.seed, number]))
        with self.run.clock.counting(DEVICE):
            for first in range(0, _STEPS, _STEPS_AT_ONCE):
                state, excess = jax.block_until_ready(
                    self.advance(state, self.tables, np.int32(count), np.int32(first))
                )
                if self.budget.spent:
                    break
        excess = np.nan_to_num(np.asarray(excess), nan=np.inf)
        return float(excess.min()), self.trials.candidate(np.asarray(state.weights)[excess.argmin()], count)

    def next_count(self) -> int | None:
        """The stride to the next count halves with each failure. A limit may always bind, so slack is no guide."""
        if self._failures >= _PATIENCE:
            return None
        if self.best is None:
            return (self._last_count + len(self.problem.positions)) // 2
        return self.best.count - math.ceil(self._stride * self.best.count)

    def attempt(self, count: int) -> CheckedDesign | None:
        numbers = range(self._batches_run, self._batches_run + self.threads)
        self._batches_run += self.threads
        self._last_count = count
        with ThreadPoolExecutor(self.threads) as pool:
            batches = list(pool.map(self._batch, numbers, itertools.repeat(count)))
        excess, candidate = min(batches, key=lambda pair: pair[0])
        if excess < _MAX_EXCESS and not self.budget.spent:
            design = reweighted.on_support(self.problem, candidate.active, self.run, self.weights)
            if design.met:
                self._failures = 0
                self.supports.insert(0, candidate)
                return design
        self._failures += 1
        if self.best is not None:
            self._stride /= 2
        return None
