"""What the classical and the sparse fit both lead to: a direction and an estimate for each measured column."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from pptest.arrays import Floats, Indices, Mask
from pptest.errors import InputError
from pptest.estimators.linearized import Linearized
from pptest.estimators.precision import exact_directions
from pptest.estimators.problem import Problem
from pptest.estimators.propensity import combination_propensities, pivot
from pptest.fitting.choices import initial_estimate
from pptest.fitting.collinear import Collinear
from pptest.fitting.columns import Units
from pptest.fitting.design_cache import DesignCache
from pptest.fitting.directions import Guarded, guarded_directions
from pptest.fitting.mixed_model import MixedModel
from pptest.fitting.regression import Regression, ScoreCurves
from pptest.fitting.settings import Settings
from pptest.parallel import Workers
from pptest.solvers.reduced import ReducedColumns
from pptest.uncertainty.bootstrap import Multipliers, Resampled
from pptest.uncertainty.confidence import KNOTS, ConfidenceCurves
from pptest.uncertainty.score_tests import Scores

NO_NOISE = 1e-11


@dataclass(frozen=True, eq=False)
class Debiased:
    """In the standardised model's units. `directions` and `estimates` have an entry for each column in `measured`.

    `initial` is β̂u, `resampled` the bootstrap over the measured columns, and `exact` says that Θ̂ is the exact inverse.
    The sparse fit's `side_evidence` weighs the rows of the table. `asked` marks the columns that count as named for one
    question; see `few_columns.py`. A sparse fit that was not loaded has its `expansion`, to measure more columns at.
    """

    regression: Regression
    cache: DesignCache
    initial: Floats
    collinear: Collinear
    directions: Floats
    estimates: ConfidenceCurves
    multipliers: Multipliers
    resampled: Resampled
    exact: bool
    side_evidence: Floats | None = None
    asked: Mask | None = None
    expansion: tuple[Problem, Linearized] | None = None

    @property
    def measured(self) -> Indices:
        return self.cache.column_map.measured

    @property
    def classical(self) -> bool:
        """Whether the fit is the unpenalised one, which assumes no sparsity."""
        return not isinstance(self.regression, MixedModel)

    @property
    def names_on_request(self) -> bool:
        """Whether a question's columns are guarded in full.

        Not with a chosen `initial` or `precision`; nor from summary statistics, where a dense score would fit the
        errors of a panel's correlations.
        """
        return self.side_evidence is not None and not self.regression.dependence.is_even

    @property
    def named(self) -> Mask:
        """The model columns that are guarded in full against confounders."""
        return self.cache.column_map.named if self.asked is None else self.asked

    @property
    def reduced(self) -> ReducedColumns:
        return self.regression.reduced

    @property
    def response(self) -> Floats:
        """The working response, less its part along the unpenalised columns."""
        return self.reduced.residualize(self.regression.response)

    def direction_of(self, weights: Floats) -> Guarded:
        """That of a combination, found as a named column's is."""
        if self.exact or not isinstance(self.regression, MixedModel):
            return Guarded.exactly(exact_directions(self.reduced, weights[:, None]))
        if not weights.any():
            return Guarded.exactly(np.zeros((self.reduced.n, 1)))
        columns = self.cache.within_strata
        return guarded_directions(
            self.regression,
            sparse.csr_array(weights[None]),
            sparse.csr_array(pivot(columns, weights)[None]),
            self.cache.trusted(combination_propensities(columns, weights)),
            self.named[weights != 0].all(keepdims=True) | self.names_on_request,
        )

    def of_combinations(
        self, directions: Floats, weights: Floats, confounding_variance: Floats | float = 0.0
    ) -> ConfidenceCurves:
        """The estimate of aᵀβ for each column a of `weights`."""
        return self.along(directions, weights, confounding_variance, weights)

    def along(
        self, directions: Floats, weights: Floats, further_variance: Floats | float, borrowing: Floats | None
    ) -> ConfidenceCurves:
        """The same, with the score curves of the columns that have weights in `borrowing`, or with none."""
        sparse_weights = sparse.csc_array(weights)
        bias_variance = self.regression.bias_variance(directions, sparse_weights) + further_variance
        curves = None if borrowing is None else partial(self._borrowed_curves, directions, borrowing[self.measured])
        return self.regression.along(directions, sparse_weights, bias_variance, curves)

    def _borrowed_curves(self, directions: Floats, weights: Floats, plain: ConfidenceCurves) -> ScoreCurves:
        """A combination's statistic lags behind its distance as its columns' do, by their shares of its variance.

        Nor can it pass that of one column, at the value that would carry the combination so far. That column's
        profile is one way to get there, and may cost little, as when a factor's first level has no events.
        """
        used = np.flatnonzero(weights.any(axis=1) & np.isfinite(self.estimates.stderr))
        own = self.estimates.take(used)
        terms = weights[used] * own.stderr[:, None]
        shares = terms**2 / np.maximum((terms**2).sum(axis=0), 1e-300)
        lags = own.lags()
        roots = np.abs(KNOTS) / (1 + lags @ (shares * (terms > 0)) + lags[::-1] @ (shares * (terms < 0))).T
        correlations = self.influence(directions).T @ self.influence(self.directions[:, used])
        for row, of_row in zip(roots, correlations.astype(float), strict=True):
            steps = 1 / np.where(np.abs(of_row) > 1e-6, of_row, 1e-6)
            alone = [np.abs(own.statistics_at(knot * steps)).min(initial=np.inf) for knot in KNOTS]
            np.minimum(row, alone, out=row)
        return ScoreCurves.of_roots(plain.distances, roots * np.sign(KNOTS))

    def no_surer_than(
        self, combination: ConfidenceCurves, parts: ConfidenceCurves, directions: Floats, weights: Floats
    ) -> ConfidenceCurves:
        """The sum of a few columns' directions is spread over many rows, which hides that a part rests on few."""
        if not np.isfinite(parts.stderr).all():
            return replace(combination, stderr=np.full(1, np.inf))
        terms = weights * parts.stderr
        stderr = np.linalg.norm(self.influence(directions) @ terms)
        welch = (terms @ terms) ** 2 / (terms**4 / parts.dof).sum()
        return replace(
            combination, stderr=np.maximum(combination.stderr, stderr), dof=np.minimum(combination.dof, welch)
        )

    def scores(self, members: Indices) -> Scores:
        """What the model of these rows of `reduced.lasso` leaves."""
        reduced, regression = self.reduced, self.regression
        return Scores(
            columns=reduced.lasso.columns,
            response=self.response,
            controls=reduced.basis,
            members=reduced.lasso.columns[members],
            dependence=regression.noise.dependence,
            dispersion=regression.dispersion,
            column_rows=regression.column_rows[reduced.penalized],
            roots=reduced.root if regression.dispersion is None and np.ptp(reduced.root) else None,
        )

    def influence(self, directions: Floats, *, robust: bool = False) -> Floats:
        return self.regression.noise.influence(directions, robust=robust)


