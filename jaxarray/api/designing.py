"""From a spec to a checked result."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from jaxarray.api.notebook import Bar
from jaxarray.api.problems import problem_of
from jaxarray.api.reading import FilePath, Source, SpecLike, source_of
from jaxarray.api.result import Result, conclude
from jaxarray.api.signals import interruptible
from jaxarray.io import checkpoint, store
from jaxarray.io.folder import claimed, require_room
from jaxarray.model.errors import InputError
from jaxarray.model.parts import UserFunction
from jaxarray.model.problem import Problem
from jaxarray.model.result import Proof
from jaxarray.model.spec import Spec
from jaxarray.synthesis.checked import CheckedDesign
from jaxarray.synthesis.planner import Plan, Planner
from jaxarray.synthesis.run import Progress, Run
from jaxarray_solvers.budget import Budget
from jaxarray_solvers.errors import NoWorkers, Unlicensed

_REPORT_BYTES, _BYTES_PER_WEIGHT = 2e6, 200


def _platform(device: str | None, on_cluster: bool) -> str | None:
    if device not in (None, "cpu", "gpu"):
        raise InputError(f"device: must be cpu or gpu; got {device!r}")
    if device == "gpu" and not on_cluster:
        import jax

        try:
            jax.devices("gpu")
        except RuntimeError:
            raise InputError(
                "device: JAX finds no GPU here. Install the 'cuda' extra on a machine that has one, or use --device cpu"
            ) from None
    return device


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    try:
        from dask.distributed import Client
    except ImportError:
        raise InputError("a scheduler needs Dask: install jaxarray with its 'dask' extra") from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"scheduler: cannot connect to {address}: {error}") from None
    with client:
        yield client


def _journal(folder: Path, problem: Problem, resume: bool, method: str, notes: list[str]) -> checkpoint.Checkpoint:
    """Make sure of the folder before any work, so that a finished search has somewhere to go."""
    journal = checkpoint.Checkpoint(folder, problem, resume, method)
    patterns = sum(table.values.nbytes for table in problem.antenna.ports.patterns) if problem.antenna.ports else 0
    require_room(folder, _REPORT_BYTES + patterns + _BYTES_PER_WEIGHT * len(problem.positions) * len(problem.beams))
    if resume and not journal.path.exists():
        notes.append("There was no checkpoint to resume, so the search began afresh.")
    if moved := store.set_aside(folder, store.RESULT_FILES if resume else (*store.RESULT_FILES, checkpoint.NAME)):
        notes.append(f"What an earlier run left in the output folder was moved to {moved.name}/.")
    return journal


def _for_optimizer(spec: Spec, optimizer: Any) -> Spec:
    from jaxarray_solvers import outside

    if not outside.serves(optimizer):
        raise InputError(
            "optimizer: must be an optax transformation, such as optax.adam(1e-2), or a jaxopt solver class that "
            f"takes steps, such as jaxopt.LBFGS; got {optimizer!r:.80}"
        )
    if spec.search.method not in ("auto", "augmented"):
        raise InputError(f"optimizer: takes the place of search.method, which is {spec.search.method!r}; leave one out")
    return spec.with_value("search.method", "augmented")


def _solve(problem: Problem, run: Run, plan: Plan) -> CheckedDesign:
    try:
        return plan.root.solve(problem, run)
    except Unlicensed as error:
        raise InputError(f"search.solver: {error}") from None
    except NoWorkers as error:
        if run.budget.interrupt.is_set():
            return CheckedDesign.given(problem).as_placeholder()
        raise InputError(f"scheduler: nothing was searched, because within the time limit {error}") from None


def _with_search(source: Source, **settings: float | str | None) -> Source:
    """The source with those keys of [search] replaced that are not None."""
    for key, value in settings.items():
        if value is not None:
            source = source._replace(spec=source.spec.with_value(f"search.{key}", value))
    return source


def explain(spec: SpecLike | Source, *, method: str | None = None) -> str:
    """Describe how `design` would solve a spec, without running anything.

    Args:
        spec: A path, a dict, a `Spec`, "example:NAME" or "case:NAME".
        method: Replaces `search.method`.

    Returns:
        The method's name, and then a line for each stage and method of the plan, indented under the one that calls it.

    Raises:
        InputError: `design` would refuse the spec.

    Examples:
        >>> import jaxarray
        >>> print(jaxarray.explain("example:line-drr").splitlines()[0])
        Method: branch-and-bound
    """
    return Planner().plan(problem_of(_with_search(source_of(spec), method=method))).explanation()


def design(
    spec: SpecLike | Source,
    *,
    out: FilePath | None = None,
    time_limit_s: float | None = None,
    starts: int | None = None,
    seed: int | None = None,
    method: str | None = None,
    device: str | None = None,
    resume: bool = False,
    client: Any = None,
    objective: UserFunction | None = None,
    constraints: Sequence[UserFunction] = (),
    progress: Callable[[Progress], None] | None = None,
    optimizer: Any = None,
    solver: str | None = None,
    convex: Callable[[Any, Any], Any] | None = None,
) -> Result:
    """Design the array that a spec asks for, and check it on the continuous pattern.

    Ctrl-C or SIGTERM returns the best checked design so far, with the status "interrupted".

    Args:
        spec: A path, a dict, a `Spec`, "example:NAME" or "case:NAME".
        out: A folder. Finished starts are checkpointed there, and the result is saved.
        time_limit_s: In seconds. This and `starts`, `seed`, `method` and `solver` replace the keys of [search].
        starts: How many starts to run. With no time limit, a run then repeats exactly.
        seed: Of the random starts.
        method: "auto", or a name from the manual's page on methods.
        device: "cpu" or "gpu"; by default JAX's own choice.
        resume: Take the finished starts from the checkpoint in `out`.
        client: A Dask client, or a scheduler's address.
        objective: For the objective "custom": a JAX function of positions (n, 2) in wavelengths and complex
            weights, which is minimised.
        constraints: Such functions, each held at or below zero.
        progress: Called with one argument, which has `stage`, `figure`, `best`, `starts` and `seconds_left`.
            In a notebook the default is a bar.
        optimizer: An optax transformation or a jaxopt solver's class, to take the steps of the gradient search.
        solver: The name of an installed cvxpy solver for the convex programs; by default the dense one.
        convex: A function of `weights` and `field` that returns cvxpy constraints. `weights` is a complex cvxpy
            vector (n,), scaled so that the field in the beam's direction is one, and `field(theta_deg, phi_deg=0)`
            is the complex field on the same scale.

    Returns:
        A `Result`. A limit that is missed raises nothing: look at `met` and `status`.

    Raises:
        InputError: The spec, a file or an argument cannot be used.

    Examples:
        >>> import jaxarray
        >>> result = jaxarray.design("example:line-drr")
        >>> result.status, result.proof.kind
        ('met', 'optimal')
    """
    began, source = time.monotonic(), source_of(spec)
    source = _with_search(source, time_limit_s=time_limit_s, starts=starts, seed=seed, method=method, solver=solver)
    if resume and out is None:
        raise InputError("resume: needs `out`, the folder that holds the checkpoint")
    if optimizer is not None:
        source = source._replace(spec=_for_optimizer(source.spec, optimizer))
    problem = problem_of(source, objective, constraints, convex)
    settings = problem.spec.search
    plan = Planner().plan(problem)
    budget = Budget(began + (settings.time_limit_s or math.inf))
    run = Run(
        problem,
        budget,
        _platform(device, client is not None),
        client,
        optimizer=optimizer,
        began=began,
        notes=[*source.notes, *problem.inputs.notes],
    )
    run.progress = progress or Bar.if_in_notebook() or run.progress
    with ExitStack() as stack:
        stack.enter_context(interruptible(budget.interrupt))
        if isinstance(client, str):
            run.client = stack.enter_context(_connected(client))
        if out is not None:
            stack.enter_context(claimed(Path(out), run.notes))
            run.journal = _journal(Path(out), problem, resume, plan.method, run.notes)
            if run.journal.method is None:  # a checkpoint that names no method was made without "density"
                plan = Planner().without("density").plan(problem)
        found = _solve(problem, run, plan)
        proof = found.proof
        if proof.kind != "bounded" and found.met == (proof.kind == "impossible"):  # the check contradicts the proof
            proof = Proof()
        run.report("checking", found.figure if found.met else None, final=True)
        if run.journal is not None:
            if run.journal.reused:
                run.notes.append(f"Resumed: {run.journal.reused:,} finished starts came from the checkpoint.")
            run.notes += filter(None, [run.journal.trouble])
        result = conclude(
            found,
            "interrupted" if budget.interrupt.is_set() else found.proof.kind,
            budget.interrupt.is_set,
            run.local_platform,
            proof=proof,
            method=plan.method if optimizer is None else "optimizer",
            starts=tuple(store.plain(run.starts)),
            history=tuple(run.history),
            run={"seed": settings.seed, "device": "cpu", "plan": str(plan), **run.facts},
            notes=run.notes_beside(proof),
        )
        result.run.update(run.times())
        if out is not None:
            result.save(out)
    return result
