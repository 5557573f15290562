"""Run the benchmarks on the default JAX device, each in a process of its own, and print Markdown.

    python benchmarks/run.py [NAME ...] [--docs]

--docs also replaces those tables, and the plot, in docs/performance.md.
"""

import argparse
import importlib
import multiprocessing
import re
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

DOCS = Path(__file__).parent.parent / "docs"
BENCHMARKS: dict[str, tuple[str, list[tuple[int, ...]]]] = {
    **{name: ("kernels", [()]) for name in ("factor", "nufft", "gradient", "peer")},
    **{name: ("scale", [()]) for name in ("batches", "largest")},
    **{name: ("weights", [()]) for name in ("everyday", "panel", "startup")},
    "ports": ("embedded", [(16,), (32,)]),
    "scan": ("embedded", [()]),
    **{name: ("optimisers", [()]) for name in ("optimisers", "loop")},
    **{name: ("cones", [()]) for name in ("dense", "release")},
    **{name: ("honesty", [()]) for name in ("shown", "host")},
    "states": ("states", [()]),
    "far": ("space", [()]),
    "launches": ("launches", [()]),
    "step": ("scale", [(100,), (1000,), (10_000,), (100_000,)]),
    "race": ("slsqp", [()]),
    "proofs": ("signs", [()]),
}


def _measure(name: str, arguments: tuple[int, ...]) -> tuple[str, list[dict[str, Any]]]:
    import jax

    function = getattr(importlib.import_module(BENCHMARKS[name][0]), name)
    rows = function(*arguments)
    return f"{function.__doc__} (JAX {jax.__version__}, {jax.devices()[0].device_kind}).", rows


def _cell(value: Any) -> str:
    if isinstance(value, bool) or value is None:
        return {True: "yes", False: "no", None: "none"}[value]
    if isinstance(value, str):
        return value
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.1e}" if 0 < abs(value) < 1e-3 else f"{value:.4g}"


def _plot(rows: list[dict[str, Any]]) -> None:
    from matplotlib.figure import Figure

    figure, counts = Figure((8, 3.2), layout="constrained"), [row["elements"] for row in rows]
    for ax, key, label in zip(
        figure.subplots(1, 2), ("ms per step", "MB"), ("ms per step", "peak MB beyond the imports"), strict=True
    ):
        ax.loglog(counts, [row[key] for row in rows], "o-", label="measured")
        ax.loglog(
            counts[1:], [rows[-1][key] * count / counts[-1] for count in counts[1:]], ":", color="grey", label="linear"
        )
        ax.set(xlabel="elements", ylabel=label)
        ax.legend()
    figure.savefig(DOCS / "scaling.png", dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(BENCHMARKS))
    parser.add_argument("--docs", action="store_true")
    options = parser.parse_args()
    if unknown := set(options.names) - set(BENCHMARKS):
        parser.error(f"no benchmark {min(unknown)}")
    for name in options.names or BENCHMARKS:
        rows: list[dict[str, Any]] = []
        for arguments in BENCHMARKS[name][1]:
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                title, more = pool.submit(_measure, name, arguments).result()
            rows += more
        if name == "step":
            for row, before in zip(rows, [None, *rows], strict=False):
                row |= {
                    f"{word} / row above": row[key] / before[key] if before else ""
                    for word, key in (("time", "ms per step"), ("memory", "MB"))
                }
        lines = [list(rows[0]), ["---"] * len(rows[0]), *([_cell(value) for value in row.values()] for row in rows)]
        text = f"{title}\n\n" + "".join(f"| {' | '.join(line)} |\n" for line in lines)
        print(text, flush=True)
        if options.docs:
            page = DOCS / "performance.md"
            page.write_text(
                re.sub(
                    rf"(<!-- {name} -->\n).*?(<!-- end -->)",
                    rf"\g<1>{text}\2",
                    page.read_text("utf-8"),
                    count=1,
                    flags=re.S,
                ),
                "utf-8",
            )
            if name == "step":
                _plot(rows)


if __name__ == "__main__":
    main()
