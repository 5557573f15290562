"""Runs the annealing on a lattice: waves of chains, cooled by their moves or by the clock."""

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
"""The moves of a chain, for each element that is free."""
_HOT, _WARM, _COLD = 0.5, 0.12, 0.02
"""The share of moves that go somewhere new: at a fresh start, at one from a good layout, and at the end."""
_STAGES = 40
_CPU_SAMPLES, _GPU_SAMPLES = 2e4, 4e6
"""A batch has as many chains as make about so many samples."""
_DEFAULT_STARTS = 8
_CHECK_S = 0.5


class AnnealingSearch:
    """Waves of chains: one batch on a GPU, and one on each core of a CPU."""

    def __init__(self, problem: Problem, run: Run, geometry: Geometry) -> None:
        self.problem, self.run, self.geometry, self.annealer = problem, run, geometry, Annealer(problem, geometry)
        settings, on_cpu = problem.spec.search, run.local_compiler.on_cpu
        self.most = settings.starts or (math.inf if settings.time_limit_s else _DEFAULT_STARTS)
        each = max(int((_CPU_SAMPLES if on_cpu else _GPU_SAMPLES) / self.annealer.samples), 1)
        self.batch, self.threads = (
            int(min(settings.population or each, max(self.most // 2, 1))),
            cores() if on_cpu else 1,
        )
        self.budget = run.budget.shifted(-_CHECK_S)
        run.facts |= {"device": run.local_compiler.devices[0].device_kind, "devices": 1, "search_precision": "float32"}

    def _drawn(self, random: np.random.Generator) -> np.ndarray:
        low, high = self.annealer.low, self.annealer.high
        places = random.uniform(low, high, self.problem.xy.shape) * self.annealer.pitches
        return rounding.rounded(
            self.problem, self.geometry, np.where(self.problem.fixed_mask[:, None], self.problem.xy, places), random
        )

    def _batch(self, number: int, start: np.ndarray | None) -> tuple[list[StartResult], str]:
        """One batch of chains, from a layout or from random ones, cooled by the clock if that runs out first."""
        random, began = np.random.default_rng([self.problem.spec.search.seed, number]), time.monotonic()
        plans = np.array([self._drawn(random) if start is None else start for _ in range(self.batch)])
        chains, first = Annealer.chains(plans, random), _HOT if start is None else _WARM
        total, done, seconds = _MOVES_EACH * len(self.annealer.free), 0, self.budget.left
        moves = 1 if math.isfinite(seconds) else total // _STAGES
        while (
            share := max(done / total, (time.monotonic() - began) / max(seconds, 1e-9))
        ) < 1 and not self.budget.spent:
            with self.run.clock.counting(DEVICE):
                called, wanted = time.monotonic(), np.float32(first * (_COLD / first) ** share)
                chains = jax.block_until_ready(self.advance(chains, wanted, np.int32(moves)))
            done += moves
            if math.isfinite(seconds):
                fitting = moves * seconds / _STAGES / (time.monotonic() - called)
                moves = int(np.clip(fitting, 1, min(4 * moves, total // _STAGES)))
        pairs, took = (
            zip(np.asarray(chains.best, float), np.asarray(chains.least, float), strict=True),
            time.monotonic() - began,
        )
        results = [
            StartResult(plan, math.log(least) / 2, 0.0, np.zeros(0), done, Status.OUT_OF_BUDGET, took)
            for plan, least in pairs
        ]
        return results, "random sites" if start is None else "annealed again"

    def _checked(self, plan: np.ndarray) -> CheckedDesign:
        pitches = self.annealer.pitches
        plan = np.where(self.problem.fixed_mask[:, None], self.problem.xy, np.rint(plan / pitches) * pitches + 0.0)
        return CheckedDesign.of(self.problem, plan, self.annealer.taper[None])

    def search(self, start: np.ndarray | None) -> CheckedDesign:
        """Every other batch goes on from the best layout. With a `start`, all do."""
        run, random = self.run, np.random.default_rng(0)
        best = self._checked(self._drawn(random) if start is None else start)
        run.report("annealing", best.figure if best.met else None)
        with run.clock.counting(COMPILING):
            chains = Annealer.chains(np.tile(best.positions, (self.batch, 1, 1)), random)
            arguments = chains, np.float32(_HOT), np.int32(0)
            self.advance = run.local_compiler.compile(self.annealer.advance, *arguments, double=False)
        self.budget, begun, wave = timing.SHORT_STEP.extend(self.budget), 0, 2 * math.ceil(self.threads / 2)
        with ThreadPoolExecutor(self.threads) as pool:
            for first in itertools.count(0, wave):
                numbers = range(first, first + int(min(wave, np.ceil((self.most - begun) / self.batch))))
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
                if begun >= self.most or self.budget.spent or best.good_enough:
                    break
        return best
