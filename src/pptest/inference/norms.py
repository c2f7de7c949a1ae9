"""Tests and intervals for ‖Qβ‖, along the one direction that matters.

For any g, ‖Qβ‖² = 2gᵀQᵀQβ − ‖Qg‖² + ‖Q(g − β)‖². With g a sparse estimate, the first term is a linear
combination, estimated with a small error. Choosing g from the same data inflates it by what null
coefficients add when they are detected by chance, and the bootstrap gives that amount's distribution. The
last term is dropped for a lower bound. For an upper bound it is given an allowance, which assumes sparsity.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special

from pptest.arrays import Floats, Indices
from pptest.inference.bootstrap import LARGEST_SCORE, Resampled
from pptest.inference.box import box_test, informative
from pptest.inference.evidence import Evidence, from_pvalue
from pptest.inference.uncertainty import FARTHEST, Estimates, Spread
from pptest.inference.view import View
from pptest.nulls import Norm

FEW_COLUMNS = 20
# A coefficient without a finite interval at this score leaves the norm without an upper bound.
PLAIN_SCORE = 2.0


def hidden_count(n: int) -> int:
    """How many undetected coefficients an upper bound allows for."""
    return max(4, round(np.sqrt(n) / 2))


@dataclass(frozen=True, eq=False)
class NormEstimate:
    """`square` estimates ‖Qβ‖², and `error` is its root's; `excess` and `chance` are what noise adds to it.

    `hidden` is the sum of the error variances of the undetected coefficients that are allowed for.
    """

    square: float
    error: Estimates
    excess: float
    chance: Floats
    hidden: float
    threshold: float
    culprits: Indices | None

    @property
    def value(self) -> float:
        return float(np.sqrt(max(self.square - self.excess, 0.0)))

    def pvalue_at_most(self, bound: float) -> float:
        roots, counts = np.unique(np.sqrt(np.maximum(self.square - self.excess - self.chance, 0.0)), return_counts=True)
        if not roots.any() or not np.isfinite(self.error.stderr[0]):
            return 1.0
        tails = special.stdtr(self.error.dof[0], (np.array([[bound], [-bound]]) - roots) / self.error.stderr[0])
        return float(tails.sum(axis=0) @ counts / len(self.chance))

    def lower(self, alpha: float) -> float:
        if self.pvalue_at_most(0.0) > alpha or alpha < 1 / len(self.chance):
            return 0.0
        top = self.value + float(self.error.margins(8.0)[0])
        return float(optimize.brentq(lambda bound: self.pvalue_at_most(bound) - alpha, 0.0, top, xtol=1e-12 * top))

    def upper(self, score: float) -> float:
        seen = np.sqrt(max(self.square, 0.0)) + self.error.reaches(score, FARTHEST)[1][0]
        return float(np.sqrt(seen**2 + (self.threshold + score) ** 2 * self.hidden))

    def pvalue_at_least(self, bound: float) -> float:
        if self.upper(0.0) >= bound:
            return 1.0
        if self.upper(LARGEST_SCORE) < bound:
            return 0.0
        return float(special.ndtr(-optimize.brentq(lambda score: self.upper(score) - bound, 0.0, LARGEST_SCORE)))


def _chance(resampled: Resampled, variances: Floats, shares: Floats | float = 1.0) -> Floats:
    """What null coefficients add to the estimate in each resample, when g takes up `shares` of their noise."""
    added = resampled.rare_squares * variances[resampled.rare_columns] * shares * (2 - shares)
    return np.bincount(resampled.rare_resamples, added, minlength=len(resampled.maxima)).astype(float)


def _largest_sum(variances: Floats, n: int) -> float:
    return float(np.sort(variances)[-hidden_count(n) :].sum())


def _along(view: View, weights: Floats, length: float, *, summed: bool) -> tuple[float, Estimates]:
    """The estimate of 2·weightsᵀβ − length², and the error of weightsᵀβ / length."""
    if length == 0:
        return 0.0, Estimates.single(0.0, 0.0)
    found = view.model_combination(weights, summed=summed)[0]
    return 2 * float(found.value[0]) - length**2, replace(found, stderr=found.stderr / length)


def _diagonal(view: View, null: Norm, stretch: Floats) -> NormEstimate:
    """Q is diagonal. Among many columns g is the mean of the plausible models; among few, what is detected."""
    found, gain = view.estimates(null), np.zeros(len(view.layout.columns.names))
    gain[null.involved] = stretch**2
    coordinates, uncertainty = informative(null, found), view.state.uncertainty
    resampled, resampled_coordinates = view.resampled(coordinates)
    margins, places = found.margins(resampled.threshold) * found.at_zero, view.layout.places[coordinates]
    variances = np.zeros(len(gain))
    variances[coordinates] = gain[coordinates] * (margins[coordinates] / resampled.threshold) ** 2
    seen = np.abs(found.value[coordinates]) > margins[coordinates]
    factors, shares = view.units.factors[places], np.ones(1)
    guess, fitted = found.value[coordinates] * seen, 1.0 * seen
    if len(coordinates) > FEW_COLUMNS and not view.state.classical:
        guess, fitted = uncertainty.plausible_mean[places] * factors, 2 * uncertainty.inclusion[places]
        # The prior odds of any one column are about 1 to 2p.
        shares = special.expit(resampled.rare_squares / 2 - np.log(2 * view.layout.penalized.sum()))
    weights = np.zeros(len(view.layout.penalized))
    weights[places] = gain[coordinates] * guess * factors
    square, error = _along(view, weights, float(np.sqrt(gain[coordinates] @ guess**2)), summed=True)
    noise = gain[coordinates] * (found.stderr * found.at_zero)[coordinates] ** 2
    excess = max(float(fitted @ noise - error.stderr[0] ** 2), 0.0)
    unbounded = gain[np.setdiff1d(null.involved, coordinates)].any()
    unbounded |= np.isinf(found.take(coordinates).ends(PLAIN_SCORE)).any()
    hidden = np.inf if unbounded else _largest_sum(variances[coordinates[~seen]], view.state.design.n)
    chance = _chance(resampled, variances[resampled_coordinates], shares)
    return NormEstimate(square, error, excess, chance, hidden, resampled.threshold, coordinates[seen])


def _general(view: View, coordinates: Indices, root: Floats, variances: Floats) -> NormEstimate:
    """`root` is Q on the model columns of `coordinates`, and g the mean of the plausible models."""
    uncertainty, places = view.state.uncertainty, view.layout.places[coordinates]
    mean = uncertainty.plausible_mean
    image, weights = root @ mean[places], np.zeros(len(mean))
    weights[places] = image @ root
    square, error = _along(view, weights, float(np.linalg.norm(image)), summed=False)
    resampled, resampled_coordinates = view.resampled(coordinates)
    by_name = np.zeros(len(view.layout.places))
    by_name[coordinates] = variances
    fitted = 2 * float(uncertainty.inclusion[places] @ variances)
    hidden = _largest_sum(variances, view.state.design.n) + fitted / resampled.threshold**2
    chance = _chance(resampled, by_name[resampled_coordinates])
    return NormEstimate(square, error, fitted, chance, hidden, resampled.threshold, None)


def _noise_variances(view: View, directions: Floats) -> Floats:
    gaps = np.zeros((len(view.state.uncertainty.gaps), directions.shape[1]))
    noise_only = replace(view.state.uncertainty, fit_gaps=0.0 * view.state.uncertainty.fit_gaps)
    spread = Spread.of(directions, noise_only.clusters)
    variances = noise_only.along(spread, np.zeros(directions.shape[1]), gaps, np.inf).stderr ** 2
    return np.where(np.isfinite(variances), variances, noise_only.dispersion * spread.lengths)


def estimate_norm(view: View, null: Norm) -> NormEstimate | None:
    """None where Q mixes in a coordinate that has no estimate of its own."""
    if null.involved[-1] >= len(view.layout.places):
        return None
    if null.Q is None:
        return _diagonal(view, null, np.ones(len(null.involved)))
    matrix = np.asarray(null.Q)
    lengths = np.linalg.norm(matrix, axis=0)
    if np.count_nonzero(matrix, axis=1).max() <= 1:
        return _diagonal(view, null, lengths)
    coordinates, matrix = null.involved[lengths > 0], matrix[:, lengths > 0]
    if not np.isfinite(view.estimates().stderr[coordinates]).all():
        return None
    root = matrix * view.units.factors[view.layout.places[coordinates]]
    directions = (view.directions(coordinates) @ root.T) @ (root / np.linalg.norm(root, axis=0))
    return _general(view, coordinates, root, _noise_variances(view, directions))


def estimate_signal(view: View) -> NormEstimate:
    """For Q = X/√n, so that ‖Qβ‖² = βᵀΣβ with Σ the columns' sample covariance."""
    layout, design = view.layout, view.state.design
    places = np.flatnonzero(layout.penalized)
    root = layout.matrix[:, places] * (view.units.scale / np.sqrt(design.n))
    directions = design.lasso.columns.T * (view.units.scale / design.n / design.lengths)
    return _general(view, layout.design.kept[places], root, _noise_variances(view, directions))


