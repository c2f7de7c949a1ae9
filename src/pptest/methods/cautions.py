"""Cheap signs, checked on every fit, that its p-values may be off."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pptest.arrays import Indices
from pptest.data import Design
from pptest.errors import DataWarning, PPTestWarning, ValidityWarning
from pptest.estimators import Problem
from pptest.estimators.plausible import LARGEST_MODEL
from pptest.messages import quote_few
from pptest.methods.debiased.coefficients import Coefficients
from pptest.methods.standardizing import OFFSET_ADVICE

FEW_EVENTS = 15
SAMPLED_COLUMNS = 64
FEW_ROWS = 3.5
# A typical column's correlation with its nearest neighbour. The paper's designs go up to 0.75.
CLOSEST_NEIGHBOUR = 0.8
# Chance alone often leaves this few rows with one outcome.
FEWEST_SEPARATED = 8


def signs_of_trouble(problem: Problem, coefficients: Coefficients) -> list[PPTestWarning]:
    return [
        *_saturation(problem, coefficients),
        *_thin_columns(coefficients),
        *_outcomes(problem, coefficients),
        *_offset(problem),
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
    if np.isinf(cutoff) and not problem.family.location:
        yield ValidityWarning("Without its cut-off, Algorithm 1 does not hold its level for this family.")


def _named(design: Design, places: Indices) -> str:
    return quote_few([design.names[j] for j in design.kept[places]])


def _saturation(problem: Problem, coefficients: Coefficients) -> Iterator[PPTestWarning]:
    size = coefficients.debiased.uncertainty.inclusion[problem.penalized].sum()
    if not coefficients.debiased.exact and size > min(problem.n / 4, 0.8 * LARGEST_MODEL):
        yield ValidityWarning(
            f"The fit is near saturation: it needs about {size:.0f} columns for {problem.n} rows. The tests "
            "assume far fewer effects than rows, so p-values may be too small."
        )


def _thin_columns(coefficients: Coefficients) -> Iterator[PPTestWarning]:
    debiased, design = coefficients.debiased, coefficients.column_map.design
    rows, unknown = debiased.uncertainty.column_rows[debiased.measured], np.isinf(debiased.estimates.stderr)
    dependent = unknown & (rows > 0) & ~debiased.directions.any(axis=0) if unknown.any() else unknown
    if dependent.any():
        yield DataWarning(
            f"No claim is made about {_named(design, debiased.measured[dependent])}: each is a combination of a few "
            "other columns, like a total beside its parts or a full set of dummies. Drop one of each such set."
        )
    if (unknown & ~dependent).any():
        yield DataWarning(
            f"No claim is made about {_named(design, debiased.measured[unknown & ~dependent])}: one row or cluster "
            "carries the column, so its effect cannot be told from noise."
        )
    thin = ~unknown & (rows < min(FEW_ROWS, debiased.reduced.n / 10))
    if thin.any():
        yield ValidityWarning(
            f"Only two or three rows carry each of {_named(design, debiased.measured[thin])}. Their intervals are "
            "widened, but an outlier in those rows can still pass for an effect."
        )


def _outcomes(problem: Problem, coefficients: Coefficients) -> Iterator[PPTestWarning]:
    if problem.family.location:
        return
    design = coefficients.column_map.design
    y, matrix = problem.y, design.matrix
    lowest = y == y.min()
    binary = len(np.unique(y)) == 2 and problem.family.name != "poisson"
    events = int(min(lowest.sum(), (~lowest).sum()) if binary else (y != 0).sum())
    if events < FEW_EVENTS:
        yield ValidityWarning(f"There are only {events} events, too few for the p-values to be trusted.")
    if not binary and y.min() != 0:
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
        what = "separation: the outcome is predicted perfectly" if binary else "separation: the count is always 0"
        yield ValidityWarning(
            f"There is {what} over a range of {_named(design, np.flatnonzero(separating))}. The true coefficient "
            "may be infinite, so its estimate and the far end of its interval mean little."
        )


def _offset(problem: Problem) -> Iterator[PPTestWarning]:
    if problem.family.location or problem.offset.min() <= 0 or np.ptp(problem.offset) < 3:
        return
    without = replace(problem, offset=np.zeros(problem.n))
    losses = [case.loss.value(case.matrix @ case.null_fit()).sum() for case in (problem, without)]
    if losses[0] > losses[1]:
        yield DataWarning(f"The offset makes the fit worse. {OFFSET_ADVICE}")
