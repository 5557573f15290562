"""The weights of a beam as a cvxpy problem. Importing this imports cvxpy.

With z the real variables of the taper, and F the field at each sample divided by its limit:

    minimise    epigraph + ridge·size + damping·move
    subject to  Re F(aim) = peak = 1
                |F| ≤ epigraph            over the sidelobes that are minimised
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
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from jaxarray.synthesis.convex.terms import FLOOR_MARGIN, MAX_IMBALANCE, Rows, Terms
from jaxarray.synthesis.roles import FLOOR_SHARE
from jaxarray_solvers.cone import Image, ParametricProgram

_MIN_CAPACITY = 128
"""The least number of rows that is reserved for an image whose row count changes between solves."""
_CAPACITY_GROWTH = 4
"""The reserved rows grow by this factor, so that few different cvxpy problems are built."""
_MAX_CACHED = 48
_SCALARS = ("epigraph", "peak", "top", "size", "move", "least")
_cache = threading.local()


def _capacity(name: str, count: int) -> int:
    """The number of rows to reserve for an image that has `count` rows now."""
    if name not in Terms.VARIABLE_LENGTH and not name.startswith(Terms.VARIABLE_PREFIXES):
        return count
    room = _MIN_CAPACITY
    while room < count:
        room *= _CAPACITY_GROWTH
    return room


def at_most(fields: cp.Expression, bound: cp.Expression) -> cp.Constraint:
    """‖field‖ ≤ bound for each row of `fields` (m, d). `cp.norm` would add a variable for every row."""
    count = fields.shape[0]
    bound = cp.reshape(bound, (count,), order="C") if bound.size == count else cp.sum(bound) * np.ones(count)
    return cp.SOC(bound, fields, axis=1)


class BeamProgram:
    """The cvxpy variables, parameters and constraints of one beam. `tag` is a suffix that keeps its names unique."""

    def __init__(self, terms: Terms, tag: str = "") -> None:
        self.terms = terms
        self.tag = tag
        self.z = cp.Variable(terms.size, name="z" + tag)
        self.variables: dict[str, cp.Variable] = {name: cp.Variable(name=name + tag) for name in _SCALARS} | {
            "z": self.z
        }
        self.parameters = {name: cp.Parameter(np.shape(value), name=name) for name, value in terms.numbers.items()}
        self.fields = {
            name: cp.Variable((_capacity(name, rows.shape[0]), rows.shape[1]), name=name + tag)
            for name, rows in terms.rows.items()
        }
        self.weights = self.fields["weights"][:, 0] if "weights" in self.fields else self.z
        self.epigraph = self.variables["epigraph"]
        self.peak = self.variables["peak"]
        self.cost: cp.Expression = self.epigraph

    @property
    def images(self) -> dict[str, Image]:
        return {name + self.tag: Image(field, self.z) for name, field in self.fields.items()}

    def _beam(self) -> list[cp.Constraint]:
        """The constraints that link the peak, and a shaped beam's top, to the field."""
        fields = self.fields
        peak = self.peak
        top = self.variables["top"]
        constraints = [fields["aim"] == peak] if "aim" in fields else []
        if "lobes" in fields:
            constraints.append(fields["lobes"] >= peak)
        if "forward" in fields:
            constraints.append(fields["forward"] >= 0)
        if "free top" in self.terms.flags:
            constraints.append(top >= peak)
        if "balanced" in self.terms.flags:
            constraints.append(top <= MAX_IMBALANCE * peak)
        return constraints

    def _pattern_limits(self) -> list[cp.Constraint]:
        fields = self.fields
        epigraph = self.epigraph
        peak = self.peak
        top = self.variables["top"] if "free top" in self.terms.flags else peak
        bounds = {"sidelobes": epigraph, "ceilings": peak, "tops": top}
        constraints = [at_most(fields[name], bound) for name, bound in bounds.items() if name in fields]
        if "floors" in fields:
            constraints.append(fields["floors"] >= (1 + FLOOR_MARGIN) * top)
        if "elastic floors" in fields:
            constraints.append(fields["elastic floors"] >= (1 + FLOOR_MARGIN) * top - FLOOR_SHARE * (epigraph - 1))
        return constraints

    def _ratios(self) -> list[cp.Constraint]:
        """The constraints of ratio figures and of limits in dBi. An elastic limit is relaxed by epigraph − 1."""
        fields = self.fields
        epigraph = self.epigraph
        constraints = []
        objectives = sum(ratio.elastic or not ratio.under for ratio in self.terms.ratios)
        for ratio in self.terms.ratios:
            over = fields[ratio.over]
            slack = epigraph - 1 if ratio.elastic else 0
            if ratio.kind == "gain floor":
                isotropic = self.variables["isotropic " + ratio.over] = cp.Variable()
                constraints += [
                    at_most(over, isotropic),
                    fields[ratio.under] >= (1 + FLOOR_MARGIN) * isotropic - FLOOR_SHARE * slack,
                ]
                continue
            bound = fields[ratio.under] + slack if ratio.under else epigraph
            if ratio.kind == "norm":
                constraints.append(at_most(over, bound))
                continue
            cells = self.variables["cells " + ratio.over] = cp.Variable(over.shape[0])
            constraints.append(at_most(over, cells))
            if ratio.under or objectives > 1:
                constraints.append(cp.sum(cells) / cells.size <= bound)
            else:  # with the cost on the cells, the solver can eliminate them
                self.cost = self.cost + cp.sum(cells) / cells.size
        return constraints

    def _drr_limits(self) -> list[cp.Constraint]:
        """The limits on each weight. When the DRR is minimised it is the epigraph variable, and t is one."""
        fields = self.fields
        parameters = self.parameters
        weights = self.weights
        least = self.variables["least"]
        minimising = "minimises drr" in self.terms.flags
        constraints = [weights >= 0] if "positive" in self.terms.flags else []
        if minimising:
            constraints += [least == 1, parameters["scale"] * self.epigraph >= 1]
        if "lowest" in parameters:
            low = parameters["lowest"] * least
            high = parameters["highest"] * least
            if minimising:
                low = low - parameters["low slope"] * self.epigraph
                high = high + parameters["high slope"] * self.epigraph
            constraints += [low <= weights, weights <= high]
        if "along phases" in fields:
            constraints.append(fields["along phases"] >= least)
        if "moduli" in fields:
            constraints.append(at_most(fields["moduli"], self.epigraph if minimising else least))
        return constraints + [fields[name] >= 0 for name in ("signed", "phase step slack") if name in fields]

    def limits(self) -> list[cp.Constraint]:
        """Every limit of the beam. They are homogeneous in z and the peak."""
        constraints = self._beam() + self._pattern_limits() + self._ratios() + self._drr_limits()
        if (user_constraints := self.terms.user_constraints) is not None:
            constraints += user_constraints.constraints(self.fields["user weights"], self.fields["user scale"])
        return constraints + ([self.fields["aim phase"] == 0] if "aim phase" in self.fields else [])

    def problem(self) -> cp.Problem:
        """The whole program: the limits, the equation that fixes their scale, and the costs."""
        fields = self.fields
        parameters = self.parameters
        size = self.variables["size"]
        move = self.variables["move"]
        constraints = [self.epigraph >= 0, *self.limits()]
        if "minimises drr" not in self.terms.flags:
            constraints.append(fields.get("denominator", self.peak) == 1)
        cost = self.cost
        if "ridge" in parameters:
            cost = cost + parameters["ridge"] * size
            constraints += [
                cp.SOC(size, cp.multiply(parameters["rms"], self.weights)),
                parameters["inverse max size"] * size <= 1,
            ]
        if "damping" in parameters:
            cost = cost + parameters["damping"] * move
            constraints.append(cp.SOC(move, cp.multiply(parameters["rms"], self.weights) - parameters["last"]))
        return cp.Problem(cp.Minimize(cost), constraints)

    def take(self, terms: Terms) -> dict[str, Rows]:
        """Set the parameters from terms of the same structure, and return the rows of the images."""
        for name, value in terms.numbers.items():
            self.parameters[name].save_value(np.asarray(value, float))
        return {name + self.tag: rows for name, rows in terms.rows.items()}


class Formulated(NamedTuple):
    beam: BeamProgram
    parametric: ParametricProgram


def formulated(terms: Terms) -> Formulated:
    """The cvxpy problem for terms of this structure, from a least-recently-used cache for each thread."""
    rows = tuple((name, _capacity(name, block.shape[0]), block.shape[1]) for name, block in terms.rows.items())
    numbers = tuple((name, np.shape(value)) for name, value in terms.numbers.items())
    key = terms.size, rows, numbers, tuple(terms.ratios), frozenset(terms.flags), terms.user_constraints
    cached = _cache.__dict__.setdefault("problems", OrderedDict())
    if key not in cached:
        beam = BeamProgram(Terms.form_of(terms))
        cached[key] = Formulated(beam, ParametricProgram(beam.problem(), beam.variables, beam.images))
        if len(cached) > _MAX_CACHED:
            cached.popitem(last=False)
    cached.move_to_end(key)
    return cached[key]
