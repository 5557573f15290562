"""What all plots share."""

import io
import warnings

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxarray.analysis.check import DesignCheck

BLUE, RED, GREEN, GREY = "#1f5fa8", "#c62828", "#2e7d32", "#666666"


def decibels(amplitude: np.ndarray | float) -> np.ndarray:
    """20 log₁₀, with a floor."""
    return 20 * np.log10(np.maximum(amplitude, 1e-15))


def named(design: DesignCheck, beam: int, title: str) -> str:
    """A title, with the beam's name if there are several."""
    return f"{title}: {design.problem.beams[beam].name}" if len(design.problem.beams) > 1 else title


def label(ax: Axes, title: str, x: str, y: str) -> None:
    ax.set_title(title, parse_math=False, fontsize=9 if "\n" in title else 11)  # two lines fit the same margin
    ax.set_xlabel(x, parse_math=False)
    ax.set_ylabel(y, parse_math=False)


def png(figure: Figure, dpi: int = 110) -> bytes:
    out = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks still stands in the page
        figure.savefig(out, format="png", dpi=dpi, metadata={"Software": None}, pil_kwargs={"compress_level": 3})
    return out.getvalue()
