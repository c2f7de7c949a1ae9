"""Smooth functions of the coefficients as `Quantities`: average effects, curves and predictions.

A function F is estimated by F(m) + (b − aᵀm). Here m are the fit's own coefficients, a is the gradient of F there, and
b is the debiased estimate of aᵀβ along one direction, so all of F is debiased at once (Athey, Imbens and Wager 2018;
Chernozhukov, Newey and Singh 2022). In the classical fit b = aᵀm, and this is the delta method.

In the sparse fit, the columns that a question is about are fixed effects, and are guarded in full against confounders.
The rest of a takes the mixed model's best linear predictor. No direction can balance every column of a dense a, so its
interval also allows for one effect that is just too small to be seen, on the column where that would matter most.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse, special

from pptest.arrays import Floats, Indices, Mask
from pptest.estimators.precision import exact_directions
from pptest.estimators.propensity import combination_propensities
from pptest.fitting.debiased import Debiased
from pptest.fitting.directions import guarded_directions, predicted_directions
from pptest.fitting.few_columns import ROWS_A_COLUMN, named_directions
from pptest.fitting.mixed_model import MixedModel
from pptest.inference.quantities import Quantities
from pptest.limits import require_memory
from pptest.nulls import Columns, Null
from pptest.uncertainty import dof
from pptest.uncertainty.bootstrap import Multipliers
from pptest.uncertainty.confidence import ConfidenceCurves, rising_from_middle
from pptest.uncertainty.standard_errors import unit_columns

# Up to so many columns are all fixed effects, if there are `ROWS_A_COLUMN` for each.
MOST_FIXED = 30
# A weight or a direction under this share of those that it was made from is rounding error.
ROUNDING = 1e-8
# A bias counts as the error that would span it in a 95 % interval.
USUAL_SCORE = 1.96
# A curved map needs closer knots than a reference law does.
FINER = 4
# A noisy estimate moves no row's linear predictor further than this from the fit's, against another row's.
LONGEST_MOVE = 4.0
# A value this many errors away stands for infinity.
RUN_OFF = 1e6
# With fewer events than this, the error of a probability's logit is far too large (Hauck and Donner 1977).
FEW_EVENTS = 2.0
# An average over a group of fewer units has a sampling variance that is itself uncertain.
FEW_UNITS = 30


@dataclass(frozen=True, eq=False)
class Functional:
    """F at the fit's own coefficients, in the user's units. `gradient` is on the model's columns.

    `row_terms` add up to the error that comes from elsewhere than the coefficients, such as the sampling of the rows.
    `along` is F where aᵀβ has moved by each of some steps, if that is curved: it keeps a probability within 0 and 1.
    `allowance` is how far down and up F may lie for reasons that no error counts, within the `bounds` of its scale.
    If F is the difference of two curved functionals, or if `is_ratio` their ratio, they are its `arms`.
    An arm that is a probability has the number of rows that it rests on as `trials`.
    """

    value: float
    gradient: Floats
    row_terms: Floats
    along: Callable[[Floats], Floats] | None = None
    allowance: tuple[float, float] = (0.0, 0.0)
    is_identified: bool = True
    arms: tuple["Functional", ...] = ()
    is_ratio: bool = False
    trials: float | None = None
    bounds: tuple[float, float] = (-np.inf, np.inf)

    def on_log_scale(self) -> Self:
        """A ratio's error is nearest to normal in its logarithm."""
        value, positive = self.value, replace(self, bounds=(0.0, np.inf))
        return replace(positive, along=lambda steps: value * np.exp(np.clip(steps / value, -200.0, 200.0)))

    def on_logit_scale(self) -> Self:
        """For a probability that rises and then falls with the linear predictor."""
        value = np.clip(self.value, 1e-15, 1 - 1e-15)
        return replace(self, along=lambda steps: special.expit(special.logit(value) + steps / (value * (1 - value))))

    def exponential(self) -> Self:
        value, (down, up) = float(np.exp(self.value)), self.allowance
        allowance = -value * np.expm1(-down), value * np.expm1(up)
        gradient, row_terms = value * self.gradient, value * self.row_terms
        return replace(self, value=value, gradient=gradient, row_terms=row_terms, allowance=allowance).on_log_scale()


