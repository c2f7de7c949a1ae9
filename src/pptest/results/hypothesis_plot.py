"""A test: the estimates against the null, and the statistic on its null distribution."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from pptest.arrays import Indices
from pptest.checks import require_choice, require_count
from pptest.errors import InputError
from pptest.results.plots.axes import BLUE, GRAY, ORANGE, PALE, label, legend, name_rows, new_axes
from pptest.results.plots.ranges import draw_ranges, row_factors, view
from pptest.results.test_result import TestResult


def _leading(result: TestResult, top: int) -> Indices:
    named = {entry.name for entry in result.conflicts}
    involved = np.isin(np.arange(len(result.names)), result.null.involved)
    sizes = np.maximum(np.abs(result.estimate - result.projection), np.abs(result.estimate))
    sizes = sizes if result.stderr is None else sizes / result.stderr
    conflicting = np.array([name in named for name in result.names])
    chosen = np.lexsort((-sizes, ~conflicting, ~involved))[: min(top, involved.sum() or top)]
    return np.sort(chosen) if involved.sum() <= top else chosen


def _projection_panel(result: TestResult, ax: Axes, top: int, scale: str) -> None:
    chosen = _leading(result, top)
    factors, unit = row_factors(np.ones(len(chosen)) if result.spreads is None else result.spreads[chosen], scale)
    estimate, projection = result.estimate[chosen] * factors, result.projection[chosen] * factors
    places, about = np.arange(len(chosen)), "initial estimate" if result.stderr is None else "estimate ± 2 s.e."
    ax.plot(estimate, places, "o", color=BLUE, markersize=5, label=about, zorder=3)
    ax.plot(projection, places, "D", color=ORANGE, fillstyle="none", label="nearest under the null", zorder=3)
    if result.stderr is None:
        ax.hlines(places, estimate, projection, color=GRAY, linewidth=1)
    else:
        errors = result.stderr[chosen] * factors
        ends = np.column_stack([estimate - 2 * errors, estimate + 2 * errors])
        kept = np.concatenate([part[np.abs(estimate - projection) > 2 * errors] for part in (estimate, projection)])
        draw_ranges(ax, ends, view(estimate, errors, ends, kept), color=BLUE, linewidth=1)
    name_rows(ax, [label(result.names[j]) for j in chosen])
    ax.set_xlabel(f"coefficient{unit}")
    legend(ax)


def _statistic_panel(result: TestResult, ax: Axes) -> None:
    ax.hist(result.reference, bins=40, density=True, color=PALE, label="under the null")
    ax.axvline(result.statistic, color=ORANGE, linewidth=2, label="observed")
    if np.isfinite(result.critical_value):
        ax.axvline(result.critical_value, color="black", linestyle="--", linewidth=1, label="critical value")
    ax.set(xlabel="statistic", yticks=[])
    legend(ax)


def plot_result(
    result: TestResult, ax: Any = None, *, top: int = 15, kind: str | None = None, scale: str = "auto"
) -> Any:
    """Both panels on a pair of axes, or on one the `kind`: "projection" (the default) or "statistic"."""
    require_count("top", top, 1)
    if kind is not None:
        require_choice("kind", kind, ("projection", "statistic"))
    if ax is None:
        ax = new_axes(1 if kind else 2, 4.0)
    panels = list(np.ravel(ax))
    if len(panels) not in (1, 2) or not all(isinstance(panel, Axes) for panel in panels):
        raise InputError("ax must be one Matplotlib Axes, or a pair of them.")
    if len(panels) == 2 or kind != "statistic":
        _projection_panel(result, panels[0], top, scale)
    if len(panels) == 2 or kind == "statistic":
        _statistic_panel(result, panels[-1])
    return ax
