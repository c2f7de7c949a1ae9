"""Any linear combination aᵀβ as the coefficient of one column.

Write Xβ = w·(aᵀβ) + (X − waᵀ)β with w = Xv and aᵀv = 1. The combination is then the coefficient of w, and what holds
for a column holds for it. This also serves the controls and the intercept, which have no penalised column of their own.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pptest.arrays import Floats
from pptest.precision.exact import exact_directions
from pptest.precision.propensity import Propensities, propensities_of
from pptest.solvers.reduced import ABSORBED, ReducedColumns

# Up to this many columns a Gram matrix costs next to nothing, and a first call has one solver fewer to compile.
FEW_COLUMNS = 600


def pivot(reduced: ReducedColumns, weights: Floats) -> Floats:
    """v. An unpenalised pivot leaves the penalised columns to the Lasso with their own coefficients."""
    free = ~reduced.penalized
    along = weights * free if weights[free].any() else weights
    return along / (along @ weights)


def _without(reduced: ReducedColumns, weights: Floats) -> ReducedColumns:
    """X − waᵀ."""
    used, rest = np.flatnonzero(weights), reduced.matrix.copy(order="F")
    changed = rest[:, used] - np.outer(rest[:, used] @ pivot(reduced, weights)[used], weights[used])
    rest[:, used] = changed * (np.abs(changed).max(axis=0) > ABSORBED * np.abs(rest[:, used]).max(axis=0))
    with_gram = len(reduced.lengths) <= FEW_COLUMNS
    return ReducedColumns.of(rest, reduced.penalized, reduced.root, with_gram=with_gram, sums=reduced.sums)


def combination_propensities(reduced: ReducedColumns, weights: Floats) -> Propensities:
    """What the rest predict of w, as coefficients on X."""
    v = pivot(reduced, weights)
    scores = propensities_of(_without(reduced, weights), reduced.fitted(v)[None])
    sparse_score, dense_score = (
        rows - sparse.csr_array(np.outer(rows @ weights, v)) for rows in (scores.sparse_scores, scores.dense_scores)
    )
    return replace(scores, sparse_scores=sparse_score, dense_scores=dense_score)


def nodewise_residuals(others: ReducedColumns, vectors: Floats, *, exact: bool) -> Floats:
    """What is left of each row of `vectors`, at unit size, given all of `others` or else given its dense score."""
    left = others.standardized(vectors)
    if exact:
        return left - (left @ others.factorized[1]) @ others.factorized[1].T
    scores = propensities_of(others, vectors)
    fits = others.standardized((scores.dense_scores @ others.matrix.T) * others.root)
    return (left - fits * (left * fits).mean(axis=1)[:, None]) * scores.distinct[:, None]


def nodewise_direction(reduced: ReducedColumns, weights: Floats, *, exact: bool) -> Floats:
    """A z with zᵀ(√W X) close to `weights`, from X alone; zero if there is none."""
    if exact:
        return exact_directions(reduced, weights[:, None])[:, 0]
    column = reduced.fitted(pivot(reduced, weights))
    residual = nodewise_residuals(_without(reduced, weights), column[None], exact=False)[0]
    product = residual @ column
    return residual / (product if product > 1e-14 * np.sqrt(reduced.n * column @ column) else np.inf)
