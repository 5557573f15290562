"""Elements that move, and end on the sites of a lattice. A continuous design, rounded, is only a start."""

import itertools
import math
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import jax
import numpy as np

from jaxarray.figures.sidelobe_level import SIDELOBE_LEVEL
from jaxarray.model.problem import Problem
from jaxarray.model.shapes import Geometry
from jaxarray.synthesis import gradient, sites
from jaxarray.synthesis.checked import CheckedDesign, better
from jaxarray.synthesis.discrete import rounding, stepping
from jaxarray.synthesis.discrete.annealing import Annealer
from jaxarray.synthesis.run import Run
from jaxarray_solvers.clock import COMPILING, DEVICE
from jaxarray_solvers.machine import cores
from jaxarray_solvers.outcome import StartResult, Status

Solver = Callable[[Problem, Run], CheckedDesign]

_MOST_DRAWN = 40
"""Up to so many elements are annealed from random sites; more start from a continuous design."""
_CONTINUOUS_SHARE = 0.5
_MOVES_EACH = 600
"""The moves of a chain, for each element that is free."""
_HOT, _WARM, _COLD = 0.5, 0.12, 0.02
"""The share of moves that go somewhere new: at a fresh start, at one from a good layout, and at the end."""
_STAGES = 40
_CPU_SAMPLES, _GPU_SAMPLES = 2e4, 4e6
"""A batch has as many chains as make about so many samples."""
_DEFAULT_STARTS = 8
_CHECK_S = 0.5
_MOST_CANDIDATES = 3000


def anneals(problem: Problem) -> bool:
    """Whether the problem is the lowest sidelobes of one pencil beam with given weights, and nothing else."""
    beam = problem.beams[0]
    alone = len(problem.beams) == 1 and not (beam.masks or beam.shaped or beam.limits.keys() - {"sll_db"})
    plain = problem.vary == {"positions"} and not (problem.by_ports or problem.symmetry or problem.has_own_functions)
    return alone and plain and problem.objective is SIDELOBE_LEVEL


class _Annealing:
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
        places = random.uniform(low, high, self.problem.plan.shape) * self.annealer.pitches
        return rounding.rounded(
            self.problem, self.geometry, np.where(self.problem.stays[:, None], self.problem.plan, places), random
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
        plan = np.where(self.problem.stays[:, None], self.problem.plan, np.rint(plan / pitches) * pitches + 0.0)
        return CheckedDesign.of(self.problem, plan, self.annealer.taper[None])

    def search(self, start: np.ndarray | None) -> CheckedDesign:
        """Every other batch goes on from the best layout. With a `start`, all do."""
        run, random = self.run, np.random.default_rng(0)
        best = self._checked(self._drawn(random) if start is None else start)
        run.tell("annealing", best.figure if best.met else None)
        with run.clock.counting(COMPILING):
            chains = Annealer.chains(np.tile(best.positions, (self.batch, 1, 1)), random)
            arguments = chains, np.float32(_HOT), np.int32(0)
            self.advance = run.local_compiler.compile(self.annealer.advance, *arguments, double=False)
        self.budget, begun, wave = self.budget.at_least(1.0), 0, 2 * math.ceil(self.threads / 2)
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
                    run.tell("annealing", best.figure if best.met else None)
                if begun >= self.most or self.budget.spent or best.good_enough:
                    break
        return best


def _continuous(problem: Problem, run: Run, solve: Solver) -> CheckedDesign:
    """The best design off the lattice, in which no two elements are nearer than two sites are."""
    geometry = problem.geometry
    assert geometry.lattice is not None
    least = geometry.lattice[0] if problem.line else min(geometry.lattice)
    free = replace(
        problem,
        geometry=replace(
            geometry, lattice=None, min_spacing=max(geometry.min_spacing, least * (not problem.heights.size))
        ),
    )
    aside = replace(run.aside(free, run.budget.share(_CONTINUOUS_SHARE)), starts=run.starts)
    run.tell("placing the elements freely")
    return solve(free, aside)


def _among_sites(problem: Problem, run: Run, solve: Solver) -> CheckedDesign | None:
    """A selection among all the sites, for elements that are all alike."""
    alike = not problem.keeps_rows and all(beam.taper is None for beam in problem.beams)
    if not alike or (free := sites.lattice_sites(problem)) is None or len(free) > _MOST_CANDIDATES or run.budget.spent:
        return None
    points = np.vstack([problem.plan[problem.stays], free])
    fixed = None if problem.fixed is None else np.arange(len(points)) < problem.fixed.sum()
    keep = problem.keep or (None if problem.selects else len(problem.positions))
    among = replace(
        problem, positions=points, fixed=fixed, keep=keep, vary=problem.vary - {"positions"} | {"selection"}
    )
    found = solve(among, run.aside(among, run.budget))
    return found.under(problem) if found.count <= len(problem.positions) else None


def design(problem: Problem, run: Run, solve: Solver) -> CheckedDesign:
    """`solve` serves any problem that has no lattice to move on."""
    geometry, random = gradient.Placement(problem).geometry, np.random.default_rng(problem.spec.search.seed)
    if anneals(problem):
        annealing, start = _Annealing(problem, run, geometry), None
        if len(annealing.annealer.free) > _MOST_DRAWN or not annealing.annealer.sees_every_site:
            start = rounding.rounded(problem, geometry, _continuous(problem, run, solve).positions, random)
        return annealing.search(start)
    best = settled(_continuous(problem, run, solve).under(problem), run, solve)
    return best if best.met else better(best, _among_sites(problem, run, solve))


def settled(found: CheckedDesign, run: Run, solve: Solver) -> CheckedDesign:
    """A design rounded to the lattice of its problem, moved on that, and weighed anew."""
    problem, random = found.problem, np.random.default_rng(found.problem.spec.search.seed)
    geometry, (part, kept) = gradient.Placement(problem).geometry, _placed(problem, found)
    first = CheckedDesign.of(
        part, np.hstack([rounding.rounded(part, geometry, part.plan, random), part.heights]), found.tapers[:, kept]
    )
    best = stepping.search(first, geometry, run, run.budget.share(0.5))
    if any(map(problem.weighs, problem.beams)):
        fixed = replace(part, positions=best.positions, vary=frozenset({"weights"}))
        best = better(best, solve(fixed, run.aside(fixed, run.budget.share(0.7).at_least(1.0))).under(part))
    return sites.expanded(best, problem, kept)


def _placed(problem: Problem, found: CheckedDesign) -> tuple[Problem, np.ndarray]:
    """The problem of the elements that a design uses, starting where it has them; and their rows."""
    kept = np.flatnonzero(found.live)
    if len(found.positions) == len(problem.positions):
        part = sites.restricted(replace(problem, positions=found.positions), kept)
    else:
        built = problem.plan[problem.stays]
        fixed = None if problem.fixed is None else (np.abs(found.positions[:, None] - built).max(2) < 1e-9).any(1)
        part = replace(problem, positions=found.positions, fixed=fixed)
    beams = tuple(
        beam if problem.weighs(beam) else replace(beam, taper=taper[kept])
        for beam, taper in zip(part.beams, found.tapers, strict=True)
    )
    return replace(part, beams=beams, vary=problem.vary - {"selection"}, keep=None), kept
