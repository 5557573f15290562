"""The weights of one beam as a cone program on a working set of directions.

Every constraint is homogeneous in the variables z and the peak, and one more row fixes the scale. On fewer directions
the program is a relaxation, so its bound holds for the continuous pattern. Floors, and ratios to anything but the field
in the beam's direction, are not convex: they are linearised about the last design, which is safe but proves nothing.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from jaxarray.figures.figure import DynamicRange, Figure, Moduli, PatternIntegral, PowerRatio, amplitude
from jaxarray.figures.monopulse import MOST_IMBALANCE_DB
from jaxarray.synthesis.checked import CheckedDesign
from jaxarray.synthesis.convex import circles
from jaxarray.synthesis.convex.cells import Cells
from jaxarray.synthesis.convex.linear import LinearBeam, root
from jaxarray.synthesis.convex.samples import Sampler, Samples
from jaxarray.synthesis.roles import FLOOR_SHARE, GAINS
from jaxarray_solvers import cone
from jaxarray_solvers.budget import Budget
from jaxarray_solvers.cone import Affine, ConeProgram, combine

MOST_SIZE = 1e4
"""The size of weights is their RMS over that of equal ones with the same beam. Beyond this they are of no use."""
_BEYOND_ANY_RATIO = 50 * MOST_SIZE
"""No weights of that size have a ratio this large, so such a bound shows that there are none."""
_FIGURE_MARGIN = 1e-6
"""Limits on figures are drawn in by this share, since their tolerance is too small to absorb a solver's."""
_FLOOR_MARGIN = 2e-5
_FIRST_DENSITY = {1: 2.0, 2: 1.6}
"""Samples to a lobe in the first working set, by the rank of the domain."""
_RESTING_DENSITY = 4.0
"""In a plane the best pattern has ridges and plateaus that peaks alone would trace slowly, so a finer grid waits."""
_MOST_RESTING_BYTES = 1.5e8
_SPHERE_SAMPLES = {True: 1.0, False: 5.0}
"""First samples for each variable, by whether the objective is a ratio, which holds the weights by itself."""
_MOST_IMBALANCE = amplitude(0.95 * MOST_IMBALANCE_DB)
_LOBE_OFFSET = 0.8
"""A difference beam has its lobes about this many lobe widths from its null."""


@dataclass(frozen=True, kw_only=True)
class Work:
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
    most_turn: float = circles.FIRST_TURN


class Solved(NamedTuple):
    """`bound` is certified. Ceilings are against `peak` and floors against `top`; `least` is the smallest weight."""

    status: str
    bound: float = -math.inf
    value: float = math.inf
    z: np.ndarray | None = None
    peak: float = 1.0
    top: float = 1.0
    least: float = 0.0


def _times(name: str, count: int, factor: float = 1.0) -> Affine:
    """A scalar variable, repeated on `count` rows."""
    return {name: np.full((count, 1), factor)}


def aligned(rows: np.ndarray, about: np.ndarray | None) -> np.ndarray:
    """Real rows that are never above |rows·z|, and equal it at `about`."""
    if about is None:
        return rows.real
    return (rows * np.exp(-1j * np.angle(rows @ about))[..., None]).real


