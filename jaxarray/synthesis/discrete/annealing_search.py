"""Runs the simulated annealing on a lattice in batches of chains, cooled by move count or by elapsed time."""

import itertools
import math
import time
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np

from jaxarray.model.geometry import Geometry
from jaxarray.model.problem import Problem
from jaxarray.synthesis import timing
from jaxarray.synthesis.checked import CheckedDesign, better
from jaxarray.synthesis.discrete import rounding
from jaxarray.synthesis.discrete.annealing import Annealer
from jaxarray.synthesis.run import Run
from jaxarray_solvers.clock import COMPILING, DEVICE
from jaxarray_solvers.machine import cores
from jaxarray_solvers.outcome import StartResult, Status

_MOVES_EACH = 600
"""The moves of a chain for each movable element."""
_HOT = 0.5
"""The target acceptance rate at the start of a chain from a random layout."""
_WARM = 0.12
"""The target acceptance rate at the start of a chain from a good layout."""
_COLD = 0.02
"""The target acceptance rate at the end of a chain."""
_STAGES = 40
"""The number of steps in the cooling schedule."""
_CPU_SAMPLES = 2e4
"""On a CPU, a batch has as many chains as give about this many pattern samples."""
_GPU_SAMPLES = 4e6
"""The same on a GPU."""
_DEFAULT_STARTS = 8
_CHECK_S = 0.5


class AnnealingSearch:
    """Runs batches of chains: one at a time on a GPU, and one on each core of a CPU."""

    def __init__(self, problem: Problem, run: Run, geometry: Geometry) -> None:
        self.problem = problem
        self.run = run
        self.geometry = geometry
        self.annealer = Annealer(problem, geometry)
        settings = problem.spec.search
        on_cpu = run.local_compiler.on_cpu
        self.max_starts = settings.starts or (math.inf if settings.time_limit_s else _DEFAULT_STARTS)
        each = max(int((_CPU_SAMPLES if on_cpu else _GPU_SAMPLES) / self.annealer.samples), 1)
        self.batch = int(min(settings.population or each, max(self.max_starts // 2, 1)))
        self.threads = cores() if on_cpu else 1
        self.budget = run.budget.shifted(-_CHECK_S)
        run.facts |= {"device": run.local_compiler.devices[0].device_kind, "devices": 1, "search_precision": "float32"}

    def _random_layout(self, random: np.random.Generator) -> np.ndarray:
        low = self.annealer.low
        high = self.annealer.high
        points = random.uniform(low, high, self.problem.xy.shape) * self.annealer.pitches
        return rounding.rounded(
            self.problem, self.geometry, np.where(self.problem.fixed_mask[:, None], self.problem.xy, points), random
        )

    def _batch(self, number: int, start: np.ndarray | None) -> tuple[list[StartResult], str]:
        """One batch of chains, from a layout or from random ones, cooled by the clock if that runs out first."""
        random = np.random.default_rng([self.problem.spec.search.seed, number])
        began = time.monotonic()
        layouts = np.array([self._random_layout(random) if start is None else start for _ in range(self.batch)])
        chains = Annealer.chains(layouts, random)
        first = _HOT if start is None else _WARM
        total = _MOVES_EACH * len(self.annealer.free)
        done = 0
        seconds = self.budget.left
        moves = 1 if math.isfinite(seconds) else total // _STAGES
        while (
            share := max(done / total, (time.monotonic() - began) / max(seconds, 1e-9))
        ) < 1 and not self.budget.spent:
            with self.run.clock.counting(DEVICE):
                called = time.monotonic()
                acceptance_rate = np.float32(first * (_COLD / first) ** share)
                chains = jax.block_until_ready(self.advance(chains, acceptance_rate, np.int32(moves)))
            done += moves
            if math.isfinite(seconds):
                fitting = moves * seconds / _STAGES / (time.monotonic() - called)
                moves = int(np.clip(fitting, 1, min(4 * moves, total // _STAGES)))
        pairs = zip(np.asarray(chains.best, float), np.asarray(chains.best_power, float), strict=True)
        took = time.monotonic() - began
        results = [
            StartResult(xy, math.log(best_power) / 2, 0.0, np.zeros(0), done, Status.OUT_OF_BUDGET, took)
            for xy, best_power in pairs
        ]
        return results, "random sites" if start is None else "annealed again"

    def _checked(self, xy: np.ndarray) -> CheckedDesign:
        pitches = self.annealer.pitches
        xy = np.where(self.problem.fixed_mask[:, None], self.problem.xy, np.rint(xy / pitches) * pitches + 0.0)
        return CheckedDesign.of(self.problem, xy, self.annealer.taper[None])

    def search(self, start: np.ndarray | None) -> CheckedDesign:
        """The best layout found. Alternate batches restart from the best layout so far; with a `start`, all do."""
        run = self.run
        random = np.random.default_rng(0)
        best = self._checked(self._random_layout(random) if start is None else start)
        run.report("annealing", best.figure if best.met else None)
        with run.clock.counting(COMPILING):
            chains = Annealer.chains(np.tile(best.positions, (self.batch, 1, 1)), random)
            arguments = chains, np.float32(_HOT), np.int32(0)
            self.advance = run.local_compiler.compile(self.annealer.advance, *arguments, double=False)
        self.budget = timing.SHORT_STEP.extend(self.budget)
        begun = 0
        wave = 2 * math.ceil(self.threads / 2)
        with ThreadPoolExecutor(self.threads) as pool:
            for first in itertools.count(0, wave):
                numbers = range(first, first + int(min(wave, np.ceil((self.max_starts - begun) / self.batch))))
                starts = [best.positions if start is not None or (first and number % 2) else None for number in numbers]
                for results, origin in pool.map(self._batch, numbers, starts):
                    for result in results:
                        figure = 20 * result.merit / math.log(10) + (self.problem.beams[0].sll_db or 0)
                        run.log_start(
                            begun, origin, result, len(result.x), "figure", figure if math.isfinite(figure) else None
                        )
                        begun += 1
                    best = better(best, self._checked(min(results, key=lambda result: result.merit).x))
                    run.report("annealing", best.figure if best.met else None)
                if begun >= self.max_starts or self.budget.spent or best.good_enough:
                    break
        return best
