"""Independent rows, whose variances may differ."""

import numpy as np

from pptest.arrays import Floats, Indices, Mask
from pptest.dependence.base import Dependence


class Independent(Dependence):
    @property
    def independent(self) -> bool:
        return True

    @property
    def units(self) -> Indices:
        return np.arange(self.n)

    def sums(self, terms: Floats) -> Floats:
        return terms

    def variance(self, directions: Floats, errors: Floats) -> Floats:
        return errors**2 @ (directions * directions)

    def dof(self, spare_rows: float) -> float:
        return spare_rows

    def rows(self, chosen: Mask) -> "Independent":
        return Independent(int(chosen.sum()))

    def shared_noise(self, noise: Floats, rng: np.random.Generator) -> Floats:
        return noise
