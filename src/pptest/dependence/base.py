"""What every kind of dependence between rows offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from pptest.arrays import Floats, Indices, Mask
from pptest.dependence.absorbed import Absorbed
from pptest.dependence.leverage import Leverage

# Past this share of a direction, one unit's noise cannot be told from an effect.
LONE_UNIT = 0.9

# Rows × absorbed effects², up to which a working model allows for those effects.
MOST_ABSORBED_WORK = 2e9


def _no_shortfall(directions: Floats, unshrunk: Floats) -> float:
    return 1.0


@dataclass(frozen=True, eq=False)
class Dependence(ABC):
    """How the `n` rows depend on each other. They form units, such as clusters, that are independent.

    Each kind also has a working model Ω of the noise's correlation, learnt by `fitted`. It steers the sampler,
    the bootstrap and the degrees of freedom. The variances are robust, and do not rest on it.
    Fixed effects that are `absorbed` take their share of every residual.
    """

    # What the variances are robust to, in a word.
    robust_to: ClassVar[str] = "cluster"
    # Whether units are independent only once the working model is taken out.
    needs_whitening: ClassVar[bool] = False

    n: int
    absorbed: Absorbed | None = field(default=None, kw_only=True)

    @property
    def independent(self) -> bool:
        return False

    @property
    @abstractmethod
    def units(self) -> Indices:
        """The unit of each row, from 0."""

    @property
    def n_units(self) -> int:
        return int(self.units.max()) + 1

    @abstractmethod
    def sums(self, terms: Floats) -> Floats:
        """Each column of `terms`, added up within each unit."""

    @abstractmethod
    def fitted(self, errors: Floats) -> "Dependence":
        """This dependence, with Ω estimated from `errors`."""

    @property
    def parameters(self) -> list[float]:
        """What `fitted` has learnt."""
        return []

    def with_parameters(self, parameters: Sequence[float]) -> "Dependence":
        return self

    def fitted_given(self, residuals: Floats, basis: Floats) -> "Dependence":
        """The same, from residuals that are clear of `basis`."""
        return self.fitted(residuals)

    def for_a_model(self, residuals: Floats, basis: Floats) -> "Dependence":
        """The working model with which to judge these residuals of a small model.

        Whitening by another model's estimate would leave some dependence between the units.
        """
        return self.fitted_given(residuals, basis) if self.needs_whitening else self

    def shortfall(self, basis: Floats) -> Callable[[Floats, Floats], Floats | float]:
        """A function of directions and their unshrunk forms: the variance under Ω over the robust one's mean.

        Unshrinking the residuals is exact for independent noise alone.
        """
        return _no_shortfall

    def variants(self) -> list["Dependence"]:
        """Working models over the whole range of their parameters, for a likelihood to choose among."""
        return [self]

    @property
    def log_determinant(self) -> float:
        """That of Ω."""
        return 0.0

    @abstractmethod
    def power(self, columns: Floats, exponent: float) -> Floats:
        """Ω to this power, times a vector or each column. −1/2 whitens noise, and 1/2 colours it."""

    @property
    def lost_rows(self) -> int:
        return 0 if self.absorbed is None else self.absorbed.rank

    @property
    def too_many_absorbed(self) -> bool:
        return self.n * self.lost_rows**2 > MOST_ABSORBED_WORK

    def with_absorbed(self, basis: Floats) -> Floats:
        """Absorbed effects take up shared noise as columns do, so they join the basis, unless they are too many."""
        return basis if self.absorbed is None or self.too_many_absorbed else np.hstack([basis, self.absorbed.basis])

    def leverage(self, left: Floats, right: Floats) -> Leverage:
        """That of the symmetric hat matrix left × rightᵀ. This one is by row."""
        values = np.einsum("ij,ij->i", left, right)
        return Leverage(values if self.absorbed is None else values + self.absorbed.leverage())

    def whitened(self) -> "Dependence":
        """What is left of this dependence once the working model is taken out."""
        return self.with_parameters(np.zeros(len(self.parameters)).tolist())

    def terms(self, directions: Floats, errors: Floats) -> Floats:
        """Each zᵀ(errors), as a sum of independent terms: one row a unit."""
        return self.sums(directions * errors.reshape(self.n, -1))

    def variance(self, directions: Floats, errors: Floats) -> Floats:
        """The robust variance of zᵀ(noise) for each column z, given the `errors` that stand for the noise.

        These are a vector, or a column for each direction.
        """
        sums = self.terms(directions, errors)
        return np.einsum("ij,ij->j", sums, sums)

    def dof(self, spare_rows: float) -> float:
        """The most degrees of freedom that such a variance can have."""
        return min(self.n_units - 1, spare_rows)

    def like(self, errors: Floats, rng: np.random.Generator) -> Floats:
        """Simulated noise with the sizes and the dependence of `errors`.

        Half is `errors` under a random sign for each unit. That alone has too few patterns where units are few, so
        the other half is drawn from the working model, at sizes between theirs and their mean.
        """
        signs, fresh = rng.choice([-1.0, 1.0], self.n_units)[self.units], self.power(rng.standard_normal(self.n), 0.5)
        return (signs * errors + fresh * np.sqrt((errors**2 + np.mean(errors**2)) / 2)) / np.sqrt(2)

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
