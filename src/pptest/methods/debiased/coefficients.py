"""The default method's estimates in the user's units."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pptest.arrays import Floats, Indices
from pptest.methods.bootstrap import Resampled
from pptest.methods.column_map import ColumnMap
from pptest.methods.copies import identified
from pptest.methods.debiased.record import Debiased
from pptest.methods.debiased.side_evidence import row_weights
from pptest.methods.units import Units
from pptest.nulls import Null
from pptest.variance.estimates import Estimates

# A hypothesis on at least this share of the measured columns uses the fit's own bootstrap.
NEARLY_ALL = 0.9
# A short combination adds up its columns' directions, unless that inflates its error past this factor.
SHORT_COMBINATION, MOST_INFLATION = 8, 3.0


@dataclass(frozen=True, eq=False)
class Coefficients:
    """Vectors here have an entry for each name of the design, then the intercept."""

    debiased: Debiased
    units: Units

    @property
    def column_map(self) -> ColumnMap:
        return self.units.column_map

    @cached_property
    def slots(self) -> Indices:
        """For each measured name, its column of `debiased.directions`."""
        return np.searchsorted(self.debiased.measured, self.column_map.places)

    @cached_property
    def _by_class(self) -> Estimates:
        """The first member of each measured class of copies holds the class's estimate."""
        debiased = self.debiased
        coef = debiased.initial.copy()
        coef[debiased.measured] = debiased.estimates.value
        values = self.units.to_user(coef)
        names = self.column_map.design.kept[debiased.measured]
        stderr = debiased.estimates.stderr * self.units.factors[debiased.measured]
        return replace(debiased.estimates, value=values[names], stderr=stderr).placed(names, values)

    @cached_property
    def intercept(self) -> tuple[Estimates, Floats]:
        weights = np.zeros(len(self._by_class.value))
        weights[-1] = 1.0
        return self.combination(weights)

    def estimates(self, null: Null | None = None) -> Estimates:
        """What `null` may be judged on; the intercept is worked out only if it is involved."""
        value, usable = identified(null, self.units, self._by_class.value)
        estimates = replace(self._by_class, value=value, stderr=np.where(usable, self._by_class.stderr, np.inf))
        if null is None or self.column_map.columns.intercept not in null.involved[-1:]:
            return estimates
        return estimates.with_entries(np.array([-1]), self.intercept[0])

    def directions(self, coordinates: Indices) -> Floats:
        """Up to a positive factor each. The intercept, if it is among them, must come last."""
        named = coordinates[coordinates < len(self.slots)]
        directions = self.debiased.directions[:, self.slots[named]]
        return directions if len(named) == len(coordinates) else np.column_stack([directions, self.intercept[1]])

    def row_weights(self, coordinates: Indices) -> Floats:
        """Each one's share of α for an effect upward and downward. They average 1."""
        evidence = self.debiased.side_evidence
        return np.ones((len(coordinates), 2)) if evidence is None else row_weights(evidence[self.slots[coordinates]])

    def resampled(self, coordinates: Indices, *, robust: bool = False) -> tuple[Resampled, Indices]:
        """The bootstrap over `coordinates`, or over nearly the same; and the coordinates of its columns."""
        debiased = self.debiased
        everything = len(coordinates) >= NEARLY_ALL * len(debiased.measured) and not robust
        if everything and (coordinates < len(self.slots)).all():
            return debiased.resampled, self.column_map.design.kept[debiased.measured]
        return debiased.multipliers.resample(
            debiased.influence(self.directions(coordinates), robust=robust)
        ), coordinates

    def combination(self, weights: Floats) -> tuple[Estimates, Floats]:
        """The estimate of aᵀβ and its direction. Its error is infinite if the data cannot identify it."""
        converted = self.units.model_weights(weights)
        if converted is None:
            return Estimates.single(float(weights @ self._by_class.value), np.inf), np.zeros(self.debiased.reduced.n)
        model_weights, constant = converted
        estimate, direction = self.model_combination(model_weights)
        return replace(estimate, value=estimate.value + constant), direction

    def model_combination(self, weights: Floats, *, summed: bool = False) -> tuple[Estimates, Floats]:
        """With `summed`, the direction is always the weighted sum of the columns' own."""
        debiased = self.debiased
        if not debiased.collinear.identifies(weights):
            return Estimates.single(float(weights @ debiased.initial), np.inf), np.zeros(debiased.reduced.n)
        size = np.abs(weights).max() or 1.0
        weights = weights / size
        used = np.flatnonzero(weights)
        slots = np.searchsorted(debiased.measured, used)
        is_short = not (summed or debiased.classical) and 0 < len(used) <= SHORT_COMBINATION
        direction = self._summed(weights, summed)
        if direction is None:
            guarded = debiased.direction_of(weights)
            direction = guarded.directions[:, 0]
            estimate = debiased.of_combinations(guarded.directions, weights[:, None], guarded.confounding_variance)
        elif len(used) == 1:
            return debiased.estimates.take(slots).times(size * weights[used[0]]), direction
        else:
            estimate = debiased.of_combinations(direction[:, None], weights[:, None])
            # The table's estimates differ from the mixed model's if the user chose `initial` or `precision`.
            estimate = estimate.moved_to(debiased.estimates.value[None, slots] @ weights[used])
            if is_short:
                parts = debiased.estimates.take(slots), debiased.directions[:, slots]
                estimate = debiased.no_surer_than(estimate, *parts, weights[used])
        if is_short and not (debiased.regression.column_rows[used] > 0).all():
            estimate = replace(estimate, stderr=np.full(1, np.inf))
        return estimate.times(size), direction

    def _summed(self, weights: Floats, regardless: bool) -> Floats | None:
        """The weighted sum of the columns' own directions, where they have some and it is a good one."""
        debiased, used = self.debiased, np.flatnonzero(weights)
        if not (regardless or len(used) <= SHORT_COMBINATION) or not np.isin(used, debiased.measured).all():
            return None
        parts = debiased.directions[:, np.searchsorted(debiased.measured, used)]
        if not parts.any(axis=0).all():
            return None
        direction, column = parts @ weights[used], debiased.reduced.residualize(debiased.reduced.fitted(weights))
        inflated = np.linalg.norm(direction) * np.linalg.norm(column) > MOST_INFLATION * (weights @ weights)
        return None if inflated and len(used) > 1 and not regardless else direction
