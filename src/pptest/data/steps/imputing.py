"""Filling the gaps of a column from the columns that are most correlated with it.

A mean would leave part of the column's effect to its correlated neighbours, which then look significant.
"""

import numpy as np

from pptest.arrays import Floats, Mask

MOST_NEIGHBOURS = 10
_ROWS_PER_NEIGHBOUR = 8
_RIDGE = 0.02
_PASSES = 2
_BLOCK = 256


def imputed(values: Floats) -> Floats:
    """A copy without NaN. Each column must have a value."""
    absent = np.isnan(values)
    center, spread = np.nanmean(values, axis=0), np.nanstd(values, axis=0)
    scaled = np.asfortranarray(np.where(absent, 0.0, values - center) / np.where(spread > 0, spread, 1.0))
    incomplete = np.flatnonzero(absent.any(axis=0))
    for _ in range(_PASSES):
        filled = scaled.copy(order="F")
        for block in np.split(incomplete, range(_BLOCK, len(incomplete), _BLOCK)):
            products = np.where(absent[:, block], 0.0, scaled[:, block]).T @ scaled
            for column, row in zip(block.tolist(), products, strict=True):
                row[column] = 0.0
                filled[absent[:, column], column] = _predicted(scaled, column, absent[:, column], np.abs(row))
        scaled = filled
    return np.where(absent, np.clip(center + spread * scaled, np.nanmin(values, 0), np.nanmax(values, 0)), values)


def _predicted(scaled: Floats, column: int, absent: Mask, products: Floats) -> Floats:
    n_seen = np.count_nonzero(~absent)
    # Unrelated columns reach about this much by chance.
    related = np.flatnonzero(products > np.sqrt(2 * n_seen * np.log(len(products) + 1)))
    related = related[np.argsort(-products[related])[: min(MOST_NEIGHBOURS, n_seen // _ROWS_PER_NEIGHBOUR)]]
    neighbours = scaled[:, related]
    neighbours -= neighbours[~absent].mean(axis=0)
    seen = neighbours[~absent]
    gram = seen.T @ seen + _RIDGE * n_seen * np.eye(len(related))
    return neighbours[absent] @ np.linalg.solve(gram, seen.T @ scaled[~absent, column])
