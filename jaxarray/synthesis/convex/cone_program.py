"""The weights of one beam as a second-order cone program on a working set of directions (Lebret and Boyd, 1997).

Every constraint is homogeneous in the variables z and the peak, and one equation fixes their scale. A program on
finitely many directions is a relaxation, so its bound holds for the continuous pattern. Floors, and ratios to anything
other than the field at the aim, are not convex. They are linearised at the last design, which is conservative but gives
no bound.
"""

import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from jaxarray.radiation import sampling
from jaxarray.synthesis.admission import solver_of
from jaxarray.synthesis.checked import CheckedDesign
from jaxarray.synthesis.convex import constant_modulus
from jaxarray.synthesis.convex.assembly import TermBuilder
from jaxarray.synthesis.convex.linear import LinearBeam
from jaxarray.synthesis.convex.requirements import BeamRequirements, is_ratio
from jaxarray.synthesis.convex.samples import Samples
from jaxarray.synthesis.convex.working_set import MAX_SIZE, ConeSolution, WorkingSet
from jaxarray.synthesis.run import NoProofNote
from jaxarray_solvers.budget import Budget

if TYPE_CHECKING:
    import cvxpy as cp

_BEYOND_ANY_RATIO = 50 * MAX_SIZE
"""No weights up to MAX_SIZE have a ratio this large, so such a bound proves infeasibility."""
_MAX_RESERVE_BYTES = 1.5e8
_SPHERE_SAMPLES = {True: 1.0, False: 5.0}
"""Initial samples per variable on the sphere, keyed by whether the objective is a ratio, which needs fewer."""
_LOBE_OFFSET = 0.8
"""The typical distance from a difference beam's null to its lobes, in lobe widths."""


