"""Independent rows, whose variances may differ."""

from dataclasses import dataclass

import numpy as np

from pptest.arrays import Floats, Indices
from pptest.dependence.base import Dependence


class Independent(Dependence):
    robust_to = "heteroskedasticity"

    @property
    def independent(self) -> bool:
        return True

    @property
    def units(self) -> Indices:
        return np.arange(self.n)

    def sums(self, terms: Floats) -> Floats:
        return terms

    def estimated(self, residuals: Floats) -> "Independent":
        return self

    def power(self, columns: Floats, exponent: float) -> Floats:
        return columns

    def dof(self, spare_rows: float) -> float:
        return spare_rows


@dataclass(frozen=True, eq=False)
class Even(Independent):
    """Rows that are made from the summary statistics of `real_rows`. A single one's residual means nothing."""

    is_even = True

    real_rows: int

    def sandwich(self, directions: Floats, residuals: Floats) -> Floats:
        return np.einsum("ij,ij->j", directions, directions) * np.mean(residuals**2, axis=0)

    def dof(self, spare_rows: float) -> float:
        return spare_rows + max(self.real_rows - self.n, 0)
