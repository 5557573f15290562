"""The weights of one beam as a cone program on a working set of directions.

Every constraint is homogeneous in the variables z and the peak, and one more row fixes the scale. On fewer directions
the program is a relaxation, so its bound holds for the continuous pattern. Floors, and ratios to anything but the field
in the beam's direction, are not convex: they are linearised about the last design, which is safe but proves nothing.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from jaxarray.figures.figure import DynamicRange, Figure, Moduli, PatternIntegral, PowerRatio, amplitude
from jaxarray.figures.monopulse import MOST_IMBALANCE_DB
from jaxarray.radiation import sampling
from jaxarray.synthesis.admission import solver_of
from jaxarray.synthesis.checked import CheckedDesign
from jaxarray.synthesis.convex import constant_modulus
from jaxarray.synthesis.convex.cells import Cells
from jaxarray.synthesis.convex.linear import LinearBeam, root
from jaxarray.synthesis.convex.samples import RowSampler, Samples
from jaxarray.synthesis.convex.terms import RatioNames, Terms
from jaxarray.synthesis.roles import FLOOR_SHARE, GAINS
from jaxarray.synthesis.run import NoProofNote
from jaxarray_solvers.budget import Budget

MOST_SIZE = 1e4
"""The size of weights is their RMS over that of equal ones with the same beam. Beyond this they are of no use."""
_BEYOND_ANY_RATIO = 50 * MOST_SIZE
"""No weights of that size have a ratio this large, so such a bound shows that there are none."""
_FIGURE_MARGIN = 1e-6
"""Limits on figures are drawn in by this share, since their tolerance is too small to absorb a solver's."""
_MOST_RESTING_BYTES = 1.5e8
_SPHERE_SAMPLES = {True: 1.0, False: 5.0}
"""First samples for each variable, by whether the objective is a ratio, which holds the weights by itself."""
_CELLS_AT_ONCE = 16
"""Cells are filled up to a multiple of this, so that few problems have to be stated."""
_LOBE_OFFSET = 0.8
"""A difference beam has its lobes about this many lobe widths from its null."""


@dataclass(frozen=True, kw_only=True)
class WorkingSet:
    """One program of a statement.

    `resting` holds samples that join the program when a solution breaks them.
    `about` is the design at which things are linearised, and `scale` the expected value of the objective. `anchors`
    holds rows of the field that are at least the peak, for a beam whose peak is not on its aim. `signs` holds ±1 or,
    for a free sign, 0. `ridge` is the cost of the weights' size, `most_size` its limit, and `damping` the cost of
    moving from `about`. With either cost the program bounds nothing. Every limit is eased by
    the factor `ease`. If `elastic` names limits, the objective is the common factor by which those are missed.
    The variables are held to the span of `basis`, and phase-only weights turn by at most `most_turn`.
    """

    samples: Samples
    resting: Samples | None = None
    about: np.ndarray | None
    edges: np.ndarray | None = None
    anchors: np.ndarray | None = None
    signs: np.ndarray | None = None
    scale: float = 1.0
    ridge: float = 0.0
    damping: float = 0.0
    most_size: float = MOST_SIZE
    ease: float = 1.0
    elastic: frozenset[str] = frozenset()
    basis: np.ndarray | None = None
    most_turn: float = constant_modulus.FIRST_TURN


class ConeSolution(NamedTuple):
    """`bound` is certified. Ceilings are against `peak` and floors against `top`; `least` is the smallest weight."""

    status: str
    bound: float = -math.inf
    value: float = math.inf
    z: np.ndarray | None = None
    peak: float = 1.0
    top: float = 1.0
    least: float = 0.0


def aligned(rows: np.ndarray, about: np.ndarray | None) -> np.ndarray:
    """Real rows that are never above |rows·z|, and equal it at `about`."""
    if about is None:
        return rows.real
    return (rows * np.exp(-1j * np.angle(rows @ about))[..., None]).real


