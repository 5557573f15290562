"""The progress of a design in a notebook, as one bar."""

import math
import sys
import time
from html import escape
from typing import Any

from jaxarray.report import glossary
from jaxarray.synthesis.run import Progress


class Bar:
    """Shows each report, replacing the last."""

    def __init__(self) -> None:
        self.began = time.monotonic()
        self.handle: Any = None

    @staticmethod
    def if_in_notebook() -> "Bar | None":
        """A bar, if this process is a notebook's kernel."""
        shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
        return Bar() if hasattr(shell, "kernel") else None

    def __call__(self, progress: Progress) -> None:
        spent, value = time.monotonic() - self.began, ""
        if progress.stage == "checking":
            value = ' value="1"'
        elif math.isfinite(progress.seconds_left):
            value = f' value="{spent / (spent + max(progress.seconds_left, 1e-9)):.3f}"'
        parts = [f"{spent:.0f} s" if progress.stage == "checking" else progress.stage]
        if progress.starts:
            parts.append(f"{progress.starts:,} starts")
        if best := glossary.value_text(progress.figure, progress.best):
            parts.append(f"best {best}")
        content = {"text/html": f"<progress{value}></progress> {escape(', '.join(parts))}"}
        if self.handle is None:
            self.handle = sys.modules["IPython.display"].display(content, raw=True, display_id=True)
        else:
            self.handle.update(content, raw=True)