def largest_signal(view: View, score: float) -> float:
    """The signal cannot exceed the response by more than its noise: ‖Xβ‖ ≤ ‖y‖ + score × σ."""
    design, uncertainty = view.state.design, view.state.uncertainty
    if (design.root != 1).any() or len(view.layout.design.controls) or uncertainty.clusters is not None:
        return np.inf
    length = np.linalg.norm(view.state.response)
    return float((view.units.scale * (length + score * np.sqrt(uncertainty.dispersion))) ** 2 / design.n)


def upper_bound_note(view: View) -> str:
    return (
        f"The upper bound assumes that at most {hidden_count(view.state.design.n)} of the coefficients too "
        "small to detect are non-zero."
    )


def norm_test(view: View, null: Norm) -> Evidence:
    found = estimate_norm(view, null)
    if found is None:
        return box_test(view, null)
    pvalue = 0.0
    for low, high in null.intervals:
        tails = [found.pvalue_at_least(low)] if low > 0 else []
        tails += [found.pvalue_at_most(high)] if np.isfinite(high) else []
        pvalue = max(pvalue, len(tails) * min(tails) if tails else 1.0)
    resolution = 1 / (len(found.chance) + 1)
    if pvalue < resolution:
        # The bootstrap cannot see this far into the tail; the box's union bound can.
        pvalue = max(pvalue, min(resolution, box_test(view, null).pvalue) if null.Q is None else resolution)
    notes = [f"The norm is estimated at {found.value:.4g}."]
    if any(low > 0 for low, _ in null.intervals) and not view.state.classical:
        notes.append(upper_bound_note(view))
    return from_pvalue("norm", pvalue, found.culprits, tuple(notes))
