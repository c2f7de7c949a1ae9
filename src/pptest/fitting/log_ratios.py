"""The logarithms of some ratios, as `Quantities`.

Ratios are in the same order as their logarithms, whose errors are far nearer to normal. So a null that only compares
them is tested there: equal hazard ratios then get the p-value of the model's product term.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pptest.arrays import Floats, Indices
from pptest.fitting.functionals import USUAL_SCORE, Functionals
from pptest.inference.quantities import Quantities
from pptest.nulls import Columns, Linear, Null, Ratio
from pptest.nulls.sets.shapes import Monotone, Unimodal
from pptest.uncertainty.bootstrap import Multipliers
from pptest.uncertainty.confidence import ConfidenceCurves

# An arm with no events lets a ratio's interval reach nearly to 0, which its own scale shows better.
LEAST_SHARE = 1e-3


def _of_quotient(null: Ratio, columns: Columns) -> Null | None:
    (top, above), (bottom, below) = null.numerator.resolve(columns), null.denominator.resolve(columns)
    is_plain = len(top) == len(bottom) == 1 and not (null.numerator.constant or null.denominator.constant)
    if not is_plain or top[0] == bottom[0] or above[0] * below[0] < 0 or null.upper <= 0:
        return None
    with np.errstate(divide="ignore"):
        lower, upper = np.log(np.maximum([null.lower, null.upper], 0.0) * below[0] / above[0])
    return None if lower == -np.inf == -upper else Linear([1, -1], lower, upper, [top[0], bottom[0]]).bind(columns)


def in_logarithms(null: Null, columns: Columns) -> Null | None:
    """The same null about the logarithms, if it only compares ratios: a ≤ tb is log a − log b ≤ log t."""
    if isinstance(null, Ratio):
        return _of_quotient(null, columns)
    if not isinstance(null, Linear):
        return null if isinstance(null, Monotone | Unimodal) else None
    rows, bounds = sparse.csr_array(null.A).toarray(), np.append(null.lower, null.upper)
    are_pairs = ((rows > 0).sum(axis=1) == 1) & ((rows < 0).sum(axis=1) == 1)
    if not (are_pairs.all() and ((bounds == 0) | np.isinf(bounds)).all()):
        return None
    shifts = np.log(-rows.min(axis=1) / rows.max(axis=1))
    return Linear(np.sign(rows), null.lower + shifts, null.upper + shifts, null.involved).bind(columns)


def _log(values: Floats) -> Floats:
    return np.log(np.clip(values, 1e-300, 1e300))


@dataclass(frozen=True, eq=False)
class LogRatios(Quantities):
    ratios: Functionals
    unidentified = Functionals.unidentified

    def can_stand_for(self, coordinates: Indices) -> bool:
        found = self.ratios.curves().take(coordinates)
        return bool((found.ends(USUAL_SCORE)[0] > LEAST_SHARE * found.value).all())

    @property
    def columns(self) -> Columns:
        return self.ratios.columns

    @property
    def multipliers(self) -> Multipliers:
        return self.ratios.multipliers

    @cached_property
    def _curves(self) -> ConfidenceCurves:
        found = self.ratios.curves()
        value, known = _log(found.value), np.isfinite(found.stderr)
        stderr, distances = found.stderr / np.exp(value), found.distances.copy()
        knots = _log(found.value[known, None] - found.stderr[known, None] * distances[known])
        distances[known] = (value[known, None] - knots) / stderr[known, None] + 1e-12 * found.statistics[known]
        return replace(found, value=value, stderr=stderr, distances=distances)

    def curves(self, null: Null | None = None) -> ConfidenceCurves:
        return self._curves

    def influence(self, coordinates: Indices, *, robust: bool = False) -> Floats:
        return self.ratios.influence(coordinates, robust=robust)

    def combination(self, weights: Floats) -> ConfidenceCurves:
        return self.combinations(weights[:, None])

    def combinations(self, weights: Floats) -> ConfidenceCurves:
        return self.ratios.combined(weights, _log)
