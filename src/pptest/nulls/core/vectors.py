"""Numbers given for coordinates, by position or by name."""

from typing import Any

import numpy as np

from pptest.arrays import Floats, Indices
from pptest.errors import HypothesisError
from pptest.nulls.core.checks import reals
from pptest.nulls.core.columns import Columns
from pptest.nulls.core.selection import Name, select


def label(key: Any) -> Any:
    """The key of a mapping as the selection of exactly one column."""
    return Name(key, single=True) if isinstance(key, str) else key


def series_label(key: Any, columns: Columns | None) -> Any:
    """A pandas label: a frame whose columns are numbered has those numbers as its names."""
    return label(str(key) if columns is not None and str(key) in columns.positions else key)


class Vector:
    """One number for each column of X, or a mapping or Series with a number for some names."""

    def __init__(self, values: Any, what: str) -> None:
        self.what = what
        self.keys: tuple[Any, ...] | None = None
        self.from_pandas = hasattr(values, "items") and hasattr(values, "index")
        if hasattr(values, "items"):
            pairs = list(values.items())
            self.keys = tuple(key for key, _ in pairs)
            values = [value for _, value in pairs]
        self.values = reals(values, what)
        if self.values.ndim != 1 or not self.values.size:
            raise HypothesisError(f"{what} must be a vector or a mapping by name, and not empty.")

    def labels(self, columns: Columns | None) -> tuple[Any, ...]:
        """A selection for each value."""
        if self.keys is None:
            return tuple(range(self.values.size))
        return tuple(series_label(key, columns) if self.from_pandas else label(key) for key in self.keys)

    def resolve(self, columns: Columns) -> tuple[Indices, Floats]:
        """The coordinates, sorted, and their values."""
        if self.keys is None:
            if self.values.size != columns.n_columns:
                raise HypothesisError(
                    f"{self.what} has {self.values.size} entries, but X has {columns.n_columns} columns."
                )
            return np.arange(columns.n_columns), self.values
        positions = select(self.labels(columns), columns, repeats=False)
        if positions.size != self.values.size:
            raise HypothesisError(f"Each key of {self.what.lower()} must stand for one column.")
        order = np.argsort(positions)
        return positions[order], self.values[order]
