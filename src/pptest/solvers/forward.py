"""Forward selection by least squares."""

import numpy as np

from pptest.arrays import Floats
from pptest.solvers.reduced import REDUNDANT


def forward_path(columns: Floats, response: Floats, steps: int, width: int = 1) -> tuple[list[int], list[int]]:
    """The rows of `columns` that enter, and the best `width` candidates of every step."""
    n = len(response)
    path: list[int] = []
    rivals: list[int] = []
    lengths, residual, basis = (columns**2).sum(axis=1), response, np.empty((n, 0))
    for _ in range(steps):
        gains = (columns @ residual) ** 2 / np.where(lengths > n * REDUNDANT**2, lengths, np.inf)
        gains[path] = -1.0
        best = np.argsort(-gains, kind="stable")[:width].tolist()
        path.append(best[0])
        rivals += best
        new = columns[best[0]] - basis @ (columns[best[0]] @ basis)
        new /= max(np.linalg.norm(new), REDUNDANT)
        basis, residual, lengths = (
            np.column_stack([basis, new]),
            residual - new * (new @ residual),
            lengths - (columns @ new) ** 2,
        )
    return path, rivals
