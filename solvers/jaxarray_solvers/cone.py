"""The one adapter to cvxpy: cone programs go to Clarabel, mixed-integer linear programs to HiGHS.

An affine expression is a dict from the names of variables to matrices, with the key "" for the constant.
"""

import math
import warnings
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import sparse

Affine = dict[str, Any]


class Answer(NamedTuple):
    """`bound` is a proved lower bound: +inf with a certificate of infeasibility, and −inf if nothing is proved.

    A "stopped" solve may still carry a point, but only a mixed-integer one carries a bound.
    """

    status: Literal["solved", "infeasible", "stopped"]
    bound: float
    value: float = math.inf
    point: dict[str, np.ndarray] | None = None
    nodes: int = 0


@dataclass
class Program:
    """Minimise a linear cost over real vectors, under linear constraints and second-order cones."""

    sizes: dict[str, int] = field(default_factory=dict)
    binary: set[str] = field(default_factory=set)
    cost: dict[str, np.ndarray] = field(default_factory=dict)
    zeros: list[Affine] = field(default_factory=list)
    negatives: list[Affine] = field(default_factory=list)
    pairs: list[tuple[Affine, Affine, Affine]] = field(default_factory=list)
    norms: list[tuple[Affine, Affine]] = field(default_factory=list)

    def modulus(self, terms: Affine, bound: Affine) -> None:
        """|terms| ≤ bound, row by row. Complex terms make cones, and real ones two inequalities."""
        if any(np.iscomplexobj(part) for part in terms.values()):
            self.pairs.append(({k: m.real for k, m in terms.items()}, {k: m.imag for k, m in terms.items()}, bound))
        else:
            self.negatives += [combine((sign, terms), (-1, bound)) for sign in (1, -1)]

    def _matrix(self, expressions: list[Affine]) -> tuple[Any, np.ndarray]:
        offsets = dict(zip(self.sizes, np.cumsum([0, *self.sizes.values()]), strict=False))
        rows, columns, values, constants, at = [], [], [], [], 0
        for expression in expressions:
            height = _height(expression)
            for name, part in expression.items():
                if name:
                    i, j = part.nonzero()
                    rows.append(i + at), columns.append(j + offsets[name])  # type: ignore[func-returns-value]
                    values.append(np.asarray(part[i, j]).ravel() if len(i) else np.zeros(0))
            constants.append(np.broadcast_to(expression.get("", 0.0), height))
            at += height
        entries = (np.concatenate(values), (np.concatenate(rows), np.concatenate(columns)))
        return sparse.csc_array(entries, (at, sum(self.sizes.values()))), np.concatenate(constants)

    def _problem(self) -> tuple[Any, Any]:
        import cvxpy as cp

        whole = np.flatnonzero(np.repeat([name in self.binary for name in self.sizes], list(self.sizes.values())))
        x = cp.Variable(sum(self.sizes.values()), boolean=(whole,) if len(whole) else False)

        def affine(expressions: list[Affine]) -> Any:
            matrix, constant = self._matrix(expressions)
            return matrix @ x + constant if constant.any() else matrix @ x

        constraints = [affine(self.zeros) == 0] if self.zeros else []
        constraints += [affine(self.negatives) <= 0] if self.negatives else []
        if self.pairs:
            real, imag, bounds = (list(column) for column in zip(*self.pairs, strict=True))
            constraints.append(cp.SOC(affine(bounds), cp.reshape(affine(real + imag), (2, -1), order="C")))
        constraints += [cp.SOC(affine([bound]), affine([terms])) for terms, bound in self.norms]
        return cp.Problem(cp.Minimize(self._cost() @ x), constraints), x

    def _cost(self) -> np.ndarray:
        return np.concatenate([np.broadcast_to(self.cost.get(name, 0.0), size) for name, size in self.sizes.items()])

    def _split(self, x: Any) -> dict[str, np.ndarray]:
        return dict(
            zip(self.sizes, np.split(np.array(x, float), np.cumsum(list(self.sizes.values()))[:-1]), strict=True)
        )

    def solve(self, seconds: float = math.inf) -> Answer:
        """Solve within about `seconds`. Trouble in the solver is a status, never an exception."""
        import cvxpy as cp

        seconds = min(max(seconds, 1e-3), 1e9)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # an inaccurate solve is reported through the status
                if not self.binary:
                    answer = self._by_clarabel(seconds)
                    if answer.point is not None or answer.status != "stopped" or self.pairs or self.norms:
                        return answer
                return self._by_highs(seconds)  # it solves some dense linear programs on which Clarabel fails
        except (cp.SolverError, ValueError):
            return Answer("stopped", -math.inf)

    def _standard_form(self) -> dict[str, Any]:
        """The data that cvxpy would hand to Clarabel: Ax + s = b with s in the cones."""
        real, imag, bounds = ([pair[k] for pair in self.pairs] for k in range(3))
        norms = [part for terms, bound in self.norms for part in (bound, terms)]
        groups = (self.zeros, self.negatives, bounds)
        zero, nonneg, pairs = (sum(map(_height, group)) for group in groups)
        matrix, constant = self._matrix([*self.zeros, *self.negatives, *bounds, *real, *imag, *norms])
        order, linear = np.arange(len(constant)), zero + nonneg
        order[linear : linear + 3 * pairs] = linear + np.arange(3 * pairs).reshape(3, -1).T.ravel()
        signs = np.where(order < linear, 1.0, -1.0)
        cones = [3] * pairs + [1 + _height(terms) for terms, _ in self.norms]
        dims = SimpleNamespace(zero=zero, nonneg=nonneg, soc=cones, exp=0, psd=[], p3d=[], pnd=[])
        ordered = sparse.csc_array(sparse.diags_array(signs) @ matrix.tocsr()[order])
        return {"c": self._cost(), "A": ordered, "b": -signs * constant[order], "dims": dims}

    def _by_clarabel(self, seconds: float) -> Answer:
        """The solver's own answer is read: cvxpy's counts a cut-off solve as a solution, and hides the dual bound."""
        options = {"time_limit": seconds, "max_threads": 1}
        try:
            # The program is in standard form already, and reducing it again takes as long as a small solve.
            from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL

            raw = CLARABEL().solve_via_data(self._standard_form(), False, False, options)
        except (ImportError, AttributeError, KeyError, TypeError):  # a cvxpy that lays its data out otherwise
            problem, _ = self._problem()
            data, chain, _ = problem.get_problem_data("CLARABEL", solver_opts={})
            raw = chain.solve_via_data(problem, data, solver_opts=options)
        status = str(raw.status)
        if status == "PrimalInfeasible":
            return Answer("infeasible", math.inf)
        if status == "Solved":
            return Answer("solved", min(raw.obj_val, raw.obj_val_dual), raw.obj_val, self._split(raw.x))
        usable = status in ("AlmostSolved", "InsufficientProgress", "MaxTime") and raw.r_prim < 1e-3
        return Answer("stopped", -math.inf, *((raw.obj_val, self._split(raw.x)) if usable else ()))  # type: ignore[arg-type]

    def _by_highs(self, seconds: float) -> Answer:
        problem, x = self._problem()
        options = {"mip_rel_gap": 1e-5} if self.binary else {"highs_options": {"solver": "ipm"}}
        problem.solve("HIGHS", time_limit=seconds, **options)
        if problem.status == "infeasible":
            return Answer("infeasible", math.inf)
        info, solved = problem.solver_stats.extra_stats, problem.status == "optimal"
        bound = info.mip_dual_bound if self.binary else problem.value if solved else -math.inf
        nodes = max(int(info.mip_node_count), 0)
        if x.value is None or int(info.primal_solution_status) != 2:  # 2: HiGHS holds a feasible point
            return Answer("stopped", bound if bound < math.inf else -math.inf, nodes=nodes)
        return Answer("solved" if solved else "stopped", bound, problem.value, self._split(x.value), nodes)


def _height(expression: Affine) -> int:
    return max(part.shape[0] for name, part in expression.items() if name)


def combine(*parts: tuple[Any, Affine]) -> Affine:
    """Σ factor·expression."""
    total: Affine = {}
    for factor, expression in parts:
        for name, part in expression.items():
            total[name] = total[name] + factor * part if name in total else factor * part
    return total
