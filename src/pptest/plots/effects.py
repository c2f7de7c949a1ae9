"""Effects, curves and predictions: as rows, as a factor's levels in their order, or as a line with its band."""

import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, Locator, MaxNLocator, NullLocator

from pptest.arrays import Floats
from pptest.messages import confidence
from pptest.plots.axes import BLUE, GRAY, PLAIN, legend
from pptest.writing import visible

# Levels stand side by side if their labels take no more letters than this in all. Otherwise each gets a row.
LETTERS_ACROSS, SHORT_LABEL, MOST_TURNED = 70, 7, 45
LABEL_WIDTH, TITLE_WIDTH = 36, 38
MARKED_POINTS = 12
# The widest comes first, so that the others are drawn over it.
RANGES: tuple[tuple[list[str], str, dict[str, Any]], ...] = (
    (["new_low", "new_high"], "range of a new value", {"linewidth": 6.0, "alpha": 0.18}),
    (["band_low", "band_high"], "band, all at once", {"linewidth": 1.0}),
    (["low", "high"], "interval", {"linewidth": 3.0}),
)


def _wrapped(text: str, width: int) -> str:
    """A last word as short as "1" takes the one before it to its line."""
    tied = re.sub(r" (?=\S{1,3}$)", "\N{NO-BREAK SPACE}", visible(text))
    return textwrap.fill(tied, width, break_on_hyphens=False).replace("\N{NO-BREAK SPACE}", " ")


def _in_full(value: float, _: object = None) -> str:
    return f"{value:,.10g}".replace("-", "−")


