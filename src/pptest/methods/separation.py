"""Columns that separate the outcomes. Their coefficient may be infinite, so the data give it one bound alone."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from pptest.arrays import Floats
from pptest.data import Design
from pptest.estimators import Problem
from pptest.messages import quote_few
from pptest.methods.debiased.record import Debiased


def _by_outcome(problem: Problem, design: Design) -> Floats:
    """For two outcomes, trials, counts and survival: the columns along which some rows' outcomes become certain."""
    matrix, y = design.matrix, problem.y
    is_bounded = design.trials is not None or (problem.family.dispersion is not None and not design.survival)
    lowest, highest = (0.0, 1.0) if design.trials is not None else (y.min(), y.max())
    if not (is_bounded or lowest == 0) or not (y > lowest).any():
        return np.zeros(matrix.shape[1])
    above, below = matrix[y > lowest], matrix[y < highest] if is_bounded else matrix
    return 1.0 * (above.min(axis=0) >= below.max(axis=0)) - 1.0 * (above.max(axis=0) <= below.min(axis=0))


def _by_order_of_events(problem: Problem, design: Design) -> Floats:
    """The partial likelihood has no maximum if each event has the most extreme value among those at risk."""
    sets, signs = problem.likelihood, np.zeros(len(design.kept))
    for sign in (1, -1):
        holds = np.ones(len(signs), bool)
        for start, stop in pairwise(np.append(np.flatnonzero(sets.firsts), problem.n)):
            values = sign * design.matrix[sets.order[start:stop]]
            events = np.flatnonzero(sets.events[start:stop])
            first_tied = sets.starts[np.searchsorted(sets.starts, start + events, side="right") - 1] - start
            holds &= (values[events] == np.maximum.accumulate(values[::-1])[::-1][first_tied]).all(axis=0)
        signs += sign * holds
    return signs


def endless_sides(problem: Problem, design: Design) -> Floats:
    """For each kept column: 1 if the likelihood never falls as its coefficient grows, −1 if as it falls, or 0."""
    if problem.family.location or not design.intercept:
        return np.zeros(len(design.kept))
    if design.survival and design.entry is None:
        return _by_order_of_events(problem, design)
    return _by_outcome(problem, design)


def with_one_bound(debiased: Debiased, sides: Floats) -> Debiased:
    """No value on a column's endless side is rejected."""
    estimates = debiased.estimates
    is_endless = sides[debiased.measured, None] * estimates.distances < 0
    return replace(debiased, estimates=replace(estimates, statistics=np.where(is_endless, 0.0, estimates.statistics)))


def separation_notes(design: Design, debiased: Debiased, sides: Floats) -> list[str]:
    claimed = debiased.measured[np.isfinite(debiased.estimates.stderr)]
    if not len(places := claimed[sides[claimed] != 0]):
        return []
    return [
        f"There is separation: over a range of {quote_few([design.names[j] for j in design.kept[places]])}, the "
        "outcome is always the same. Such a coefficient may be infinite, so its interval has only one end."
    ]