@dataclass(frozen=True, eq=False)
class Steps:
    units: Units
    cache: DesignCache
    settings: Settings
    workers: Workers
    may_defer: bool = False

    def for_cache(self, cache: DesignCache) -> "Steps":
        """The same, for other targets."""
        return replace(self, units=replace(self.units, column_map=cache.column_map), cache=cache)

    @property
    def measured(self) -> Indices:
        return self.cache.column_map.measured

    @property
    def exact(self) -> bool:
        """Whether the user asked for the exact inverse."""
        return isinstance(self.settings.precision, str) and self.settings.precision == "exact"

    @property
    def chose_precision(self) -> bool:
        """Whether the user asked for approximate directions other than the default ones."""
        return not self.exact and (self.settings.precision is not None or self.settings.eta is not None)

    def initial(self, problem: Problem, usual: Floats) -> Floats:
        """The initial estimate: the user's choice, or else the fit's own."""
        choice = self.settings.initial
        return usual if choice is None else initial_estimate(choice, problem, self.units, self.settings)

    @property
    def multipliers(self) -> Multipliers:
        return self.cache.kept("multipliers", self.settings.multipliers)


def require_noise(model: Regression) -> None:
    if not model.noise.dispersion > NO_NOISE * np.mean(model.response**2):
        raise InputError(
            "The response has no noise: the columns reproduce it exactly, so there is nothing to test. "
            "Is the response, or something computed from it, among the columns?"
        )
