"""Pictures of a fit and of a test. Each shows a few leading coefficients, however many there are."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from pptest.arrays import Floats
from pptest.checks import require_choice, require_count
from pptest.errors import InputError
from pptest.nulls import Quantity
from pptest.results.passage import SMALLEST_PVALUE, shortened
from pptest.results.table import leading
from pptest.results.test_result import TestResult
from pptest.writing import visible

BLUE, ORANGE, GRAY = "#0072b2", "#d55e00", "#8c8c8c"
SET_COLORS = (ORANGE, BLUE, "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
LONGEST_LABEL = 32


def _new_axes(count: int, height: float) -> Any:
    from matplotlib import pyplot

    return pyplot.subplots(1, count, figsize=(4.5 * count + 2, height), layout="constrained")[1]


def _one_axes(ax: Any, height: float) -> Axes:
    if ax is not None and not isinstance(ax, Axes):
        raise InputError(f"ax must be a Matplotlib Axes, not {type(ax).__name__}. Give other options by name.")
    return ax or _new_axes(1, height)


def _name_rows(ax: Axes, names: Sequence[str]) -> None:
    labels = [shortened(visible(name), LONGEST_LABEL) for name in names]
    ax.set_yticks(range(len(names)), labels, parse_math=False, usetex=False)
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.axvline(0, color=GRAY, linewidth=0.8, zorder=0)
    ax.set_xlabel("coefficient")


def _legend(ax: Axes) -> None:
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, fontsize="small", borderpad=0)


def plot_table(table: pd.DataFrame, ax: Axes | None, top: int, alpha: float) -> Axes:
    """The `top` coefficients with the smallest p-values. An arrow marks an end that is unbounded."""
    require_count("top", top, 1)
    rows = leading(table, top)
    ax = _one_axes(ax, 1.4 + 0.22 * len(rows))
    values = np.append(rows[["estimate", "band_low", "band_high"]].to_numpy(), 0.0)
    low, high = values[np.isfinite(values)].min(), values[np.isfinite(values)].max()
    left, right = low - 0.06 * (high - low or 1), high + 0.06 * (high - low or 1)
    places, level = np.arange(len(rows)), f"{100 * (1 - alpha):g} %"
    for ends, width, label in (
        (["band_low", "band_high"], 1.0, f"{level} band, all at once"),
        (["low", "high"], 3.5, "one at a time"),
    ):
        ax.hlines(places, *rows[ends].clip(left, right).to_numpy().T, color=GRAY, linewidth=width, label=label)
    for end, edge, marker in (("band_low", left, "<"), ("band_high", right, ">")):
        unbounded = places[np.isinf(rows[end])]
        ax.plot([edge] * len(unbounded), unbounded, marker, color=GRAY, markersize=5)
    colors = np.where(rows["pvalue_adjusted"] <= alpha, ORANGE, BLUE).tolist()
    ax.scatter(rows["estimate"], places, c=colors, s=22, zorder=3)
    _name_rows(ax, rows.index)
    ax.set_xlabel("coefficient (orange: the band excludes zero)")
    _legend(ax)
    return ax


def _projection_panel(result: TestResult, ax: Axes, top: int) -> None:
    named = {entry.name for entry in result.conflicts}
    involved = np.isin(np.arange(len(result.names)), result.null.involved)
    gaps, sizes = np.abs(result.estimate - result.projection), np.abs(result.estimate)
    conflicting = np.array([name in named for name in result.names])
    chosen = np.lexsort((-np.maximum(gaps, sizes), ~conflicting, ~involved))[: min(top, involved.sum() or top)]
    if involved.sum() <= top:
        chosen.sort()
    estimate, projection, places = result.estimate[chosen], result.projection[chosen], range(len(chosen))
    ax.hlines(places, estimate, projection, color=GRAY, linewidth=1)
    ax.plot(estimate, places, "o", color=BLUE, markersize=5, label="estimate")
    ax.plot(projection, places, "D", color=ORANGE, fillstyle="none", label="nearest under the null")
    _name_rows(ax, [result.names[j] for j in chosen])
    _legend(ax)


def _statistic_panel(result: TestResult, ax: Axes) -> None:
    ax.hist(result.reference, bins=40, density=True, color="#c8c8c8", label="under the null")
    ax.axvline(result.statistic, color=ORANGE, linewidth=2, label="observed")
    if np.isfinite(result.critical_value):
        ax.axvline(result.critical_value, color="black", linestyle="--", linewidth=1, label="critical value")
    ax.set(xlabel="statistic", yticks=[])
    _legend(ax)


def plot_result(result: TestResult, ax: Any = None, *, top: int = 15, kind: str | None = None) -> Any:
    """Both panels on a pair of axes, or on one the `kind`: "projection" (the default) or "statistic"."""
    require_count("top", top, 1)
    if kind is not None:
        require_choice("kind", kind, ("projection", "statistic"))
    if ax is None:
        ax = _new_axes(1 if kind else 2, 4.0)
    panels = list(np.ravel(ax))
    if len(panels) not in (1, 2) or not all(isinstance(panel, Axes) for panel in panels):
        raise InputError("ax must be one Matplotlib Axes, or a pair of them.")
    if len(panels) == 2 or kind != "statistic":
        _projection_panel(result, panels[0], top)
    if len(panels) == 2 or kind == "statistic":
        _statistic_panel(result, panels[-1])
    return ax


def plot_pvalues(parsed: Quantity, values: Floats, pvalues: Floats, ax: Axes | None, alpha: float) -> Axes:
    pvalues = np.maximum(pvalues, SMALLEST_PVALUE)
    ax = _one_axes(ax, 3.5)
    ax.semilogy(values, pvalues, marker="o" if parsed.kind == "sparsity" else "", color=BLUE, label="p-value")
    ax.axhline(alpha, color=ORANGE, linestyle="--", linewidth=1, label=f"level {alpha:g}: rejected below it")
    relation = {"betamin": ">=", "linear": "==", "ratio": "=="}.get(parsed.kind, "<=")
    label = f"c in the hypothesis {shortened(visible(parsed.text), 50)} {relation} c"
    ax.set_xlabel(label, parse_math=False, usetex=False)
    ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=parsed.kind == "sparsity"))
    ax.set_ylabel("p-value")
    _legend(ax)
    return ax


def plot_signals(names: Sequence[str], inclusion: Floats, sets: Sequence[tuple[str, Sequence[str]]], ax: Any) -> Axes:
    """`sets` holds each one's lead and members. A bar under the axis marks where the members lie."""
    ax, places = _one_axes(ax, 3.2), {name: place for place, name in enumerate(names)}
    ax.vlines(range(len(names)), 0, inclusion, color="#c8c8c8", linewidth=1)
    for number, (lead, members) in enumerate(sets):
        chosen, color = [places[name] for name in members], SET_COLORS[number % len(SET_COLORS)]
        more = f" + {len(members) - 1}" * (len(members) > 1)
        label = shortened(visible(lead), LONGEST_LABEL).replace("$", r"\$") + more
        ax.plot(
            chosen, inclusion[chosen], "o", color=color, markersize=4, label=label if number < len(SET_COLORS) else None
        )
        ax.plot(chosen, [-0.05] * len(chosen), "|", color=color, markersize=8)
    ax.set(xlabel="column, in the order given", ylabel="probability of an effect", ylim=(-0.1, 1.05))
    if sets:
        _legend(ax)
    return ax
