"""The level that a factor's coding leaves out.

If the first level alone differs, every dummy has a coefficient, and a sparse truth looks dense. The sum of the
dummies stands for that level. The sampler may use it as a column, and directions are cleared of it. That holds for
dummies that the user made, too.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from pptest.data import Design

# Two columns can exclude each other by chance. If they are dummies, each one's sparse score holds the other.
FEWEST_DUMMIES = 3


def _coded_by_hand(design: Design) -> Iterator[list[int]]:
    """Runs of neighbouring two-valued columns that never meet in a row, and together hold most rows but not all."""
    high = design.matrix == design.matrix.max(axis=0)
    is_dummy = (high | (design.matrix == design.matrix.min(axis=0))).all(axis=0)
    is_dummy &= ~np.isin(design.kept, [j for members in design.factors.values() for j in members])
    stop = 0
    for start in np.flatnonzero(is_dummy).tolist():
        if start < stop:
            continue
        stop, held = start, np.zeros(design.n, bool)
        while stop < len(is_dummy) and is_dummy[stop] and not (held & high[:, stop]).any():
            held |= high[:, stop]
            stop += 1
        if stop - start >= FEWEST_DUMMIES and 0.5 < held.mean() < 1:
            yield design.kept[start:stop].tolist()


def level_sums(design: Design) -> Any:
    """A sparse column over the model's columns for each penalised factor of three levels or more; or None."""
    sums = []
    for members in [*design.factors.values(), *_coded_by_hand(design)]:
        names = np.setdiff1d([j for j in members if design.representative[j] == j], design.controls).astype(int)
        places = np.searchsorted(design.kept, names)
        if len(names) > 1:
            shape = len(design.kept) + design.intercept, 1
            weights = design.spread[names] / design.spread[names].max()
            sums.append(sparse.csc_array((weights, (places, np.zeros(len(names), int))), shape))
    return sparse.hstack(sums, format="csc") if sums else None
