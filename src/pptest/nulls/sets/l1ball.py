"""The sizes of the coefficients add up to no more than a radius."""

from itertools import product

import numpy as np

from pptest.arrays import Floats
from pptest.nulls.core.base import CoordinateNull
from pptest.nulls.core.checks import EmptySetError, real
from pptest.nulls.core.pieces import Halfspaces, Pieces
from pptest.nulls.core.selection import Selection
from pptest.nulls.core.text import number

# The ball has a face for each pattern of signs. They are listed for up to this many coefficients.
MOST_LISTED = 12


def allot(wanted: Floats, priority: Floats, budget: float) -> Floats:
    """Share out a budget, serving in full those of the highest priority first."""
    order = np.argsort(-priority, kind="stable")
    spent = np.concatenate([[0.0], np.cumsum(wanted[order])[:-1]])
    shares = np.empty(wanted.size)
    shares[order] = np.clip(budget - spent, 0.0, wanted[order])
    return shares


class L1Ball(CoordinateNull):
    """Σ|β_j| <= radius over the chosen coefficients.

    Args:
        radius: the largest sum.
        columns: names, positions, ranges such as "x0:x9" or patterns. By default all but the controls.

    Examples:
        >>> fit.test(pp.L1Ball(1, "x0:x4")).reject
        True
    """

    def __init__(self, radius: float, columns: Selection = None) -> None:
        super().__init__(columns)
        self.radius = real(radius, "The radius")
        if self.radius < 0:
            raise EmptySetError(f"a sum of sizes cannot be at most {self.radius:g}")

    @property
    def judges_each(self) -> bool:
        return True

    def nearest(self, v: Floats, scale: Floats) -> Floats:
        return np.sign(v) * allot(np.abs(v), -scale, self.radius)

    def gap(self, v: Floats, scale: Floats) -> float:
        size = np.abs(v)
        order = np.argsort(-size / scale)
        # Every subset of the coordinates must fit in the ball; the hardest is a leading one in this order.
        return max(0.0, float(np.max((np.cumsum(size[order]) - self.radius) / np.cumsum(scale[order]))))

    def pieces(self) -> Pieces:
        if len(self.coordinates) > MOST_LISTED:
            return None
        faces = np.array(list(product((-1.0, 1.0), repeat=len(self.coordinates))))
        return [(Halfspaces.between(self.coordinates, faces, -np.inf, self.radius),)]

    def __str__(self) -> str:
        return f"{self.written('l1')} <= {number(self.radius)}"
