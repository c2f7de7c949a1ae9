"""Exponentials and logarithms as plain arithmetic. A loop over them vectorises, unlike one that calls the library's."""

import numpy as np

from pptest.solvers.kernels import inner

LEAST_EXPONENT = -64.0


@inner
def exp_of_negative(x: float) -> float:
    """To 12 digits, and no less than exp(`LEAST_EXPONENT`): a Taylor polynomial in x / 1024, squared ten times."""
    small, value = max(x, LEAST_EXPONENT) * (1 / 1024), 1.0
    for order in range(9, 0, -1):
        value = 1.0 + value * small * (1 / order)
    for _ in range(10):
        value *= value
    return value


@inner
def log1p_of_share(x: float) -> float:
    """For x from 0 to 1, to 14 digits: the series of 2 artanh(x / (2 + x))."""
    ratio, first, second = x / (2.0 + x), 0.0, 0.0
    square = ratio * ratio
    # Alternate terms are summed apart, so that each step waits for half as many.
    for order in range(29, 0, -4):
        first, second = first * square**2 + 1 / order, second * square**2 + 1 / (order + 2)
    return 2.0 * ratio * (first + square * second)


@inner
def rough_log(x: float) -> float:
    """Within 0.03, from the bits of a positive number in single precision."""
    return float(np.float32(x).view(np.int32)) * (np.log(2.0) / 2**23) - 126.957 * np.log(2.0)