class _RatioTicks(Locator):
    """Round ratios on a logarithmic axis, which is often far shorter than a power of ten."""

    def __call__(self) -> Any:
        low, high = sorted(self.axis.get_view_interval())  # type: ignore[union-attr]
        if high < 5 * low:
            return MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low, high)
        powers = np.arange(np.floor(np.log10(low)), np.log10(high) + 1)
        return np.outer(10.0 ** powers[:: len(powers) // 6 + 1], [1, 2, 5] if high < 500 * low else [1]).ravel()


@dataclass(frozen=True)
class ValueAxis:
    """The axis of the estimates: `what` they are, and the value of no effect, if any. Ratios have the value 1."""

    what: str
    alpha: float
    neutral: float | None

    def _limits(self, table: pd.DataFrame) -> Floats:
        values = table.drop(columns=["stderr", "pvalue", "pvalue_adjusted"]).to_numpy().ravel()
        values = np.append(values, [] if self.neutral is None else [self.neutral])
        if self.neutral == 1:
            values = np.log(values[values > 0])
        values = values[np.isfinite(values)]
        low, high = (values.min(), values.max()) if len(values) else (0.0, 1.0)
        limits = np.array([low, high]) + 0.06 * (high - low or 1.0) * np.array([-1, 1])
        return np.exp(limits) if self.neutral == 1 else limits

    def draw(self, ax: Axes, table: pd.DataFrame, *, upright: bool) -> Floats:
        """Returns its limits."""
        limits, name = self._limits(table), "y" if upright else "x"
        axis: Axis = ax.yaxis if upright else ax.xaxis
        if self.neutral == 1:
            ax.set(**{f"{name}scale": "log"})
            axis.set_major_locator(_RatioTicks())
            axis.set_minor_locator(NullLocator())
        ax.set(**{f"{name}lim": limits})
        axis.set_major_formatter(FuncFormatter(_in_full))
        axis.set_label_text(_wrapped(self.what, TITLE_WIDTH), **PLAIN)
        if self.neutral is not None:
            (ax.axhline if upright else ax.axvline)(self.neutral, color=GRAY, linewidth=0.8, zorder=0)
        return limits


def _claimed(table: pd.DataFrame) -> pd.DataFrame:
    """A row with no claim is not drawn."""
    return table.where(np.isfinite(table["stderr"]), axis=0)


def _marks(ax: Axes, places: Floats, values: Floats, marker: str, upright: bool, **style: Any) -> None:
    ax.plot(*((places, values) if upright else (values, places)), marker, zorder=3, **style)


def _ranges(
    ax: Axes, table: pd.DataFrame, places: Floats, limits: Floats, colour: str, upright: bool, level: str | None
) -> None:
    """An arrow marks a range that has no end. With a `level`, each kind of range is named in the legend."""
    for columns, name, style in RANGES:
        if columns[0] not in table or (columns[0] == "band_low" and table["band_low"].equals(table["low"])):
            continue
        ends, draw = table[columns].to_numpy(), ax.vlines if upright else ax.hlines
        draw(places, *np.clip(ends, *limits).T, color=colour, label=f"{level} {name}" if level else "", **style)
        beyond = ends[:, 0] < limits[0], ends[:, 1] > limits[1]
        for rows, edge, arrow in zip(beyond, limits, "v^" if upright else "<>", strict=True):
            _marks(ax, places[rows], np.full(rows.sum(), edge), arrow, upright, color=colour, clip_on=False)


def _name_places(ax: Axes, labels: Sequence[str], along: str, upright: bool) -> None:
    axis = ax.xaxis if upright else ax.yaxis
    axis.set_ticks(range(len(labels)), [_wrapped(label, LABEL_WIDTH) for label in labels], **PLAIN)
    axis.set_label_text(_wrapped(along, TITLE_WIDTH), **PLAIN)
    if upright:
        ax.set_xlim(-0.6, len(labels) - 0.4)
        ax.tick_params("x", labelrotation=0 if _fit_across(labels) else 90)
    else:
        ax.set_ylim(len(labels) - 0.4, -0.6)
    # Long labels leave the axes too narrow for three entries in a line.
    legend(ax, 3 if upright or max(map(len, labels)) <= 2 * SHORT_LABEL else 2)


def plot_rows(
    ax: Axes, table: pd.DataFrame, labels: Sequence[str], values: ValueAxis, sizes: pd.Series | None = None
) -> None:
    """A forest plot. Subgroups have `sizes`."""
    if sizes is not None:
        tied = (f"(n = {size:,})".replace(" ", "\N{NO-BREAK SPACE}") for size in sizes[table.index])
        labels = [f"{label} {size}" for label, size in zip(labels, tied, strict=True)]
    table, places = _claimed(table), np.arange(len(table), dtype=float)
    _ranges(ax, table, places, values.draw(ax, table, upright=False), BLUE, False, confidence(values.alpha))
    _marks(ax, places, table["estimate"].to_numpy(), "o", False, color="black", markersize=5)
    known = table["stderr"].notna()
    _name_places(ax, [one if k else f"{one} (no claim)" for one, k in zip(labels, known, strict=True)], "", False)


def _fit_across(labels: Sequence[str]) -> bool:
    return len(labels) * (max(map(len, labels)) + 1) <= LETTERS_ACROSS


def stand_across(levels: Sequence[str]) -> bool:
    """Short labels, such as years or periods, are turned if they must be."""
    return _fit_across(levels) or (max(map(len, levels)) <= SHORT_LABEL and len(levels) <= MOST_TURNED)


def plot_levels(
    ax: Axes,
    table: pd.DataFrame,
    factor: str,
    levels: Sequence[str],
    baseline: str | None,
    groups: Sequence[str],
    values: ValueAxis,
) -> None:
    """The table has, for each of the `levels` but any `baseline`, a row for each of the `groups`."""
    table, upright = _claimed(table), stand_across(levels)
    limits = values.draw(ax, table, upright=upright)
    places = np.array([k for k, level in enumerate(levels) if level != baseline], float)
    for k, group in enumerate(groups):
        rows, shifted = table.iloc[k :: len(groups)], places + 0.6 * ((k + 0.5) / len(groups) - 0.5)
        colour = f"C{k}" if group else BLUE
        _ranges(ax, rows, shifted, limits, colour, upright, None if k else confidence(values.alpha))
        style = {"color": colour if group else "black", "markersize": 6, "label": visible(group) or None}
        _marks(ax, shifted, rows["estimate"].to_numpy(), "o", upright, **style)
    if baseline is not None:
        style = {"color": "black", "markerfacecolor": "white", "label": "baseline"}
        _marks(ax, np.array([levels.index(baseline)]), np.array([values.neutral]), "o", upright, **style)
    _name_places(ax, levels, factor, upright)


def plot_curve(ax: Axes, table: pd.DataFrame, along: str, at: Floats, groups: Sequence[str], values: ValueAxis) -> None:
    """The table has, for each value, a row for each of the `groups`."""
    table = _claimed(table)
    limits = values.draw(ax, table, upright=True)
    for k, group in enumerate(groups):
        rows, colour = table.iloc[k :: len(groups)], f"C{k}" if group else BLUE
        for (columns, name, _), opacity in zip(RANGES, (0.08, 0.15, 0.3), strict=True):
            if columns[0] in rows:
                ends, label = (
                    np.clip(rows[columns].to_numpy(), *limits).T,
                    "" if k else f"{confidence(values.alpha)} {name}",
                )
                ax.fill_between(at, *ends, color=colour, alpha=opacity, linewidth=0, label=label)
        marker = "o" if len(at) <= MARKED_POINTS else ""
        ax.plot(at, rows["estimate"], color=colour, marker=marker, markersize=4, label=visible(group))
    ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=not (at % 1).any()))
    ax.set_xlabel(_wrapped(along, TITLE_WIDTH), **PLAIN)
    legend(ax)
