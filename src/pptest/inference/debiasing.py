"""Fit the default method: plausible models, directions, debiased estimates and the bootstrap."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pptest.arrays import Floats, Indices
from pptest.errors import InputError
from pptest.estimators import Problem
from pptest.estimators.linearized import Linearized, linearize
from pptest.estimators.plausible import plausible_models
from pptest.estimators.scaled_lasso import scaled_lasso
from pptest.estimators.splits import cluster_sums
from pptest.inference.bootstrap import Multipliers, Resampled, unit_columns
from pptest.inference.preparation import Groundwork, first_half, initial_estimate, precision_rows
from pptest.inference.saturation import far_stretch, scale_variance
from pptest.inference.settings import Settings
from pptest.inference.uncertainty import Estimates, Spread, Uncertainty, assess
from pptest.inference.units import Units
from pptest.parallel import Workers
from pptest.precision.exact import has_full_rank
from pptest.solvers.newton import minimize_penalized
from pptest.solvers.reduced import ReducedColumns, orthonormal_basis

# The unpenalised fit is used from this many rows a column: least squares is exact, other losses are not.
ROWS_PER_COLUMN = {True: 2, False: 20}
RELINEARIZATIONS = 2
PILOT_DRAWS = 8
NO_NOISE = 1e-11


@dataclass(frozen=True, eq=False)
class Debiased:
    """The default method's state, in the standardised model's units.

    `spread` has a direction z_j, with z_jᵀx_j = 1, for each model column in `measured`. `classical` says
    that the fit is the unpenalised one, and `exact` that Θ̂ is the exact inverse. `stretch` widens each
    interval on the side away from zero, and `size_variance` is the part of each variance that is due to the
    coefficient's own size.
    """

    design: ReducedColumns
    uncertainty: Uncertainty
    measured: Indices
    spread: Spread
    multipliers: Multipliers
    resampled: Resampled
    exact: bool
    classical: bool
    stretch: Floats
    size_variance: Floats

    @property
    def directions(self) -> Floats:
        return self.spread.directions

    @property
    def response(self) -> Floats:
        """The working response, less its part along the unpenalised columns."""
        return self.design.residualize(self.uncertainty.residual + self.design.fitted(self.uncertainty.center))

    @cached_property
    def estimates(self) -> Estimates:
        found = self.uncertainty.of_coordinates(self.spread, self.measured)
        remaining = found.at_zero**2 - np.minimum(self.size_variance / found.stderr**2, found.at_zero**2 / 2)
        return replace(
            found,
            below=self.stretch * (found.value < 0),
            above=self.stretch * (found.value >= 0),
            # A control stays in the model whatever its value.
            at_zero=np.where(self.design.penalized[self.measured], np.sqrt(remaining), 1.0),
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
        return _influence(directions, self.uncertainty, robust or self.classical)


def _influence(directions: Floats, uncertainty: Uncertainty, robust: bool) -> Floats:
    """Unit columns with the estimates' correlations. Without `robust` or clusters they depend on X alone."""
    if robust or uncertainty.clusters is not None:
        directions = cluster_sums(directions * uncertainty.row_errors[:, None], uncertainty.clusters)
    return unit_columns(directions)


def _unpenalized(problem: Problem, groundwork: Groundwork) -> tuple[Problem, Floats] | None:
    """The plain M-estimate, if p is small enough beside n and it exists."""
    n, p = problem.matrix.shape
    rows = min(problem.y.sum(), n - problem.y.sum()) * 2 if problem.family.dispersion else n
    if p * ROWS_PER_COLUMN[problem.family.quadratic] > rows or not has_full_rank(groundwork.unweighted):
        return None
    coef: Floats
    if problem.family.location:
        coef = np.linalg.lstsq(problem.matrix, problem.y - problem.offset, rcond=None)[0]
    else:
        coef = problem.null_fit()
    if problem.family.quadratic:
        return problem, coef
    for _ in range(100):
        problem, before = problem.rescaled(coef), coef
        fit = minimize_penalized(problem.matrix, problem.loss, np.zeros(p), coef, tolerance=1e-10)
        coef = fit.coef
        if problem.family.rescale is None or np.abs(coef - before).max() < 1e-9:
            # Where the estimate runs off to infinity, some combination of columns loses all its curvature.
            weighted = problem.matrix * np.sqrt(problem.loss.curvature(problem.matrix @ coef))[:, None]
            kept = np.linalg.svd(weighted @ np.linalg.pinv(np.linalg.qr(problem.matrix, mode="r")), compute_uv=False)
            exists = problem.family.location or kept.min() > 1e-3
            return (problem, coef) if fit.converged and exists else None
    return None


def robust_scale(problem: Problem, settings: Settings, share: float) -> tuple[Problem, Floats]:
    """A scaled Lasso, alternated with the family's estimate of its scale where it has one."""
    coef: Floats = np.zeros(len(problem.penalized))
    rng = settings.generator("pilot")
    for _ in range(1 if problem.family.rescale is None else 4):
        problem = problem.rescaled(coef)
        coef = scaled_lasso(problem, rng, share=share)
    return problem, coef


