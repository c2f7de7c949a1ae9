"""A ratio of two linear combinations lies between bounds."""

from typing import Any

import numpy as np

from pptest.arrays import Floats, Indices
from pptest.errors import HypothesisError
from pptest.nulls.core.affine import Affine
from pptest.nulls.core.base import CoordinateNull
from pptest.nulls.core.checks import EmptySetError
from pptest.nulls.core.columns import Columns
from pptest.nulls.core.pieces import Pieces
from pptest.nulls.core.text import bounded
from pptest.nulls.core.union import Union
from pptest.nulls.sets.box import checked_bounds
from pptest.nulls.sets.linear import Linear


def quotient_text(numerator: Affine, denominator: Affine, columns: Columns | None) -> str:
    """`numerator / denominator`, with parentheses where they are needed."""
    return " / ".join(
        side.text(columns) if [w for _, w in side.terms] == [1] and not side.constant else f"({side.text(columns)})"
        for side in (numerator, denominator)
    )


class Ratio(CoordinateNull):
    """`lower <= numerator / denominator <= upper`, with its limit points, for either sign of the denominator.

    The numerator and the denominator are each a name, or a mapping from names to weights.

    Args:
        numerator: a name, or weights by name.
        denominator: likewise.
        lower: the least ratio; none by default.
        upper: the largest.

    Examples:
        >>> fit.test(pp.Ratio("x0", "x1", lower=3)).reject
        True

    References:
        Fieller (1954), Some problems in interval estimation, JRSS B 16, 175–185.
    """

    def __init__(self, numerator: Any, denominator: Any, lower: Any = None, upper: Any = None) -> None:
        self.numerator, self.denominator = Affine.of(numerator), Affine.of(denominator)
        low, high = checked_bounds(lower, upper)
        if low.ndim:
            raise HypothesisError("The bounds on a ratio must be single numbers.")
        self.lower, self.upper = float(low), float(high)

    def resolve(self, columns: Columns) -> Indices:
        sides = [self._side(sign) for sign in self._possible_signs(columns)]
        if not sides:
            raise EmptySetError(f"{self} never holds")
        self.sides = Union(sides).bind(columns)
        return self.sides.coordinates

    def _side(self, sign: int) -> Linear:
        rows = [self.denominator.times(sign)]
        for end, direction in ((self.lower, sign), (self.upper, -sign)):
            if np.isfinite(end):
                rows.append(self.numerator.minus(self.denominator, end).times(direction))
        return Linear(rows, lower=0.0)

    def _possible_signs(self, columns: Columns) -> list[int]:
        """The signs of the denominator at which the ratio can meet its bounds."""
        coordinates, weights = self.denominator.resolve(columns)
        if not coordinates.size:
            raise HypothesisError(f"The denominator in {self} involves no coefficient.")
        above = dict(zip(*(part.tolist() for part in self.numerator.resolve(columns)), strict=True))
        slope = above.get(coordinates[0], 0.0) / weights[0]
        rest = self.numerator.minus(self.denominator, slope)
        if rest.resolve(columns)[0].size:
            return [1, -1]
        # The ratio is slope + constant / denominator, so on each side it stays above, below or at the slope.
        reaches = {1: self.upper > slope, -1: self.lower < slope, 0: self.lower <= slope <= self.upper}
        return [sign for sign in (1, -1) if reaches[int(np.sign(rest.constant)) * sign]]

    def nearest(self, v: Floats, scale: Floats) -> Floats:
        return self.sides.nearest(v, scale)

    def gap(self, v: Floats, scale: Floats) -> float:
        return self.sides.gap(v, scale)

    def pieces(self) -> Pieces:
        return self.sides.pieces()

    def __str__(self) -> str:
        return bounded(quotient_text(self.numerator, self.denominator, self.bound_to), self.lower, self.upper)
