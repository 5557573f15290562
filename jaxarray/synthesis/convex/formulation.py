"""The weights of a beam as a cvxpy problem. Importing this imports cvxpy.

With z the real variables of the taper, and F the field at each sample as a share of its limit:

    minimise    level + ridge·size + damping·move
    subject to  Re F(aim) = peak = 1
                |F| ≤ level               over the sidelobes that are being lowered
                |F| ≤ peak                under a ceiling
                |F| ≤ top ≤ Re F          in a shaped beam's main region, and on a floor
                ‖R z‖ ≤ Re F(aim)         for a figure that is a ratio
                t ≤ sₙzₙ ≤ D·t            for a dynamic range D, where the sign sₙ is fixed
                ‖z‖ ≤ size,  ‖z − z₀‖ ≤ move

Every field is an image of z, whose rows are given at each solve, and every other number is a parameter. One problem
thus serves all the rounds of an exchange, and all the nodes of a branch and bound.
"""

import threading
from collections import OrderedDict
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from jaxarray.figures.figure import amplitude
from jaxarray.figures.monopulse import MOST_IMBALANCE_DB
from jaxarray.synthesis.convex.terms import FLOOR_MARGIN, Terms
from jaxarray.synthesis.roles import FLOOR_SHARE
from jaxarray_solvers.cone import Image, ParametricProgram

_MOST_IMBALANCE = amplitude(0.95 * MOST_IMBALANCE_DB)
_LEAST_ROOM, _ROOM_GROWTH = 128, 4
"""An image whose rows come and go has room for so many, or for a power of this factor more."""
_MOST_KEPT = 48
_SCALARS = ("level", "peak", "top", "size", "move", "least")
_kept = threading.local()


def _room(name: str, count: int) -> int:
    if name not in Terms.EXCHANGED and not name.startswith("gain"):
        return count
    room = _LEAST_ROOM
    while room < count:
        room *= _ROOM_GROWTH
    return room


def at_most(fields: Any, bound: Any) -> Any:
    """‖field‖ ≤ bound for each row of `fields` (m, d). `cp.norm` would add a variable for every row."""
    count = fields.shape[0]
    bound = cp.reshape(bound, (count,), order="C") if bound.size == count else cp.sum(bound) * np.ones(count)
    return cp.SOC(bound, fields, axis=1)


