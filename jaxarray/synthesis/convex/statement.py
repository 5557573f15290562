"""The weights of one beam as a cone program on a working set of directions.

Every constraint is homogeneous in the variables z and the peak, and one more row fixes the scale. On fewer directions
the program is a relaxation, so its bound holds for the continuous pattern. Floors, and ratios to anything but the field
in the beam's direction, are not convex: they are linearised about the last design, which is safe but proves nothing.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from jaxarray.figures.figure import DynamicRange, Figure, Moduli, PatternIntegral, PowerRatio
from jaxarray.synthesis.convex.cells import Cells
from jaxarray.synthesis.convex.linear import LinearBeam, root
from jaxarray.synthesis.convex.samples import Sampler, Samples
from jaxarray.synthesis.roles import FLOOR_SHARE
from jaxarray_solvers import cone
from jaxarray_solvers.budget import Budget
from jaxarray_solvers.cone import Affine, Program, combine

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


@dataclass(frozen=True, kw_only=True)
class Work:
    """One program of a statement.

    `resting` holds samples that join the program when a solution breaks them.
    `about` is the design at which things are linearised, and `scale` the expected value of the objective. `anchors`
    holds rows of the field that are at least the peak, for a beam whose peak is not on its aim. `signs` holds ±1 or,
    for a free sign, 0. `ridge` is the cost of the weights' size, `most_size` its limit, and `damping` the cost of
    moving from `about`. With either cost the program bounds nothing. Every limit is eased by
    the factor `ease`. If `elastic` names limits, the objective is the common factor by which those are missed.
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
        self.ratios = tuple(dict.fromkeys((1.0, *self.problem.band)))
        self.convex_limits = not self.beam.shaped and linear.has_one_reference
        self.convex_limits &= all(self._is_convex(figure) for figure, _ in self.figure_limits)
        self.exact = self.convex_limits and self._is_convex(self.objective)
        own_levels = [level.name for level in self.sampler.levels if level.profile is not None]
        self.limit_names = frozenset([*own_levels, *(figure.name for figure, _ in self.figure_limits)])
        self.notes: dict[str, None] = {}
        self._over, self._reference = cache(self._numerator), cache(linear.reference)
        self._on_aim = cache(linear.on_aim)

    def _is_convex(self, figure: Figure) -> bool:
        return not _is_ratio(figure) or (getattr(figure.cone, "under", None) is None and len(self.ratios) == 1)

    def start(self, about: np.ndarray | None = None) -> Work:
        """The first program."""
        linear, rank = self.linear, self.linear.response().domain.rank
        samples = self.sampler.grid(_FIRST_DENSITY[rank])
        density = min(
            _RESTING_DENSITY, _FIRST_DENSITY[rank] * math.sqrt(_MOST_RESTING_BYTES / max(samples.rows.nbytes, 1))
        )
        return Work(
            samples=samples,
            resting=self.sampler.grid(density)
            if rank > 1 and density > 2 and not self.problem.ranged(self.beam)
            else None,
            about=None if self.beam.shaped else linear.equal if about is None else about,
            edges=self.cells.first if self.cells else None,
            signs=np.ones(linear.size) if self.problem.ranged(self.beam) else None,
        )

    def shares(self, samples: Samples, work: Work) -> np.ndarray:
        """For each sample, the field that its level is taken against, over that at the design frequency."""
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
            if role == "floor":
                strains[own] = (solved.top - (FLOOR_SHARE * (solved.value - 1) if elastic else 0)) / sizes[own]
            elif elastic or (role == "goal" and not work.elastic):
                strains[own] = sizes[own] / max(solved.value, 1e-300)
            elif role == "top" or level.profile is not None:
                strains[own] = sizes[own] / max(solved.top if role == "top" else solved.peak, 1e-300)
        return strains

    def _hold_levels(self, program: Program, work: Work, tag: str) -> None:
        z, samples, top = "z" + tag, work.samples, ("peak" if work.anchors is None else "top") + tag
        shares = self.shares(samples, work)
        for use, (level, role) in enumerate(zip(self.sampler.levels, self.sampler.roles, strict=True)):
            own = samples.uses == use
            if not (count := int(own.sum())):
                continue
            rows = samples.rows[own]
            if len(self.ratios) > 1:
                rows /= shares[own, None, None]
            if role == "floor":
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
            return linear.of_ports(form.over(linear.response(ratio)), ratio)[:, None]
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
            return aligned(linear.of_ports(form.under(linear.response(ratio)), ratio), about)
        return aligned(self._on_aim(ratio)[None], None if self.convex_limits and ratio == 1 else about)

    def _hold_ratio(
        self, program: Program, figure: Figure, ratio: float, most: float, bound: Affine, work: Work, z: str
    ) -> None:
        """The figure's numerator over `most` is at most `bound`, which has one row or one for each of its own."""
        if not isinstance(figure.cone, PatternIntegral):
            rows = self._over(figure, ratio) / most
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

    def constrain(self, program: Program, work: Work, tag: str = "") -> None:
        """Add the variables z and peak, with `tag` on their names, and every limit but that on the dynamic range."""
        z, peak, linear = "z" + tag, "peak" + tag, self.linear
        program.sizes |= {z: linear.size, peak: 1}
        program.radii |= {z: work.most_size / linear.rms_factors.min(), peak: work.most_size}
        if work.anchors is not None:
            program.negatives.append({z: -aligned(work.anchors, work.about)} | _times(peak, len(work.anchors)))
            program.sizes["top" + tag], program.radii["top" + tag] = 1, work.most_size
            program.negatives.append(_times(peak, 1) | _times("top" + tag, 1, -1.0))
        elif not self.beam.shaped:
            about = None if linear.has_one_reference else work.about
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
                self._hold_ratio(program, figure, ratio, most * typical[:, None, None].squeeze(), bound, work, z)

    def _hold_range(self, program: Program, work: Work, lowered: bool) -> None:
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

    def program(self, work: Work) -> Program:
        """The program, whose cost is the objective's ratio over `work.scale`."""
        program = Program({"level": 1}, cost={"level": np.ones(1)}, negatives=[_times("level", 1, -1.0)])
        self.constrain(program, work)
        objective = None if work.elastic else self.objective
        lowers_range = objective is not None and self.problem.lowers_range
        if work.signs is not None and (lowers_range or self.beam.drr is not None):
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
        bounds = not (work.ridge or work.damping)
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
        return Solved(answer.status, bound, float(value), point["z"], peak, float(point.get("top", [peak])[0]), least)


def _is_ratio(figure: Figure) -> bool:
    return figure.cone is not None and not isinstance(figure.cone, DynamicRange)
