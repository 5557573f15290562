"""Relaxations of a problem, which are the only way in which a proof is transferred from one problem to another.

If a reduction `accepts` a proof, every design of the original problem is also feasible in the relaxed one, with an
objective that is no worse. A bound on the relaxed problem then holds for the original. Otherwise the proof is dropped.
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
    """A relaxation of `problem`."""

    problem: Problem

    @abstractmethod
    def apply(self) -> Problem:
        """The relaxed problem."""

    @abstractmethod
    def accepts(self, proof: Proof) -> bool:
        """Whether this proof about the relaxed problem covers every design of `problem`."""

    @property
    @abstractmethod
    def reason(self) -> str:
        """The description of the relaxation, which precedes the basis of a transferred proof."""

    def invert(self, proof: Proof, design: CheckedDesign) -> CheckedDesign:
        """A design of `problem`, with whatever follows for it from a proof about the relaxed problem."""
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
    """Relaxes a selection to the whole array. This is valid if any weight may be zero."""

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
    """Relaxes contiguous subarrays (runs) to independent elements, which can take the same weights."""

    reason = "the optimum with no groups"

    def apply(self) -> Problem:
        beam = self.problem.beams[0]
        # A run with one weight is steered from its phase centre, so the equivalent element tapers are complex.
        has_phase_offsets = beam.steers_groups and (any(beam.aim[:2]) or self.problem.antenna.is_spatial)
        if has_phase_offsets and beam.kind != "phase":
            beam = replace(beam.without("drr"), kind="complex")
        return replace(
            self.problem, beams=(replace(beam, groups=None),), goal=replace(self.problem.goal, symmetry=None)
        )

    def accepts(self, proof: Proof) -> bool:
        beam = self.problem.beams[0]
        steering_varies = beam.scans or (self.problem.spectrum.true_delay and self.problem.spectrum.has_band)
        return not (beam.steers_groups and steering_varies)


class NoSteps(Reduction):
    """Relaxes quantised weights to continuous ones, under the limits as they were given."""

    reason = "the same limits with continuous weights"

    def _relaxed(self, beam: Beam) -> Beam:
        """Rounded phases leave the kind of the weights and their groups, and differ from steering to steering."""
        quantise = self.problem.spec.quantise
        if quantise is None or not quantise.phase_bits:
            return beam
        if beam.kind not in ("complex", "phase"):
            beam = replace(beam.without("drr"), kind="complex")
        return replace(beam, scan=(0.0, 0.0), groups=beam.groups if beam.steers_groups else None)

    def apply(self) -> Problem:
        problem = self.problem
        return replace(
            problem,
            beams=tuple(map(self._relaxed, problem.beams)),
            goal=replace(problem.goal, symmetry=None),
            spec=problem.spec.model_copy(update={"quantise": None}),
        )

    def accepts(self, proof: Proof) -> bool:
        if {assumptions.GIVEN_WEIGHTS, assumptions.SYMMETRIC_WEIGHTS} & set(proof.assumptions):
            return False
        return all(self.problem.varies_taper(beam) for beam in self.problem.beams)


def beam_by_beam(design: CheckedDesign, proofs: list[Proof]) -> CheckedDesign:
    """A design of several independent beams, with the combination of the proofs for each."""
    problem = design.problem
    if refuted := [proof for proof in proofs if proof.kind == "impossible"]:
        return design.with_proof(refuted[0])
    covered = [proof for beam, proof in zip(problem.beams, proofs, strict=True) if problem.objective_covers(beam)]
    if not design.met or any(proof.kind != "optimal" for proof in covered):
        return design
    basis = f"{', and '.join(dict.fromkeys(proof.basis for proof in covered))}, beam by beam"
    return design.with_proof(Proof("optimal", basis, assumptions=assumptions.joined(covered)))


def rules_out_narrower(problem: Problem, proof: Proof) -> bool:
    """Whether a proof about the lowest sidelobes at one width shows that no narrower main region meets the limits.

    A narrower main region only adds directions to the sidelobes, but it relaxes any limit that applies inside it.
    """
    within_main = any(
        figure.needs_main and figure.name != "sll_db" for beam in problem.beams for figure, _ in beam.limited
    )
    if within_main:
        return False
    if proof.kind == "impossible":
        return True
    return len(problem.beams) == 1 and proof.bound is not None and proof.bound > (problem.beams[0].sll_db or 0)
