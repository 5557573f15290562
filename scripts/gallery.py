"""Design the bundled examples, and write docs/gallery.md with their pictures.

    python scripts/gallery.py [NAME ...]

With names, only those pictures are made again.
"""

import sys
from pathlib import Path

from matplotlib.figure import Figure

import jaxarray
from jaxarray import examples

DOCS = Path(__file__).parent.parent / "docs"


def draw(name: str) -> None:
    result = jaxarray.design(f"example:{name}")
    problem, last = result.problem, len(result.problem.beams) - 1
    middle = "cut" if problem.line and last else None if problem.line else "pattern"
    plots = [("layout", last), (middle, 0), ("cut", last)]
    if "active_reflection_db" in result.figures:
        plots[1] = ("reflection", 0)
    if problem.mimo.transmits is not None:
        plots[1:2] = [("virtual", 0), ("pattern", 0)]
    plots = [(kind, beam) for kind, beam in plots if kind]
    figure = Figure((4.2 * len(plots), 3.3), layout="constrained")
    for ax, (kind, beam) in zip(figure.subplots(1, len(plots)), plots, strict=True):
        result.plot(kind, ax, beam)
    figure.savefig(DOCS / "gallery" / f"{name}.png", dpi=72)
    print(name, result.status, result.proof.kind, result.run["seconds"], *result.notes, flush=True)


def draw_study() -> None:
    """The README's picture of a batch of starts."""
    jaxarray.study("case:efficiency-line-32", starts=48).plot().savefig(DOCS / "study.png", dpi=72)


def page() -> str:
    parts = [
        "# Gallery\n\nRun each as `jaxarray design example:NAME --out out`. `scripts/gallery.py` makes the page.\n"
    ]
    for name, title in examples.titles().items():
        lines = examples.path(name).read_text("utf-8").splitlines()
        spec = "\n".join(line for line in lines if line and not line.startswith(("title", "#")))
        parts.append(f"## `{name}`\n\n{title}.\n\n![{title}](gallery/{name}.png)\n\n```toml\n{spec}\n```\n")
    return "\n".join(parts)


if __name__ == "__main__":
    (DOCS / "gallery").mkdir(exist_ok=True)
    for example in sys.argv[1:] or [*examples.titles(), "study"]:
        if example == "study":
            draw_study()
        else:
            draw(example)
    (DOCS / "gallery.md").write_text(page(), "utf-8")