class BeamProgram:
    """The variables, parameters and constraints of one beam. `tag` sets their names apart from another beam's."""

    def __init__(self, terms: Terms, tag: str = "") -> None:
        self.terms, self.tag, self.z = terms, tag, cp.Variable(terms.size, name="z" + tag)
        self.variables: dict[str, Any] = {name: cp.Variable(name=name + tag) for name in _SCALARS} | {"z": self.z}
        self.parameters = {name: cp.Parameter(np.shape(value), name=name) for name, value in terms.numbers.items()}
        self.fields = {
            name: cp.Variable((_room(name, rows.shape[0]), rows.shape[1]), name=name + tag)
            for name, rows in terms.rows.items()
        }
        self.weights = self.fields["weights"][:, 0] if "weights" in self.fields else self.z
        self.level, self.peak = self.variables["level"], self.variables["peak"]
        self.cost = self.level

    @property
    def images(self) -> dict[str, Image]:
        return {name + self.tag: Image(field, self.z) for name, field in self.fields.items()}

    def _beam(self) -> list[Any]:
        """What ties the peak, and a shaped beam's top, to the field."""
        f, peak, top = self.fields, self.peak, self.variables["top"]
        constraints = [f["aim"] == peak] if "aim" in f else []
        if "lobes" in f:
            constraints.append(f["lobes"] >= peak)
        if "forward" in f:
            constraints.append(f["forward"] >= 0)
        if "own top" in self.terms.flags:
            constraints.append(top >= peak)
        if "balanced" in self.terms.flags:
            constraints.append(top <= _MOST_IMBALANCE * peak)
        return constraints

    def _levels(self) -> list[Any]:
        f, level, peak = self.fields, self.level, self.peak
        top = self.variables["top"] if "own top" in self.terms.flags else peak
        bounds = {"sidelobes": level, "ceilings": peak, "tops": top}
        constraints = [at_most(f[name], bound) for name, bound in bounds.items() if name in f]
        if "floors" in f:
            constraints.append(f["floors"] >= (1 + FLOOR_MARGIN) * top)
        if "eased floors" in f:
            constraints.append(f["eased floors"] >= (1 + FLOOR_MARGIN) * top - FLOOR_SHARE * (level - 1))
        return constraints

    def _ratios(self) -> list[Any]:
        """Figures that are ratios, and levels in dBi. An eased limit gives way by level − 1."""
        f, level, constraints = self.fields, self.level, []
        for ratio in self.terms.ratios:
            over, give = f[ratio.over], level - 1 if ratio.eased else 0
            if ratio.kind == "gain floor":
                isotropic = self.variables["isotropic " + ratio.over] = cp.Variable()
                constraints += [
                    at_most(over, isotropic),
                    f[ratio.under] >= (1 + FLOOR_MARGIN) * isotropic - FLOOR_SHARE * give,
                ]
                continue
            bound = f[ratio.under] + give if ratio.under else level
            if ratio.kind == "norm":
                constraints.append(at_most(over, bound))
                continue
            cells = self.variables["cells " + ratio.over] = cp.Variable(over.shape[0])
            constraints.append(at_most(over, cells))
            if ratio.under:
                constraints.append(cp.sum(cells) / cells.size <= bound)
            else:  # with the cost on the cells, the solver can eliminate them
                self.cost = self.cost + cp.sum(cells) / cells.size
        return constraints

    def _range(self) -> list[Any]:
        """The limits on each weight. Where the dynamic range is being lowered it is the level, and t is one."""
        f, p, w, least = self.fields, self.parameters, self.weights, self.variables["least"]
        lowered = "lowers range" in self.terms.flags
        constraints = [w >= 0] if "positive" in self.terms.flags else []
        if lowered:
            constraints += [least == 1, p["scale"] * self.level >= 1]
        if "lowest" in p:
            low, high = p["lowest"] * least, p["highest"] * least
            if lowered:
                low, high = low - p["low reach"] * self.level, high + p["high reach"] * self.level
            constraints += [low <= w, w <= high]
        if "along phases" in f:
            constraints.append(f["along phases"] >= least)
        if "moduli" in f:
            constraints.append(at_most(f["moduli"], self.level if lowered else least))
        return constraints + [f[name] >= 0 for name in ("signed", "turn room") if name in f]

    def limits(self) -> list[Any]:
        """Every limit of the beam. They are homogeneous in z and the peak."""
        constraints = self._beam() + self._levels() + self._ratios() + self._range()
        if (own := self.terms.own) is not None:
            constraints += own.constraints(self.fields["own weights"], self.fields["own scale"])
        return constraints + ([self.fields["aim phase"] == 0] if "aim phase" in self.fields else [])

    def problem(self) -> cp.Problem:
        """The whole program: the limits, the equation that fixes their scale, and the costs."""
        f, p, size, move = self.fields, self.parameters, self.variables["size"], self.variables["move"]
        constraints = [self.level >= 0, *self.limits()]
        if "lowers range" not in self.terms.flags:
            constraints.append(f.get("denominator", self.peak) == 1)
        cost = self.cost
        if "ridge" in p:
            cost = cost + p["ridge"] * size
            constraints += [cp.SOC(size, cp.multiply(p["rms"], self.weights)), p["smallness"] * size <= 1]
        if "damping" in p:
            cost = cost + p["damping"] * move
            constraints.append(cp.SOC(move, cp.multiply(p["rms"], self.weights) - p["last"]))
        return cp.Problem(cp.Minimize(cost), constraints)

    def take(self, terms: Terms) -> dict[str, Any]:
        """Set the parameters for terms of the same form, and give the rows of the images."""
        for name, value in terms.numbers.items():
            self.parameters[name].save_value(np.asarray(value, float))
        return {name + self.tag: rows for name, rows in terms.rows.items()}


class Formulated(NamedTuple):
    beam: BeamProgram
    stated: ParametricProgram


def formulated(terms: Terms) -> Formulated:
    """The problem for terms of this form. Each thread keeps those that it has stated lately."""
    rows = tuple((name, _room(name, own.shape[0]), own.shape[1]) for name, own in terms.rows.items())
    numbers = tuple((name, np.shape(value)) for name, value in terms.numbers.items())
    key = terms.size, rows, numbers, tuple(terms.ratios), frozenset(terms.flags), terms.own
    kept = _kept.__dict__.setdefault("problems", OrderedDict())
    if key not in kept:
        beam = BeamProgram(Terms.form_of(terms))
        kept[key] = Formulated(beam, ParametricProgram(beam.problem(), beam.variables, beam.images))
        if len(kept) > _MOST_KEPT:
            kept.popitem(last=False)
    kept.move_to_end(key)
    return kept[key]
