"""Coefficients equal to given values."""

from typing import Any

from pptest.arrays import Floats, Indices
from pptest.nulls.core.columns import Columns
from pptest.nulls.core.selection import Selection
from pptest.nulls.core.vectors import Vector
from pptest.nulls.sets.box import Box, bounds_text


class Zero(Box):
    """The chosen coefficients are all zero.

    Args:
        columns: names, positions, ranges such as "x0:x9" or patterns. By default all but the controls.

    Examples:
        >>> fit.test(pp.Zero("x2:x9")).reject
        True
        >>> fit.test(pp.Zero("x3:x9")).reject
        False
    """

    def __init__(self, columns: Selection = None) -> None:
        super().__init__(0.0, 0.0, columns)

    @property
    def values(self) -> Floats:
        """A zero for each involved coordinate."""
        return self.lower

    def __str__(self) -> str:
        return "zero()" if self.selection is None else self.written("zero")


class Point(Box):
    """The coefficients equal `values`: a vector over the columns of X, or a mapping or Series by name.

    A coefficient that a mapping leaves out is not constrained.

    Args:
        values: a vector, a mapping or a Series.

    Examples:
        >>> fit.test(pp.Point({"x0": 1, "x1": 0})).reject
        True
    """

    def __init__(self, values: Any) -> None:
        self._vector = Vector(values, "The point")
        self.lower, self.upper = self._given = self._vector.values, self._vector.values

    @property
    def values(self) -> Floats:
        """The value of each involved coordinate."""
        return self.lower

    def resolve(self, columns: Columns) -> Indices:
        coordinates, self.lower = self._vector.resolve(columns)
        self.upper = self.lower
        return coordinates

    def __str__(self) -> str:
        labels = self._vector.labels(None) if self.bound_to is None else self.coordinates.tolist()
        return bounds_text(labels, self.values, self.values, self.bound_to)
