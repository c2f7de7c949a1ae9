"""Each coefficient lies between two bounds."""

from typing import Any

import numpy as np

from pptest.arrays import Floats, Indices
from pptest.errors import HypothesisError
from pptest.nulls.core.base import CoordinateNull
from pptest.nulls.core.checks import EmptySetError, reals
from pptest.nulls.core.columns import Columns
from pptest.nulls.core.pieces import Halfspaces, Pieces
from pptest.nulls.core.selection import Selection, select
from pptest.nulls.core.text import bounded
from pptest.nulls.core.wording import describe


def checked_bounds(lower: Any, upper: Any) -> tuple[Floats, Floats]:
    """Two bounds of one shape, each a number or a vector. None is no bound."""
    if hasattr(lower, "items") or hasattr(upper, "items"):
        raise HypothesisError("Bounds are matched by position. Give numbers or plain vectors, without labels.")
    low = reals(-np.inf if lower is None else lower, "The lower bound", infinite=True)
    high = reals(np.inf if upper is None else upper, "The upper bound", infinite=True)
    if max(low.ndim, high.ndim) > 1 or (low.ndim and high.ndim and low.size != high.size):
        raise HypothesisError(f"The bounds have shapes {low.shape} and {high.shape}. Give vectors of one length.")
    low, high = np.broadcast_arrays(low, high)
    crossed = (low > high) | (low == np.inf) | (high == -np.inf)
    if crossed.any():
        raise EmptySetError(f"no number is at least {low[crossed][0]:g} and at most {high[crossed][0]:g}")
    if not (np.isfinite(low) | np.isfinite(high)).any():
        raise HypothesisError("Give a finite lower bound, a finite upper bound or both.")
    return low, high


def spread(bound: Floats, size: int, what: str) -> Floats:
    """The bound repeated, or checked, for `size` things."""
    if bound.ndim and bound.size != size:
        raise HypothesisError(f"The bounds have {bound.size} entries, for {size} {what}.")
    return np.full(size, bound)


def bounds_text(labels: Any, lower: Floats, upper: Floats, columns: Columns | None) -> str:
    """One clause for each distinct pair of bounds."""
    alike: dict[tuple[float, float], list[Any]] = {}
    for item, low, high in zip(labels, lower.tolist(), upper.tolist(), strict=True):
        if (low, high) != (-np.inf, np.inf):
            alike.setdefault((low, high), []).append(item)
    clauses = []
    for ends, items in alike.items():
        names = describe(tuple(items), columns)
        if len(items) == 1:
            clauses.append(bounded(names, *ends))
        else:
            clauses.append(f"zero({names})" if ends == (0, 0) else bounded(f"each({names})", *ends))
    return " and ".join(clauses)


class Box(CoordinateNull):
    """`lower <= β_j <= upper` for each chosen j. A bound is a number, or a vector over `columns`.

    Args:
        lower: the least values; none by default.
        upper: the largest.
        columns: names, positions, ranges such as "x0:x9" or patterns. By default all but the controls.

    Examples:
        >>> fit.test(pp.Box(-0.5, 0.5, "x0:x9")).reject
        True
    """

    def __init__(self, lower: Any = None, upper: Any = None, columns: Selection = None) -> None:
        super().__init__(columns)
        self.lower, self.upper = self._given = checked_bounds(lower, upper)

    @property
    def judges_each(self) -> bool:
        return not self._given[0].ndim and bool(np.any(self._given))

    def resolve(self, columns: Columns) -> Indices:
        low, high = self._given
        if self.selection is None and low.ndim and low.size == columns.n_columns:
            chosen: Indices = np.arange(columns.n_columns)
        else:
            chosen = select(self.selection, columns, repeats=not low.ndim)
        low, high = spread(low, chosen.size, "columns"), spread(high, chosen.size, "columns")
        order = np.argsort(chosen)
        order = order[(np.isfinite(low) | np.isfinite(high))[order]]
        self.lower, self.upper = low[order], high[order]
        return chosen[order]

    def nearest(self, v: Floats, scale: Floats) -> Floats:
        return np.clip(v, self.lower, self.upper)

    def gap(self, v: Floats, scale: Floats) -> float:
        return float(np.max(np.abs(v - self.nearest(v, scale)) / scale))

    def pieces(self) -> Pieces:
        return [(Halfspaces.box(self.coordinates, self.lower, self.upper),)]

    def __str__(self) -> str:
        low, high = self._given
        if not low.ndim:
            return bounded("each()" if self.selection is None else self.written("each"), float(low), float(high))
        if self.bound_to is not None:
            return bounds_text(self.coordinates.tolist(), self.lower, self.upper, self.bound_to)
        labels = range(low.size) if self.selection is None else self.selection
        if isinstance(labels, range | tuple) and len(labels) == low.size and not isinstance(labels[0], bool):
            return bounds_text(labels, low, high, None)
        return f"{self.written('each')} within its own bounds"


class NonNegative(Box):
    """No chosen coefficient is negative.

    Args:
        columns: names, positions, ranges such as "x0:x9" or patterns. By default all but the controls.

    Examples:
        >>> fit.test(pp.NonNegative()).reject
        False
    """

    def __init__(self, columns: Selection = None) -> None:
        super().__init__(0.0, None, columns)

    def __str__(self) -> str:
        return "nonnegative()" if self.selection is None else self.written("nonnegative")


class NonPositive(Box):
    """No chosen coefficient is positive.

    Args:
        columns: names, positions, ranges such as "x0:x9" or patterns. By default all but the controls.

    Examples:
        >>> fit.test(pp.NonPositive()).reject
        True
    """

    def __init__(self, columns: Selection = None) -> None:
        super().__init__(None, 0.0, columns)

    def __str__(self) -> str:
        return "nonpositive()" if self.selection is None else self.written("nonpositive")
