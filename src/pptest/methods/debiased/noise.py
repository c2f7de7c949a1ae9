"""The variance of the noise along any direction, with its degrees of freedom."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pptest.arrays import Floats
from pptest.dependence import Dependence
from pptest.dependence.leverage import Leverage
from pptest.methods.bootstrap import unit_columns
from pptest.methods.debiased import corrections

# A direction gets no claim if the residuals show less than this share of its noise.
LEAST_SEEN = 0.9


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

    def along(self, directions: Floats, most_rows: Floats | float) -> tuple[Floats, Floats]:
        """The variance and its degrees of freedom; infinite for a direction that one unit carries."""
        rows = np.minimum(self.dependence.effective_units(directions * directions), most_rows)
        variance, dof = self._along(directions, np.where(rows > 0, rows, 1.0))
        most = np.inf if self.known and self.dependence.independent else self.dependence.dof(self.spare)
        return np.where(rows > 0, variance, np.inf), corrections.on_grid(dof, most)

    @abstractmethod
    def _along(self, directions: Floats, rows: Floats) -> tuple[Floats, Floats]: ...

    @abstractmethod
    def influence(self, directions: Floats, *, robust: bool = False) -> Floats:
        """Unit columns with the estimates' correlations: the working model's, or if `robust` the residuals'."""

    def _terms(self, directions: Floats, robust: bool) -> Floats:
        dependence = self.dependence
        return dependence.sums(directions * self.errors[:, None]) if robust else dependence.power(directions, 0.5)

    def _satterthwaite(self, directions: Floats, colored: Floats) -> Floats:
        sums = self.dependence.sums
        seen, unshrunk = sums(self.leverage.seen(directions) ** 2), sums(self.leverage.unshrunk(directions) ** 2)
        return corrections.satterthwaite(sums(colored**2), np.where(unshrunk > 0, 1 - seen / (unshrunk + 1e-300), 0.0))


@dataclass(frozen=True, eq=False)
class ClassicalNoise(Noise):
    """Every direction is in the span of `basis`. In the working model, a row's noise has the size `scales`."""

    basis: Floats
    scales: Floats

    def _along(self, directions: Floats, rows: Floats) -> tuple[Floats, Floats]:
        colored = self.dependence.power(directions * self.scales[:, None], 0.5)
        lengths = np.maximum((directions**2).sum(axis=0), 1e-300)
        seen = (self.leverage.seen(directions) ** 2).sum(axis=0) / lengths
        variance = self.dependence.variance(directions, self.errors) / np.maximum(seen, LEAST_SEEN)
        dof = self._satterthwaite(directions, colored)
        if self.dependence.independent:
            pooled = self.dispersion * (colored**2).sum(axis=0)
            rows = np.clip(self.dependence.effective_units(colored**2), 1.0, rows)
            variance = np.maximum(variance, pooled if self.known else corrections.pooled_floor(pooled, rows))
            floored = corrections.floored_dof(rows)
            dof = floored if self.known else np.maximum(dof, np.minimum(floored, corrections.FEW_ROWS))
        return np.where(seen >= LEAST_SEEN, variance, np.inf), dof

    @cached_property
    def _root(self) -> Floats:
        """The bootstrap then needs a multiplier for each column, and not for each row."""
        terms = self._terms(self.basis, self.dependence.independent)
        gram = terms.T @ terms
        return np.linalg.cholesky(gram + 1e-10 * np.trace(gram) * np.eye(len(gram))).T

    def influence(self, directions: Floats, *, robust: bool = False) -> Floats:
        if robust and not self.dependence.independent:
            return unit_columns(self._terms(directions, True))
        return unit_columns(self._root @ (self.basis.T @ directions))


class SparseNoise(Noise):
    def _along(self, directions: Floats, rows: Floats) -> tuple[Floats, Floats]:
        colored, independent = self.dependence.power(directions, 0.5), self.dependence.independent
        pooled = self.dispersion * np.einsum("ij,ij->j", colored, colored)
        # The models can absorb noise unseen where it is shared, or where outcomes nearly separate.
        floor = corrections.pooled_floor(pooled, rows) if independent and not self.known else pooled
        dof = corrections.floored_dof(rows)
        if not independent:
            dof = np.minimum(dof, self._satterthwaite(colored, colored))
        return np.maximum(self.dependence.variance(directions, self.errors), floor), dof

    def influence(self, directions: Floats, *, robust: bool = False) -> Floats:
        return unit_columns(self._terms(directions, robust))
