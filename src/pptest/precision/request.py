"""What every precision estimator is asked for, and how it works through the columns."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pptest.arrays import Floats, Indices, Mask
from pptest.errors import PPTestWarning
from pptest.parallel import Workers
from pptest.solvers.reduced import ReducedColumns

BLOCK = 128


@dataclass(frozen=True)
class Request:
    """Rows `columns` of Θ̂, counted among the penalised columns of `reduced`.

    An estimator returns UΘ̂ᵀ, with U the reduced columns: n values for each requested column, so that Θ̂
    itself is never stored. `eta` and `mu` are the paper's tuning parameters, or None for the defaults.
    Only the estimators that split the rows need `first_half`.
    """

    reduced: ReducedColumns
    columns: Indices
    first_half: Mask = field(default_factory=lambda: np.empty(0, bool))
    eta: float | None = None
    mu: float | None = None
    workers: Workers = field(default_factory=Workers)
    warnings: list[PPTestWarning] = field(default_factory=list)

    def __post_init__(self) -> None:
        if len(self.columns) > BLOCK:
            self.reduced.lasso.prepare()

    def in_blocks(
        self, function: Callable[[Any, Indices], tuple[Floats, Mask]], shared: Any, stage: str
    ) -> tuple[Floats, int]:
        """Gather `function(shared, block)`, which gives a row and a flag a column; count the flags."""
        starts = range(0, len(self.columns), BLOCK)
        blocks = [self.columns[start : start + BLOCK] for start in starts]
        rows, flagged = np.empty((len(self.columns), self.reduced.n)), 0
        for start, (block, flags) in zip(starts, self.workers.map(function, shared, blocks, stage), strict=True):
            rows[start : start + BLOCK] = block
            flagged += int(flags.sum())
        return rows.T, flagged

    def on_each_half(self, estimator: Callable[["Request"], Floats]) -> Floats:
        """Θ̂_A on the first half of the rows and Θ̂_B on the second."""
        whole = self.reduced
        directions = np.empty((whole.n, len(self.columns)), order="F")
        for rows in (self.first_half, ~self.first_half):
            half = whole.rows(rows)
            lengths = np.where(np.isfinite(whole.lengths), whole.lengths, 0.0)
            directions[rows] = estimator(replace(self, reduced=half)) * (lengths / half.lengths)[self.columns]
        return directions
