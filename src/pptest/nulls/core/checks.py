"""Checks on the numbers that define a null, and on the points that it is asked about."""

import math
from numbers import Real
from typing import Any

import numpy as np

from pptest.arrays import Floats
from pptest.errors import HypothesisError, InputError


class EmptySetError(HypothesisError):
    """No coefficients satisfy the hypothesis."""

    def __str__(self) -> str:
        return f"The null set is empty: {self.args[0]}."


def real(value: Any, what: str, *, infinite: bool = False) -> float:
    """`value` as a float, which must be finite unless `infinite` is set."""
    if isinstance(value, bool) or not isinstance(value, Real) or math.isnan(value):
        raise HypothesisError(f"{what} must be a number, not {value!r}.")
    if math.isinf(value) and not infinite:
        raise HypothesisError(f"{what} must be finite, not {value}.")
    return float(value)


def count(value: Any, what: str) -> int:
    """`value` as an upper limit on a count."""
    limit = real(value, what)
    if limit < 0:
        raise EmptySetError(f"{what.lower()} cannot be negative, and its limit is {limit:g}")
    if not limit.is_integer():
        raise HypothesisError(f"{what} must be a whole number, not {value}.")
    return int(limit)


def reals(values: Any, what: str, *, infinite: bool = False) -> Floats:
    """`values` as a new array of floats."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        array = np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise HypothesisError(f"{what} must hold real numbers: {error}.") from error
    if np.isnan(array).any() or not (infinite or np.isfinite(array).all()):
        raise HypothesisError(f"{what} must not hold NaN{'' if infinite else ' or infinity'}.")
    return array


def point_and_scale(v: Any, scale: Any) -> tuple[Floats, Floats]:
    """A finite vector, and a positive scale for each of its entries."""
    try:
        point = np.asarray(v, dtype=float)
        scales = np.asarray(1.0 if scale is None else scale, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"The point and its scale must hold numbers: {error}.") from error
    if point.ndim != 1 or not point.size:
        raise InputError(f"The point must be a vector, but its shape is {point.shape}.")
    if not np.isfinite(point).all():
        raise InputError(f"The point has NaN or infinity at entry {np.argmin(np.isfinite(point))}.")
    if scales.ndim == 0:
        scales = np.full(point.shape, scales)
    if scales.shape != point.shape:
        raise InputError(f"The scale has shape {scales.shape}, but the point has {point.size} entries.")
    if not (scales > 0).all():
        entry = np.argmin(scales > 0)
        raise InputError(f"Every scale must be positive, but entry {entry} is {scales[entry]}.")
    return point, scales
