"""Cuts that the reader of a page can zoom and read values off, with nothing to fetch."""

import json
from collections.abc import Mapping
from html import escape
from pathlib import Path

import numpy as np

from jaxarray.report.canvas import BLUE, GREEN, GREY, RED

COLORS = (BLUE, RED, GREEN, "#ef6c00", "#6a1b9a", GREY)
_HELP = "Drag to zoom, point to read a level, and double-click to go back."


def figure(title: str, angles_deg: np.ndarray, levels_db: Mapping[str, np.ndarray], floor_db: float) -> str:
    """The HTML of one cut with a curve for each name. The data stands in an attribute, so no name is ever code."""
    curves = [
        {"name": name, "levels": levels.round(2).tolist(), "top": float(levels.max()), "color": COLORS[k % len(COLORS)]}
        for k, (name, levels) in enumerate(levels_db.items())
    ]
    data = json.dumps(
        {"angles": angles_deg.round(7).tolist(), "curves": curves, "floor": floor_db}, separators=(",", ":")
    )
    return (
        f'<figure class="zoom" data-cut="{escape(data)}"><figcaption>{escape(title)}, in dB. {_HELP}</figcaption>'
        '<canvas width="1600" height="520"></canvas><output>&nbsp;</output></figure>'
    )


def script() -> str:
    """What draws them; it belongs at the end of the page."""
    return f"<script>{Path(__file__).with_suffix('.js').read_text('utf-8')}</script>"
