"""Plots as images inside a page."""

import base64
import io
import warnings
from collections.abc import Callable
from typing import Any

from matplotlib import style
from matplotlib.figure import Figure


def picture(draw: Callable[[Any], Any], description: str, panels: int, height: float) -> str:
    """It needs no back end, and ignores the user's Matplotlib settings, such as TeX for all text."""
    image = io.BytesIO()
    with style.context("default"), warnings.catch_warnings():
        # The page's tables show any name that the plot's font lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure((2.0 * panels + 6, height), layout="constrained")
        draw(figure.subplots(1, panels))
        figure.savefig(image, format="png", dpi=160, metadata={"Software": None})
    data, width = base64.b64encode(image.getvalue()).decode(), round(figure.get_figwidth() * 90)
    return f'<img alt="{description}" width="{width}" src="data:image/png;base64,{data}">'
