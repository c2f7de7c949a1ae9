"""At most s coefficients are not zero."""

import numpy as np

from pptest.arrays import Floats
from pptest.nulls.core.base import CoordinateNull
from pptest.nulls.core.checks import count
from pptest.nulls.core.selection import Selection


def largest_dropped(sizes: Floats, kept: int) -> float:
    """The largest size that is left once the `kept` largest are set aside."""
    return 0.0 if kept >= sizes.size else float(np.partition(sizes, -kept - 1)[-kept - 1])


class Sparsity(CoordinateNull):
    """At most `s` of the chosen coefficients differ from zero.

    Args:
        s: the most coefficients that may differ from zero.
        columns: names, positions, ranges such as "x0:x9" or patterns. By default all but the controls.

    Examples:
        >>> fit.test(pp.Sparsity(2)).reject
        True
        >>> fit.test(pp.Sparsity(3)).reject
        False

    References:
        Example 1.1 of Zhu and Bradic (2017), arXiv:1705.01024.
    """

    def __init__(self, s: int, columns: Selection = None) -> None:
        super().__init__(columns)
        self.s = count(s, "The number of non-zero coefficients")

    @property
    def judges_each(self) -> bool:
        return self.s > 0

    def nearest(self, v: Floats, scale: Floats) -> Floats:
        """Keep the s largest scaled entries (Lemma 2). Spare places go to entries that move at no cost."""
        kept = np.lexsort((v == 0, -np.abs(v) / scale))[: self.s]
        member = np.zeros_like(v)
        member[kept] = v[kept]
        return member

    def gap(self, v: Floats, scale: Floats) -> float:
        return largest_dropped(np.abs(v) / scale, self.s)

    def __str__(self) -> str:
        return f"{self.written('sparsity')} <= {self.s}"
