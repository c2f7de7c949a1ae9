"""What the classical and the sparse fit have in common: an estimate along a direction, and its standard error."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from pptest.arrays import Floats, Indices
from pptest.dependence import Dependence
from pptest.solvers.reduced import ReducedColumns
from pptest.variance.estimates import Estimates
from pptest.variance.noise import Noise


@dataclass(frozen=True, eq=False)
class Regression(ABC):
    """A weighted least-squares problem: the loss itself, or its expansion.

    `response` is the working response, and `dispersion` the variance of its noise if the family fixes that.
    `column_rows` counts the effective rows of each column. A robust loss has `curvatures`; see `Noise`.
    """

    reduced: ReducedColumns
    response: Floats
    dependence: Dependence
    dispersion: float | None
    column_rows: Floats
    curvatures: Floats | None

    @property
    @abstractmethod
    def mean(self) -> Floats:
        """The fit's own coefficients: the posterior mean, or least squares."""

    @property
    @abstractmethod
    def inclusion(self) -> Floats:
        """For each column, the probability that the model uses it."""

    @property
    @abstractmethod
    def noise(self) -> Noise: ...

    @abstractmethod
    def bias_variance(self, directions: Floats, weights: Any) -> Floats:
        """What the mean squared error of each estimate has beyond the noise's."""

    def values(self, directions: Floats, weights: Any) -> Floats:
        return self.one_step(self.mean, directions, weights)

    def one_step(self, start: Floats, directions: Floats, weights: Any) -> Floats:
        """aᵀ start + zᵀ(y − X start), the debiased estimate of Zhang and Zhang (2014)."""
        return start @ weights + (self.response - self.reduced.fitted(start)) @ directions

    def along(self, directions: Floats, weights: Any, bias_variance: Floats) -> Estimates:
        """Estimate aᵀβ for each sparse column a of `weights`, along its column z of `directions`."""
        variance, dof = self.noise.along(directions, self.column_rows @ (weights != 0), bias_variance)
        return Estimates.symmetric(self.values(directions, weights), np.sqrt(variance), dof)

    def unit_weights(self, columns: Indices) -> Any:
        return sparse.eye_array(len(self.reduced.penalized), format="csc")[:, columns]
