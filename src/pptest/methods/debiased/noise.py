"""The variance of the noise along any direction, with its degrees of freedom."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pptest.arrays import Floats
from pptest.dependence import Dependence
from pptest.dependence.leverage import Leverage
from pptest.methods.bootstrap import unit_columns
from pptest.methods.debiased import corrections
from pptest.methods.debiased.sampling_weights import SamplingModel

# A direction gets no claim if the residuals show less than this share of its noise.
LEAST_SEEN = 0.9
# Directions are taken in blocks that stay in the processor's cache.
BLOCK_CELLS = 2**18


@dataclass(frozen=True, eq=False)
class Noise(ABC):
    """`errors` stand for each row's noise, and `dispersion` for its pooled variance, which the family may fix.

    `spare` counts the rows that the fit leaves free.
    """

    errors: Floats
    dispersion: float
    known: bool
    spare: float
    dependence: Dependence
    leverage: Leverage

    def along(
        self, directions: Floats, most_rows: Floats | float, steady: Floats | float = 0.0
    ) -> tuple[Floats, Floats]:
        """The variance, infinite for a direction that one unit carries; and its df once `steady` is added to it."""
        n, count = directions.shape
        width = max(BLOCK_CELLS // n, 1) if self.dependence.independent else max(count, 1)
        most, added = np.broadcast_to(most_rows, count), np.broadcast_to(steady, count)
        blocks = (slice(start, start + width) for start in range(0, max(count, 1), width))
        variances, dofs = zip(*(self._along(directions[:, at], most[at], added[at]) for at in blocks), strict=True)
        return np.concatenate(variances), np.concatenate(dofs)

    def _along(self, directions: Floats, most_rows: Floats, steady: Floats) -> tuple[Floats, Floats]:
        dependence, colored = self.dependence, self._colored(directions)
        rows = np.minimum(dependence.effective_units(directions * directions), most_rows)
        carried, rows = rows > 0, np.clip(dependence.effective_units(colored**2), 1.0, np.maximum(rows, 1.0))
        robust, floor = self._robust(directions), self._floor(self.dispersion * (colored**2).sum(axis=0), rows)
        variance, dof = np.maximum(robust, floor), corrections.floored_dof(rows)
        if not dependence.independent:
            dof = np.minimum(dof, np.minimum(self._satterthwaite(directions, colored), dependence.dof(self.spare)))
        elif not self.known:
            own = corrections.observed_dof((directions * self.errors[:, None]) ** 2)
            own, finite = np.minimum(own, self._satterthwaite(directions, colored)), np.minimum(variance, 1e300)
            dof = np.minimum(np.minimum(dof, self.spare), corrections.excess_dof(finite + steady, finite - floor, own))
        return np.where(carried, variance, np.inf), corrections.on_grid(dof)

    @abstractmethod
    def _colored(self, directions: Floats) -> Floats:
        """Their squared lengths are the variances in the working model."""

    @abstractmethod
    def _robust(self, directions: Floats) -> Floats: ...

    @abstractmethod
    def _floor(self, pooled: Floats, rows: Floats) -> Floats:
        """The least variance allowed, given the working model's and the effective `rows`."""

    @abstractmethod
    def influence(self, directions: Floats, *, robust: bool = False) -> Floats:
        """Unit columns with the estimates' correlations: the working model's, or if `robust` the residuals'."""

    def _terms(self, directions: Floats, robust: bool) -> Floats:
        dependence = self.dependence
        return dependence.terms(directions, self.errors) if robust else dependence.power(directions, 0.5)

    def _satterthwaite(self, directions: Floats, colored: Floats) -> Floats:
        sums = self.dependence.sums
        seen, unshrunk = sums(self.leverage.seen(directions) ** 2), sums(self.leverage.unshrunk(directions) ** 2)
        return corrections.satterthwaite(sums(colored**2), np.where(unshrunk > 0, 1 - seen / (unshrunk + 1e-300), 0.0))


@dataclass(frozen=True, eq=False)
class ClassicalNoise(Noise):
    """Every direction is in the span of `basis`. In the working model, a row's noise has the size `scales`.

    `tilt` is the inverse of the true Hessian on the basis, where that is not the identity.
    """

    basis: Floats
    scales: Floats
    tilt: Floats | None
    sampling: SamplingModel | None

    def _tilted(self, directions: Floats) -> Floats:
        return directions if self.tilt is None else self.basis @ (self.tilt @ (self.basis.T @ directions))

    def along(
        self, directions: Floats, most_rows: Floats | float, steady: Floats | float = 0.0
    ) -> tuple[Floats, Floats]:
        variance, dof = super().along(self._tilted(directions), most_rows, steady)
        if self.tilt is not None:
            # The tilt rests on the few rows near the fit, so it may widen an interval but not narrow it.
            variance = np.maximum(variance, super().along(directions, most_rows, steady)[0])
        return variance, dof

    def _colored(self, directions: Floats) -> Floats:
        return self.dependence.power(directions * self.scales[:, None], 0.5)

    @cached_property
    def _shortfall(self) -> Callable[[Floats, Floats], Floats | float]:
        return self.dependence.shortfall(self.basis)

    def _robust(self, directions: Floats) -> Floats:
        squares, variance = directions**2, self.dependence.variance(directions, self.errors)
        if self.dependence.independent:
            rows = corrections.uneven_noise((self.errors / self.scales) ** 2, self.dispersion, self.leverage.values)
            variance = np.maximum(variance, (rows * self.scales**2) @ squares)
        else:
            variance *= self._shortfall(directions, self.leverage.unshrunk(directions))
        if self.sampling is not None:
            variance = np.maximum(variance, self.sampling.least_variance(directions))
        seen = (self.leverage.seen(directions) ** 2).sum(axis=0) / np.maximum(squares.sum(axis=0), 1e-300)
        return np.where(seen >= LEAST_SEEN, variance / np.maximum(seen, LEAST_SEEN), np.inf)

    def _floor(self, pooled: Floats, rows: Floats) -> Floats:
        if not self.dependence.independent:
            return 0 * pooled
        return pooled if self.known else corrections.pooled_floor(pooled, rows)

    @cached_property
    def _root(self) -> Floats:
        """The bootstrap then needs a multiplier for each column, and not for each row."""
        terms = self._terms(self.basis, self.dependence.independent)
        gram = terms.T @ terms
        return np.linalg.cholesky(gram + 1e-10 * np.trace(gram) * np.eye(len(gram))).T

    def influence(self, directions: Floats, *, robust: bool = False) -> Floats:
        directions = self._tilted(directions)
        if robust and not self.dependence.independent:
            return unit_columns(self._terms(directions, True))
        return unit_columns(self._root @ (self.basis.T @ directions))


@dataclass(frozen=True, eq=False)
class SparseNoise(Noise):
    counts: bool

    def _colored(self, directions: Floats) -> Floats:
        return self.dependence.power(directions, 0.5)

    def _robust(self, directions: Floats) -> Floats:
        return self.dependence.variance(directions, self.errors)

    def _floor(self, pooled: Floats, rows: Floats) -> Floats:
        # The models can absorb noise unseen where it is shared, or where outcomes nearly separate. Counts are skewed,
        # so their robust variance is small just when a few large ones have failed to come.
        in_full = self.known or self.counts or not self.dependence.independent
        return pooled if in_full else corrections.pooled_floor(pooled, rows)

    def influence(self, directions: Floats, *, robust: bool = False) -> Floats:
        return unit_columns(self._terms(directions, robust))
