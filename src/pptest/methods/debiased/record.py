"""The one record of estimates that the classical and the sparse fit both lead to."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pptest.arrays import Floats, Indices
from pptest.methods.bootstrap import Multipliers, Resampled, unit_columns
from pptest.methods.debiased.uncertainty import Uncertainty
from pptest.methods.estimates import Estimates
from pptest.solvers.reduced import ReducedColumns


@dataclass(frozen=True, eq=False)
class Debiased:
    """The default method's state, in the standardised model's units.

    `directions` has a direction z_j, with z_jᵀx_j = 1, for each model column in `measured`. `classical` says
    that the fit is the unpenalised one, and `exact` that Θ̂ is the exact inverse. `stretch` widens each
    interval on the side away from zero, and `size_variance` is the part of each variance that is due to the
    coefficient's own size.
    """

    reduced: ReducedColumns
    uncertainty: Uncertainty
    measured: Indices
    directions: Floats
    multipliers: Multipliers
    resampled: Resampled
    exact: bool
    classical: bool
    stretch: Floats
    size_variance: Floats

    @property
    def center(self) -> Floats:
        """The initial estimate."""
        return self.uncertainty.center

    @property
    def response(self) -> Floats:
        """The working response, less its part along the unpenalised columns."""
        return self.reduced.residualize(self.uncertainty.residual + self.reduced.fitted(self.uncertainty.center))

    @cached_property
    def estimates(self) -> Estimates:
        found = self.uncertainty.of_coordinates(self.directions, self.measured)
        remaining = found.at_zero**2 - np.minimum(self.size_variance / found.stderr**2, found.at_zero**2 / 2)
        return replace(
            found,
            below=self.stretch * (found.value < 0),
            above=self.stretch * (found.value >= 0),
            # A control stays in the model whatever its value.
            at_zero=np.where(self.reduced.penalized[self.measured], np.sqrt(remaining), 1.0),
        )

    def of_combinations(self, directions: Floats, weights: Floats) -> Estimates:
        """A combination is stretched as its columns are, by their shares of its variance."""
        found, own = self.uncertainty.of_combinations(directions, weights), self.estimates
        alone = (weights[self.measured] != 0) & (np.count_nonzero(weights, axis=0) == 1)
        terms = weights[self.measured] * np.where(np.isfinite(own.stderr), own.stderr, 0.0)[:, None]
        total = np.maximum((terms**2).sum(axis=0), 1e-300)
        rising, falling = np.maximum(terms, 0) ** 2 / total, np.minimum(terms, 0) ** 2 / total
        return replace(
            found,
            below=own.below @ rising + own.above @ falling,
            above=own.above @ rising + own.below @ falling,
            at_zero=1 - (1 - own.at_zero) @ alone,
        )

    def influence(self, directions: Floats, *, robust: bool = False) -> Floats:
        return unit_influence(directions, self.uncertainty, robust or self.classical)


def unit_influence(directions: Floats, uncertainty: Uncertainty, robust: bool) -> Floats:
    """Unit columns with the estimates' correlations. For independent rows, X alone gives them unless `robust`."""
    if robust or not uncertainty.dependence.independent:
        directions = uncertainty.dependence.sums(directions * uncertainty.row_errors[:, None])
    return unit_columns(directions)
