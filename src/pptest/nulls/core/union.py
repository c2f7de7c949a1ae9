"""At least one of several nulls holds."""

from collections.abc import Iterable

import numpy as np

from pptest.arrays import Floats
from pptest.nulls.core.base import Null
from pptest.nulls.core.composite import Composite
from pptest.nulls.core.pieces import Pieces, either


def cheapest(members: Iterable[Floats], v: Floats, scale: Floats) -> Floats:
    """The member nearest v in scaled ℓ1; of equals, the one that moves the fewest coordinates."""
    return min(members, key=lambda member: (np.sum(np.abs(member - v) / scale), np.count_nonzero(member != v)))


class Union(Composite):
    """The coefficients lie in at least one of `parts`. Also written `a | b`.

    Args:
        *parts: nulls, or their text.

    Examples:
        >>> fit.test(pp.Zero("x0") | pp.Zero("x1")).reject
        True
        >>> fit.test(pp.Union("x0 == 0", "x9 == 0")).reject
        False

    References:
        Berger (1982), Technometrics 24, 295–300.
    """

    def nearest(self, v: Floats, scale: Floats) -> Floats:
        return cheapest(self.projections(v, scale), v, scale)

    def gap(self, v: Floats, scale: Floats) -> float:
        return min(self.gaps(v, scale))

    def relaxed(self, v: Floats, scale: Floats) -> Null:
        if self.has_projection or self.bound_to is None:
            return self
        return Union([part.relaxed(v, scale) for part in self.parts]).bind(self.bound_to)

    def pieces(self) -> Pieces:
        return either(part.pieces() for part in self.parts)

    def __str__(self) -> str:
        return " or ".join(map(str, self.parts))