class ConeProgram:
    """What a beam asks for. `exact` says that its programs are relaxations, and `notes` what went wrong in a solve.

    Of a trial, all that is asked is whether its limits can be met.
    """

    def __init__(self, linear: LinearBeam, is_trial: bool = False) -> None:
        self.is_trial = is_trial
        self.linear, self.beam, self.problem = linear, linear.beam, linear.problem
        self.objective, self.sampler = self.problem.goal.objective, RowSampler(linear, unwritten=True)
        self.figure_limits = [(figure, limit) for figure, limit in self.beam.limited if _is_ratio(figure)]
        forms = [figure.cone for figure in self.problem.figures_of(self.beam)]
        self.cells = Cells(linear) if any(isinstance(form, PatternIntegral) for form in forms) else None
        self.ratios = self.problem.held_ratios
        self.constant_modulus = self.problem.has_constant_modulus(self.beam)
        self.convex_limits = not self.beam.shaped and linear.has_one_reference and not self.constant_modulus
        self.convex_limits &= not set(GAINS) & set(self.sampler.roles)
        self.convex_limits &= all(self._is_convex(figure) for figure, _ in self.figure_limits)
        self.exact = self.convex_limits and self._is_convex(self.objective)
        own_levels = [level.name for level in self.sampler.levels if level.profile is not None]
        self.limit_names = frozenset([*own_levels, *(figure.name for figure, _ in self.figure_limits)])
        self.notes: dict[str, None] = {}
        self.solver = solver_of(self.problem)
        self._over, self._reference = cache(self._numerator), cache(linear.reference)
        self._on_aim = cache(linear.on_aim)

    def _is_convex(self, figure: Figure) -> bool:
        return not _is_ratio(figure) or (figure.is_against_aim and len(self.ratios) == 1)

    def _first_samples(self) -> tuple[Samples, Samples | None]:
        """The first working set, and the finer one that rests."""
        response = self.linear.response()
        rank, density = response.domain.rank, sampling.FIRST_WORKING_SET.at(response.domain.rank)
        if (
            self.problem.antenna.is_spatial and rank > 1
        ):  # the sphere has many more lobes than a flat or sparse array has weights
            wanted = _SPHERE_SAMPLES[_is_ratio(self.objective) and not self.beam.shaped] * (self.linear.size + 100)
            density = min(density, math.sqrt(wanted / (4 * math.pi)) / response.lengths[0])
        samples = self.sampler.grid(density)
        held = 1 if self.sampler.unwritten else max(samples.rows.nbytes, 1)
        finer = min(sampling.RESERVE, density * math.sqrt(_MOST_RESTING_BYTES / held))
        if self.problem.antenna.is_spatial:
            finer = min(finer, sampling.RESERVE * density)
        rests = rank > 1 and finer > 1.25 * density and not self.problem.limits_drr(self.beam)
        return samples, self.sampler.grid(finer) if rests else None

    def start(self, about: np.ndarray | None = None) -> WorkingSet:
        """The first program."""
        linear, (samples, resting) = self.linear, self._first_samples()
        about = linear.equal if about is None else about
        return WorkingSet(
            samples=samples,
            resting=resting,
            about=None if self.beam.shaped and not (self.beam.difference or self.constant_modulus) else about,
            edges=self.cells.first if self.cells else None,
            anchors=self.lobe_rows(linear.design(about)) if self.beam.difference else None,
            signs=np.ones(linear.size) if self.problem.limits_drr(self.beam) and not self.constant_modulus else None,
        )

    def lobe_rows(self, design: CheckedDesign) -> np.ndarray:
        """The rows of the two lobes of a difference beam, taken on its plane and equally far from its null.

        Lobes that were free to wander would close round the null, where no angle can be tracked.
        """
        view, aim = design.patterns()[0], np.array(self.beam.aim)
        tangent = view.domain.tangent(self.beam.aim, self.beam.plane or 0.0)
        tangent /= np.linalg.norm(tangent)
        offsets = [abs((lobe.direction - aim) @ tangent) for lobe in view.lobes if lobe.height]
        offset = np.mean(offsets or [_LOBE_OFFSET / view.response.lengths.max()])
        middle = aim * math.sqrt(max(1 - offset**2, 0)) if self.problem.antenna.is_spatial else aim
        return self.linear.rows(middle + np.outer([offset, -offset], tangent))[:, 0]

    def _isotropic(self, z: np.ndarray, ratio: float) -> float:
        """The field of 0 dBi."""
        return math.sqrt(max(z @ self.linear.power("incident", ratio) @ z, 0) / (4 * math.pi))

    def shares(self, samples: Samples, work: WorkingSet) -> np.ndarray:
        """For each sample, the field that its level is taken against, over that at the design frequency."""
        if self.sampler.steered and work.about is not None:
            own = self._on_aim(1.0)[None] if work.anchors is None else work.anchors
            fields = np.abs(samples.references @ work.about) / np.abs(own @ work.about).min()
            return np.where(samples.references.any(1), np.maximum(fields, 1e-6), 1)
        if self.beam.difference and work.about is not None and work.anchors is not None:
            # Limits are against the higher lobe. Its lead is held as it was, so that nothing is gained by widening it.
            lobes = np.maximum(np.abs(work.anchors @ work.about), 1e-300)
            lead = min(lobes.max() / lobes.min(), amplitude(MOST_IMBALANCE_DB))
            return np.where(self.sampler.roles[samples.uses] == "fixed", lead, 1.0)
        if len(self.ratios) == 1 or self.beam.shaped or work.about is None:
            return np.ones(len(samples.uses))
        ratios, where = np.unique(samples.ratios, return_inverse=True)
        fields = np.array([abs(self._reference(float(ratio)) @ work.about) for ratio in ratios])
        return np.maximum(fields[where] / abs(self._on_aim(1.0) @ work.about), 1e-6)

    def constraint_ratios(self, samples: Samples, work: WorkingSet, solved: ConeSolution) -> np.ndarray:
        """How far each sample is towards what the program allows it, which is at one."""
        assert solved.z is not None
        sizes = np.maximum(samples.sizes(solved.z) / self.shares(samples, work), 1e-300)
        constraint_ratios = np.zeros(len(sizes))
        for use, (level, role) in enumerate(zip(self.sampler.levels, self.sampler.roles, strict=True)):
            own, elastic = samples.uses == use, level.name in work.elastic
            if role in GAINS:
                gains = samples.sizes(solved.z)[own] / [
                    self._isotropic(solved.z, ratio) for ratio in samples.ratios[own]
                ]
                give = (solved.value - 1) * (FLOOR_SHARE if level.sense < 0 else 1) if elastic else 0
                constraint_ratios[own] = (
                    (1 - give) / np.maximum(gains, 1e-300) if level.sense < 0 else gains / (1 + give)
                )
            elif role == "floor":
                constraint_ratios[own] = (solved.top - (FLOOR_SHARE * (solved.value - 1) if elastic else 0)) / sizes[
                    own
                ]
            elif elastic or (role == "goal" and not work.elastic):
                constraint_ratios[own] = sizes[own] / max(solved.value, 1e-300)
            elif role == "top" or level.profile is not None:
                constraint_ratios[own] = sizes[own] / max(solved.top if role == "top" else solved.peak, 1e-300)
        return constraint_ratios

    def _gains(self, terms: Terms, work: WorkingSet, use: int) -> None:
        """Levels in dBi. The field of 0 dBi is a norm: a floor is above it, and a ceiling below its tangent."""
        level, samples = self.sampler.levels[use], work.samples
        for ratio in map(float, np.unique(samples.ratios[samples.uses == use])):
            typical = self._isotropic(self.linear.equal if work.about is None else work.about, ratio)
            rows = samples.rows[(samples.uses == use) & (samples.ratios == ratio)] / typical
            gram, name = self.linear.power("incident", ratio) / (4 * math.pi * typical**2), f"{use} at {ratio}"
            if level.sense < 0:
                names = (
                    terms.add(f"isotropic {name}", root(gram)[None]),
                    terms.add(f"gain {name}", aligned(rows[:, 0], work.about)),
                )
                terms.ratios.append(RatioNames("gain floor", *names, level.name in work.elastic))
            elif work.about is not None:
                names = terms.add(f"gain {name}", rows), terms.add(f"isotropic {name}", (gram @ work.about)[None])
                terms.ratios.append(RatioNames("norm", *names, level.name in work.elastic))

    def _levels(self, terms: Terms, work: WorkingSet, lowers: bool) -> None:
        """The samples, gathered by what bounds them. If it `lowers` none, a goal with a limit is a ceiling."""
        samples, bounded = work.samples, dict[str, list[int]]()
        for use, (level, role) in enumerate(zip(self.sampler.levels, self.sampler.roles, strict=True)):
            eased = level.name in work.elastic
            if role in GAINS:
                self._gains(terms, work, use)
            elif role in ("floor", "top"):
                bounded.setdefault("tops" if role == "top" else "eased floors" if eased else "floors", []).append(use)
            elif eased or (role == "goal" and lowers and not work.elastic):
                bounded.setdefault("sidelobes", []).append(use)
            elif level.profile is not None:
                bounded.setdefault("ceilings", []).append(use)
        shares, scales = self.shares(samples, work), {"sidelobes": work.scale, "ceilings": work.ease}
        for name, uses in bounded.items():
            own = samples.uses == uses[0] if len(uses) == 1 else np.isin(samples.uses, uses)
            rows = samples.rows[own]
            rows /= shares[own, None, None] * scales.get(name, 1.0)
            terms.add(name, aligned(rows[:, 0], work.about) if name.endswith("floors") else rows)

    def _numerator(self, figure: Figure, ratio: float) -> np.ndarray:
        """Rows (m, components, variables) whose largest norm is the numerator of a figure's ratio."""
        form, linear = figure.cone, self.linear
        if isinstance(form, Moduli):
            return linear.of_ports(form.over(linear.response(ratio), self.beam), ratio)[:, None]
        assert isinstance(form, PowerRatio)
        gram = sum(share * linear.power(name, ratio) for name, share in form.over.items())
        return root(np.asarray(gram))[None]

    def _denominator(self, figure: Figure, ratio: float, work: WorkingSet) -> np.ndarray:
        """Rows (1 or m, variables) that are never above the denominator of a figure's ratio."""
        form, linear = figure.cone, self.linear
        about = linear.equal if work.about is None else work.about
        if isinstance(form, PowerRatio) and form.under is not None:
            image = linear.power(form.under, ratio) @ about
            return image[None] / math.sqrt(about @ image)
        if isinstance(form, Moduli) and form.under is not None:
            return aligned(linear.of_ports(form.under(linear.response(ratio), self.beam), ratio), about)
        if self.beam.difference and work.anchors is not None:
            return aligned(work.anchors, about).mean(0, keepdims=True)
        return aligned(self._on_aim(ratio)[None], None if self.convex_limits and ratio == 1 else about)

    def _ratio(
        self, terms: Terms, figure: Figure, ratio: float, most: Any, under: np.ndarray | None, work: WorkingSet
    ) -> None:
        """The figure's numerator over `most` is at most `under`·z, or with no such rows the level."""
        number, eased = len(terms.ratios), figure.name in work.elastic
        if isinstance(figure.cone, PatternIntegral):
            assert self.cells is not None and work.edges is not None
            rows = self.cells.rows(work.edges)
            rows = np.vstack([rows, np.zeros((-len(rows) % _CELLS_AT_ONCE, rows.shape[1]))])
            kind, rows = "sum", rows * (len(rows) / most)
        else:
            kind, rows = "norm", self._over(figure, ratio) / np.reshape(most, (-1, 1, 1))
        below = "" if under is None else terms.add(f"under {number}", under)
        terms.ratios.append(RatioNames(kind, terms.add(f"over {number}", rows), below, eased))

    def _ratios_of(self, figure: Figure) -> tuple[float, ...]:
        return (1.0,) if isinstance(figure.cone, PatternIntegral) else self.ratios

    def _own(self, terms: Terms, work: WorkingSet) -> None:
        """The user's constraints, on weights that are turned and scaled so that the field at the aim is one."""
        linear, about = self.linear, self.linear.equal if work.about is None else work.about
        aim = work.anchors[0] if self.beam.difference and work.anchors is not None else self._on_aim(1.0)
        weights = linear.true_weights
        if not self.beam.difference:
            weights = weights * np.exp(-1j * np.angle(aim @ about))
            if linear.is_complex:
                terms.add("aim phase", (aim * np.exp(-1j * np.angle(aim @ about))).imag[None])
        terms.add("own weights", weights)
        terms.add("own scale", aligned(aim[None], about))
        terms.own = self._own_cones

    @cached_property
    def _own_cones(self) -> Any:
        from jaxarray.synthesis.convex.own import OwnCones

        return OwnCones(self.problem)

    def limits(self, work: WorkingSet, lowers: bool = False) -> Terms:
        """The terms of every limit but that on the dynamic range. Unless it `lowers` a level, there is none."""
        linear, terms = self.linear, Terms(self.linear.size)
        if work.anchors is not None:
            terms.add("lobes", aligned(work.anchors, work.about))
            if "top" in self.sampler.roles:
                terms.flags |= {"own top", "balanced"} if self.beam.difference else {"own top"}
        elif self.beam.shaped and self.constant_modulus:
            terms.add("forward", aligned(self._on_aim(1.0)[None], work.about))
        elif not self.beam.shaped:
            about = None if linear.has_one_reference and not self.constant_modulus else work.about
            terms.add("aim", aligned(self._on_aim(1.0)[None], about))
        if self.beam.kind == "positive" and work.signs is None:
            terms.flags.add("positive")
        self._levels(terms, work, lowers)
        for figure, limit in self.figure_limits:
            most = figure.to_ratio(limit) * (work.ease if work.ease > 1 else 1 - _FIGURE_MARGIN)
            for ratio in self._ratios_of(figure):
                under = self._denominator(figure, ratio, work)
                typical = np.maximum(np.abs(under @ (linear.equal if work.about is None else work.about)), 1e-9)
                self._ratio(terms, figure, ratio, most * typical, under / typical[:, None], work)
        if self.problem.user.convex is not None:
            self._own(terms, work)
        return terms

    def _range(self, terms: Terms, work: WorkingSet, lowered: bool) -> None:
        """Where a sign is fixed t ≤ sₙzₙ ≤ D·t, and else |zₙ| ≤ D·t. A complex weight's sign is its last phase."""
        most = self.beam.drr
        if lowered:
            terms.flags.add("lowers range")
            terms.numbers["scale"] = work.scale
        if self.constant_modulus and self.beam.kind == "complex":
            rows = constant_modulus.each_weight(self.linear.size // 2)
            terms.add("along phases", aligned(rows, work.about))
            if lowered or most is not None:
                terms.add("moduli", rows / (work.scale if lowered else (most or 1) * (1 - _FIGURE_MARGIN)))
        elif work.signs is not None and lowered:
            plus, minus = (work.signs > 0) * 1.0, (work.signs < 0) * 1.0
            terms.numbers |= {"lowest": plus, "highest": -minus}
            terms.numbers |= {"low reach": (1 - plus) * work.scale, "high reach": (1 - minus) * work.scale}
        elif work.signs is not None and most is not None:
            terms.numbers |= {
                "lowest": np.where(work.signs > 0, 1, -most),
                "highest": np.where(work.signs < 0, -1, most),
            }
        elif work.signs is not None:
            terms.add("signed", np.diag(work.signs)[work.signs != 0])

    def _objective(self, terms: Terms, work: WorkingSet) -> None:
        """A ratio is lowered with its denominator held at one."""
        objective, about = self.objective, self.linear.equal if work.about is None else work.about
        first = self._denominator(objective, 1.0, work)
        typical = 1.0 if objective.is_against_aim else abs(first[0] @ about)
        terms.add("denominator", first / typical)
        for ratio in self._ratios_of(objective):
            share = (
                1.0 if ratio == 1 else abs(self._denominator(objective, ratio, work)[0] @ about / (first[0] @ about))
            )
            self._ratio(terms, objective, ratio, work.scale * typical * share, None, work)

    def _basis(self, work: WorkingSet) -> np.ndarray | None:
        return (
            constant_modulus.tangent_basis(work.about)
            if self.beam.kind == "phase" and work.about is not None
            else work.basis
        )

    def terms(self, work: WorkingSet) -> Terms:
        """Those of the whole program, whose cost is the objective's ratio over `work.scale`."""
        terms, factors = self.limits(work, lowers=True), self.linear.rms_factors
        self._range(terms, work, self.problem.goal.minimises_drr and not work.elastic)
        if work.signs is None or work.ridge:
            terms.numbers |= {"rms": factors, "ridge": work.ridge, "smallness": 1 / work.most_size}
        if work.damping and work.about is not None:
            terms.numbers |= {"rms": factors, "damping": work.damping, "last": factors * work.about}
        if _is_ratio(self.objective) and not work.elastic:
            self._objective(terms, work)
        if (basis := self._basis(work)) is not None:
            terms.within(basis)
            if self.beam.kind == "phase":
                terms.add("turn room", -constant_modulus.turn_limits(basis.shape[1] - 1, work.most_turn))
        return terms

    def _radii(self, work: WorkingSet, variables: Mapping[str, Any]) -> dict[str, float]:
        radii = dict.fromkeys(variables, work.most_size)
        radii |= {name: variable.size * MOST_SIZE for name, variable in variables.items() if name.startswith("cells")}
        return radii | {"z": work.most_size / self.linear.rms_factors.min()}

    def solve(
        self,
        work: WorkingSet,
        budget: Budget,
        tolerance: float = 1e-7,
        cutoff: float = math.inf,
        prove: bool = False,
        report: Callable[[], None] = lambda: None,
    ) -> ConeSolution:
        """One solve. It has a bound only if there is no ridge, and it is asked to `prove` or reaches `cutoff`."""
        from jaxarray.synthesis.convex.formulation import formulated

        terms = self.terms(work)
        program, stated = formulated(terms)
        start = None if work.about is None else {"z": work.about, "peak": 1.0, "top": 1.0, "level": 1.0, "size": 1.0}
        bounds, basis = not (work.ridge or work.damping), self._basis(work)
        if start is not None and basis is not None:
            start["z"] = work.about @ basis / (basis**2).sum(0)
        answer = stated.solve(
            program.take(terms),
            budget,
            radii=self._radii(work, program.variables),
            solver=self.solver,
            tolerance=tolerance,
            cutoff=cutoff / work.scale if bounds else math.inf,
            start=start,
            prove=prove and bounds,
            report=report,
        )
        if answer.status == "failed":
            who = "both solvers" if self.solver == "dense" else f"the solver {self.solver}"
            self.notes[f"A cone program defeated {who}, so the result may be short of the best."] = None
        elif self.solver != "dense" and prove and bounds and answer.status == "solved" and not answer.bound > 0:
            note = f"The solver {self.solver} gave no usable multipliers, so there is no proof."
            self.notes[NoProofNote(note)] = None
        elif answer.by_fallback:
            self.notes["The interior-point method stalled on a cone program, and Clarabel solved it instead."] = None
        bound = answer.bound * work.scale if bounds else -math.inf
        if bound > _BEYOND_ANY_RATIO:
            bound = math.inf
        if (point := answer.point) is None:
            return ConeSolution(answer.status, bound)
        value = (
            answer.value - work.ridge * point.get("size", [0.0])[0] - work.damping * point.get("move", [0.0])[0]
        ) * work.scale
        peak, least = float(point.get("peak", [1.0])[0]), float(point.get("least", [0.0])[0])
        z = point["z"] if basis is None else basis @ point["z"]
        if self.beam.kind == "phase" and work.about is not None:
            z = constant_modulus.onto_circle(z, work.about)
        return ConeSolution(answer.status, bound, float(value), z, peak, float(point.get("top", [peak])[0]), least)


def _is_ratio(figure: Figure) -> bool:
    return figure.cone is not None and not isinstance(figure.cone, DynamicRange)
