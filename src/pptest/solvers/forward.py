"""Forward selection by least squares."""

import numpy as np

from pptest.arrays import Floats
from pptest.solvers.lasso import LassoColumns
from pptest.solvers.reduced import REDUNDANT


def forward_path(
    lasso: LassoColumns, response: Floats, steps: int, width: int = 1, barred: int | None = None
) -> tuple[list[int], list[int]]:
    """The columns that enter, and the best `width` candidates of every step. One may be `barred`."""
    columns, n = lasso.columns, len(response)
    path: list[int] = []
    rivals: list[int] = []
    # Each column's variance and its covariance with the response, given the path; and its coordinates along the path.
    variances, covariances = np.einsum("ij,ij->i", columns, columns) / n, columns @ response / n
    coordinates, closed = np.empty((steps, len(columns))), np.arange(len(columns)) == barred
    for step in range(steps):
        gains = covariances**2 / np.where(variances > REDUNDANT**2, variances, np.inf)
        gains[closed] = -1.0
        best = int(gains.argmax())
        path.append(best)
        rivals += [best] if width == 1 else np.argsort(-gains, kind="stable")[:width].tolist()
        closed[best] = True
        products = lasso.gram[best] if lasso.with_gram else columns @ columns[best] / n
        size = np.sqrt(variances[best]) if variances[best] > REDUNDANT**2 else np.inf
        coordinates[step] = (products - coordinates[:step, best] @ coordinates[:step]) / size
        covariances -= coordinates[step] * (covariances[best] / size)
        variances -= coordinates[step] ** 2
    return path, rivals
