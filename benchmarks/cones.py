"""The dense solver beside Clarabel, and proved weights beside the release before."""

import json
import sys
import time

import cvxpy as cp
import numpy as np
from released import ROOT, released_tree, run_in
from timing import CASES, Rows

from jaxarray_solvers.cone import DenseCone

_DESIGN = """
import json, sys, time, cvxpy, jaxarray
jaxarray.design("example:line-drr")
found = []
for path in sys.argv[1:]:
    began, result = time.perf_counter(), jaxarray.design(path)
    found.append([time.perf_counter() - began, result.figures.sll_db])
print(json.dumps(found))
"""


def dense() -> Rows:
    """The least sidelobes of an uneven line with complex weights, as one cvxpy problem. cvxpy's own time is left out"""
    rows = []
    for count in (16, 64, 192):
        x = np.arange(count) / 2 + np.random.default_rng(0).uniform(-0.1, 0.1, count)
        u = np.linspace(4 / count, 1, 4 * count)
        w, row, values = cp.Variable(count, complex=True), {"elements": count}, []
        field = np.exp(2j * np.pi * np.outer(np.r_[-u, u], x)) @ w
        problem = cp.Problem(cp.Minimize(cp.max(cp.abs(field))), [cp.sum(w) == 1])
        for name, solver in (("DenseCone", DenseCone()), ("Clarabel", "CLARABEL")):
            data, chain, inverse = problem.get_problem_data(solver, solver_opts={})
            began, solution = time.perf_counter(), chain.solve_via_data(problem, data)
            row[f"{name} s"] = time.perf_counter() - began
            problem.unpack_results(solution, chain, inverse)
            values.append(problem.value)
        rows.append(row | {"times as fast": row["Clarabel s"] / row["DenseCone s"], "difference": np.ptp(values)})
    return rows


def release() -> Rows:
    """Time to proved weights beside version 0.1.0, with imports left out"""
    names = "steered-null-32", "dead-16", "minimax-line-40-drr1", "minimax-line-30-drr2_4"
    line = [sys.executable, "-c", _DESIGN, *(str(CASES / f"{name}.toml") for name in names)]
    with released_tree() as old:
        found = [json.loads(run_in(tree, line)) for tree in (ROOT, old)]
    return [
        {"case": name, "sll_db": ours[1], "seconds": ours[0], "0.1.0 sll_db": old[1], "times as fast": old[0] / ours[0]}
        for name, ours, old in zip(names, *found, strict=True)
    ]
