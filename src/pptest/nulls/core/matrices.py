"""Matrices with one column for each chosen coefficient."""

from typing import Any

import numpy as np

from pptest.arrays import Indices
from pptest.errors import HypothesisError
from pptest.nulls.core.checks import reals
from pptest.nulls.core.columns import Columns
from pptest.nulls.core.selection import Selection, select
from pptest.nulls.core.vectors import series_label


class Matrix:
    """A vector, a dense or sparse matrix, or a Series or frame whose labels name the coefficients."""

    def __init__(self, values: Any, what: str, selection: Selection) -> None:
        self.what, self.selection = what, selection
        self.keys = None
        if hasattr(values, "keys") and not hasattr(values, "tocsr"):
            if selection is not None:
                raise HypothesisError(f"{what} names its own columns, so `columns` must be left out.")
            self.keys = tuple(values.keys())
        if hasattr(values, "tocsr"):
            from scipy import sparse

            self.values = sparse.csr_array(values.reshape(1, -1) if values.ndim == 1 else values, copy=True)
            self.values.data = reals(self.values.data, what)
        else:
            self.values = np.atleast_2d(reals(values, what))
        if self.values.ndim != 2 or 0 in self.values.shape:
            raise HypothesisError(f"{what} must be a vector or a matrix, but its shape is {self.values.shape}.")

    def resolve(self, columns: Columns) -> tuple[Indices, Any]:
        """The coordinates whose column is not zero, sorted, and those columns."""
        width = self.values.shape[1]
        if self.keys is not None:
            chosen = select(tuple(series_label(key, columns) for key in self.keys), columns, repeats=False)
        elif self.selection is None and width == columns.n_columns:
            chosen = np.arange(width)
        else:
            chosen = select(self.selection, columns, repeats=False)
        if chosen.size != width:
            raise HypothesisError(f"{self.what} has {width} columns, for {chosen.size} coefficients.")
        order = np.argsort(chosen)
        order = order[(abs(self.values).sum(axis=0) > 0)[order]]
        if not order.size:
            raise HypothesisError(f"{self.what} is all zeros, so the hypothesis involves no coefficient.")
        return chosen[order], self.values[:, order]
