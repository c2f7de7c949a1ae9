"""What every kind of dependence between rows offers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from pptest.arrays import Floats, Indices, Mask

# Past this share of a direction, one unit's noise cannot be told from an effect.
LONE_UNIT = 0.9


@dataclass(frozen=True, eq=False)
class Dependence(ABC):
    """How the `n` rows depend on each other. They form units, such as clusters, that are independent."""

    n: int

    @property
    def independent(self) -> bool:
        return False

    @property
    @abstractmethod
    def units(self) -> Indices:
        """The unit of each row, from 0."""

    @property
    def n_units(self) -> int:
        """Also the number of multipliers in a bootstrap draw."""
        return int(self.units.max()) + 1

    @abstractmethod
    def sums(self, terms: Floats) -> Floats:
        """Each column of `terms`, added up within each unit."""

    @abstractmethod
    def variance(self, directions: Floats, errors: Floats) -> Floats:
        """The robust variance of zᵀ(noise) for each column z, given the `errors` that stand for the noise."""

    def dof(self, spare_rows: float) -> float:
        """The most degrees of freedom that such a variance can have."""
        return min(self.n_units - 1, spare_rows)

    @abstractmethod
    def rows(self, chosen: Mask) -> "Dependence":
        """The dependence among some of the rows."""

    @abstractmethod
    def shared_noise(self, noise: Floats, rng: np.random.Generator) -> Floats:
        """Independent `noise` of unit variance, made to depend in this way."""

    def cautions(self) -> list[str]:
        """Why p-values may be off under this dependence."""
        return []

    def description(self) -> str:
        """A sentence about the rows, or nothing."""
        return ""

    def effective_units(self, squares: Floats) -> Floats:
        """Kish's count of the units that carry each column of `squares`; 0 if one does alone."""
        shares = self.sums(squares)
        totals = shares.sum(axis=0)
        spread_out = shares.max(axis=0, initial=0.0) < LONE_UNIT * totals
        return totals**2 / np.where(spread_out, np.einsum("ij,ij->j", shares, shares), np.inf)

    def folds(self, count: int, y: Floats, rng: np.random.Generator) -> Indices:
        """A fold for each row. Units stay whole, and a response with two values is spread evenly."""
        units = self.units
        order = rng.permutation(self.n_units)
        if len(np.unique(y)) == 2:
            share = np.bincount(units, y) / np.bincount(units)
            order = order[np.argsort(share[order], kind="stable")]
        fold_of_unit = np.empty(len(order), int)
        fold_of_unit[order] = np.arange(len(order)) % count
        return fold_of_unit[units]

    def leading_half(self) -> Mask:
        """The rows of the half of the units that come first."""
        first_rows = np.unique(self.units, return_index=True)[1]
        return first_rows[self.units] < np.sort(first_rows)[len(first_rows) // 2]
