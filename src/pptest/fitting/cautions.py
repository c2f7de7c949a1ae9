"""What a fit must tell its user: columns with no claim or with one bound, and signs of what the data cannot settle."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from pptest.arrays import Floats, Indices, blocks_of
from pptest.data import Design
from pptest.errors import DataWarning, PPTestWarning, ValidityWarning
from pptest.estimators.problem import Problem
from pptest.fitting.coefficients import Coefficients
from pptest.fitting.debiased import Debiased
from pptest.fitting.mixed_model import MixedModel
from pptest.messages import first_few, quote_few
from pptest.sampler.chains import LARGEST_MODEL
from pptest.solvers.reduced import independent_rows

DENSE_PVALUE = 0.01
UNKNOWABLE = (
    "With so few rows, no method can tell one column's effect from a mix of many others, so the p-values of single "
    "columns hold only if most effects are negligible. The global test and marginal do not assume that."
)


def statuses(coefficients: Coefficients) -> NDArray[np.object_]:
    """One for each name of the design; empty where there is a claim."""
    column_map = coefficients.column_map
    places = column_map.places
    reasons = {
        "": np.isfinite(coefficients.curves().stderr[: len(places)]),
        "constant": places < 0,
        "copy": column_map.class_sizes[places] > 1,
        "absorbed": coefficients.debiased.reduced.vanished[places],
        "collinear": coefficients.debiased.collinear.members[places],
        "not a target": ~column_map.wanted,
    }
    return np.select(list(reasons.values()), list(reasons), "one row or cluster").astype(object)


def _by_outcome(problem: Problem, design: Design) -> Floats:
    """For any family that can separate: the columns along which some rows' outcomes become certain."""
    matrix, y = design.matrix, problem.y
    rises, falls = np.ones((2, matrix.shape[1]), bool)
    for lowest, highest in problem.family.thresholds(y):
        is_above, is_below = y > lowest, y < highest
        for block in blocks_of(matrix.shape[1], len(y), 2**20):
            above, below = matrix[is_above, block], matrix[is_below, block]
            rises[block] &= above.min(axis=0) >= below.max(axis=0)
            falls[block] &= above.max(axis=0) <= below.min(axis=0)
    return 1.0 * rises - 1.0 * falls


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
    if not design.intercept:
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


def cautions(problem: Problem, coefficients: Coefficients) -> list[PPTestWarning]:
    unclaimed = () if problem.dependence.is_even else unclaimed_warnings(coefficients)
    return [*_density(problem, coefficients.debiased), *unclaimed]


def _named(design: Design, places: Indices) -> str:
    return quote_few([design.names[j] for j in design.kept[places]])


def _centred(design: Design, places: Indices) -> Floats:
    return design.matrix[:, places] - design.matrix[:, places].mean(axis=0)


def _density(problem: Problem, debiased: Debiased) -> Iterator[PPTestWarning]:
    if not isinstance(regression := debiased.regression, MixedModel):
        return
    inclusion = regression.inclusion[problem.penalized]
    size = inclusion.sum()
    likeliest = np.argsort(-inclusion, kind="stable")[: int(np.ceil(size))]
    fewest = np.quantile(np.diff(regression.posterior.draws.indptr), 0.1)
    if fewest > min(problem.n / max(1.5 * np.log(max(len(inclusion), 1)), 5), 0.8 * LARGEST_MODEL):
        yield ValidityWarning(
            f"The fit is near saturation: it needs about {size:.0f} columns for {problem.n} rows. {UNKNOWABLE}"
        )
    elif len(inclusion) and debiased.scores(likeliest).summed(DENSE_PVALUE) < DENSE_PVALUE:
        yield ValidityWarning(f"There seem to be effects that the fit cannot see, and they may be many. {UNKNOWABLE}")


def unclaimed_warnings(coefficients: Coefficients) -> Iterator[PPTestWarning]:
    debiased, design = coefficients.debiased, coefficients.column_map.design
    collinear = debiased.collinear.members[: len(design.kept)]
    absorbed = debiased.reduced.vanished[: len(design.kept)]
    if absorbed.any():
        yield DataWarning(
            f"No claim is made about {_named(design, np.flatnonzero(absorbed))}: each is determined by the absorbed "
            "effects or the strata."
        )
    unknown, collinear = np.isinf(debiased.estimates.stderr) & ~absorbed[debiased.measured], collinear & ~absorbed
    if collinear[debiased.measured].any():
        sets = [members[members < len(design.kept)] for members in debiased.collinear.sets() if len(members) > 1]
        listed = first_few((f"({_named(design, members)})" for members in sets), len(sets), "; ")
        surplus = sum(len(members) - len(independent_rows(_centred(design, members).T)[0]) for members in sets)
        advice = "Drop one of each set" if surplus <= len(sets) else f"At least {surplus:,} must go, from these sets"
        yield DataWarning(
            f"No claim is made about {_named(design, np.flatnonzero(collinear))}: each is a combination of other "
            f"columns, like a total beside its parts or a full set of dummies. {advice}: {listed}."
        )
    if (lone := unknown & ~collinear[debiased.measured]).any():
        yield DataWarning(
            f"No claim is made about {_named(design, debiased.measured[lone])}: one row or cluster "
            "carries the column, so its effect cannot be told from noise."
        )