def debiased_point(debiased: Debiased, own: Indices) -> Floats:
    """The fit's coefficients, with those of a few sorted columns no longer shrunk."""
    model = debiased.regression
    if not isinstance(model, MixedModel) or not 0 < len(own) <= min(MOST_FIXED, model.reduced.n / ROWS_A_COLUMN):
        return model.mean
    directions, point = named_directions(model, debiased.cache, own), model.mean.copy()
    moves = np.where(directions.any(axis=0), model.values(directions, model.unit_weights(own)) - point[own], 0.0)
    point[own] += moves / max(np.ptp(debiased.cache.column_map.matrix[:, own] @ moves) / LONGEST_MOVE, 1.0)
    return point


def _stacked(vectors: Sequence[Floats]) -> Floats:
    return np.array(vectors).T


@dataclass(frozen=True, eq=False)
class Functionals(Quantities):
    """`own` are the model columns that the question is about. The table's p-values test the value `neutral`.

    With `by_scores`, a value is tested by the score curves of the `own` columns, as their coefficients are. The
    functionals are expanded at `point`, if that is not the fit's own coefficients. With `shares_noise`, their row terms
    may follow the noise that the coefficients have.
    """

    debiased: Debiased
    names: Columns
    functionals: Sequence[Functional]
    own: Indices
    neutral: float = 0.0
    by_scores: bool = False
    point: Floats | None = None
    shares_noise: bool = False
    unidentified = "The data cannot say: the model fixes this, or it rests on columns that cannot be told apart."

    @property
    def columns(self) -> Columns:
        return self.names

    @property
    def multipliers(self) -> Multipliers:
        return self.debiased.multipliers

    @cached_property
    def _gradients(self) -> Floats:
        cells = len(self.functionals) * sum(self.debiased.reduced.matrix.shape)
        require_memory(80 * cells, f"Estimating {len(self.functionals):,} quantities")
        gradients = _stacked([one.gradient for one in self.functionals])
        return gradients * (np.abs(gradients) > ROUNDING * np.abs(gradients).max(axis=0))

    @cached_property
    def _row_terms(self) -> Floats:
        return _stacked([one.row_terms for one in self.functionals])

    @cached_property
    def _own_gradients(self) -> Floats:
        return self._gradients * np.isin(np.arange(len(self._gradients)), self.own)[:, None]

    def _guarded(self, model: MixedModel) -> Floats:
        """The directions of the gradients' parts on the `own` columns; zero for one that cannot be reached."""
        gradients = self._own_gradients
        used = np.flatnonzero(gradients.any(axis=1))
        if not len(used):
            return np.zeros((model.reduced.n, gradients.shape[1]))
        if len(used) <= min(MOST_FIXED, model.reduced.n / ROWS_A_COLUMN):
            directions = named_directions(model, self.debiased.cache, used)
            lost = ~directions.any(axis=0) | (model.column_rows[used] == 0)
            return directions @ gradients[used] * ~gradients[used[lost]].any(axis=0)
        return _stacked([self._through_largest(model, gradient) for gradient in gradients.T])

    def _through_largest(self, model: MixedModel, gradient: Floats) -> Floats:
        """A sum over many columns is the coefficient of its leading one, after a change of basis."""
        if not gradient.any():
            return np.zeros(model.reduced.n)
        pivot, largest = np.zeros(len(gradient)), np.abs(gradient).argmax()
        pivot[largest] = 1 / gradient[largest]
        scores = combination_propensities(self.debiased.cache.within_strata, gradient, pivot)
        weights, pivots = sparse.csr_array(gradient[None]), sparse.csr_array(pivot[None])
        return guarded_directions(model, weights, pivots, scores, np.ones(1, bool)).directions[:, 0]

    @cached_property
    def _directions_and_imbalance(self) -> tuple[Floats, Floats]:
        """The second has, for each penalised column, the error that stands for an unseen effect on it."""
        model, gradients = self.debiased.regression, self._gradients
        reduced = model.reduced
        if not isinstance(model, MixedModel):
            return exact_directions(reduced, gradients), np.zeros((0, gradients.shape[1]))
        guarded, rest = self._guarded(model), gradients - self._own_gradients
        predicted = predicted_directions(model, sparse.csr_array(rest.T)).T
        reached = guarded.any(axis=0) | ~self._own_gradients.any(axis=0)
        imbalance = (reduced.matrix.T @ (predicted * reduced.root[:, None]) - rest)[reduced.penalized]
        spreads = np.linalg.norm(model.noise.correlated(reduced.lasso.columns.T), axis=0)
        errors = np.sqrt(model.noise_variance) * spreads / (reduced.n * reduced.lengths)
        unseen = np.sqrt(reduced.n) * reduced.universal_rate * errors
        return (guarded + predicted) * reached, imbalance * unseen[:, None] / USUAL_SCORE

    @property
    def unseen_variance(self) -> Floats:
        return (self._directions_and_imbalance[1] ** 2).max(axis=0, initial=0.0)

    def _sampled_units(self, terms: Floats) -> Indices:
        """For each column of row terms: its own units if they are few, and otherwise all."""
        dependence = self.debiased.regression.dependence
        counts = np.count_nonzero(dependence.sums(np.abs(terms)), axis=0)
        return np.where(counts < FEW_UNITS, np.maximum(counts, 2), dependence.n_units)

    def _sampling_variance(self, terms: Floats) -> Floats:
        dependence = self.debiased.regression.dependence
        ones, counts = np.ones((len(terms), 1)), self._sampled_units(terms)
        variances = [dependence.estimated(one).sandwich(ones, one)[0] if one.any() else 0.0 for one in terms.T]
        return np.array(variances) * counts / (counts - 1)

    def _with_sampling_dof(self, found: ConfidenceCurves, terms: Floats, sampling: Floats) -> ConfidenceCurves:
        """A small group's `sampling` variance has only that group's degrees of freedom."""
        counts = self._sampled_units(terms)
        is_small = (counts < self.debiased.regression.dependence.n_units) & np.isfinite(found.stderr) & (sampling > 0)
        dofs = found.dof.copy()
        own = dof.welch(found.stderr[is_small] ** 2, sampling[is_small], counts[is_small] - 1.0)
        dofs[is_small] = np.minimum(dofs[is_small], dof.rounded(own))
        return replace(found, dof=dofs)

    def _shared_variance(self, directions: Floats, terms: Floats, sampling: Floats) -> Floats | float:
        """Twice the covariance of the row terms with the estimates along the `directions`, where it is positive.

        A negative one would leave a small difference of two estimated variances, so it does not count.
        """
        if not self.shares_noise:
            return 0.0
        noise = self.debiased.regression.noise
        scores = directions * noise.residuals[:, None] if noise.set_scores is None else noise.set_scores(directions)
        of_noise, of_rows = (unit_columns(noise.dependence.sums(part)) for part in (scores, terms))
        correlations = (of_noise * of_rows).sum(axis=0)
        return 2 * np.maximum(correlations, 0.0) * np.sqrt(noise.sandwich(directions) * sampling)

    def _linear(self, weights: Floats) -> ConfidenceCurves:
        """The estimates of aᵀ(β − m), for the weighted sums of the gradients."""
        debiased, model = self.debiased, self.debiased.regression
        directions, imbalance = (part @ weights for part in self._directions_and_imbalance)
        gradients, terms = self._gradients @ weights, self._row_terms @ weights
        sampling, unseen = self._sampling_variance(terms), (imbalance**2).max(axis=0, initial=0.0)
        further = sampling + self._shared_variance(directions, terms, sampling) + unseen
        borrowing = self._own_gradients @ weights if self.by_scores and not self.functionals[0].arms else None
        found = self._with_sampling_dof(debiased.along(directions, gradients, further, borrowing), terms, sampling)
        lengths = np.linalg.norm(self._directions_and_imbalance[0], axis=0) @ np.abs(weights)
        cancels = np.linalg.norm(directions, axis=0) <= ROUNDING * lengths
        stderr = np.where(cancels | (~self._has_claim @ (weights != 0)), np.inf, found.stderr)
        point = model.mean if self.point is None else self.point
        return replace(found, value=found.value - point @ gradients, stderr=stderr)

    @cached_property
    def each_linear(self) -> ConfidenceCurves:
        """The estimate of aᵀ(β − m), for each one's gradient."""
        return self._linear(np.eye(len(self.functionals)))

    @cached_property
    def _has_claim(self) -> Mask:
        debiased, reached = self.debiased, self._directions_and_imbalance[0].any(axis=0)
        identified = [
            one.is_identified and debiased.collinear.identifies(gradient)
            for one, gradient in zip(self.functionals, self._gradients.T, strict=True)
        ]
        return np.array(identified) & reached & ~self._gradients[debiased.reduced.vanished].any(axis=0)

    @cached_property
    def _mapped(self) -> tuple[ConfidenceCurves, Floats]:
        """Each one's curve, and the two ends to which its map takes a usual interval."""
        linear = self.each_linear.refined(FINER)
        each = [(one, linear.take(np.array([k]))) for k, one in enumerate(self.functionals)]
        if arms := [arm for one in self.functionals for arm in one.arms]:
            of_arms = replace(self, functionals=arms, by_scores=False).each_linear
            rows = [_from_arms(*row, of_arms.take(np.array([2 * k, 2 * k + 1]))) for k, row in enumerate(each)]
        else:
            rows = [_mapped(*row) for row in each]
        return ConfidenceCurves.joined([curve for curve, _ in rows]), np.array([ends for _, ends in rows])

    @cached_property
    def _allowances(self) -> Floats:
        return np.array([one.allowance for one in self.functionals])

    @cached_property
    def _curves(self) -> ConfidenceCurves:
        found = self._mapped[0].widened(*self._allowances.T)
        distances = found.distances.copy()
        for k in np.flatnonzero(self._allowances.any(axis=1) & np.isfinite(found.stderr)).tolist():
            reaches = (1 - ROUNDING) * (found.value[k] - np.array(self.functionals[k].bounds))
            farthest_down, farthest_up = reaches / found.stderr[k]
            distances[k] = np.clip(distances[k], farthest_up, farthest_down) + 1e-12 * found.statistics[k]
        return replace(found, distances=distances)

    def curves(self, null: Null | None = None) -> ConfidenceCurves:
        return self._curves

    def combination(self, weights: Floats) -> ConfidenceCurves:
        used = np.flatnonzero(weights)
        if len(used) == 1:
            return self.curves().take(used).times(weights[used[0]])
        return self.combinations(weights[:, None])

    def directions(self, coordinates: Indices) -> Floats:
        return self._directions_and_imbalance[0][:, coordinates]

    def combinations(self, weights: Floats) -> ConfidenceCurves:
        return self.combined(weights, np.asarray)

    def combined(self, weights: Floats, scale: Callable[[Floats], Floats]) -> ConfidenceCurves:
        """Sums on a rising `scale`. Each term has the steeper of its two slopes over a usual interval."""
        curves, ends = self._mapped
        values, errors = scale(curves.value), self.each_linear.stderr

        def reaches(points: Floats) -> Floats:
            return np.abs(scale(points) - values[:, None]).max(axis=1)

        slopes = np.where(np.isfinite(errors), reaches(ends) / (USUAL_SCORE * errors), 1.0)
        found = replace(self._linear(weights * slopes[:, None]), value=values @ weights)
        allowance = reaches(curves.value[:, None] + self._allowances * [-1, 1]) @ np.abs(weights)
        return found.widened(allowance, allowance)

    @cached_property
    def _usual_influence(self) -> Floats:
        """Only the columns' products matter to normal multipliers, and the root of those has far fewer rows."""
        influence = self._influence(robust=False).astype(float)
        if 10 * influence.shape[1] >= len(influence):
            return influence
        variances, axes = np.linalg.eigh(influence.T @ influence)
        return (axes * np.sqrt(np.maximum(variances, 0.0))) @ axes.T

    def _influence(self, robust: bool) -> Floats:
        """The noise, the sampling of the rows and an unseen effect are independent, and each has its own rows."""
        (directions, imbalance), linear = self._directions_and_imbalance, self.each_linear
        sampling, unseen = self._sampling_variance(self._row_terms), self.unseen_variance
        noise = np.maximum(np.where(np.isfinite(linear.stderr), linear.stderr**2, 1.0) - sampling - unseen, 0.0)
        parts = [
            (self.debiased.influence(directions, robust=robust), noise),
            (unit_columns(self.debiased.regression.dependence.sums(self._row_terms)), sampling),
            (unit_columns(imbalance), unseen),
        ]
        return unit_columns(np.vstack([part * np.sqrt(variance) for part, variance in parts if variance.any()]))

    def influence(self, coordinates: Indices, *, robust: bool = False) -> Floats:
        return (self._influence(robust) if robust else self._usual_influence)[:, coordinates]


