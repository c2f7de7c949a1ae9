"""Estimators of the precision matrix Θ̂. Each is a function of a `Request`."""

from collections.abc import Callable

from pptest.arrays import Floats
from pptest.precision.clime import clime, clime_halves
from pptest.precision.exact import exact
from pptest.precision.minimum_variance import minimum_variance
from pptest.precision.nodewise import nodewise, nodewise_halves
from pptest.precision.request import Request

__all__ = ["PRECISIONS", "Request"]

PRECISIONS: dict[str, Callable[[Request], Floats]] = {
    "nodewise": nodewise,
    "nodewise-halves": nodewise_halves,
    "clime": clime,
    "clime-halves": clime_halves,
    "minimum-variance": minimum_variance,
    "exact": exact,
}
