"""The narrowest main region that meets a sidelobe limit: a root search over least-sidelobe designs."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from jaxarray.figures.figure import SILENCE_DB
from jaxarray.figures.sidelobe_level import SIDELOBE_LEVEL
from jaxarray.model.beam import Beam
from jaxarray.model.features import DESIGNS, Feature, declare
from jaxarray.model.problem import Problem
from jaxarray.model.regions import Cap, Region
from jaxarray.model.result import Proof
from jaxarray.synthesis import reductions
from jaxarray.synthesis.checked import CheckedDesign
from jaxarray.synthesis.method import Stage
from jaxarray.synthesis.run import Run

_BISECTION_PERIOD = 5
"""Every so many steps the bracket is halved, in case the secant creeps."""


def _main_of(problem: Problem, beam: Beam, half_width: float) -> tuple[Region, dict[str, object]]:
    """A main region of this half-width, and its table in the spec. A region in the spec gives the shape."""
    if beam.main is None or beam.main.shape == "cone":
        main = (
            Cap.cone(beam.aim, half_width)
            if problem.antenna.is_spatial
            else Region("cone", (half_width,) * 2, beam.aim)
        )
        return main, {"shape": "cone", "half_angle_deg": math.degrees(half_width)}
    main = replace(beam.main.scaled(math.sin(half_width) / beam.main.size[0]), center=beam.aim[:2])
    if main.shape == "rectangle":
        return main, {"shape": main.shape, "half_u": main.size[0], "half_v": min(main.size[1], 4)}
    return main, {"shape": main.shape, "radius": main.size[0]}


def with_width(problem: Problem, half_width: float) -> Problem:
    """The problem in which every beam has a main region of this half-width in radians."""
    beams, spec = [], problem.spec
    for number, beam in enumerate(problem.beams, 1):
        main, table = _main_of(problem, beam, half_width)
        beams.append(replace(beam, main=main, guard=main))
        spec = spec.with_value(f"beam.{number}.main" if len(problem.beams) > 1 else "beam.main", table)
    return replace(problem, beams=tuple(beams), spec=spec)


def _chebyshev_width(problem: Problem, sll_db: float) -> float:
    """The half-width of a Dolph-Chebyshev line as long as the array, which is the first guess."""
    aperture = problem.geometry.aperture
    points = aperture.outline() if problem.goal.varies_positions and aperture else problem.positions
    length = max(float(np.ptp(points, axis=0).max()), 0.5)
    return math.asin(min(math.acosh(10 ** (-sll_db / 20)) / (math.pi * length), 0.9))


@dataclass
class _Bracket:
    """Half-widths that miss (`low`) and meet (`high`) the limit, and each width tried with its excess in dB."""

    tried: list[tuple[float, float]]
    low: float = 0.0
    high: float = math.pi / 2
    refuted: float = 0.0
    """The largest width that is proved to miss the limit."""
    refutation: Proof = field(default_factory=Proof)

    def next_width(self) -> float:
        """A secant step, since the sidelobe level in dB is nearly linear in the width; else bisection."""
        (earlier, earlier_excess), (latest, excess) = self.tried[-2:]
        guess = math.nan
        if abs(excess - earlier_excess) > 1e-9:
            guess = latest - excess * (latest - earlier) / (excess - earlier_excess)
        if abs(guess - latest) < 1e-4 * latest:  # close the bracket from the other side
            guess = latest * (1 + 2e-4 * (1 if latest == self.low else -1))
        if self.low < guess < self.high and (len(self.tried) - 1) % _BISECTION_PERIOD:
            return guess
        return min((self.low + self.high) / 2, 2 * max(self.low, latest))


@dataclass(frozen=True)
class NarrowBeam(Stage):
    """Find the narrowest main region that meets the sidelobe limit, by a root search over least-sidelobe designs."""

    requires = declare(Feature.BEAMWIDTH_OBJECTIVE)
    supports = declare(DESIGNS, Feature.BEAMWIDTH_OBJECTIVE)

    share: float = 0.3
    """Of the time that is left, for each width."""
    max_steps: int = 30
    tolerance: float = 3e-4
    """Relative, on the width."""
    max_excess_db: float = 2e-3
    """How far above its limit the sidelobe level of an accepted width may be."""

    @classmethod
    def reduced(cls, problem: Problem) -> Problem:
        return replace(with_width(problem, 0.1), goal=replace(problem.goal, objective=SIDELOBE_LEVEL))

    def _proof(self, problem: Problem, bracket: _Bracket) -> Proof:
        gap = bracket.high - bracket.refuted
        return Proof(
            "optimal" if gap < 1.4 * self.tolerance * bracket.high else "bounded",
            f"a narrower main region missing the sidelobe limit, by {bracket.refutation.basis}",
            problem.goal.objective.name,
            math.degrees(bracket.refuted),
            math.degrees(gap),
            assumptions=bracket.refutation.assumptions,
        )

    def _solve(self, problem: Problem, run: Run) -> CheckedDesign:
        limit = min(beam.sll_db or 0.0 for beam in problem.beams)
        # The line through a Chebyshev pattern's levels meets a width of zero about 6 dB below the peak.
        bracket = _Bracket([(0.0, -limit - 6 if limit < -12 else -limit)])
        width = _chebyshev_width(problem, limit)
        best: CheckedDesign | None = None
        for _ in range(self.max_steps):
            trial = with_width(problem, width)
            inner = run.silent(
                replace(trial, goal=replace(trial.goal, objective=SIDELOBE_LEVEL)), run.budget.share(self.share)
            )
            found = self.inner.solve(inner.problem, inner)
            design = found.checked_against(trial)
            excess = max((design.sidelobes(k) or SILENCE_DB) - (beam.sll_db or 0) for k, beam in enumerate(trial.beams))
            accepted = design.met and excess <= self.max_excess_db
            if accepted or best is None or not best.met:
                best, notes = design, inner.notes
            if accepted:
                bracket.high = width
            else:
                bracket.low = width
                if reductions.rules_out_narrower(trial, found.proof):
                    bracket.refuted, bracket.refutation = width, found.proof
            run.report("narrowing the beam", math.degrees(bracket.high) if best.met else None)
            if bracket.high - bracket.low < self.tolerance * bracket.high or run.budget.spent:
                break
            bracket.tried.append((width, excess))
            width = bracket.next_width()
        assert best is not None
        run.notes += notes
        return best.with_proof(self._proof(problem, bracket)) if best.met and bracket.refuted else best
