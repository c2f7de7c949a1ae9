"""The leading coefficients, with their intervals and the simultaneous band."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pptest.checks import require_count
from pptest.errors import InputError
from pptest.results.plots.axes import BLUE, GRAY, ORANGE, label, legend, name_rows, one_axes
from pptest.results.plots.ranges import draw_ranges, row_factors, view
from pptest.results.ratios import coefficient_name
from pptest.results.table import leading


def plot_table(table: pd.DataFrame, family: str, ax: Axes | None, top: int, alpha: float, scale: str) -> Axes:
    """`table` is `Fit.table()`, with each column's `status` and `spread`."""
    require_count("top", top, 1)
    if table.empty:
        raise InputError("No column of X is a target, so there is nothing to plot. For a control, use `interval`.")
    rows = leading(table, top)
    # A column with no claim has no say in the scale.
    factors, unit = row_factors(rows["spread"].where(rows["status"] == "", rows["spread"].iloc[0]).to_numpy(), scale)
    ax = one_axes(ax, 1.4 + 0.22 * len(rows))
    estimates, errors = (rows[name].to_numpy() * factors for name in ("estimate", "stderr"))
    band, single = (rows[ends].to_numpy() * factors[:, None] for ends in (["band_low", "band_high"], ["low", "high"]))
    found, level = rows["pvalue_adjusted"].to_numpy() <= alpha, f"{100 * (1 - alpha):g} %"
    limits = view(estimates, errors, band, estimates[found])
    draw_ranges(ax, band, limits, color=GRAY, linewidth=1.0, label=f"{level} band, all at once")
    draw_ranges(ax, single, limits, color=GRAY, linewidth=3.5, label=f"{level} interval, one at a time")
    ax.scatter(estimates, np.arange(len(rows)), c=np.where(found, ORANGE, BLUE).tolist(), s=22, zorder=3)
    name_rows(ax, [label(name) + f" ({reason})" * bool(reason) for name, reason in rows["status"].items()])
    ax.set_xlabel(coefficient_name(family) + unit + "\n(orange: the band excludes zero)" * bool(found.any()))
    legend(ax)
    return ax
