"""The default method's estimates in the user's units."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pptest.arrays import Floats, Indices, Mask
from pptest.inference.bootstrap import Resampled
from pptest.inference.debiasing import Debiased
from pptest.inference.uncertainty import Estimates
from pptest.inference.units import Layout, Units
from pptest.nulls import Null, Point, Sparsity, Zero
from pptest.precision.functional import functional_direction

# A hypothesis on at least this share of the measured columns uses the fit's own bootstrap.
NEARLY_ALL = 0.9
# A short combination adds up its columns' directions, unless that inflates its error past this factor.
SHORT_COMBINATION, MOST_INFLATION = 8, 3.0


def identified(null: Null | None, units: Units, values: Floats) -> tuple[Floats, Mask]:
    """Which of the user's coordinates carry a claim under `null`, and `values` as the null should see them.

    No copy does alone. When a null that counts or fixes coefficients involves a whole class of copies, the
    class's first member speaks for their shared effect.
    """
    layout = units.layout
    design, places = layout.design, layout.places
    usable = np.zeros(len(values), bool)
    first = (design.representative == np.arange(len(places))) & layout.wanted
    whole = layout.class_sizes == 1
    if not whole.all() and isinstance(null, Sparsity | Zero | Point):
        named = null.involved[null.involved < len(places)]
        named = named[places[named] >= 0]
        whole = whole | (np.bincount(places[named], minlength=len(whole)) == layout.class_sizes)
        if not isinstance(null, Sparsity):
            fixed = np.zeros(len(values))
            fixed[null.involved] = null.values
            others = np.where(first, 0.0, fixed[: len(places)])
            values = values.copy()
            values[design.kept] -= units.to_model(others)[: len(design.kept)] * units.factors
    usable[: len(places)] = first & whole[places]
    return values, usable


@dataclass(frozen=True, eq=False)
class View:
    """Vectors here have an entry for each name of the design, then the intercept."""

    state: Debiased
    units: Units

    @property
    def layout(self) -> Layout:
        return self.units.layout

    @cached_property
    def slots(self) -> Indices:
        """For each measured name, its column of `state.directions`."""
        return np.searchsorted(self.state.measured, self.layout.places)

    @cached_property
    def _by_class(self) -> Estimates:
        """The first member of each measured class of copies holds the class's estimate."""
        state, kept = self.state, self.layout.design.kept
        coef = state.uncertainty.center.copy()
        coef[state.measured] = state.estimates.value
        value, names = self.units.to_user(coef), kept[state.measured]

        def spread(entries: Floats, elsewhere: float) -> Floats:
            full = np.full(len(value), elsewhere)
            full[names] = entries
            return full

        found = state.estimates
        return Estimates(
            value,
            spread(found.stderr * self.units.factors[state.measured], np.inf),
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
        if null is None or self.layout.columns.intercept not in null.involved[-1:]:
            return found
        parts = zip(found.parts(), self.intercept[0].parts(), strict=True)
        return Estimates(*(np.append(others[:-1], last) for others, last in parts))

    def directions(self, coordinates: Indices) -> Floats:
        """Up to a positive factor each. The intercept, if it is among them, must come last."""
        named = coordinates[coordinates < len(self.slots)]
        directions = self.state.directions[:, self.slots[named]]
        return directions if len(named) == len(coordinates) else np.column_stack([directions, self.intercept[1]])

    def resampled(self, coordinates: Indices, *, robust: bool = False) -> tuple[Resampled, Indices]:
        """The bootstrap over `coordinates`, or over nearly the same; and the coordinates of its columns."""
        state = self.state
        everything = len(coordinates) >= NEARLY_ALL * len(state.measured) and not robust
        if everything and (coordinates < len(self.slots)).all():
            return state.resampled, self.layout.design.kept[state.measured]
        return state.multipliers.resample(state.influence(self.directions(coordinates), robust=robust)), coordinates

    def combination(self, weights: Floats) -> tuple[Estimates, Floats]:
        """The estimate of aᵀβ and its direction. Its error is infinite if the data cannot identify it."""
        converted = self.units.model_weights(weights)
        if converted is None:
            return Estimates.single(float(weights @ self._by_class.value), np.inf), np.zeros(self.state.design.n)
        found, direction = self.model_combination(converted[0])
        return replace(found, value=found.value + converted[1]), direction

    def model_combination(self, weights: Floats, *, summed: bool = False) -> tuple[Estimates, Floats]:
        """With `summed`, the direction is always the weighted sum of the columns' own."""
        state, used = self.state, np.flatnonzero(weights)
        size = np.abs(weights).max() or 1.0
        weights = weights / size
        direction: Floats | None = None
        if (summed or state.exact or len(used) <= SHORT_COMBINATION) and np.isin(used, state.measured).all():
            parts = state.directions[:, np.searchsorted(state.measured, used)]
            if parts.any(axis=0).all():
                direction = parts @ weights[used]
                column = state.design.residualize(state.design.fitted(weights))
                inflation = np.linalg.norm(direction) * np.linalg.norm(column)
                if inflation > MOST_INFLATION * (weights @ weights) and len(used) > 1 and not (summed or state.exact):
                    direction = None
        if direction is None:
            direction = functional_direction(state.design, weights, exact=state.exact)
        found = state.of_combinations(direction[:, None], weights[:, None])
        return replace(found, value=found.value * size, stderr=found.stderr * size), direction
