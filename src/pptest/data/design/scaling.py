"""Centring and scaling columns, whatever their magnitude."""

import numpy as np

from pptest.arrays import Floats, Mask

# A column whose range is a few units in the last place, like 0.3 beside 0.1 + 0.2, is constant.
_ROUNDING = 8 * np.finfo(np.float64).eps


def standardise(values: Floats, intercept: bool) -> tuple[Floats, Floats, Floats, Mask]:
    """A new Fortran-ordered (values − center) / spread, then center, spread and the constant columns."""
    matrix = np.array(values, dtype=np.float64, order="F")
    n, p = matrix.shape
    low, high = matrix.min(axis=0), matrix.max(axis=0)
    size = np.maximum(-low, high)
    # Dividing by a power of two is exact, and keeps the squares from overflowing or vanishing.
    unit = np.ldexp(1.0, np.frexp(size)[1] - 1)
    matrix /= unit
    constant = high / unit - low / unit <= _ROUNDING if intercept else size == 0
    center = np.zeros(p)
    if intercept:
        # The second pass removes what rounding leaves of a mean that dwarfs the spread.
        for _ in range(2):
            mean = matrix.mean(axis=0)
            matrix -= mean
            center += mean
    spread = np.sqrt(np.einsum("ij,ij->j", matrix, matrix) / n)
    spread[constant] = 1.0
    matrix /= spread
    return matrix, center * unit, np.where(constant, 1.0, spread * unit), constant