class Statement:
    """What a beam asks for. `exact` says that its programs are relaxations, and `notes` what went wrong in a solve."""

    def __init__(self, linear: LinearBeam) -> None:
        self.linear, self.beam, self.problem = linear, linear.beam, linear.problem
        self.objective, self.sampler = self.problem.objective, Sampler(linear)
        self.figure_limits = [(figure, limit) for figure, limit in self.beam.limited if _is_ratio(figure)]
        forms = [figure.cone for figure in self.problem.figures_of(self.beam)]
        self.cells = Cells(linear) if any(isinstance(form, PatternIntegral) for form in forms) else None
        self.ratios = self.problem.held_ratios
        self.on_circles = self.problem.on_circles(self.beam)
        self.convex_limits = not self.beam.shaped and linear.has_one_reference and not self.on_circles
        self.convex_limits &= not set(GAINS) & set(self.sampler.roles)
        self.convex_limits &= all(self._is_convex(figure) for figure, _ in self.figure_limits)
        self.exact = self.convex_limits and self._is_convex(self.objective)
        own_levels = [level.name for level in self.sampler.levels if level.profile is not None]
        self.limit_names = frozenset([*own_levels, *(figure.name for figure, _ in self.figure_limits)])
        self.notes: dict[str, None] = {}
        self._over, self._reference = cache(self._numerator), cache(linear.reference)
        self._on_aim = cache(linear.on_aim)

    def _is_convex(self, figure: Figure) -> bool:
        return not _is_ratio(figure) or (getattr(figure.cone, "under", None) is None and len(self.ratios) == 1)

    def _first_samples(self) -> tuple[Samples, Samples | None]:
        """The first working set, and the finer one that rests."""
        response = self.linear.response()
        rank, density = response.domain.rank, _FIRST_DENSITY[response.domain.rank]
        if self.problem.in_space and rank > 1:  # the sphere has many more lobes than a flat or sparse array has weights
            wanted = _SPHERE_SAMPLES[_is_ratio(self.objective) and not self.beam.shaped] * (self.linear.size + 100)
            density = min(density, math.sqrt(wanted / (4 * math.pi)) / response.lengths[0])
        samples = self.sampler.grid(density)
        finer = min(_RESTING_DENSITY, density * math.sqrt(_MOST_RESTING_BYTES / max(samples.rows.nbytes, 1)))
        if self.problem.in_space:
            finer = min(finer, _RESTING_DENSITY * density)
        rests = rank > 1 and finer > 1.25 * density and not self.problem.ranged(self.beam)
        return samples, self.sampler.grid(finer) if rests else None

    def start(self, about: np.ndarray | None = None) -> Work:
        """The first program."""
        linear, (samples, resting) = self.linear, self._first_samples()
        about = linear.equal if about is None else about
        return Work(
            samples=samples,
            resting=resting,
            about=None if self.beam.shaped and not (self.beam.difference or self.on_circles) else about,
            edges=self.cells.first if self.cells else None,
            anchors=self.lobe_rows(linear.design(about)) if self.beam.difference else None,
            signs=np.ones(linear.size) if self.problem.ranged(self.beam) and not self.on_circles else None,
        )

    def lobe_rows(self, design: CheckedDesign) -> np.ndarray:
        """The rows of the two lobes of a difference beam, taken on its plane and equally far from its null.

        Lobes that were free to wander would close round the null, where no angle can be tracked.
        """
        view, aim = design.views()[0], np.array(self.beam.aim)
        tangent = view.domain.tangent(self.beam.aim, self.beam.plane or 0.0)
        tangent /= np.linalg.norm(tangent)
        offsets = [abs((lobe.direction - aim) @ tangent) for lobe in view.lobes if lobe.height]
        offset = np.mean(offsets or [_LOBE_OFFSET / view.response.lengths.max()])
        middle = aim * math.sqrt(max(1 - offset**2, 0)) if self.problem.in_space else aim
        return self.linear.rows(middle + np.outer([offset, -offset], tangent))[:, 0]

    def _isotropic(self, z: np.ndarray, ratio: float) -> float:
        """The field of 0 dBi."""
        return math.sqrt(max(z @ self.linear.power("incident", ratio) @ z, 0) / (4 * math.pi))

    def shares(self, samples: Samples, work: Work) -> np.ndarray:
        """For each sample, the field that its level is taken against, over that at the design frequency."""
        if self.sampler.steered and work.about is not None:
            own = self._on_aim(1.0)[None] if work.anchors is None else work.anchors
            fields = np.abs(samples.references @ work.about) / np.abs(own @ work.about).min()
            return np.where(samples.references.any(1), np.maximum(fields, 1e-6), 1)
        if len(self.ratios) == 1 or self.beam.shaped or work.about is None:
            return np.ones(len(samples.uses))
        ratios, where = np.unique(samples.ratios, return_inverse=True)
        fields = np.array([abs(self._reference(float(ratio)) @ work.about) for ratio in ratios])
        return np.maximum(fields[where] / abs(self._on_aim(1.0) @ work.about), 1e-6)

    def strains(self, samples: Samples, work: Work, solved: Solved) -> np.ndarray:
        """How far each sample is towards what the program allows it, which is at one."""
        assert solved.z is not None
        sizes = np.maximum(samples.sizes(solved.z) / self.shares(samples, work), 1e-300)
        strains = np.zeros(len(sizes))
        for use, (level, role) in enumerate(zip(self.sampler.levels, self.sampler.roles, strict=True)):
            own, elastic = samples.uses == use, level.name in work.elastic
            if role in GAINS:
                gains = samples.sizes(solved.z)[own] / [
                    self._isotropic(solved.z, ratio) for ratio in samples.ratios[own]
                ]
                give = (solved.value - 1) * (FLOOR_SHARE if level.sense < 0 else 1) if elastic else 0
                strains[own] = (1 - give) / np.maximum(gains, 1e-300) if level.sense < 0 else gains / (1 + give)
            elif role == "floor":
                strains[own] = (solved.top - (FLOOR_SHARE * (solved.value - 1) if elastic else 0)) / sizes[own]
            elif elastic or (role == "goal" and not work.elastic):
                strains[own] = sizes[own] / max(solved.value, 1e-300)
            elif role == "top" or level.profile is not None:
                strains[own] = sizes[own] / max(solved.top if role == "top" else solved.peak, 1e-300)
        return strains

    def _hold_gains(self, program: ConeProgram, work: Work, use: int, z: str) -> None:
        """Levels in dBi. The field of 0 dBi is a norm: a floor is above it, and a ceiling below its tangent."""
        level, samples = self.sampler.levels[use], work.samples
        for ratio in map(float, np.unique(samples.ratios[samples.uses == use])):
            rows = samples.rows[(samples.uses == use) & (samples.ratios == ratio)]
            gram, count = self.linear.power("incident", ratio) / (4 * math.pi), len(rows)
            typical = self._isotropic(self.linear.equal if work.about is None else work.about, ratio)
            give: Affine = _times("level", count) | {"": -1.0} if level.name in work.elastic else {}
            if level.sense < 0:
                if (name := f"isotropic {z} {ratio}") not in program.sizes:
                    program.sizes[name], program.radii[name] = 1, work.most_size
                    program.norm({z: root(gram) / typical}, _times(name, 1))
                floor = {z: -aligned(rows[:, 0], work.about) / typical} | _times(name, count, 1 + _FLOOR_MARGIN)
                program.negatives.append(combine((1, floor), (-FLOOR_SHARE, give)))
            elif work.about is not None:
                tangent = np.tile(gram @ work.about / typical**2, (count, 1))
                program.modulus({z: rows / typical}, {z: tangent} | give)

    def _has_top(self, work: Work) -> bool:
        return work.anchors is not None and "top" in self.sampler.roles

    def _hold_levels(self, program: ConeProgram, work: Work, tag: str) -> None:
        z, samples, top = "z" + tag, work.samples, ("top" if self._has_top(work) else "peak") + tag
        shares = self.shares(samples, work)
        for use, (level, role) in enumerate(zip(self.sampler.levels, self.sampler.roles, strict=True)):
            own = samples.uses == use
            if not (count := int(own.sum())):
                continue
            rows = samples.rows[own]
            if len(self.ratios) > 1 or self.sampler.steered:
                rows /= shares[own, None, None]
            if role in GAINS:
                self._hold_gains(program, work, use, z)
            elif role == "floor":
                floor = {z: -aligned(rows[:, 0], work.about)} | _times(top, count, 1 + _FLOOR_MARGIN)
                if level.name in work.elastic:
                    floor |= _times("level", count, -FLOOR_SHARE) | {"": FLOOR_SHARE}
                program.negatives.append(floor)
            elif role == "top":
                program.modulus({z: rows}, _times(top, count))
            elif level.name in work.elastic or (role == "goal" and "level" in program.sizes and not work.elastic):
                rows /= work.scale
                program.modulus({z: rows}, _times("level", count))
            elif level.profile is not None:
                program.modulus({z: rows}, _times("peak" + tag, count, work.ease))

    def _numerator(self, figure: Figure, ratio: float) -> np.ndarray:
        """Rows (m, components, variables) whose largest norm is the numerator of a figure's ratio."""
        form, linear = figure.cone, self.linear
        if isinstance(form, Moduli):
            return linear.of_ports(form.over(linear.response(ratio), self.beam), ratio)[:, None]
        assert isinstance(form, PowerRatio)
        gram = sum(share * linear.power(name, ratio) for name, share in form.over.items())
        return root(np.asarray(gram))[None]

    def _denominator(self, figure: Figure, ratio: float, work: Work) -> np.ndarray:
        """Rows (1 or m, variables) that are never above the denominator of a figure's ratio."""
        form, linear = figure.cone, self.linear
        about = linear.equal if work.about is None else work.about
        if isinstance(form, PowerRatio) and form.under is not None:
            image = linear.power(form.under, ratio) @ about
            return image[None] / math.sqrt(about @ image)
        if isinstance(form, Moduli) and form.under is not None:
            return aligned(linear.of_ports(form.under(linear.response(ratio), self.beam), ratio), about)
        if self.beam.difference and work.anchors is not None:
            return aligned(work.anchors[:1], about)
        return aligned(self._on_aim(ratio)[None], None if self.convex_limits and ratio == 1 else about)

    def _hold_ratio(
        self, program: ConeProgram, figure: Figure, ratio: float, most: Any, bound: Affine, work: Work, z: str
    ) -> None:
        """The figure's numerator over `most` is at most `bound`, which has one row or one for each of its own."""
        if not isinstance(figure.cone, PatternIntegral):
            rows = self._over(figure, ratio) / np.reshape(most, (-1, 1, 1))
            spread = {
                name: np.broadcast_to(part, (len(rows), part.shape[1])) if name else part
                for name, part in bound.items()
            }
            program.modulus({z: rows}, spread)
            return
        assert self.cells is not None and work.edges is not None
        rows, name = self.cells.rows(work.edges), f"cells of {z}"
        count = program.sizes[name] = len(rows)
        if "level" in bound and len(bound) == 1:  # with the cost on the cells, the solver can eliminate them
            program.cost[name] = np.full(count, 1 / count)
        else:
            program.negatives.append(combine((1, {name: np.full((1, count), 1 / count)}), (-1, bound)))
            program.radii[name] = count * MOST_SIZE
        program.modulus({z: rows * count / most}, {name: np.eye(count)})

    def _ratios_of(self, figure: Figure) -> tuple[float, ...]:
        return (1.0,) if isinstance(figure.cone, PatternIntegral) else self.ratios

    def constrain(self, program: ConeProgram, work: Work, tag: str = "") -> None:
        """Add the variables z and peak, with `tag` on their names, and every limit but that on the dynamic range."""
        z, peak, linear = "z" + tag, "peak" + tag, self.linear
        program.sizes |= {z: linear.size, peak: 1}
        program.radii |= {z: work.most_size / linear.rms_factors.min(), peak: work.most_size}
        if work.anchors is not None:
            program.negatives.append({z: -aligned(work.anchors, work.about)} | _times(peak, len(work.anchors)))
            if self._has_top(work):
                program.sizes["top" + tag], program.radii["top" + tag] = 1, work.most_size
                program.negatives.append(_times(peak, 1) | _times("top" + tag, 1, -1.0))
                if self.beam.difference:
                    program.negatives.append(_times("top" + tag, 1) | _times(peak, 1, -_MOST_IMBALANCE))
        elif self.beam.shaped and self.on_circles:
            program.negatives.append({z: -aligned(self._on_aim(1.0)[None], work.about)})
        elif not self.beam.shaped:
            about = None if linear.has_one_reference and not self.on_circles else work.about
            program.zeros.append({z: aligned(self._on_aim(1.0)[None], about)} | _times(peak, 1, -1.0))
        if self.beam.kind == "positive" and work.signs is None:
            program.negatives.append({z: -np.eye(linear.size)})
        self._hold_levels(program, work, tag)
        for figure, limit in self.figure_limits:
            most = figure.to_ratio(limit) * (work.ease if work.ease > 1 else 1 - _FIGURE_MARGIN)
            for ratio in self._ratios_of(figure):
                under = self._denominator(figure, ratio, work)
                typical = np.maximum(np.abs(under @ (linear.equal if work.about is None else work.about)), 1e-9)
                bound: Affine = {z: under / typical[:, None]}
                if figure.name in work.elastic:
                    bound |= _times("level", len(under)) | {"": -1.0}
                self._hold_ratio(program, figure, ratio, most * typical, bound, work, z)

    def _hold_range(self, program: ConeProgram, work: Work, lowered: bool) -> None:
        """least ≤ sₙzₙ ≤ D·least where the sign is fixed, and |zₙ| ≤ D·least where it is free.

        If D is being `lowered`, it is the level, and least = 1.
        """
        assert work.signs is not None
        identity, fixed = np.eye(self.linear.size), work.signs != 0
        program.sizes["least"], program.radii["least"] = 1, work.most_size
        rows = np.vstack(
            [identity[work.signs >= 0], -identity[work.signs <= 0], -(work.signs[:, None] * identity)[fixed]]
        )
        is_ceiling = (np.arange(len(rows)) < len(rows) - fixed.sum())[:, None]
        if lowered:
            program.negatives.append(
                {"z": rows, "level": is_ceiling * -work.scale, "least": np.where(is_ceiling, 0.0, 1.0)}
            )
            program.zeros.append(_times("least", 1) | {"": -1.0})
            program.negatives.append(_times("level", 1, -work.scale) | {"": 1.0})
        else:
            program.negatives.append({"z": rows, "least": np.where(is_ceiling, -(self.beam.drr or 1.0), 1.0)})

    def _hold_complex_range(self, program: ConeProgram, work: Work, lowered: bool) -> None:
        """|wₙ| ≤ D·least, and the part of wₙ along its last phase is at least `least`."""
        rows = circles.each_weight(self.linear.size // 2)
        program.sizes["least"], program.radii["least"] = 1, work.most_size
        program.negatives.append({"z": -aligned(rows, work.about)} | _times("least", len(rows)))
        if lowered:
            program.zeros.append(_times("least", 1) | {"": -1.0})
            program.modulus({"z": rows}, _times("level", len(rows), work.scale))
        elif self.beam.drr is not None:
            program.modulus({"z": rows}, _times("least", len(rows), self.beam.drr * (1 - _FIGURE_MARGIN)))

    def _basis(self, work: Work) -> np.ndarray | None:
        return circles.tangent_basis(work.about) if self.beam.kind == "phase" and work.about is not None else work.basis

    def program(self, work: Work) -> ConeProgram:
        """The program, whose cost is the objective's ratio over `work.scale`."""
        program = ConeProgram({"level": 1}, cost={"level": np.ones(1)}, negatives=[_times("level", 1, -1.0)])
        self.constrain(program, work)
        objective = None if work.elastic else self.objective
        lowers_range = objective is not None and self.problem.lowers_range
        if self.on_circles and self.beam.kind == "complex":
            self._hold_complex_range(program, work, lowers_range)
        elif work.signs is not None and (lowers_range or self.beam.drr is not None):
            self._hold_range(program, work, lowers_range)
        elif work.signs is not None:
            program.negatives.append(
                {"z": -np.diag(work.signs)[work.signs != 0]} if work.signs.any() else _times("level", 1, -1.0)
            )
        if work.signs is None or work.ridge:
            program.sizes["size"], program.radii["size"] = 1, work.most_size
            program.cost["size"] = np.array([work.ridge])
            program.norm({"z": np.diag(self.linear.rms_factors)}, _times("size", 1))
            program.negatives.append(_times("size", 1, 1 / work.most_size) | {"": -1.0})
        if work.damping and work.about is not None:
            program.sizes["move"], program.cost["move"] = 1, np.array([work.damping])
            factors = self.linear.rms_factors
            program.norm({"z": np.diag(factors), "": -factors * work.about}, _times("move", 1))
        if objective is not None and _is_ratio(objective):
            about = self.linear.equal if work.about is None else work.about
            first = self._denominator(objective, 1.0, work)
            typical = (
                1.0 if objective.cone and getattr(objective.cone, "under", None) is None else abs(first[0] @ about)
            )
            program.zeros.append({"z": first / typical, "": -1.0})
            for ratio in self._ratios_of(objective):
                share = (
                    1.0
                    if ratio == 1
                    else abs(self._denominator(objective, ratio, work)[0] @ about / (first[0] @ about))
                )
                self._hold_ratio(program, objective, ratio, work.scale * typical * share, _times("level", 1), work, "z")
        elif not lowers_range:
            program.zeros.append(_times("peak", 1) | {"": -1.0})
        if (basis := self._basis(work)) is not None:
            program.substitute("z", basis)
            if self.beam.kind == "phase":
                program.negatives.append({"z": circles.turn_limits(basis.shape[1] - 1, work.most_turn)})
        return program

    def solve(
        self,
        work: Work,
        budget: Budget,
        tolerance: float = 1e-7,
        cutoff: float = math.inf,
        prove: bool = False,
        report: Callable[[], None] = lambda: None,
    ) -> Solved:
        """One solve. It has a bound only if there is no ridge, and it is asked to `prove` or reaches `cutoff`."""
        program = self.program(work)
        start = None if work.about is None else {"z": work.about, "peak": 1.0, "top": 1.0, "level": 1.0, "size": 1.0}
        bounds, basis = not (work.ridge or work.damping), self._basis(work)
        if start is not None and basis is not None:
            start["z"] = work.about @ basis / (basis**2).sum(0)
        answer = cone.solve(
            program,
            budget,
            tolerance=tolerance,
            cutoff=cutoff / work.scale if bounds else math.inf,
            start=start,
            prove=prove and bounds,
            report=report,
        )
        if answer.status == "failed":
            self.notes["A cone program defeated both solvers, so the result may be short of the best."] = None
        elif answer.by_fallback:
            self.notes["The interior-point method stalled on a cone program, and Clarabel solved it instead."] = None
        bound = answer.bound * work.scale if bounds else -math.inf
        if bound > _BEYOND_ANY_RATIO:
            bound = math.inf
        if (point := answer.point) is None:
            return Solved(answer.status, bound)
        value = (
            answer.value - work.ridge * point.get("size", [0.0])[0] - work.damping * point.get("move", [0.0])[0]
        ) * work.scale
        peak, least = float(point["peak"][0]), float(point.get("least", [0.0])[0])
        z = point["z"] if basis is None else basis @ point["z"]
        if self.beam.kind == "phase" and work.about is not None:
            z = circles.onto_circle(z, work.about)
        return Solved(answer.status, bound, float(value), z, peak, float(point.get("top", [peak])[0]), least)


def _is_ratio(figure: Figure) -> bool:
    return figure.cone is not None and not isinstance(figure.cone, DynamicRange)
