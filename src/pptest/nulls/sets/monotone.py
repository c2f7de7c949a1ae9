"""Sequences that never fall, or never rise."""

import heapq

import numpy as np

from pptest.arrays import Floats
from pptest.nulls.sets.sequence import DifferenceShape, known, rising_ratio


def distance_to_increasing(v: Floats, scale: Floats) -> float:
    """The largest (v_i − v_j)/(scale_i + scale_j) over i <= j, for finite scales."""

    def worst_at(time: float) -> float:
        floors = v - time * scale
        is_record = floors == np.maximum.accumulate(floors)
        highest = np.maximum.accumulate(np.where(is_record, np.arange(v.size), 0))
        return float(np.max((v[highest] - v) / (scale[highest] + scale), initial=0.0))

    return rising_ratio(worst_at)


def prices(scale: Floats) -> Floats:
    """The cost of a unit move. A free coordinate gets a token one, so that it moves only when it must."""
    free = np.isinf(scale)
    return np.where(free, 1e-12 / scale[~free].max() if not free.all() else 1.0, 1 / scale)


def increasing_prefixes(v: Floats, price: Floats) -> tuple[Floats, Floats]:
    """For the best increasing fit to each prefix of v: its last value, and its ℓ1 cost.

    The cost, as a function of a cap on the last value, is convex and piecewise linear. A heap holds its
    kinks, highest first, each with its change of slope.
    """
    kinks: list[list[float]] = []
    lasts, costs, cost = [], [], 0.0
    for value, weight in zip(v.tolist(), price.tolist(), strict=True):
        pull = weight
        while pull > 0 and kinks and -kinks[0][0] > value:
            taken = min(pull, kinks[0][1])
            cost += taken * (-kinks[0][0] - value)
            pull -= taken
            kinks[0][1] -= taken
            if kinks[0][1] <= 0:
                heapq.heappop(kinks)
        heapq.heappush(kinks, [-value, 2 * weight - pull])
        lasts.append(-kinks[0][0])
        costs.append(cost)
    return np.array(lasts), np.array(costs)


def traced_back(lasts: Floats) -> Floats:
    """The best increasing fit, from the last value of the best fit to each of its prefixes."""
    return np.minimum.accumulate(lasts[::-1])[::-1]


class Monotone(DifferenceShape):
    """Base of Increasing and Decreasing."""

    stencil = (-1.0, 1.0)
    shortest = 2

    def nearest_sequence(self, v: Floats, scale: Floats) -> Floats:
        return self.sign * traced_back(increasing_prefixes(self.sign * v, prices(scale))[0])

    def sequence_gap(self, v: Floats, scale: Floats) -> float:
        return distance_to_increasing(*known(self.sign * v, scale))


class Increasing(Monotone):
    """Each chosen coefficient is at least the one before it.

    Args:
        columns: the sequence in its order, or a factor.

    Examples:
        >>> fit.test(pp.Increasing("x0:x5")).reject
        True
    """

    function = "increasing"
    sign = 1


class Decreasing(Monotone):
    """Each chosen coefficient is at most the one before it.

    Args:
        columns: the sequence in its order, or a factor.

    Examples:
        >>> fit.test(pp.Decreasing("x0:x5")).reject
        False
    """

    function = "decreasing"
    sign = -1