def _mapped(functional: Functional, linear: ConfidenceCurves) -> tuple[ConfidenceCurves, Floats]:
    """Carry the curve of the linear term over to F itself."""
    along, step, stderr = functional.along, linear.value[0], linear.stderr[0]
    if along is None or not np.isfinite(stderr):
        moved = replace(linear, value=linear.value + functional.value)
        return moved, moved.value + np.array([-USUAL_SCORE, USUAL_SCORE]) * (stderr if np.isfinite(stderr) else 0.0)
    value, below, above, low, high = along(step + stderr * np.array([0.0, -1e-4, 1e-4, -USUAL_SCORE, USUAL_SCORE]))
    own_error = max((above - below) / 2e-4, 1e-100)
    distances = np.clip((value - along(step - stderr * linear.distances[0])) / own_error, -1e100, 1e100)[None]
    # An interval that had no end gets one at the last knot, unless F has run off by then.
    statistics, outermost = linear.statistics.copy(), [0, -1]
    has_bound = np.abs(distances[:, outermost]) < RUN_OFF
    is_flat = np.abs(np.diff(statistics)[:, outermost]) < 1e-6
    statistics[:, outermost] = np.where(has_bound & is_flat, linear.distances[:, outermost], statistics[:, outermost])
    distances += 1e-12 * linear.distances
    mapped = ConfidenceCurves(np.array([value]), np.array([own_error]), linear.dof, distances, statistics)
    return mapped, np.array([low, high])


