"""Weights for phase shifters and attenuators with finite steps."""

import time
from dataclasses import dataclass

from jaxarray.model.features import DESIGNS, Feature, declare
from jaxarray.model.problem import Problem
from jaxarray.model.result import Proof
from jaxarray.synthesis.checked import CheckedDesign, better
from jaxarray.synthesis.discrete import allowance
from jaxarray.synthesis.method import Stage
from jaxarray.synthesis.reductions import NoSteps
from jaxarray.synthesis.run import Run


@dataclass(frozen=True)
class QuantiseWeights(Stage):
    """Design with continuous weights and tightened limits, then round them and search over single steps."""

    requires = declare(Feature.QUANTISATION)
    supports = declare(DESIGNS, Feature.QUANTISATION, Feature.BEAMWIDTH_OBJECTIVE)

    continuous_share: float = 0.7
    """Of the time that is left, for each continuous design."""
    allowances: tuple[float, ...] = (1.0, 2.0, 4.0)
    """Multiples of the expected rounding error by which limits are tightened. Each is tried if the last one failed."""

    @classmethod
    def reduced(cls, problem: Problem) -> Problem:
        return allowance.with_allowance(problem)

    def _impossibility(self, problem: Problem, run: Run) -> Proof:
        """A proof that no continuous weights meet the limits as given. One for the tightened limits shows nothing."""
        relaxed = NoSteps(problem).apply()
        if not self.inner.accepts(relaxed):
            return Proof()
        proof = self.inner.solve(relaxed, run.silent(relaxed, run.budget.share(self.continuous_share))).proof
        return proof if proof.kind == "impossible" else Proof()

    def _solve(self, problem: Problem, run: Run) -> CheckedDesign:
        from jaxarray.synthesis.discrete import quantise  # which imports JAX

        best = None
        proof = Proof()
        for multiple in self.allowances:
            began = time.monotonic()
            continuous = self.inner.solve(allowance.with_allowance(problem, multiple), run.share(self.continuous_share))
            if continuous.proof.kind == "impossible" and best is None:
                proof = self._impossibility(problem, run)
            quantised = quantise.refine(problem, continuous, run)
            if better(best, quantised) is quantised:
                best, before = quantised, continuous
            assert best is not None
            if best.met or not continuous.met or run.budget.spent:
                break
            if quantise.rounds_steering(problem) and run.budget.left < time.monotonic() - began:
                break  # the check of a rounded scan cannot be cut short, so another attempt would overrun
        assert best is not None
        run.notes.append(f"Before quantisation, {problem.goal.objective.name} was {before.figure:.6g}.")
        run.notes.extend(quantise.steering_notes(best, before))
        return NoSteps(problem).invert(proof, best)
