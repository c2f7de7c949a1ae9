"""Sequences that bend one way."""

import numpy as np

from pptest.arrays import Floats, Indices
from pptest.nulls.geometry.polyhedron import Polyhedron
from pptest.nulls.sets.sequence import DifferenceShape, known, rising_ratio


def _lower_hull(places: Indices, heights: Floats) -> Indices:
    """Which points are the corners of the greatest convex function under them all."""
    x, y = places.tolist(), heights.tolist()
    corners: list[int] = []
    for k in range(len(x)):
        while len(corners) > 1:
            i, j = corners[-2:]
            if y[j] * (x[k] - x[i]) < y[i] * (x[k] - x[j]) + y[k] * (x[j] - x[i]):
                break
            corners.pop()
        corners.append(k)
    return np.array(corners)


class Curved(DifferenceShape):
    """Base of ConvexSequence and Concave."""

    stencil = (1.0, -2.0, 1.0)
    shortest = 3
    order = 2

    def nearest(self, v: Floats, scale: Floats) -> Floats:
        n_bends = self.movable.size - 2
        return Polyhedron(self.differences(), np.zeros(n_bends), np.full(n_bends, np.inf)).nearest(v, scale)

    def sequence_gap(self, v: Floats, scale: Floats) -> float:
        """A convex sequence fits in a box if the hull of the box's top stays above its bottom."""
        places = np.flatnonzero(np.isfinite(scale))
        v, scale = known(self.sign * v, scale)
        if v.size < 3:
            return 0.0

        def worst_at(time: float) -> float:
            corners = _lower_hull(places, v + time * scale)
            chords = np.interp(places, places[corners], v[corners])
            slack = np.interp(places, places[corners], scale[corners])
            return float(np.max((v - chords) / (scale + slack)))

        return rising_ratio(worst_at)


class ConvexSequence(Curved):
    """The steps between successive chosen coefficients never shrink.

    Args:
        columns: the sequence in its order, or a factor.

    Examples:
        >>> fit.test(pp.ConvexSequence(["x8", "x0", "x9"])).reject
        True
    """

    function = "convex"
    sign = 1


class Concave(Curved):
    """The steps between successive chosen coefficients never grow.

    Args:
        columns: the sequence in its order, or a factor.

    Examples:
        >>> fit.test(pp.Concave(["x0", "x9", "x1"])).reject
        True
    """

    function = "concave"
    sign = -1
