"""The estimates of a few columns, as they would be had the user named them as targets.

The table guards a column against weak confounders only as far as the data show them, since most of its rows are
screened. A column that a question singles out is guarded in full.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from pptest.arrays import Indices
from pptest.methods.debiased.directions import guarded_directions
from pptest.methods.debiased.mixed_model import MixedModel
from pptest.methods.debiased.nodewise import propensities_with_indirect
from pptest.methods.debiased.record import Debiased
from pptest.methods.debiased.regression import Curves
from pptest.variance.estimates import Estimates


def _moved_curves(table: Estimates, named: Estimates) -> Curves:
    """The loss is the same, so the table's score at each value still holds, but for the gap between the estimates."""
    tested = named.value[:, None] - table.distances * named.stderr[:, None]
    scores = np.column_stack([table.t_statistics(values) for values in tested.T]) * table.stderr[:, None]
    roots = (scores + (named.value - table.value)[:, None]) / named.stderr[:, None]
    # An interval that had no end has none now.
    is_kept = (roots * table.distances > 0) & (table.statistics != 0)
    return Curves.of_roots(table.distances, np.where(is_kept, roots, 0.0))


def naming(debiased: Debiased, places: Indices) -> Debiased:
    """`places` are sorted model columns, all of them measured."""
    model, named = debiased.regression, debiased.named.copy()
    slots = np.searchsorted(debiased.measured, places)
    slots = slots[np.isfinite(debiased.estimates.stderr[slots]) & ~named[places]]
    named[places], places = True, debiased.measured[slots]
    if not len(places) or not isinstance(model, MixedModel):
        return replace(debiased, asked=named)
    weights, scores = model.unit_weights(places), propensities_with_indirect(debiased.cache, places)
    rows = weights.T.tocsr()
    own = guarded_directions(model, rows, rows, scores, np.ones(len(places), bool)).directions
    curves = partial(_moved_curves, debiased.estimates.take(slots))
    found = model.along(own, weights, model.bias_variance(own, weights), curves)
    directions = debiased.directions.copy(order="K")
    directions[:, slots] = own
    return replace(
        debiased, directions=directions, estimates=debiased.estimates.with_entries(slots, found), asked=named
    )
