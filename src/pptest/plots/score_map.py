"""A map of columns against outcomes."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap

from pptest.plots.axes import BLUE, ORANGE, PALE, PLAIN, label, one_axes

MOST_OUTCOMES = 40
# A score of so many standard errors has the full colour.
FULL_COLOR = 6.0


def map_height(rows: int) -> float:
    return 2.2 + 0.22 * rows


def plot_map(scores: pd.DataFrame, marked: Collection[tuple[str, str]], what: str, ax: Any) -> Axes:
    """`scores` has a row for each column, and its outcomes across. The `marked` pairs of the two get a dot."""
    strongest = np.argsort(-scores.abs().max().fillna(0.0).to_numpy(), kind="stable")[:MOST_OUTCOMES]
    shown, ax = scores.iloc[:, np.sort(strongest)], one_axes(ax, map_height(len(scores)))
    colors = LinearSegmentedColormap.from_list("scores", [BLUE, "white", ORANGE]).with_extremes(bad=PALE)
    image = ax.imshow(shown.to_numpy(), cmap=colors, vmin=-FULL_COLOR, vmax=FULL_COLOR, aspect="auto")
    rows, places = np.nonzero([[(name, outcome) in marked for outcome in shown.columns] for name in shown.index])
    ax.plot(places, rows, ".", color="black", markersize=5)
    ax.set_yticks(range(len(shown)), list(map(label, shown.index)), **PLAIN)
    is_crowded = sum(map(len, shown.columns)) > 50
    style = {"rotation": 90, "fontsize": "small"} if is_crowded else {}
    ax.set_xticks(range(shown.shape[1]), list(map(label, shown.columns)), **style, **PLAIN)
    if shown.shape[1] < scores.shape[1]:
        ax.set_xlabel(f"the {shown.shape[1]} of {scores.shape[1]:,} with the largest scores")
    if len(rows):
        ax.set_title("A dot marks where a column that is found is shown to act.", fontsize="small")
    ax.figure.colorbar(image, ax=ax, extend="both", label=what)
    return ax
