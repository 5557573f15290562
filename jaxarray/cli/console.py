"""What the commands print: progress on standard error, results on standard output."""

import math
import sys
import textwrap
import threading
import time
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, Self

if TYPE_CHECKING:
    from jaxarray.model.result import Outcome
    from jaxarray.synthesis.run import Progress

_REMARK_WIDTH = 110


def say(text: str, error: bool = False) -> None:
    """Print text with its control characters made harmless."""
    safe = "".join(char if char.isprintable() or char in "\n\t" else "?" for char in text)
    print(safe, file=sys.stderr if error else sys.stdout, flush=True)


def aligned(rows: Sequence[Sequence[str]]) -> str:
    rows = [[cell.replace("\n", " ") for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def notes(lines: Iterable[str]) -> None:
    for line in lines:
        say(f"note: {line}", error=True)


def _limits(outcome: "Outcome") -> str:
    """The table of limits. Below each stand its worst state and its note, which would make a column too wide."""
    from jaxarray.report import wording

    heading, *rows = aligned([wording.LIMIT_HEADING, *map(wording.limit_cells, outcome.limits)]).split("\n")
    lines = [heading]
    for row, limit in zip(rows, outcome.limits, strict=True):
        remark = wording.limit_remark(outcome.problem, limit)
        lines += [row, *textwrap.wrap(remark, _REMARK_WIDTH, initial_indent=" " * 6, subsequent_indent=" " * 6)]
    return "\n".join(lines)


def summary(outcome: "Outcome") -> None:
    from jaxarray.report import glossary, wording

    if objective := wording.objective(outcome):
        say(objective)
    if outcome.limits:
        say(f"\n{_limits(outcome)}\n")
    if outcome.tolerance:
        say(wording.tolerance(outcome.tolerance))
    if outcome.limits or outcome.method:
        say(wording.status(outcome) + (f"\n{wording.proof(outcome)}" if outcome.method else ""))
    say("\n" + aligned([row[:3] for row in glossary.rows(outcome.figures)]))
    if not outcome.method and (ports := wording.port_cells(outcome)):
        say("\n" + aligned(ports))
    notes(wording.notes(outcome))
    for limit in outcome.limits:
        if limit.verified and not limit.met:
            _, value, required, margin, _ = wording.limit_cells(limit)
            verdict = (
                "proved impossible" if outcome.status == "impossible" else "not found" if outcome.method else "not met"
            )
            say(f"{verdict}: {limit.name} is {value} against the limit {required} (margin {margin})", error=True)


class Ticker:
    """Shows the latest progress: on one rewritten line in a terminal, and every few seconds in a log."""

    def __init__(self) -> None:
        self.latest: tuple[Progress, float] | None = None
        self.live, self.done = sys.stderr.isatty(), threading.Event()
        self.thread = threading.Thread(target=self._tick, daemon=True)

    def __call__(self, progress: "Progress") -> None:
        first, self.latest = self.latest is None, (progress, time.monotonic())
        if first:
            self._show()

    def _show(self) -> None:
        if self.latest is None:
            return
        progress, at = self.latest
        parts = [progress.stage]
        if progress.starts:
            parts.append(f"{progress.starts:,} starts")
        if progress.best is not None:
            parts.append(f"best {progress.figure} {progress.best:.6g}")
        if math.isfinite(progress.seconds_left):
            parts.append(f"{max(progress.seconds_left - (time.monotonic() - at), 0):.0f} s left")
        print(
            f"\r\x1b[K{', '.join(parts)}" if self.live else ", ".join(parts),
            end="" if self.live else "\n",
            file=sys.stderr,
            flush=True,
        )

    def _tick(self) -> None:
        while not self.done.wait(0.25 if self.live else 5):
            self._show()

    def __enter__(self) -> Self:
        self.thread.start()
        return self

    def __exit__(self, *_: Any) -> None:
        self.done.set()
        self.thread.join()
        if self.live:
            print("\r\x1b[K", end="", file=sys.stderr)
