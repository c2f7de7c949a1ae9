"""The level that a factor's coding leaves out.

If the first level alone differs, every dummy has a coefficient, and a sparse truth looks dense. The sum of the
dummies stands for that level. The sampler may use it as a column, and directions are cleared of it.
"""

from typing import Any

import numpy as np
from scipy import sparse

from pptest.data import Design


def level_sums(design: Design) -> Any:
    """A sparse column over the model's columns for each penalised factor of three levels or more; or None."""
    sums = []
    for members in design.factors.values():
        names = np.setdiff1d([j for j in members if design.representative[j] == j], design.controls).astype(int)
        places = np.searchsorted(design.kept, names)
        if len(names) > 1:
            shape = len(design.kept) + design.intercept, 1
            weights = design.spread[names] / design.spread[names].max()
            sums.append(sparse.csc_array((weights, (places, np.zeros(len(names), int))), shape))
    return sparse.hstack(sums, format="csc") if sums else None
