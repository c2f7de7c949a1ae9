"""The one record of estimates that the classical and the sparse fit both lead to."""

from dataclasses import dataclass, replace

import numpy as np

from pptest.arrays import Floats, Indices
from pptest.methods.bootstrap import Multipliers, Resampled
from pptest.methods.collinear import Collinear
from pptest.methods.debiased.classical_uncertainty import ClassicalUncertainty
from pptest.methods.debiased.uncertainty import Uncertainty
from pptest.methods.estimates import Estimates
from pptest.methods.scores import Scores
from pptest.solvers.reduced import ReducedColumns


@dataclass(frozen=True, eq=False)
class Debiased:
    """In the standardised model's units. `directions` and `estimates` have an entry for each column in `measured`.

    `resampled` is the bootstrap over all of them, and `exact` says that Θ̂ is the exact inverse.
    """

    uncertainty: Uncertainty
    collinear: Collinear
    measured: Indices
    directions: Floats
    estimates: Estimates
    multipliers: Multipliers
    resampled: Resampled
    exact: bool

    @property
    def classical(self) -> bool:
        """Whether the fit is the unpenalised one, which assumes no sparsity."""
        return isinstance(self.uncertainty, ClassicalUncertainty)

    @property
    def reduced(self) -> ReducedColumns:
        return self.uncertainty.reduced

    @property
    def center(self) -> Floats:
        """The initial estimate."""
        return self.uncertainty.center

    @property
    def response(self) -> Floats:
        """The working response, less its part along the unpenalised columns."""
        return self.reduced.residualize(self.uncertainty.response)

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

    def no_surer_than_parts(self, found: Estimates, slots: Indices, weights: Floats) -> Estimates:
        """The sum of a few columns' directions is spread over many rows, which hides that a part rests on few."""
        parts = self.estimates.take(slots)
        if not np.isfinite(parts.stderr).all():
            return replace(found, stderr=np.full(1, np.inf))
        terms = weights * parts.stderr
        stderr = np.linalg.norm(self.influence(self.directions[:, slots]) @ terms)
        welch = (terms @ terms) ** 2 / (terms**4 / parts.dof).sum()
        return replace(found, stderr=np.maximum(found.stderr, stderr), dof=np.minimum(found.dof, welch))

    def scores(self, members: Indices) -> Scores:
        """What the model of these rows of `reduced.lasso` leaves."""
        reduced, uncertainty = self.reduced, self.uncertainty
        columns, rows = reduced.lasso.columns, uncertainty.column_rows[reduced.penalized]
        noise = uncertainty.noise.dependence, uncertainty.dispersion
        roots = reduced.root if uncertainty.dispersion is None and np.ptp(reduced.root) else None
        return Scores(columns, self.response, reduced.basis, columns[members], *noise, rows, roots=roots)

    def influence(self, directions: Floats, *, robust: bool = False) -> Floats:
        return self.uncertainty.noise.influence(directions, robust=robust)
