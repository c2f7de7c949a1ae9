"""Intervals side by side, on an axis that no one of them can take over."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from pptest.arrays import Floats
from pptest.checks import require_choice

SCALES = ("auto", "original", "standardized")
# Columns are in mixed units if their standard deviations differ by more than this factor.
MIXED_UNITS = 10
# The view leaves out a row whose error is this many times the usual one, and an end this many errors away.
WIDE_ROW, FAR_END = 3, 6


def row_factors(spreads: Floats, scale: str) -> tuple[Floats, str]:
    """What to multiply each coefficient by, and the words that the axis then needs."""
    require_choice("scale", scale, SCALES)
    if scale == "standardized" or (scale == "auto" and spreads.max() > MIXED_UNITS * spreads.min()):
        return spreads, " per standard deviation of the column"
    return np.ones(len(spreads)), ""


def view(estimates: Floats, errors: Floats, ends: Floats, kept: Floats) -> tuple[float, float]:
    """Limits that hold zero, the values `kept`, and the rows of usual width. `ends` has two columns."""
    known = np.isfinite(errors)
    usual = errors <= WIDE_ROW * np.quantile(errors[known], 0.5, method="lower") if known.any() else known
    centers, reach = estimates[usual, None], FAR_END * errors[usual, None]
    near = np.clip(ends[usual], centers - reach, centers + reach)
    values = np.concatenate([near.ravel(), kept, [0.0]])
    margin = 0.06 * (np.ptp(values) or 1.0)
    return float(values.min() - margin), float(values.max() + margin)


def draw_ranges(ax: Axes, ends: Floats, limits: tuple[float, float], **style: Any) -> None:
    """A line for each row. An arrow marks one that goes on past the axis."""
    places = np.arange(len(ends))
    ax.hlines(places, *np.clip(ends, *limits).T, **style)
    for beyond, edge, marker in ((ends[:, 0] < limits[0], limits[0], "<"), (ends[:, 1] > limits[1], limits[1], ">")):
        ax.plot([edge] * beyond.sum(), places[beyond], marker, color=style["color"], markersize=5, clip_on=False)
    ax.set_xlim(limits)
