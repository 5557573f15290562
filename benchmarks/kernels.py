"""The kernels beside NumPy, FINUFFT, plain autodiff and phased-array-modeling, in float64."""

import importlib.metadata
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from timing import Rows, peak_megabytes, scattered, timed

from jaxarray import array_factor, array_factor_grid, directivity


def factor() -> Rows:
    """Array factor of 1,024 elements in 256 × 256 directions, against NumPy's exp-and-multiply"""
    jax.config.update("jax_enable_x64", True)
    (positions, weights), axis = scattered(1024), np.linspace(-1, 1, 256)
    u, v = np.meshgrid(axis, axis, indexing="ij")
    jnp.zeros(1).block_until_ready()
    before, ours = peak_megabytes(), {}
    for name, call in [
        ("array_factor_grid", partial(array_factor_grid, u=axis, v=axis)),
        ("array_factor", partial(array_factor, u=u, v=v)),
    ]:
        ours[name] = timed(partial(call, positions, weights)), peak_megabytes() - before
    plain = timed(lambda: (np.exp(2j * np.pi * (np.c_[u.ravel(), v.ravel()] @ positions.T)) @ weights).reshape(u.shape))
    return [
        {"kernel": name, "ms": 1e3 * run.seconds, "compile s": run.compile, "NumPy ms": 1e3 * plain.seconds}
        | {
            "times as fast": plain.seconds / run.seconds,
            "error / sum of sizes": np.abs(run.value - plain.value).max() / 1024,
            "MB beyond imports": memory,
        }
        for name, (run, memory) in ours.items()
    ]


def nufft() -> Rows:
    """Pattern on a grid, against FINUFFT on the CPU with a plan made beforehand and its better thread count"""
    import finufft

    jax.config.update("jax_enable_x64", True)
    rows = []
    for count, size in ((10_000, 256), (100_000, 1024)):
        (positions, weights), axis = scattered(count), (np.arange(size) - size // 2) * 2 / size
        picks = np.random.default_rng(1).integers(0, size, (2, 200))
        exact = np.exp(2j * np.pi * axis[picks.T] @ positions.T) @ weights
        x, y = (np.ascontiguousarray(4 * np.pi / size * column) for column in positions.T)
        on_device = jnp.asarray(positions), jnp.asarray(weights)

        def error(grid: np.ndarray, picks: np.ndarray = picks, exact: np.ndarray = exact) -> float:
            return float(np.linalg.norm(np.asarray(grid)[tuple(picks)] - exact) / np.linalg.norm(exact))

        ours = timed(partial(array_factor_grid, *on_device, axis, axis, accuracy=1e-6), 3)
        theirs = []
        for threads in (1, 0):
            # The loosest tolerance at which FINUFFT's measured error is within a factor of two of ours.
            for tolerance in 10 ** -np.arange(4, 10, 0.25):
                plan = finufft.Plan(1, (size, size), eps=tolerance, isign=1, nthreads=threads)

                def call(
                    plan: finufft.Plan = plan, x: np.ndarray = x, y: np.ndarray = y, w: np.ndarray = weights
                ) -> np.ndarray:
                    plan.setpts(x, y)
                    return plan.execute(w)

                if error(call()) <= 2 * error(ours.value):
                    break
            theirs.append(timed(call, 3))
        best = min(theirs, key=lambda run: run.seconds)
        rows.append(
            {
                "elements": count,
                "grid": f"{size} × {size}",
                "ms": 1e3 * ours.seconds,
                "compile s": ours.compile,
                "error": error(ours.value),
            }
            | {
                f"FINUFFT {finufft.__version__} ms": 1e3 * best.seconds,
                "its error": error(best.value),
                "our time / its time": ours.seconds / best.seconds,
            }
        )
    return rows


def gradient() -> Rows:
    """Value and gradient of directivity for 4,096 elements, against autodiff of the pair sum; both under jit"""
    jax.config.update("jax_enable_x64", True)
    positions, weights = jnp.asarray(scattered(4096)[0]), jnp.ones(4096)

    def pairs(p: jax.Array) -> jax.Array:
        square = (p[:, None, 0] - p[None, :, 0]) ** 2 + (p[:, None, 1] - p[None, :, 1]) ** 2
        return weights.sum() ** 2 / (weights @ jnp.sinc(2 * jnp.sqrt(square + 1e-30)) @ weights)

    plain, rows = timed(partial(jax.jit(jax.value_and_grad(pairs)), positions)), []
    for name, options in (("defaults", {}), ("extent=39, accuracy=1e-7", {"extent": 39, "accuracy": 1e-7})):
        ours = timed(partial(jax.jit(jax.value_and_grad(partial(directivity, weights=weights, **options))), positions))
        errors = [
            float(jnp.linalg.norm(jnp.ravel(a - b)) / jnp.linalg.norm(jnp.ravel(b)))
            for a, b in zip(ours.value, plain.value, strict=True)
        ]
        rows.append(
            {"call": name, "ms": 1e3 * ours.seconds, "compile s": ours.compile, "pair sum ms": 1e3 * plain.seconds}
            | {
                "times as fast": plain.seconds / ours.seconds,
                "error of value": errors[0],
                "error of gradient": errors[1],
            }
        )
    return rows


def peer() -> Rows:
    """Beside phased-array-modeling, with its default angular grid. Errors are against closed forms"""
    import phased_array

    jax.config.update("jax_enable_x64", True)
    name = f"phased-array-modeling {importlib.metadata.version('phased-array-modeling')} ms"
    steps, axis = (np.arange(32) - 15.5) / 2, np.linspace(-1, 1, 181)
    square, (u, v) = np.array([(x, y) for x in steps for y in steps]), np.meshgrid(axis, axis, indexing="ij")
    line, (_, _, theta, phi) = np.c_[np.arange(256) / 2, np.zeros(256)], phased_array.create_theta_phi_grid()
    dirichlet = 32 * np.sinc(16 * axis) / np.sinc(axis / 2)

    def their_directivity() -> float:
        pattern = phased_array.array_factor_vectorized(theta, phi, *line.T, np.ones(256), 2 * np.pi)
        return phased_array.compute_directivity(theta, phi, np.abs(pattern))

    tasks = {
        "pattern of 32 × 32, 181 × 181 directions": (
            lambda: array_factor_grid(square, np.ones(1024), axis, axis),
            lambda: phased_array.array_factor_uv(u, v, *square.T, np.ones(1024), 2 * np.pi),
            np.outer(dirichlet, dirichlet),
        ),
        "directivity of a half-wave line of 256": (
            lambda: directivity(line, np.ones(256)),
            their_directivity,
            np.array(256.0),
        ),
    }
    rows = []
    for task, (*calls, exact) in tasks.items():
        ours, theirs = map(timed, calls)
        errors = [float(np.abs(run.value - exact).max() / exact.max()) for run in (ours, theirs)]
        rows.append(
            {"task": task, "ms": 1e3 * ours.seconds, "compile s": ours.compile, "error": errors[0]}
            | {name: 1e3 * theirs.seconds, "its error": errors[1], "times as fast": theirs.seconds / ours.seconds}
        )
    return rows
