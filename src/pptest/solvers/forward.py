"""Forward selection by least squares."""

import numpy as np

from pptest.arrays import Floats, Indices
from pptest.solvers.kernels import dot, kernel, subtract
from pptest.solvers.lasso import LassoColumns
from pptest.solvers.reduced import REDUNDANT

# Rare binary columns often gain exactly alike. The first then enters, whichever way the sums were rounded.
TIED = 1e-9


@kernel
def _select(columns: Floats, gram: Floats, response: Floats, barred: int, path: Indices, gains: Floats) -> None:
    """Fill in the `path`, and a row of every column's `gains` for each step. `gram` may be empty."""
    p, n = columns.shape
    # Each column's variance and its covariance with the response, given the path; and its coordinates along the path.
    variances, covariances, coordinates = np.empty(p), np.empty(p), np.empty((len(path), p))
    for k in range(p):
        variances[k], covariances[k] = dot(columns[k], columns[k], n) / n, dot(columns[k], response, n) / n
    for step in range(len(path)):
        gain, row, best = gains[step], coordinates[step], 0
        for k in range(p):
            gain[k] = covariances[k] * covariances[k] / variances[k] if variances[k] > REDUNDANT**2 else 0.0
        for earlier in range(step):
            gain[path[earlier]] = -1.0
        if barred >= 0:
            gain[barred] = -1.0
        for k in range(p):
            best = k if gain[k] > (1 + TIED) * gain[best] else best
        path[step] = best
        for k in range(p):
            row[k] = gram[best, k] if len(gram) else dot(columns[k], columns[best], n) / n
        for earlier in range(step):
            subtract(row, coordinates[earlier, best], coordinates[earlier], p)
        inverse = 1 / np.sqrt(variances[best]) if variances[best] > REDUNDANT**2 else 0.0
        slope = covariances[best] * inverse
        for k in range(p):
            row[k] *= inverse
            covariances[k] -= slope * row[k]
            variances[k] -= row[k] * row[k]


def forward_path(lasso: LassoColumns, response: Floats, steps: int, barred: int = -1) -> tuple[list[int], Floats]:
    """The columns that enter, and for each step what every column would have gained. One may be `barred`."""
    path, gains = np.empty(steps, np.int64), np.empty((steps, len(lasso.columns)))
    _select(lasso.columns, lasso.gram, np.array(response, float), int(barred), path, gains)
    return path.tolist(), gains
