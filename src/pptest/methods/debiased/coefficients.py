"""The default method's estimates in the user's units."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pptest.arrays import Floats, Indices
from pptest.methods.bootstrap import Resampled
from pptest.methods.column_map import ColumnMap
from pptest.methods.copies import identified
from pptest.methods.debiased.record import Debiased
from pptest.methods.estimates import Estimates
from pptest.methods.units import Units
from pptest.nulls import Null
from pptest.precision.functional import functional_directions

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
        debiased, kept = self.debiased, self.column_map.design.kept
        coef = debiased.uncertainty.center.copy()
        coef[debiased.measured] = debiased.estimates.value
        value, names = self.units.to_user(coef), kept[debiased.measured]

        def spread(entries: Floats, elsewhere: float) -> Floats:
            full = np.full(len(value), elsewhere)
            full[names] = entries
            return full

        found = debiased.estimates
        return Estimates(
            value,
            spread(found.stderr * self.units.factors[debiased.measured], np.inf),
            spread(found.dof, float(found.dof.max(initial=1.0))),
            spread(found.below, 0.0),
            spread(found.above, 0.0),
            spread(found.at_zero, 1.0),
        )

    @cached_property
    def intercept(self) -> tuple[Estimates, Floats]:
        weights = np.zeros(len(self._by_class.value))
        weights[-1] = 1.0
        return self.combination(weights)

    def estimates(self, null: Null | None = None) -> Estimates:
        """What `null` may be judged on; the intercept is worked out only if it is involved."""
        value, usable = identified(null, self.units, self._by_class.value)
        found = replace(self._by_class, value=value, stderr=np.where(usable, self._by_class.stderr, np.inf))
        if null is None or self.column_map.columns.intercept not in null.involved[-1:]:
            return found
        parts = zip(found.parts(), self.intercept[0].parts(), strict=True)
        return Estimates(*(np.append(others[:-1], last) for others, last in parts))

    def directions(self, coordinates: Indices) -> Floats:
        """Up to a positive factor each. The intercept, if it is among them, must come last."""
        named = coordinates[coordinates < len(self.slots)]
        directions = self.debiased.directions[:, self.slots[named]]
        return directions if len(named) == len(coordinates) else np.column_stack([directions, self.intercept[1]])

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
        found, direction = self.model_combination(converted[0])
        return replace(found, value=found.value + converted[1]), direction

    def model_combination(self, weights: Floats, *, summed: bool = False) -> tuple[Estimates, Floats]:
        """With `summed`, the direction is always the weighted sum of the columns' own."""
        debiased, used = self.debiased, np.flatnonzero(weights)
        if not debiased.collinear.identifies(weights):
            return Estimates.single(float(weights @ debiased.center), np.inf), np.zeros(debiased.reduced.n)
        size = np.abs(weights).max() or 1.0
        weights, slots = weights / size, np.searchsorted(debiased.measured, used)
        direction = self._summed(weights, summed)
        if direction is not None and len(used) == 1:
            found = debiased.estimates.take(slots)
            return found.times(size * weights[used[0]]), direction
        added_up = direction is not None
        if direction is None:
            pair = functional_directions(debiased.reduced, weights, exact=debiased.exact)
            direction = debiased.uncertainty.settled(pair[:, None], sparse.csc_array(weights[:, None]))[:, 0]
        found = debiased.of_combinations(direction[:, None], weights[:, None])
        if not (summed or debiased.classical) and 0 < len(used) <= SHORT_COMBINATION:
            if not (debiased.uncertainty.column_rows[used] > 0).all():
                found = replace(found, stderr=np.full(1, np.inf))
            elif added_up:
                found = debiased.no_surer_than_parts(found, slots, weights[used])
        return found.times(size), direction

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