def _linearized(problem: Problem, groundwork: Groundwork, settings: Settings) -> tuple[Problem, Linearized]:
    """Expand the loss near the mean of the plausible models, which a Lasso's shrinkage would fall short of."""
    if problem.family.quadratic:
        return problem, linearize(problem, np.zeros(len(problem.penalized)), groundwork.unweighted)
    shared = groundwork.unweighted if problem.family.location else None
    problem, coef = robust_scale(problem, settings, 0.7)
    for number in range(RELINEARIZATIONS):
        linear = linearize(problem, coef, shared, with_gram=groundwork.with_gram)
        models = plausible_models(problem, linear, settings.generator("pilot", number), draws=PILOT_DRAWS)
        coef = _damped(problem, coef, models.mean(axis=0))
        problem = problem.rescaled(coef)
    return problem, linearize(problem, coef, shared, with_gram=groundwork.with_gram)


def _damped(problem: Problem, start: Floats, goal: Floats) -> Floats:
    """Step toward `goal`, but not so far that the loss shows the expansion to have failed."""
    score = problem.score(start)
    noise = problem.family.dispersion or score @ score / problem.loss.curvature(problem.matrix @ start).sum()
    # The Lasso fits noise, so a good sparse model may well have the larger loss: by up to about n/2 units.
    allowed = problem.loss.value(problem.matrix @ start).mean() + noise / 2
    for _ in range(30):
        if problem.loss.value(problem.matrix @ goal).mean() <= allowed:
            return goal
        goal = (start + goal) / 2
    return start


def _normalized(rows: Floats, design: ReducedColumns, measured: Indices) -> Floats:
    """Scale each direction to meet its own column in 1, and clear it of the unpenalised columns."""
    penalized = design.penalized[measured]
    rows[:, penalized] = design.residualize(rows[:, penalized].T).T
    products = np.einsum("ij,ij,i->j", rows, design.matrix[:, measured], design.root)
    rows /= np.where(products > 0, products, np.inf)
    return rows


def debias(
    problem: Problem,
    units: Units,
    groundwork: Groundwork,
    settings: Settings,
    workers: Workers,
    earlier: Debiased | None = None,
) -> Debiased:
    """`earlier` is a fit of the same X; what does not depend on y is taken from it."""
    layout, choice = units.layout, settings.precision
    wants_exact = choice is None or (isinstance(choice, str) and choice == "exact")
    plain = _unpenalized(problem, groundwork) if wants_exact else None
    if choice is None:
        choice = "nodewise" if plain is None else "exact"
    exact, leverage = isinstance(choice, str) and choice == "exact", None
    if plain is None:
        problem, linear = _linearized(problem, groundwork, settings)
        models = plausible_models(problem, linear, settings.generator("models"))
    else:
        problem, models = plain[0], plain[1][None]
        linear = linearize(problem, models[0], groundwork.unweighted if problem.family.location else None)
        leverage = (orthonormal_basis(problem.matrix * linear.design.root[:, None]) ** 2).sum(axis=1)
    design, center = linear.design, models.mean(axis=0)
    if settings.initial is not None:
        center = initial_estimate(settings.initial, problem, units, settings)
    uncertainty = assess(
        linear, models, center, leverage, problem.family.dispersion, problem.clusters, layout.column_rows
    )
    if not uncertainty.dispersion > NO_NOISE * np.mean(linear.response**2):
        raise InputError(
            "The response has no noise: the columns reproduce it exactly, so there is nothing to test. "
            "Is the response, or something computed from it, among the columns?"
        )

    reusable = earlier is not None and problem.family.location and earlier.exact == exact
    if earlier is not None and reusable:
        spread, multipliers = earlier.spread, earlier.multipliers
    else:
        halves = first_half(problem, settings)
        rows = precision_rows(choice, design, layout, halves, settings, workers, groundwork.warnings_for(problem))
        spread = Spread.of(_normalized(rows, design, layout.measured), problem.clusters)
        multipliers = Multipliers(settings, problem.independent_units) if earlier is None else earlier.multipliers
    if earlier is not None and reusable and plain is None and not earlier.classical and problem.clusters is None:
        return replace(earlier, design=design, uncertainty=uncertainty)
    resampled = multipliers.resample(_influence(spread.directions, uncertainty, plain is not None), workers)
    stretch: Floats = np.zeros(len(layout.measured))
    own = stretch
    if plain is None and not problem.family.location:
        found = uncertainty.of_coordinates(spread, layout.measured)
        stretch = far_stretch(problem, linear.point, spread.directions / design.root[:, None], layout.measured, found)
        own = uncertainty.dispersion * scale_variance(design, linear.point) * linear.point[layout.measured] ** 2
    return Debiased(
        design,
        uncertainty,
        layout.measured,
        spread,
        multipliers,
        resampled,
        exact,
        plain is not None,
        stretch,
        own,
    )
