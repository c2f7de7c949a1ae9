"""The largest, or the smallest, of several coefficients lies between bounds."""

from typing import Any, ClassVar

import numpy as np

from pptest.arrays import Floats
from pptest.errors import HypothesisError
from pptest.nulls.core.base import CoordinateNull
from pptest.nulls.core.pieces import Halfspaces, Pieces
from pptest.nulls.core.selection import Selection
from pptest.nulls.core.text import bounded
from pptest.nulls.sets.box import checked_bounds


class Extreme(CoordinateNull):
    """Base of Maximum and Minimum. Times `sign`, no coefficient passes `cap`, and one reaches `floor`."""

    function: ClassVar[str]
    sign: ClassVar[int]

    def __init__(self, lower: Any = None, upper: Any = None, columns: Selection = None) -> None:
        super().__init__(columns)
        low, high = checked_bounds(lower, upper)
        if low.ndim:
            raise HypothesisError(f"The bounds on {self.function} must be single numbers.")
        self.lower, self.upper = float(low), float(high)
        self.floor, self.cap = sorted((self.sign * self.lower, self.sign * self.upper))

    @property
    def judges_each(self) -> bool:
        return True

    def _rises(self, v: Floats, scale: Floats) -> Floats:
        return np.maximum(self.floor - self.sign * v, 0.0) / scale

    def nearest(self, v: Floats, scale: Floats) -> Floats:
        member = np.minimum(self.sign * v, self.cap)
        if member.max() < self.floor:
            member[self._rises(v, scale).argmin()] = self.floor
        return self.sign * member

    def gap(self, v: Floats, scale: Floats) -> float:
        return float(max((np.maximum(self.sign * v - self.cap, 0.0) / scale).max(), self._rises(v, scale).min()))

    def pieces(self) -> Pieces:
        signs = self.sign * np.eye(len(self.coordinates))
        capped = Halfspaces.between(self.coordinates, signs, -np.inf, self.cap)
        if self.floor == -np.inf:
            return [(capped,)]
        return [(capped, Halfspaces.between(self.coordinates, row[None], self.floor, np.inf)) for row in signs]

    def __str__(self) -> str:
        written = f"{self.function}()" if self.selection is None else self.written(self.function)
        return bounded(written, self.lower, self.upper)


class Maximum(Extreme):
    """`lower <= the largest chosen coefficient <= upper`.

    Args:
        lower: the least value; none by default.
        upper: the largest.
        columns: names, positions, ranges such as "x0:x9" or patterns. By default all but the controls.

    Examples:
        >>> fit.test(pp.Maximum(lower=0.8, columns="x5:x9")).reject
        True
    """

    function = "max"
    sign = 1


class Minimum(Extreme):
    """`lower <= the smallest chosen coefficient <= upper`.

    Args:
        lower: the least value; none by default.
        upper: the largest.
        columns: names, positions, ranges such as "x0:x9" or patterns. By default all but the controls.

    Examples:
        >>> fit.test(pp.Minimum(upper=0, columns="x0:x2")).reject
        True
    """

    function = "min"
    sign = -1
