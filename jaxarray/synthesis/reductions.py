"""The only ways by which a proof passes from one problem to another.

Each reduction turns a problem into an easier one. Where it `accepts` the problem, every design of that is also one of
the easier problem and no worse there, so what is proved of the easier one holds. Otherwise the proof is dropped.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

from jaxarray.model.beam import Beam
from jaxarray.model.geometry import Geometry
from jaxarray.model.problem import Problem
from jaxarray.model.result import Proof
from jaxarray.synthesis import assumptions
from jaxarray.synthesis.checked import CheckedDesign

_SAME_FIGURE = 1e-9


@dataclass(frozen=True)
class Reduction(ABC):
    """From `problem` to an easier one."""

    problem: Problem

    @abstractmethod
    def apply(self) -> Problem:
        """The easier problem."""

    @abstractmethod
    def accepts(self, proof: Proof) -> bool:
        """Whether this proof about the easier problem covers every design of `problem`."""

    @property
    @abstractmethod
    def reason(self) -> str:
        """The words that go before the basis of a bound."""

    def invert(self, proof: Proof, design: CheckedDesign) -> CheckedDesign:
        """A design of `problem`, with what a proof about the easier problem says of it."""
        objective = self.problem.goal.objective
        if design.is_placeholder or proof.kind == "local" or not self.accepts(proof):
            return design.with_proof(Proof())
        proof = replace(proof, basis=f"{self.reason}, from {proof.basis}")
        if proof.kind == "impossible":
            return design.with_proof(Proof() if design.met else proof)
        if proof.bound is None or proof.figure != objective.name or not design.met:
            return design.with_proof(Proof())
        gap = objective.sense * (design.figure - proof.bound)
        if proof.kind == "optimal" and gap <= (proof.gap or 0) + _SAME_FIGURE:
            return design.with_proof(proof)
        return design.with_proof(replace(proof, kind="bounded", gap=gap) if gap >= 0 else Proof())


class EveryElement(Reduction):
    """A selection is the whole array with some weights at zero, if a weight can be zero at no cost."""

    reason = "the best weights with every element on"

    def apply(self) -> Problem:
        vary = self.problem.goal.vary - {"selection"}
        return replace(
            self.problem,
            geometry=Geometry(),
            built=None,
            goal=replace(self.problem.goal, vary=vary, count=None, symmetry=None),
        )

    def _may_be_zero(self, beam: Beam) -> bool:
        return self.problem.varies_taper(beam) and beam.kind != "phase" and beam.groups is None and not beam.flips_half

    def accepts(self, proof: Proof) -> bool:
        problem = self.problem
        if {assumptions.ALL_ON, assumptions.GIVEN_WEIGHTS, assumptions.SYMMETRIC_WEIGHTS} & set(proof.assumptions):
            return False
        free = all(self._may_be_zero(beam) and not problem.limits_drr(beam) for beam in problem.beams)
        return free and not problem.goal.varies_positions


class NoRuns(Reduction):
    """Runs share a taper or a weight, and elements on their own can take the same values."""

    reason = "the optimum with no groups"

    def apply(self) -> Problem:
        beam = self.problem.beams[0]
        # A run with one weight is steered from its middle, so its elements' own tapers have phases.
        off_middle = beam.steers_groups and (any(beam.aim[:2]) or self.problem.antenna.is_spatial)
        if off_middle and beam.kind != "phase":
            beam = replace(beam.without("drr"), kind="complex")
        return replace(
            self.problem, beams=(replace(beam, groups=None),), goal=replace(self.problem.goal, symmetry=None)
        )

    def accepts(self, proof: Proof) -> bool:
        beam = self.problem.beams[0]
        steered_on = beam.scans or (self.problem.spectrum.true_delay and self.problem.spectrum.has_band)
        return not (beam.steers_groups and steered_on)


def beam_by_beam(design: CheckedDesign, proofs: list[Proof]) -> CheckedDesign:
    """A design of several beams that do not constrain one another, with what the proofs of each say together."""
    problem = design.problem
    if refuted := [proof for proof in proofs if proof.kind == "impossible"]:
        return design.with_proof(refuted[0])
    aimed = [proof for beam, proof in zip(problem.beams, proofs, strict=True) if problem.objective_covers(beam)]
    if not design.met or any(proof.kind != "optimal" for proof in aimed):
        return design
    basis = f"{', and '.join(dict.fromkeys(proof.basis for proof in aimed))}, beam by beam"
    return design.with_proof(Proof("optimal", basis, assumptions=assumptions.joined(aimed)))


def rules_out_narrower(problem: Problem, proof: Proof) -> bool:
    """Whether a proof about the least sidelobes at one width shows that no narrower main region meets the limits.

    A narrower region only adds directions to the sidelobes, but it eases any limit that holds within it.
    """
    within_main = any(
        figure.needs_main and figure.name != "sll_db" for beam in problem.beams for figure, _ in beam.limited
    )
    if within_main:
        return False
    if proof.kind == "impossible":
        return True
    return len(problem.beams) == 1 and proof.bound is not None and proof.bound > (problem.beams[0].sll_db or 0)
