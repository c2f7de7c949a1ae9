"""Sequences that rise and then fall."""

import bisect

import numpy as np

from pptest.arrays import Floats
from pptest.nulls.core.pieces import Halfspaces, Pieces
from pptest.nulls.sets.monotone import distance_to_increasing, increasing_prefixes, prices, traced_back
from pptest.nulls.sets.sequence import Shape, known


class Unimodal(Shape):
    """The chosen coefficients never fall before their peak, which may be an end, nor rise after it.

    Args:
        columns: the sequence in its order, or a factor.

    Examples:
        >>> fit.test(pp.Unimodal(["x0", "x9", "x1"])).reject
        True
    """

    function = "unimodal"
    shortest = 3

    def sign_patterns(self, count: int) -> Floats:
        return np.where(np.tri(count + 1, count, -1, dtype=bool), 1.0, -1.0)

    def steps_to_peak(self, peak: int) -> Floats:
        """The matrix D, over `coordinates`, for which Dβ >= 0 if the sequence peaks at this entry."""
        steps = np.diff(np.eye(self.movable.size), axis=0)[:, self.movable]
        steps[peak:] *= -1
        return steps

    def pieces(self) -> Pieces:
        peaks = range(self.movable.size)
        return [(Halfspaces.between(self.coordinates, self.steps_to_peak(peak), 0.0, np.inf),) for peak in peaks]

    def nearest_sequence(self, v: Floats, scale: Floats) -> Floats:
        price = prices(scale)
        rising, rising_costs = increasing_prefixes(v, price)
        falling, falling_costs = increasing_prefixes(v[::-1], price[::-1])
        split = int(np.argmin(np.append(0.0, rising_costs) + np.append(falling_costs[::-1], 0.0)))
        return np.concatenate([traced_back(rising[:split]), traced_back(falling[: v.size - split])[::-1]])

    def sequence_gap(self, v: Floats, scale: Floats) -> float:
        v, scale = known(v, scale)

        def before(split: int) -> float:
            return distance_to_increasing(v[:split], scale[:split])

        def after(split: int) -> float:
            return distance_to_increasing(-v[split:], scale[split:])

        # One distance grows with the split and the other shrinks, so the best split is where they cross.
        split = bisect.bisect_left(range(v.size), True, key=lambda k: before(k) >= after(k))
        return min(before(split), after(max(split - 1, 0))) if split else 0.0
