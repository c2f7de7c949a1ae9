"""Linear equalities and inequalities."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pptest.arrays import Floats, Indices
from pptest.errors import HypothesisError
from pptest.nulls.core.affine import Affine
from pptest.nulls.core.base import CoordinateNull
from pptest.nulls.core.checks import EmptySetError
from pptest.nulls.core.columns import Columns
from pptest.nulls.core.matrices import Matrix
from pptest.nulls.core.pieces import Halfspaces, Pieces
from pptest.nulls.core.selection import Selection
from pptest.nulls.core.text import bounded
from pptest.nulls.core.vectors import label
from pptest.nulls.geometry.polyhedron import Polyhedron
from pptest.nulls.sets.box import checked_bounds, spread

MAX_PRINTED_ENTRIES = 200


def stack_rows(rows: list[tuple[Indices, Floats]]) -> tuple[Indices, Any]:
    """The coordinates that the rows use, sorted, and the matrix over them."""
    if len(rows) == 1:
        return rows[0][0], rows[0][1][None, :]
    from scipy import sparse

    coordinates, slots = np.unique(np.concatenate([used for used, _ in rows]), return_inverse=True)
    starts = np.cumsum([0, *(used.size for used, _ in rows)])
    weights = np.concatenate([weights for _, weights in rows])
    return coordinates, sparse.csr_array((weights, slots, starts), shape=(len(rows), coordinates.size))


class Linear(CoordinateNull):
    """`lower <= Aβ <= upper`, or `Aβ == equals`.

    `A` is a vector or a dense or sparse matrix over `columns` (by default, the columns of X), a Series or
    frame labelled by name, a mapping from names to weights, or a list of such mappings.

    Args:
        A: the constraints, one a row.
        lower: a number, or one for each row.
        upper: likewise.
        columns: those that the entries of a row stand for.
        equals: in place of both bounds.

    Examples:
        >>> fit.test(pp.Linear({"x0": 1, "x9": -1}, equals=0)).reject
        True
    """

    A: Any

    def __init__(
        self, A: Any, lower: Any = None, upper: Any = None, columns: Selection = None, *, equals: Any = None
    ) -> None:
        super().__init__(columns)
        if equals is not None:
            if lower is not None or upper is not None:
                raise HypothesisError("Give either `equals`, or `lower` and `upper`.")
            lower = upper = equals
        rows = [A] if isinstance(A, Mapping | Affine) and not hasattr(A, "tocsr") else A
        self._rows: list[Affine] = []
        self._matrix = None
        if isinstance(rows, list | tuple) and rows and all(isinstance(row, Mapping | Affine) for row in rows):
            if columns is not None:
                raise HypothesisError("A names its own columns, so `columns` must be left out.")
            self._rows = [Affine.of(row) for row in rows]
        else:
            self._matrix = Matrix(A, "A", self.selection)
            self.A = self._matrix.values
        height = len(self._rows) or self.A.shape[0]
        constants = np.array([row.constant for row in self._rows] or 0.0)
        if not np.isfinite(constants).all():
            raise HypothesisError("A constant is too large to be represented.")
        self.lower, self.upper = (spread(end, height, "rows") - constants for end in checked_bounds(lower, upper))

    def resolve(self, columns: Columns) -> Indices:
        if self._matrix is not None:
            coordinates, self.A = self._matrix.resolve(columns)
        else:
            coordinates, self.A = stack_rows([row.resolve(columns) for row in self._rows])
        if not coordinates.size:
            if (self.lower > 0).any() or (self.upper < 0).any():
                raise EmptySetError(f"{self} never holds")
            raise HypothesisError(f"The terms of {self} cancel, so it involves no coefficient.")
        self._polyhedron = None
        if self.lower.size > 1:
            self._polyhedron = Polyhedron(self.A, self.lower, self.upper)
            if self._polyhedron.is_empty():
                raise EmptySetError("the linear constraints contradict each other")
        elif hasattr(self.A, "toarray"):
            self.A = self.A.toarray()
        return coordinates

    def _shortfall(self, v: Floats) -> float:
        value = float(self.A[0] @ v)
        return min(max(value, self.lower[0]), self.upper[0]) - value

    def nearest(self, v: Floats, scale: Floats) -> Floats:
        if self._polyhedron is not None:
            return self._polyhedron.nearest(v, scale)
        # With one row, the coordinate that buys the most change for its cost does all the moving.
        j = np.argmax(np.abs(self.A[0]) * scale)
        member = v.copy()
        if self._shortfall(v):
            target = self.lower[0] if self._shortfall(v) > 0 else self.upper[0]
            member[j] = 0.0
            member[j] = (target - self.A[0] @ member) / self.A[0, j]
        return member

    def gap(self, v: Floats, scale: Floats) -> float:
        if self._polyhedron is not None:
            return self._polyhedron.gap(v, scale)
        return abs(self._shortfall(v)) / float(np.abs(self.A[0]) @ scale)

    def pieces(self) -> Pieces:
        return [(Halfspaces.between(self.coordinates, self.A, self.lower, self.upper),)]

    def _printed_rows(self) -> list[Affine]:
        """The rows by name, or none where only a description will do."""
        if self._matrix is None:
            return [Affine(row.terms) for row in self._rows]
        labels: Any = self._matrix.keys or self.selection or range(self.A.shape[1])
        if self.bound_to is not None:
            labels = self.coordinates.tolist()
        listed = isinstance(labels, list | tuple | range) and len(labels) == self.A.shape[1]
        if not listed or isinstance(labels[0], bool) or (self.A != 0).sum() > MAX_PRINTED_ENTRIES:
            return []
        from scipy import sparse

        A = sparse.csr_array(self.A)
        terms = [(label(labels[j]), float(weight)) for j, weight in zip(A.indices, A.data, strict=True)]
        return [
            Affine(tuple(terms[start:stop]) or ((label(labels[0]), 0.0),))
            for start, stop in zip(A.indptr[:-1], A.indptr[1:], strict=True)
        ]

    def __str__(self) -> str:
        rows = self._printed_rows()
        if not rows:
            height, width = self.A.shape
            if height == 1:
                return bounded(f"a linear combination of {width} coefficients", self.lower[0], self.upper[0])
            return f"{height} linear constraints on {width} coefficients"
        return " and ".join(
            bounded(row.text(self.bound_to), low, high)
            for row, low, high in zip(rows, self.lower, self.upper, strict=True)
            if np.isfinite(low) or np.isfinite(high)
        )
