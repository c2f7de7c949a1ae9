"""The coordinates that hypotheses about a design speak of."""

import numpy as np

from pptest.data import Design
from pptest.nulls import Columns


def coordinates_of(design: Design) -> Columns:
    names = design.names
    if design.intercept:
        intercept = "Intercept"
        while intercept in names:
            intercept += "_"
        names = (*names, intercept)
    return Columns(
        names=names,
        n_columns=design.n_columns,
        counted=tuple(np.setdiff1d(np.arange(design.n_columns), design.controls).tolist()),
        groups=design.groups,
        intercept=len(design.names) if design.intercept else None,
    )
