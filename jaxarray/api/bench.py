"""A bench for optimisers: the benchmark cases by name, and several optimisers on the same starts."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxarray import cases
from jaxarray.api.program import Differentiable, differentiable
from jaxarray.api.reading import SpecLike, load_spec
from jaxarray.model.errors import InputError
from jaxarray.model.spec import Spec
from jaxarray.synthesis import gradient
from jaxarray_solvers import outside
from jaxarray_solvers.budget import Budget
from jaxarray_solvers.compiler import Compiler
from jaxarray_solvers.engine import Engine

OWN_STEPS = ("lbfgs", "bfgs", "sqp", "projected", "adam", "lbfgsb")
_SLSQP_STEPS = 300
_MAX_JACOBIAN_ENTRIES = 3e7


class Case(NamedTuple):
    """A benchmark case.

    Attributes:
        name: Its name.
        spec: Its spec, with absolute paths.
        figure: The name of the figure that is compared.
        published: That figure in the literature, if it has one.
        source: The authors of that figure.
        seconds: The time limit with which docs/results.md was made.
    """

    name: str
    spec: Spec
    figure: str
    published: float | None
    source: str | None
    seconds: float


def case_names() -> list[str]:
    """The names of the benchmark cases. Wherever a spec is taken, "case:NAME" stands for one.

    Returns:
        The names.

    Examples:
        >>> import jaxarray
        >>> "sidelobes-disk-100" in jaxarray.case_names()
        True
    """
    return list(cases.published())


def load_case(name: str) -> Case:
    """A benchmark case with its published figure.

    Args:
        name: One of `case_names`.

    Returns:
        A `Case`.

    Raises:
        InputError: There is no such case.

    Examples:
        >>> import jaxarray
        >>> jaxarray.load_case("sidelobes-disk-100").published
        -28.97
    """
    spec = load_spec(cases.path(name))
    record = cases.published()[name]
    return Case(name, spec, record["figure"], record.get("published"), record.get("source"), record["seconds"])


@dataclass(frozen=True, eq=False)
class Bench:
    """What `bench` measured. Arrays are (optimisers, cases, starts).

    Attributes:
        optimisers: Their names.
        cases: The cases' names.
        figures: The objective's figure on the continuous pattern, with no polish; NaN where a start failed.
        shortfalls: In nepers, how far that is behind the best on the same start; infinite if a limit is missed.
        seconds: The time of each start, without compiling.
        compile_seconds: (optimisers, cases).
    """

    optimisers: tuple[str, ...]
    cases: tuple[str, ...]
    figures: np.ndarray = field(repr=False)
    shortfalls: np.ndarray = field(repr=False)
    seconds: np.ndarray = field(repr=False)
    compile_seconds: np.ndarray = field(repr=False)

    def ratios(self, tolerance: float = 0.01) -> np.ndarray:
        """Dolan and Moré's ratios (optimisers, cases·starts): the time over the quickest that came within `tolerance`
        nepers of the best on that start, or infinity for one that did not."""
        times = np.where(self.shortfalls <= tolerance, self.seconds, np.inf).reshape(len(self.optimisers), -1)
        return times / np.where(np.isfinite(times.min(0)), times.min(0), 1)

    @property
    def table(self) -> list[dict[str, Any]]:
        """A row for each case and optimiser."""
        return [
            {"case": case, "optimiser": name, "median figure": float(np.median(self.figures[k, c]))}
            | {"share near the best": float((self.shortfalls[k, c] <= 0.01).mean())}
            | {
                "seconds a start": float(np.median(self.seconds[k, c])),
                "compile seconds": float(self.compile_seconds[k, c]),
            }
            for c, case in enumerate(self.cases)
            for k, name in enumerate(self.optimisers)
        ]

    def plot(self, tolerance: float = 0.01) -> Any:
        """A matplotlib figure of the performance profiles: by time, and by how near the best each start came."""
        import matplotlib.pyplot as plt

        from jaxarray.report import research

        figure, axes = plt.subplots(1, 2, figsize=(10.5, 3.8), layout="constrained")
        research.profiles(
            self.optimisers, self.ratios(tolerance), self.shortfalls.reshape(len(self.optimisers), -1), axes
        )
        return figure


def _slsqp(program: Differentiable) -> Callable[[Differentiable, np.ndarray], np.ndarray]:
    from scipy.optimize import minimize

    compiler = Compiler()
    example = np.zeros(program.size)
    both = compiler.compile(jax.value_and_grad(program.objective), example, double=True)
    limits = compiler.compile(lambda x: -program.constraints(x), example, double=True)
    if (count := len(limits(example))) * program.size > _MAX_JACOBIAN_ENTRIES:
        raise InputError(f"optimisers: {count:,} constraints on {program.size:,} variables are too many for 'slsqp'")
    slopes = compiler.compile(jax.jacfwd(lambda x: -program.constraints(x)), example, double=True)

    def solve(program: Differentiable, x: np.ndarray) -> np.ndarray:
        held = {"type": "ineq", "fun": lambda x: np.array(limits(x)), "jac": lambda x: np.array(slopes(x))}
        options = {"maxiter": _SLSQP_STEPS, "ftol": 1e-9}
        stated = {"jac": True, "method": "SLSQP", "constraints": [held] * bool(count), "options": options}
        return minimize(lambda x: tuple(map(np.array, both(x))), np.asarray(x, float), **stated).x

    return solve


def _run(program: Differentiable, optimiser: Any, starts: int, seed: int) -> tuple[list[Any], list[float], float]:
    """The candidate at the end of each start, the seconds of each, and those of compiling."""
    search = program._search
    ends = list[Any]()
    seconds = []
    proposals = search.fresh(starts, seed)
    began = time.monotonic()
    if (isinstance(optimiser, str) and optimiser in OWN_STEPS) or outside.serves(optimiser):
        job = search.runner.job
        engine = Engine(replace(job, method=optimiser, double=job.double or optimiser == "sqp", lanes=False))
        engine.prepare(proposals[0].task, len(engine.devices))
        compiling = time.monotonic() - began
        for proposal in proposals:
            ((_, result),) = engine.run([proposal.task], Budget())
            ends.append(search.model.variables.unpack(result.x, proposal.note))
            seconds.append(result.seconds)
        return ends, seconds, compiling
    solve = _slsqp(program) if isinstance(optimiser, str) and optimiser == "slsqp" else optimiser
    if not callable(solve):
        raise InputError(
            f"optimisers: must be {', '.join(OWN_STEPS)}, slsqp, of optax or jaxopt, or a function; got {solve!r:.60}"
        )
    points = program.starts(starts, seed)
    for x in (points[0], *points):  # the first call also compiles
        began = time.monotonic()
        end = np.asarray(solve(program, x), float)
        seconds.append(time.monotonic() - began)
        ends.append(program._vectors.decode(end)[1] if np.isfinite(end).all() else None)
    return ends[1:], seconds[1:], max(seconds[0] - seconds[1], 0)


def bench(
    specs: Sequence[str] | Mapping[str, SpecLike],
    optimisers: Sequence[str] | Mapping[str, Any] = ("lbfgs", "adam", "lbfgsb", "slsqp"),
    starts: int = 8,
    *,
    seed: int = 0,
) -> Bench:
    """Run several optimisers on the same starts, one at a time, and check where each ends.

    Args:
        specs: Names of benchmark cases, or specs by name.
        optimisers: Names, or optimisers by name. Each is "lbfgs", "bfgs", "sqp" or "projected" (ours), "adam"
            (optax's), "lbfgsb" (jaxopt's) or "slsqp" (SciPy's); an optax transformation or a jaxopt solver, to take the
            steps of the search's rounds; or a function `(program, x) -> x` of a `Differentiable` and a start.
        starts: How many for each case.
        seed: The seed of the starts.

    Returns:
        A `Bench`.

    Raises:
        InputError: A case or an optimiser is unknown, or a spec has nothing that a gradient can move.

    Examples:
        >>> import jaxarray
        >>> found = jaxarray.bench(["efficiency-line-10"], {"ours": "lbfgs", "idle": lambda program, x: x}, starts=2)
        >>> [row["share near the best"] for row in found.table]
        [1.0, 0.0]
    """
    named = dict(specs) if isinstance(specs, Mapping) else {name: cases.path(name) for name in specs}
    steps = dict(optimisers) if isinstance(optimisers, Mapping) else {name: name for name in optimisers}
    if not (named and steps and starts > 0):
        raise InputError("a bench needs at least one case, one optimiser and one start")
    shape = len(steps), len(named), starts
    figures = np.full(shape, np.nan)
    terms = np.full(shape, np.inf)
    seconds = np.zeros(shape)
    compiling = np.zeros(shape[:2])
    for c, spec in enumerate(named.values()):
        program = differentiable(spec)
        model = program._search.model
        for k, optimiser in enumerate(steps.values()):
            ends, seconds[k, c], compiling[k, c] = _run(program, optimiser, starts, seed)
            for index, design in ((index, gradient.settle(model, end)) for index, end in enumerate(ends) if end):
                figures[k, c, index] = design.figure
                if design.met and model.problem.goal.objective.smooth is not None:
                    terms[k, c, index] = model.problem.goal.objective.smooth.to_terms(design.figure)
    shortfalls = terms - np.where(np.isfinite(terms.min(0)), terms.min(0), 0)
    return Bench(tuple(steps), tuple(named), figures, shortfalls, seconds, compiling)
