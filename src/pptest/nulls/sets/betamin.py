"""No coefficient is small without being zero."""

import numpy as np

from pptest.arrays import Floats
from pptest.errors import HypothesisError
from pptest.nulls.core.base import CoordinateNull
from pptest.nulls.core.checks import real
from pptest.nulls.core.selection import Selection
from pptest.nulls.core.text import number


class BetaMin(CoordinateNull):
    """Each chosen coefficient is zero, or at least `c` in size.

    Args:
        c: the least size of an effect.
        columns: names, positions, ranges such as "x0:x9" or patterns. By default all but the controls.

    Examples:
        >>> fit.test(pp.BetaMin(2)).reject
        True
        >>> fit.test(pp.BetaMin(0.8)).reject
        False

    References:
        Example 1.2 of Zhu and Bradic (2017), arXiv:1705.01024.
    """

    def __init__(self, c: float, columns: Selection = None) -> None:
        super().__init__(columns)
        self.c = real(c, "The smallest effect")
        if self.c < 0:
            raise HypothesisError(f"The smallest effect is a size, so it cannot be {number(self.c)}.")

    @property
    def judges_each(self) -> bool:
        return True

    def nearest(self, v: Floats, scale: Floats) -> Floats:
        """Move each small entry to the nearer of 0 and ±c (Lemma 3)."""
        size = np.abs(v)
        return np.where(size < self.c / 2, 0.0, np.copysign(np.maximum(size, self.c), v))

    def gap(self, v: Floats, scale: Floats) -> float:
        size = np.abs(v)
        return max(0.0, float(np.max(np.minimum(size, self.c - size) / scale)))

    def __str__(self) -> str:
        return f"{self.written('betamin')} >= {number(self.c)}"
