"""Debiased estimates and their standard errors, along any direction."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from pptest.arrays import Floats, Indices
from pptest.dependence import Dependence
from pptest.methods.debiased.noise import Noise
from pptest.methods.estimates import Estimates
from pptest.solvers.reduced import ReducedColumns


@dataclass(frozen=True, eq=False)
class Uncertainty(ABC):
    """What a weighted least-squares expansion says about the noise, and about the initial estimate `center`.

    `response` is the working response, and `dispersion` the variance of its noise if the family fixes that.
    `column_rows` counts the effective rows of each column.
    """

    reduced: ReducedColumns
    response: Floats
    center: Floats
    dependence: Dependence
    dispersion: float | None
    column_rows: Floats

    @cached_property
    def residual(self) -> Floats:
        return self.response - self.reduced.fitted(self.center)

    @property
    @abstractmethod
    def mean(self) -> Floats:
        """The fit's own estimate, which is `center` unless the user chose another."""

    @property
    @abstractmethod
    def inclusion(self) -> Floats:
        """For each column, the share of the models that use it."""

    @property
    @abstractmethod
    def noise(self) -> Noise: ...

    @abstractmethod
    def _bias(self, directions: Floats, weights: Any) -> tuple[Floats, Floats]:
        """What the variance gains beyond the noise's: at any value, and only away from zero."""

    def settled(self, pair: Floats, weights: Any) -> Floats:
        """One direction a column, from the two of `precision.adjusted` (2 × directions × n)."""
        return pair[0].T

    def along(self, directions: Floats, weights: Any) -> Estimates:
        """Estimate each sparse column of `weights`, a combination of the model's columns, along its direction."""
        bias, shared = self._bias(directions, weights)
        noise, dof = self.noise.along(directions, self.column_rows @ (weights != 0), bias + shared)
        variance = noise + bias + shared
        return Estimates(
            value=self.center @ weights + self.residual @ directions,
            stderr=np.sqrt(variance),
            dof=dof,
            below=np.zeros(len(dof)),
            above=np.zeros(len(dof)),
            at_zero=np.sqrt(1 - shared / np.maximum(variance, 1e-300)),
        )

    def unit_weights(self, columns: Indices) -> Any:
        return sparse.eye_array(len(self.center), format="csc")[:, columns]

    def of_combinations(self, directions: Floats, weights: Floats) -> Estimates:
        found = self.along(directions, sparse.csc_array(weights))
        return replace(found, at_zero=np.ones(len(found.value)))
