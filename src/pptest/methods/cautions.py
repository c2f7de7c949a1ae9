"""Cheap signs, checked on every fit, that its p-values may be off."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from pptest.arrays import Floats, Indices
from pptest.data import Design
from pptest.errors import DataWarning, PPTestWarning, ValidityWarning
from pptest.estimators import Problem
from pptest.messages import first_few, quote_few
from pptest.methods.debiased.coefficients import Coefficients
from pptest.methods.debiased.mixed_model import MixedModel
from pptest.methods.debiased.record import Debiased
from pptest.methods.serial_signs import panel_signs, serial_signs
from pptest.methods.standardizing import OFFSET_ADVICE
from pptest.posterior.chains import LARGEST_MODEL
from pptest.solvers.reduced import independent_rows

FEW_EVENTS, FEW_BEYOND = 15, 20
MOST_TIED = 0.1
DENSE_PVALUE = 0.01
EVENTS_PER_CONTROL = 5
SAMPLED_COLUMNS = 64
FEW_ROWS = 3.5
# A typical column's correlation with its nearest neighbour. The paper's designs go up to 0.75.
CLOSEST_NEIGHBOUR = 0.8
# Chance alone often leaves this few rows with one outcome.
FEWEST_SEPARATED = 8


def signs_of_trouble(problem: Problem, coefficients: Coefficients) -> list[PPTestWarning]:
    if problem.dependence.is_even:
        return list(_density(problem, coefficients.debiased))
    return [
        *_density(problem, coefficients.debiased),
        *_thin_columns(coefficients),
        *_outcomes(problem, coefficients),
        *_ordered_events(problem, coefficients.column_map.design),
        *_quantile(problem),
        *_offset(problem),
        *serial_signs(problem, coefficients),
        *panel_signs(problem, coefficients),
        *map(ValidityWarning, problem.dependence.cautions()),
    ]


def signs_against_the_paper(problem: Problem, coefficients: Coefficients, cutoff: float) -> Iterator[PPTestWarning]:
    """Settings in which the studies show Algorithm 1 to reject true nulls."""
    columns = coefficients.debiased.reduced.lasso.columns
    sampled = np.arange(0, len(columns), len(columns) // SAMPLED_COLUMNS + 1)
    correlations = np.abs(columns[sampled] @ columns.T) / problem.n
    correlations[np.arange(len(sampled)), sampled] = 0.0
    if len(sampled) and np.median(correlations.max(axis=1)) > CLOSEST_NEIGHBOUR:
        yield ValidityWarning(
            "The columns are strongly correlated, and Algorithm 1 does not hold its level on such columns. Prefer "
            "the default method."
        )
    if cutoff > problem.n**-0.25 and not problem.family.location:
        yield ValidityWarning(
            "Without its cut-off, Algorithm 1 does not hold its level for this family. "
            "Nor does it with one that is looser than the paper's."
        )


def _named(design: Design, places: Indices) -> str:
    return quote_few([design.names[j] for j in design.kept[places]])


def _centred(design: Design, places: Indices) -> Floats:
    return design.matrix[:, places] - design.matrix[:, places].mean(axis=0)


def _density(problem: Problem, debiased: Debiased) -> Iterator[PPTestWarning]:
    if not isinstance(regression := debiased.regression, MixedModel):
        return
    inclusion = regression.inclusion[problem.penalized]
    size, advice = inclusion.sum(), "The tests assume far fewer effects than rows, so p-values may be too small."
    likeliest = np.argsort(-inclusion, kind="stable")[: int(np.ceil(size))]
    fewest = np.quantile(np.diff(regression.posterior.draws.indptr), 0.1)
    if fewest > min(problem.n / max(1.5 * np.log(max(len(inclusion), 1)), 5), 0.8 * LARGEST_MODEL):
        yield ValidityWarning(
            f"The fit is near saturation: it needs about {size:.0f} columns for {problem.n} rows. {advice}"
        )
    elif len(inclusion) and debiased.scores(likeliest).summed(DENSE_PVALUE) < DENSE_PVALUE:
        yield ValidityWarning(f"Many small effects seem to lie beyond the few that the fit can see. {advice}")


def _thin_columns(coefficients: Coefficients) -> Iterator[PPTestWarning]:
    debiased, design = coefficients.debiased, coefficients.column_map.design
    rows, unknown = debiased.regression.column_rows[debiased.measured], np.isinf(debiased.estimates.stderr)
    collinear, absorbed = (
        debiased.collinear.members[: len(design.kept)],
        debiased.reduced.vanished[: len(design.kept)],
    )
    if absorbed.any():
        yield DataWarning(
            f"No claim is made about {_named(design, np.flatnonzero(absorbed))}: each is determined by the absorbed "
            "effects or the strata."
        )
    unknown, collinear, rows = (
        unknown & ~absorbed[debiased.measured],
        collinear & ~absorbed,
        np.where(absorbed[debiased.measured], np.inf, rows),
    )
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
    thin = ~unknown & (rows < min(FEW_ROWS, debiased.reduced.n / 10))
    if thin.any():
        yield DataWarning(
            f"Two or three rows hold most of the variance of {_named(design, debiased.measured[thin])}. Their "
            "intervals are widened, but an outlier in those rows can still pass for an effect."
        )


def _outcomes(problem: Problem, coefficients: Coefficients) -> Iterator[PPTestWarning]:
    if problem.family.location:
        return
    design = coefficients.column_map.design
    y, matrix = problem.y, design.matrix
    lowest = y == y.min()
    binary, events = len(np.unique(y)) == 2 and not problem.family.is_count and not design.survival, problem.events
    if design.trials is not None:
        events = round(min(float(y @ design.trials), float((1 - y) @ design.trials)))
    if events < FEW_EVENTS:
        yield ValidityWarning(f"There are only {events} events, too few for the p-values to be trusted.")
    if binary and not coefficients.debiased.classical and events < EVENTS_PER_CONTROL * len(design.controls):
        yield ValidityWarning(
            f"There are {len(design.controls)} controls for {events} events, so estimates and p-values overstate "
            "the effects. Give subjects or pairs as strata= or clusters=, and not as controls. Make other controls "
            "ordinary columns, which are still adjusted for."
        )
    if not binary and (y.min() != 0 or design.trials is not None):
        return
    top, bottom = matrix.max(axis=0), matrix.min(axis=0)
    separating = np.zeros(matrix.shape[1], bool)
    for side in (~lowest, lowest) if binary else (~lowest,):
        # All rows on this side share an extreme value of the column, so the rest have one outcome.
        high, low = matrix[side].max(axis=0), matrix[side].min(axis=0)
        rest = (matrix != high).sum(axis=0)
        enough = rest >= (FEWEST_SEPARATED if binary else 2)
        separating |= (high == low) & ((high == top) | (low == bottom)) & enough
        if binary:
            separating |= low > matrix[~side].max(axis=0)
    if separating.any():
        what = (
            "separation: the outcome is predicted perfectly"
            if binary
            else f"separation: {'there is no event' if design.survival else 'the count is always 0'}"
        )
        yield ValidityWarning(
            f"There is {what} over a range of {_named(design, np.flatnonzero(separating))}. The true coefficient "
            "may be infinite, so its estimate and the far end of its interval mean little."
        )


def _ordered_events(problem: Problem, design: Design) -> Iterator[PPTestWarning]:
    """The partial likelihood has no maximum if each event has the most extreme value among those at risk."""
    if not design.survival or design.entry is not None:
        return
    sets, monotone = problem.likelihood, np.zeros(len(design.kept), bool)
    for sign in (1, -1):
        holds, varies = np.ones(len(monotone), bool), np.zeros(len(monotone), int)
        bounds = np.append(np.flatnonzero(sets.firsts), problem.n)
        for start, stop in pairwise(bounds):
            values = sign * design.matrix[sets.order[start:stop]]
            events = np.flatnonzero(sets.events[start:stop])
            first_tied = sets.starts[np.searchsorted(sets.starts, start + events, side="right") - 1] - start
            highest, lowest = (reach.accumulate(values[::-1])[::-1][first_tied] for reach in (np.maximum, np.minimum))
            holds &= (values[events] == highest).all(axis=0)
            # An event among rows that are all alike says nothing.
            varies += np.count_nonzero(highest > lowest, axis=0)
        monotone |= holds & (varies >= FEWEST_SEPARATED / 2)
    # A column whose other rows have no event at all has had its warning.
    if (monotone := monotone & (np.ptp(design.matrix[problem.y > 0], axis=0) > 0)).any():
        yield ValidityWarning(
            f"There is separation: the events come in the order of {_named(design, np.flatnonzero(monotone))}. The "
            "true coefficient may be infinite, so its estimate and the far end of its interval mean little."
        )


def _quantile(problem: Problem) -> Iterator[PPTestWarning]:
    if problem.family.quantile is None:
        return
    if problem.events < FEW_BEYOND:
        yield ValidityWarning(
            f"Only about {problem.events} rows lie beyond the quantile, too few for the p-values to be trusted."
        )
    if np.unique(problem.y, return_counts=True)[1].max() > max(MOST_TIED * problem.n, 3):
        yield ValidityWarning(
            "Many responses are equal, and quantile regression assumes a continuous one. For counts, use "
            'family="negative-binomial".'
        )


def _offset(problem: Problem) -> Iterator[PPTestWarning]:
    if problem.family.location or problem.offset.min() <= 0 or np.ptp(problem.offset) < 3:
        return
    without = replace(problem, offset=np.zeros(problem.n))
    losses = [case.loss.value(case.matrix @ case.null_fit()).sum() for case in (problem, without)]
    if losses[0] > losses[1]:
        yield DataWarning(f"The offset makes the fit worse. {OFFSET_ADVICE}")