def _arm_at(arm: Functional, step: float, stderr: float, distances: Floats) -> Floats:
    """Its values so many errors from its estimate. With few events, Wilson's, on the effective number of trials."""
    assert arm.along is not None
    values, variance = arm.along(step + stderr * distances), arm.value * (1 - arm.value)
    if not arm.trials or variance**2 >= FEW_EVENTS * stderr**2:
        return values
    share, trials = arm.along(np.array([step]))[0], min(variance / stderr**2, arm.trials)
    reach = distances * np.sqrt(share * (1 - share) * trials + distances**2 / 4)
    return (share * trials + distances**2 / 2 + reach) / (trials + distances**2)


def _from_arms(
    functional: Functional, linear: ConfidenceCurves, arms: ConfidenceCurves
) -> tuple[ConfidenceCurves, Floats]:
    """An end of a difference joins one arm's lower end with the other's upper (Newcombe 1998; Zou and Donner 2008).

    With reaches a and b and the correlation ρ, it lies √(a² + b² − 2ρab) away. So an arm with no events, whose mean has
    no slope left, keeps its uncertainty. A ratio is a difference of logarithms.
    """
    if not np.isfinite([*linear.stderr, *arms.stderr]).all():
        return _mapped(functional, linear)
    distances = np.append(linear.distances[0], [0.0, 1e-4, USUAL_SCORE, -USUAL_SCORE])
    first = _arm_at(functional.arms[0], arms.value[0], arms.stderr[0], -distances)
    second = _arm_at(functional.arms[1], arms.value[1], arms.stderr[1], distances)
    errors, error = arms.stderr, linear.stderr[0]
    if functional.is_ratio:
        first, second = np.log(np.maximum([first, second], 1e-300))
        errors, error = errors / np.array([arm.value for arm in functional.arms]), error / functional.value
    correlation = np.clip((errors @ errors - error**2) / (2 * errors.prod()), -1.0, 1.0)
    middle, falls, rises = first[-4] - second[-4], first[-4] - first, second - second[-4]
    # Where an arm is at its bound, the correlation is that of two small slopes, and says little of the long way back.
    shared = np.minimum(falls * rises, 2 * falls[-3] * rises[-3] * (distances / 1e-4) ** 2)
    values = middle - np.sign(distances) * np.sqrt(np.maximum(falls**2 + rises**2 - 2 * correlation * shared, 0.0))
    *knots, value, near, low, high = np.exp(np.clip(values, -200.0, 200.0)) if functional.is_ratio else values
    own_error = max((value - near) / 1e-4, 1e-100)
    own = rising_from_middle((value - np.array([knots])) / own_error) + 1e-12 * linear.distances
    mapped = ConfidenceCurves(np.array([value]), np.array([own_error]), linear.dof, own, linear.statistics)
    return mapped, np.array([low, high])