class ConeProgram(BeamRequirements):
    """Creates the first working set of a beam, and solves the program of any working set.

    `notes` collects warnings about the solves, in order. If `is_trial`, only feasibility matters, so the exchange may
    stop early.
    """

    def __init__(self, linear: LinearBeam, is_trial: bool = False) -> None:
        super().__init__(linear)
        self.is_trial = is_trial
        self.builder = TermBuilder(self)
        self.solver = solver_of(self.problem)
        self.notes: dict[str, None] = {}

    def _first_samples(self) -> tuple[Samples, Samples | None]:
        """The initial samples, and the finer reserve if it is worth its memory."""
        response = self.linear.response()
        rank = response.domain.rank
        density = sampling.FIRST_WORKING_SET.at(response.domain.rank)
        if self.problem.antenna.is_spatial and rank > 1:
            # The sphere has many more lobes than a planar or sparse array has weights.
            wanted = _SPHERE_SAMPLES[is_ratio(self.objective) and not self.beam.shaped] * (self.linear.size + 100)
            density = min(density, math.sqrt(wanted / (4 * math.pi)) / response.lengths[0])
        samples = self.sampler.grid(density)
        bytes_held = 1 if self.sampler.matrix_free else max(samples.rows.nbytes, 1)
        finer = min(sampling.RESERVE, density * math.sqrt(_MAX_RESERVE_BYTES / bytes_held))
        if self.problem.antenna.is_spatial:
            finer = min(finer, sampling.RESERVE * density)
        has_reserve = rank > 1 and finer > 1.25 * density and not self.problem.limits_drr(self.beam)
        return samples, self.sampler.grid(finer) if has_reserve else None

    def start(self, linearisation_point: np.ndarray | None = None) -> WorkingSet:
        """The initial working set, linearised at equal weights unless a point is given."""
        linear = self.linear
        (samples, reserve) = self._first_samples()
        linearisation_point = linear.equal if linearisation_point is None else linearisation_point
        return WorkingSet(
            samples=samples,
            reserve=reserve,
            linearisation_point=None
            if self.beam.shaped and not (self.beam.difference or self.constant_modulus)
            else linearisation_point,
            states=self.figure_states.first(linearisation_point),
            edges=self.cells.first if self.cells else None,
            anchors=self.lobe_rows(linear.design(linearisation_point)) if self.beam.difference else None,
            signs=np.ones(linear.size) if self.problem.limits_drr(self.beam) and not self.constant_modulus else None,
        )

    def lobe_rows(self, design: CheckedDesign) -> np.ndarray:
        """The field rows of a difference beam's two lobes, in its plane and at equal distances from its null.

        If the lobes could move freely they would close in on the null, leaving no range of angles to track.
        """
        pattern = design.patterns()[0]
        aim = np.array(self.beam.aim)
        tangent = pattern.domain.tangent(self.beam.aim, self.beam.plane or 0.0)
        tangent /= np.linalg.norm(tangent)
        offsets = [abs((lobe.direction - aim) @ tangent) for lobe in pattern.lobes if lobe.height]
        offset = np.mean(offsets or [_LOBE_OFFSET / pattern.response.lengths.max()])
        middle = aim * math.sqrt(max(1 - offset**2, 0)) if self.problem.antenna.is_spatial else aim
        return self.linear.rows(middle + np.outer([offset, -offset], tangent))[:, 0]

    def _radii(self, working_set: WorkingSet, variables: Mapping[str, "cp.Variable"]) -> dict[str, float]:
        """The norm of each variable up to which the certificate must hold."""
        radii = dict.fromkeys(variables, working_set.max_size)
        radii |= {name: variable.size * MAX_SIZE for name, variable in variables.items() if name.startswith("cells")}
        return radii | {"z": working_set.max_size / self.linear.rms_factors.min()}

    def solve(
        self,
        working_set: WorkingSet,
        budget: Budget,
        tolerance: float = 1e-7,
        cutoff: float = math.inf,
        prove: bool = False,
        report: Callable[[], None] = lambda: None,
    ) -> ConeSolution:
        """Solve one program. A bound needs a program without penalties, and either `prove` or a `cutoff` that is
        reached.
        """
        from jaxarray.synthesis.convex.formulation import formulated

        terms = self.builder.terms(working_set)
        beam_program, parametric = formulated(terms)
        start: dict[str, np.ndarray | float] | None = None
        if working_set.linearisation_point is not None:
            start = {"z": working_set.linearisation_point, "peak": 1.0, "top": 1.0, "epigraph": 1.0, "size": 1.0}
        gives_bound = not (working_set.ridge or working_set.damping)
        basis = self.builder.basis(working_set)
        if start is not None and basis is not None:
            start["z"] = working_set.linearisation_point @ basis / (basis**2).sum(0)
        answer = parametric.solve(
            beam_program.take(terms),
            budget,
            radii=self._radii(working_set, beam_program.variables),
            solver=self.solver,
            tolerance=tolerance,
            cutoff=cutoff / working_set.scale if gives_bound else math.inf,
            start=start,
            prove=prove and gives_bound,
            report=report,
        )
        if answer.status == "failed":
            who = "both solvers" if self.solver == "dense" else f"the solver {self.solver}"
            self.notes[f"A cone program defeated {who}, so the result may be short of the best."] = None
        elif self.solver != "dense" and prove and gives_bound and answer.status == "solved" and not answer.bound > 0:
            note = f"The solver {self.solver} gave no usable multipliers, so there is no proof."
            self.notes[NoProofNote(note)] = None
        elif answer.by_fallback:
            self.notes["The interior-point method stalled on a cone program, and Clarabel solved it instead."] = None
        bound = answer.bound * working_set.scale if gives_bound else -math.inf
        if bound > _BEYOND_ANY_RATIO:
            bound = math.inf
        if (point := answer.point) is None:
            return ConeSolution(answer.status, bound)
        size_cost = working_set.ridge * point.get("size", [0.0])[0]
        move_cost = working_set.damping * point.get("move", [0.0])[0]
        value = (answer.value - size_cost - move_cost) * working_set.scale
        peak = float(point.get("peak", [1.0])[0])
        least = float(point.get("least", [0.0])[0])
        z = point["z"] if basis is None else basis @ point["z"]
        if self.beam.kind == "phase" and working_set.linearisation_point is not None:
            z = constant_modulus.onto_circle(z, working_set.linearisation_point)
        return ConeSolution(answer.status, bound, float(value), z, peak, float(point.get("top", [peak])[0]), least)
