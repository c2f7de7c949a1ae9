"""What every kind of dependence between rows offers, and the simplest kind: independent rows."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from pptest.arrays import Floats, Indices, Mask
from pptest.dependence.absorbed import Absorbed
from pptest.solvers.reduced import cleared, orthonormal_basis

# Along a vector with this much leverage, the residuals show nothing of the noise.
FITTED_EXACTLY = 1 - 1e-7
# Past this share of a direction, one unit's noise cannot be told from an effect.
LONE_UNIT = 0.9
# Rows × absorbed effects², up to which a working model allows for those effects.
MOST_ABSORBED_WORK = 2e9


@dataclass(frozen=True, eq=False)
class Leverage:
    """The eigenvalues of the hat matrix's block for each unit. The eigenvectors are the sparse columns
    `vectors`, or the rows themselves if that is None. `further` is a leverage of each row, besides.
    """

    values: Floats
    vectors: Any = None
    further: Floats | None = None

    def _scaled(self, columns: Floats, gains: Floats) -> Floats:
        gains = gains if columns.ndim == 1 else gains[:, None]
        if self.vectors is None:
            return columns * gains
        return columns + self.vectors @ ((gains - 1) * (self.vectors.T @ columns))

    @cached_property
    def _gains(self) -> Floats:
        seen = self.values < FITTED_EXACTLY
        return seen / np.sqrt(np.where(seen, 1 - self.values, 1.0))

    @cached_property
    def hides_nothing(self) -> bool:
        """Whether the residuals show some of the noise along every direction."""
        return bool(self._gains.all())

    def adjusted(self, columns: Floats) -> Floats:
        """(I − H)^(−1/2) within each unit: MacKinnon and White's HC2, and Bell and McCaffrey's CR2."""
        found = self._scaled(columns, self._gains)
        return found if self.further is None else (found.T / np.sqrt(1 - self.further)).T

    def estimable(self, columns: Floats) -> Floats:
        """Each column, less its part where the residuals are zero whatever the noise."""
        return columns if self.hides_nothing else self._scaled(columns, 1.0 * (self._gains > 0))

    def at_most(self, most: float) -> "Leverage":
        return Leverage(np.clip(self.values, 0.0, most), self.vectors, self.further)


def _no_inflation(directions: Floats, adjusted: Floats) -> float:
    return 1.0


@dataclass(frozen=True, eq=False)
class Dependence(ABC):
    """How the `n` rows depend on each other. They form units, such as clusters, that are independent.

    Each kind has three parts: a working correlation Ω of the noise, which is `estimated`; a `sandwich` variance,
    which holds if Ω is wrong; and the `unit_scores` that the multiplier bootstrap resamples.
    Fixed effects that are `absorbed` take their share of every residual.
    """

    # What the variances are robust to, in a word.
    robust_to: ClassVar[str] = "cluster"
    # Whether the rows are independent, though their variances may differ.
    independent: ClassVar[bool] = False
    # Whether they form one series, whose units are only stretches of time.
    is_series: ClassVar[bool] = False
    # Whether units are independent only once the working model is taken out.
    needs_whitening: ClassVar[bool] = False
    # Whether the noise is taken to be even, so that every variance is model-based.
    is_even: ClassVar[bool] = False

    n: int
    absorbed: Absorbed | None = field(default=None, kw_only=True)

    @property
    def rows_are_units(self) -> bool:
        """Whether the rows have a likelihood that is a plain product, as they do in clusters of one."""
        return not self.needs_whitening and self.n_units == self.n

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
    def estimated(self, residuals: Floats) -> "Dependence":
        """This dependence, with Ω estimated from `residuals`."""

    @property
    def parameters(self) -> list[float]:
        """What `estimated` has learnt."""
        return []

    def with_parameters(self, parameters: Sequence[float]) -> "Dependence":
        return self

    def estimated_given(self, residuals: Floats, basis: Floats) -> "Dependence":
        """The same, from residuals that are clear of `basis`."""
        return self.estimated(residuals)

    def for_score_test(self, residuals: Floats, basis: Floats) -> "Dependence":
        """The working model with which to judge these residuals of a small model.

        Whitening by another model's estimate would leave some dependence between the units.
        """
        return self.estimated_given(residuals, basis) if self.needs_whitening else self

    def sandwich_inflation(self, basis: Floats) -> Callable[[Floats, Floats], Floats | float]:
        """A function of directions and their adjusted forms: the variance under Ω over the sandwich's mean.

        Adjusting the residuals for leverage is exact for independent noise alone.
        """
        return _no_inflation

    def candidates(self) -> list["Dependence"]:
        """Working models over the whole range of their parameters, for a likelihood to choose among."""
        return [self]

    @property
    def log_determinant(self) -> float:
        """That of Ω."""
        return 0.0

    @abstractmethod
    def power(self, columns: Floats, exponent: float) -> Floats:
        """Ω to this power, times a vector or each column."""

    def whiten(self, columns: Floats) -> Floats:
        """Ω^(−1/2) times a vector or each column, which makes the noise uncorrelated."""
        return self.power(columns, -0.5)

    def correlate(self, columns: Floats) -> Floats:
        """Ω^(1/2) times a vector or each column."""
        return self.power(columns, 0.5)

    @property
    def absorbed_dof(self) -> int:
        return 0 if self.absorbed is None else self.absorbed.rank

    @property
    def too_many_absorbed(self) -> bool:
        return self.n * self.absorbed_dof**2 > MOST_ABSORBED_WORK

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

    def unit_scores(self, directions: Floats, residuals: Floats) -> Floats:
        """Each zᵀ(residuals), as a sum of independent terms: one row a unit."""
        return self.sums(directions * residuals.reshape(self.n, -1))

    def sandwich(self, directions: Floats, residuals: Floats) -> Floats:
        """The sandwich variance of zᵀ(noise) for each column z, given the `residuals` that stand for the noise.

        These are a vector, or a column for each direction.
        """
        sums = self.unit_scores(directions, residuals)
        return np.einsum("ij,ij->j", sums, sums)

    def dof(self, spare_rows: float) -> float:
        """The most degrees of freedom that such a variance can have."""
        return min(self.n_units - 1, spare_rows)

    def simulate_like(self, residuals: Floats, rng: np.random.Generator) -> Floats:
        """Simulated noise with the sizes and the dependence of `residuals`.

        Half is `residuals` under a random sign for each unit. That alone has too few patterns where units are few, so
        the other half is drawn from the working model, at sizes between theirs and their mean.
        """
        signs, fresh = rng.choice([-1.0, 1.0], self.n_units)[self.units], self.correlate(rng.standard_normal(self.n))
        return (signs * residuals + fresh * np.sqrt((residuals**2 + np.mean(residuals**2)) / 2)) / np.sqrt(2)

    def overlooked(self, directions: Floats, residuals: Floats) -> tuple[Floats, Floats]:
        """The variance along each direction of any shocks that the units share, and its degrees of freedom."""
        return np.zeros(directions.shape[1]), np.ones(directions.shape[1])

    def working_dof(self, directions: Floats) -> Floats | float:
        """The most that the variance along each direction can have, since Ω is estimated."""
        return np.inf

    def can_hide_noise(self, directions: Floats) -> bool:
        """Whether some mix of these directions may hold shared noise of which the residuals show nothing."""
        return False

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


class Independent(Dependence):
    """Independent rows, whose variances may differ."""

    robust_to = "heteroskedasticity"
    independent = True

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


def whiten_and_project(whiten: Callable[[Floats], Floats], controls: Floats, *parts: Floats) -> list[Floats]:
    """An orthonormal basis of the whitened `controls`, then each of `parts`, whitened and clear of that basis.

    A part is a vector over the rows, or has a column for each such vector.
    """
    basis = orthonormal_basis(whiten(controls))
    whitened = (whiten(part) for part in parts)
    return [basis, *(cleared(part, basis) for part in whitened)]


def restricted_deviance(log_determinant: float, pivots: Floats, residual_squares: float, residual_dof: float) -> float:
    """−2 log likelihood, up to a constant, with the noise's scale profiled out:

        log |Ω| + log |XᵀΩ⁻¹X| + residual_dof × log(rᵀΩ⁻¹r)

    `pivots` are the diagonal of R in the QR factorisation of the whitened fixed columns Ω^(−1/2) X.
    """
    fixed = 2 * np.log(np.abs(pivots) + 1e-300).sum()
    return float(log_determinant + fixed + residual_dof * np.log(residual_squares + 1e-300))
