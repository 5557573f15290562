"""The weights of one beam as a cone program on a working set of directions.

Every constraint is homogeneous in the variables z and the peak p, and one more row fixes the scale. On fewer
directions the program is a relaxation, so its bound holds for the continuous pattern. Efficiency, Q and floors
are not convex: they are linearised about the last design, which is safe but proves nothing.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from jaxarray.synthesis.cells import Cells
from jaxarray.synthesis.linear import LinearBeam, Samples, root
from jaxarray_solvers.budget import Budget
from jaxarray_solvers.cone import Affine, Program, combine

MOST_NORM = 1e4
"""Weights this much larger than their sum are useless, and their pattern would drown in rounding."""
SLACK = 2e-5


@dataclass(frozen=True)
class Work:
    """`signs` holds ±1 for variables whose sign is fixed and 0 for free ones, under a limit on the DRR.

    `about` is the design at which things are linearised, and `scale` the expected size of the objective.
    An `elastic` program minimises the common factor by which the limits are missed.
    """

    samples: Samples
    edges: np.ndarray | None = None
    signs: np.ndarray | None = None
    about: np.ndarray | None = None
    scale: float = 1.0
    elastic: bool = False
    capped: bool = False


class Solved(NamedTuple):
    """`least` is the smallest magnitude that the DRR limit allows a variable."""

    bound: float
    value: float = math.inf
    z: np.ndarray | None = None
    least: float = 0.0
    peak: float = 1.0


def _column(count: int) -> np.ndarray:
    return np.ones((count, 1))


class Conic:
    def __init__(self, linear: LinearBeam) -> None:
        self.linear, self.beam, self.problem = linear, linear.beam, linear.problem
        self.objective = self.problem.objective
        self.size = linear.basis.shape[1]
        self.origin = linear.rows(np.zeros((1, 2)))
        self.cells = Cells(linear) if self.objective == "sidelobe_l1" else None
        beam = self.beam
        self.convex_limits = not (beam.shaped or beam.efficiency or beam.q_factor)
        self.exact = self.convex_limits and self.objective != "efficiency"
        self._roots: dict[str, np.ndarray] = {}

    def _root(self, name: str) -> np.ndarray:
        """The root of the power "total", or of what in front lies outside "main" or "guard"."""
        if name not in self._roots:
            gram = self.linear.gram
            self._roots[name] = root(gram(name) if name == "total" else gram("front") - gram(name))
        return self._roots[name]

    @cached_property
    def most_efficient(self) -> tuple[float, np.ndarray]:
        """The greatest efficiency without limits and its variables: a generalised eigenproblem."""
        main, front = self.linear.gram("main"), self.linear.gram("front")
        ridge = np.eye(self.size) * 1e-13 * np.trace(front) / self.size
        values, vectors = linalg.eigh(main, front + ridge, subset_by_index=[self.size - 1] * 2)
        return float(values[0]), vectors[:, 0] * (np.sign((self.origin @ vectors[:, 0]).real[0]) or 1)

    def closed_form(self) -> tuple[float, np.ndarray] | None:
        """The least value and its variables when no limit binds, where that has a closed form."""
        if self.objective == "efficiency":
            efficiency, z = self.most_efficient
            return math.sqrt(max(1 / efficiency - 1, 0)), z
        if self.objective not in ("directivity", "sidelobe_power") or self.beam.shaped:
            return None
        matrix = (
            self.linear.gram("total")
            if self.objective == "directivity"
            else self._root("guard").T @ self._root("guard")
        )
        ridge = np.eye(self.size) * 1e-13 * np.trace(matrix) / self.size
        z = linalg.lu_solve(linalg.lu_factor(matrix + ridge), self.origin[0].real)
        z /= self.origin[0].real @ z
        return math.sqrt(max(z @ matrix @ z, 0)) / self.linear.aim_gain, z

    def start(self) -> Work:
        beam = self.beam
        about = np.linalg.lstsq(self.linear.basis.real, np.ones(len(self.linear.basis)))[0]
        if (beam.efficiency or self.objective == "efficiency") and not beam.q_factor:
            about = self.most_efficient[1]
        signed = beam.drr is not None or self.objective == "drr"
        samples = self.linear.samples(2.0 if self.problem.line else 1.6)
        return Work(
            samples,
            self.cells.first if self.cells else None,
            np.ones(self.size) if signed else None,
            None if beam.shaped else about,
        )

    def _tangent(self, name: str, about: np.ndarray | None) -> np.ndarray:
        """A row that is never above the root of a power, and equals it at `about`."""
        about = np.ones(self.size) if about is None else about
        image = self.linear.gram(name) @ about
        return image[None] / math.sqrt(about @ image)

    def constrain(self, program: Program, work: Work, tag: str = "") -> None:
        """Add the variables z and p, with `tag` on their names, and the limits on the pattern.

        Ceilings of the role "goal", and all limits of an elastic program, are scaled by the variable "level".
        """
        z, p, beam = "z" + tag, "p" + tag, self.beam
        program.sizes |= {z: self.size, p: 1}
        samples, rows = work.samples, self.linear.rows(work.samples.directions)
        for role in sorted(set(samples.roles)):
            own = samples.roles == role
            part, factors = rows[own], samples.factors[own, None]
            if role == "floor":
                turned = part if work.about is None else part * np.exp(-1j * np.angle(part @ work.about))[:, None]
                give = {"level": -0.15 * factors * work.scale, "": 0.15 * factors[:, 0]} if work.elastic else {}
                program.negatives.append({z: -turned.real, p: factors * (1 + SLACK)} | give)
            elif role != "top" and (work.elastic or (role == "goal" and "level" in program.sizes)):
                program.modulus({z: part * factors / work.scale}, {"level": _column(len(part))})
            else:
                program.modulus({z: part * factors}, {p: _column(len(part))})
        if not beam.shaped:
            program.zeros.append({z: self.origin.real, p: -_column(1)})
        elif (
            work.about is not None
            and (tops := rows[samples.roles == "top"] * samples.factors[samples.roles == "top", None]).size
        ):
            highest = tops[np.abs(tops @ work.about).argmax()]  # holds the true peak up to p
            program.negatives.append(
                {z: -(highest * np.exp(-1j * np.angle(highest @ work.about))).real[None], p: _column(1) * (1 - 3e-4)}
            )
        if not beam.shaped and np.iscomplexobj(self.origin) and self.origin.imag.any():
            program.zeros.append({z: self.origin.imag})

        def power_limit(matrix: np.ndarray, row: np.ndarray, typical: float) -> None:
            give = {"level": _column(1) * typical * work.scale, "": -typical} if work.elastic else {}
            program.norms.append(({z: matrix}, {z: row} | give))

        if beam.directivity_dbi is not None:
            most = self.linear.aim_gain * math.sqrt(4 * math.pi / 10 ** (beam.directivity_dbi / 10))
            power_limit(self._root("total") / most, self.origin.real, 1.0)
        if beam.efficiency is not None:
            share = math.sqrt(1 / (beam.efficiency + 1e-8) - 1)
            power_limit(
                self._root("main") / share, self._tangent("main", work.about), math.sqrt(1 / len(self.linear.basis))
            )
        if beam.q_factor is not None:
            one = np.linalg.norm(self.linear.basis, axis=0)
            single = LinearBeam(replace(self.problem, positions=np.zeros((1, 2))), []).gram("total")[0, 0]
            power_limit(
                np.diag(one) * math.sqrt(single / beam.q_factor) * (1 + 1e-7), self._tangent("total", work.about), 0.1
            )
        if beam.kind == "positive":
            program.negatives.append({z: -np.eye(self.size)})
        if work.capped:
            program.norms.append(({z: np.diag(np.linalg.norm(self.linear.basis, axis=0)) / MOST_NORM}, {p: _column(1)}))

    def _program(self, work: Work) -> Program:
        program, objective = Program({"level": 1}, cost={"level": np.ones(1)}), "" if work.elastic else self.objective
        self.constrain(program, work)
        level: Affine = {"level": _column(1)}
        program.negatives.append(combine((-1, level)))
        if objective == "efficiency":
            program.zeros.append({"z": self._tangent("main", work.about), "": -1.0})
        elif objective != "drr":
            program.zeros.append({"p": _column(1), "": -1.0})
        if objective in ("efficiency", "directivity", "sidelobe_power"):
            name = {"efficiency": "main", "directivity": "total", "sidelobe_power": "guard"}[objective]
            gain = 1 if objective == "efficiency" else self.linear.aim_gain
            program.norms.append(({"z": self._root(name) / gain / work.scale}, level))
        if objective == "sidelobe_l1":
            assert self.cells is not None and work.edges is not None
            rows = self.cells.rows(work.edges)
            program.sizes["cells"] = len(rows)
            program.modulus({"z": rows * len(rows) / work.scale}, {"cells": np.eye(len(rows))})
            program.cost = {"cells": np.full(len(rows), 1 / len(rows))}
            program.zeros.append(level)
        if work.signs is not None and (self.beam.drr or objective == "drr"):
            self._limit_range(program, work, objective)
        return program

    def _limit_range(self, program: Program, work: Work, objective: str) -> None:
        """t ≤ sₙzₙ ≤ Dt where the sign is fixed, and |zₙ| ≤ Dt where it is free. For the least DRR, t = 1."""
        assert work.signs is not None
        # Sizes are counted in units of the mean weight, so that all rows are of one order.
        count, fixed, identity = len(self.linear.basis), work.signs != 0, np.eye(self.size)
        program.sizes["least"] = 1
        unit = count if objective != "drr" else 1
        most = (
            {"level": _column(self.size) * work.scale}
            if objective == "drr"
            else {"least": _column(self.size) * self.beam.drr}
        )
        for sign in (1, -1):
            open_ = work.signs != -sign
            if open_.any():
                program.negatives.append({"z": sign * unit * identity[open_]} | {k: -m[open_] for k, m in most.items()})
        if fixed.any():
            program.negatives.append(
                {"z": -unit * (work.signs[:, None] * identity)[fixed], "least": _column(fixed.sum())}
            )
        if objective == "drr":
            program.zeros.append({"least": _column(1), "": -1.0})
            program.negatives.append({"level": -_column(1) * work.scale, "": 1.0})

    def solve(self, work: Work, budget: Budget) -> Solved:
        """One solve on the working set."""
        program, whitening = self._program(work), None
        rows = [
            parts["z"]
            for group in (*program.pairs, *program.norms, program.negatives, program.zeros)
            for parts in group
            if "z" in parts
        ]
        if work.signs is None and max(np.abs(part).max(initial=0) for part in rows) > 300:
            # Far below the peak the solver's tolerances only hold in variables that make the rows orthonormal.
            stacked = np.vstack([*rows, np.eye(self.size) / MOST_NORM])
            whitening = linalg.inv(np.linalg.qr(stacked, mode="r")) * math.sqrt(len(stacked) / self.size)
            for group in (*program.pairs, *program.norms, program.negatives, program.zeros):
                for parts in group:
                    if "z" in parts:
                        parts["z"] = parts["z"] @ whitening
        answer = program.solve(budget.left)
        if answer.point is None:
            return Solved(answer.bound)
        point, unit = answer.point, len(self.linear.basis) if self.objective != "drr" or work.elastic else 1
        z = point["z"] if whitening is None else whitening @ point["z"]
        least = float(point["least"][0]) / unit if "least" in point else 0.0
        return Solved(answer.bound * work.scale, answer.value * work.scale, z, least, float(point["p"][0]))

    def figure(self, value: float) -> float:
        """The objective's figure for a value of the program."""
        value = max(value, 1e-15)
        if self.objective == "sidelobe_level":
            return 20 * math.log10(value)
        figures = {"efficiency": 1 / (1 + value**2), "directivity": 10 * math.log10(4 * math.pi / value**2)}
        return figures.get(self.objective, value**2 if self.objective == "sidelobe_power" else value)
