"""The steps of the gradient search, side by side on the same starts."""

import numpy as np
import optax
from timing import CASES, Rows

import jaxarray
from jaxarray_solvers.outside import jaxopt

STARTS = 8


def optimisers() -> Rows:
    """The same eight fresh starts on efficiency-line-32, before and after the polish"""
    steps = {name: {"method": name} for name in ("augmented", "bfgs", "projected", "adam", "lbfgsb")}
    steps |= {"optax.rmsprop(3e-3)": {"optimizer": optax.rmsprop(3e-3)}, "jaxopt.LBFGS": {"optimizer": jaxopt().LBFGS}}
    spec, rows = jaxarray.load_spec(CASES / "efficiency-line-32.toml").with_value("search.population", STARTS), []
    for name, keys in steps.items():
        result = jaxarray.design(spec, starts=STARTS, **keys)
        figures, seconds = ([row[key] or 0 for row in result.starts] for key in ("figure", "seconds"))
        row = {"step": name, "median start": f"{np.median(figures):.5f}", "checked": f"{result.figures.efficiency:.5f}"}
        rows.append(row | {"ms a start": 1e3 * np.median(seconds), "compile s": result.run["compile_seconds"]})
    return [row | {"time / first row": row["ms a start"] / rows[0]["ms a start"]} for row in rows]
