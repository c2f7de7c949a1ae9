"""Groups of columns that the data cannot tell apart: finding them, and testing them as a whole."""

import numpy as np
from scipy import special

from pptest.arrays import Floats, Indices
from pptest.estimators.splits import cluster_sums
from pptest.inference.uncertainty import effective_rows
from pptest.inference.view import View
from pptest.precision.functional import residual_direction
from pptest.solvers.reduced import ReducedColumns

MOST_COMPONENTS = 3
# A component is used if it holds this share of the group's variance, and this many columns' worth.
LEAST_SHARE, LEAST_WORTH = 0.2, 1.3
SAMPLED_COLUMNS = 64
TWIN_CORRELATION = 0.9


def component_scores(view: View, coordinates: Indices, fixed: Floats) -> tuple[Floats, Floats]:
    """Scores against `fixed`, and directions, for the leading principal components of a group.

    A component is adjusted for the columns outside the group alone. The group's own columns need no
    adjusting for, since the null fixes their coefficients; that is where the power comes from.
    """
    layout, state, design = view.layout, view.state, view.state.design
    nothing = np.empty(0), np.empty((design.n, 0))
    places = layout.places[coordinates[coordinates < len(layout.places)]]
    inside = np.zeros(len(layout.penalized), bool)
    inside[: len(layout.class_sizes)] = (
        np.bincount(places[places >= 0], minlength=len(layout.class_sizes)) == layout.class_sizes
    )
    inside &= layout.penalized & (state.uncertainty.column_rows > 0)
    members = np.flatnonzero(inside)
    if len(members) < 2:
        return nothing
    sample = design.lasso.columns[design.places[members[:: -(-len(members) // SAMPLED_COLUMNS)]]]
    variances, loadings = np.linalg.eigh(sample @ sample.T / design.n)
    leading = np.flatnonzero(variances >= max(LEAST_SHARE * len(sample), LEAST_WORTH))[-MOST_COMPONENTS:]
    if not len(leading):
        return nothing
    others = ReducedColumns.of(design.matrix[:, ~inside], design.penalized[~inside], design.root)
    directions = residual_direction(others, loadings[:, leading].T @ sample, exact=state.exact).T
    weights = design.matrix.T @ (directions * design.root[:, None]) * inside[:, None]
    found = state.of_combinations(directions, weights)
    return np.abs(found.scores(view.units.to_model(fixed[: len(layout.places)]) @ weights)), directions


def marginal_pvalue(view: View) -> tuple[float, str]:
    """For "no penalised column matters": the best single column, unadjusted, under the union bound.

    With nothing left to adjust for, this sees a signal that correlated columns share and debiasing hides.
    """
    design, uncertainty = view.state.design, view.state.uncertainty
    residual = view.state.response
    columns, spare = design.lasso.columns.T, design.n - design.basis.shape[1] - 1
    slopes = residual @ columns / design.n
    errors = residual[:, None] - columns * slopes
    pooled = np.einsum("ij,ij->j", errors, errors) * design.n / spare
    terms = cluster_sums(columns * errors, uncertainty.clusters)
    spare = min(spare, len(terms) - 1)
    robust = np.einsum("ij,ij->j", terms, terms) * len(terms) / spare
    ratios = design.n * np.abs(slopes) / np.sqrt(np.maximum(np.maximum(robust, pooled), 1e-300))
    rows = np.minimum(uncertainty.column_rows[design.penalized], effective_rows(columns**2, uncertainty.clusters))
    tails = np.where(rows > 0, special.stdtr(np.clip(rows**2, 1, spare), -ratios), 1.0)
    best = view.layout.design.kept[np.flatnonzero(design.penalized)[tails.argmin()]]
    return float(2 * len(tails) * tails.min()), view.layout.design.names[best]


def twin_groups(view: View, leaders: Indices) -> list[Indices]:
    """For each of the names `leaders`, the names that it is hard to tell from, itself included."""
    layout, design = view.layout, view.state.design
    groups: list[Indices] = []
    for leader in leaders:
        place = layout.places[leader]
        if place < 0 or not layout.penalized[place] or any(leader in group for group in groups):
            continue
        close = np.zeros(len(layout.penalized), bool)
        correlations = design.lasso.columns @ design.lasso.columns[design.places[place]] / design.n
        close[layout.penalized] = np.abs(correlations) >= TWIN_CORRELATION
        group = np.flatnonzero(close[layout.places] & (layout.places >= 0))
        if len(group) > 1:
            groups.append(group)
    return groups
