"""Propensity scores: what the other columns predict of a column, or of a combination. They depend on X alone.

Adjusting for the score removes the bias that weak effects of those predictors would add up to (Robins, Mark and
Newey 1992). There are two. The *sparse* score is the fit of the scaled Lasso at the universal rate, and holds
the clear predictors. The *dense* one, at a smaller penalty, also holds weak predictors, and some noise.

Write Xβ = w·(aᵀβ) + (X − waᵀ)β with w = Xv and aᵀv = 1. The combination is then the coefficient of w, and what holds
for a column holds for it. This also serves the controls and the intercept, which have no penalised column of their own.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from pptest.arrays import Floats, Indices, Mask
from pptest.errors import ConvergenceWarning, SolverError
from pptest.estimators.precision import BLOCK, Request, exact_directions, scaled_lassos
from pptest.solvers.lasso import LassoBatch
from pptest.solvers.products import used_columns
from pptest.solvers.reduced import ABSORBED, REDUNDANT, ReducedColumns

# The dense score's penalty over the sparse one's.
DENSE_SHARE = 0.45
# Up to this many columns a Gram matrix costs next to nothing, and a first call has one solver fewer to compile.
FEW_COLUMNS = 600


@dataclass(frozen=True, eq=False)
class Propensities:
    """Each score is a sparse row of coefficients on the model's columns.

    A response is not `distinct` if the other columns reproduce it. Nothing can then be claimed about it.
    It is a `mix` if it has many weak predictors beyond those in its sparse score.
    Only the table's columns have `indirect_scores`.
    """

    sparse_scores: Any
    dense_scores: Any
    distinct: Mask
    mix: Mask
    indirect_scores: Any = None

    @property
    def used_columns(self) -> Indices:
        return used_columns(self.sparse_scores, self.dense_scores)

    def take(self, places: Indices | slice) -> "Propensities":
        return Propensities(
            *(part[places] for part in (self.sparse_scores, self.dense_scores, self.distinct, self.mix))
        )


def _without_predictors(count: int, width: int) -> Propensities:
    nothing = sparse.csr_array((count, width))
    return Propensities(nothing, nothing, np.ones(count, bool), np.zeros(count, bool))


def stacked(parts: Sequence[Propensities], width: int) -> Propensities:
    if not parts:
        return _without_predictors(0, width)
    return Propensities(
        sparse.vstack([part.sparse_scores for part in parts], format="csr"),
        sparse.vstack([part.dense_scores for part in parts], format="csr"),
        np.concatenate([part.distinct for part in parts]),
        np.concatenate([part.mix for part in parts]),
    )


@dataclass(frozen=True, eq=False)
class Nodewise:
    """The columns' scores, and the signs of collinearity that their Lassos gave.

    `exact_fits` has the coefficients of each column that a few others reproduce. `refit_shares` are the residual
    variances of least squares on each dense score's support, over the Lasso's own.
    """

    propensities: Propensities
    exact_fits: dict[int, Floats]
    refit_shares: Floats
    failed: int


def _on_model_columns(reduced: ReducedColumns, fit: LassoBatch, own: Indices | None) -> Any:
    """A factor's first level has no column. It joins a score if the Lasso's optimality conditions would admit it."""
    penalized, used = np.flatnonzero(reduced.penalized), fit.coef.indices
    entries = fit.coef.data / reduced.lengths[used], penalized[used], fit.coef.indptr
    coef = sparse.csr_array(entries, (len(fit.penalties), len(reduced.penalized)))
    if reduced.sums is None:
        return coef
    levels = reduced.residualize((reduced.matrix @ reduced.sums).T * reduced.root)
    sizes = np.maximum(np.sqrt((levels**2).mean(axis=1)), 1e-8)
    covariances = fit.residuals @ levels.T / (reduced.n * sizes)
    slopes = np.sign(covariances) * np.maximum(np.abs(covariances) - fit.penalties[:, None], 0.0)
    if own is not None:
        slopes[reduced.sums.tocsr()[penalized[own]].toarray() != 0] = 0.0
    return coef + sparse.csr_array(slopes / sizes) @ reduced.sums.T


def _is_mix(sparse_fit: LassoBatch, dense_fit: LassoBatch, rows: int) -> Mask:
    """Whether the dense score would predict new rows better than least squares on the sparse one's columns.

    A fit of k columns has the error RSS / (rows − k)², by generalised cross-validation (Craven and Wahba 1979). Chance
    alone favours the dense score for a fifth of independent columns. Those seldom have two clear predictors. And a
    rare column is fitted by chance, once the score has more columns than there are rows that carry it.
    """
    few, many = (np.diff(fit.coef.indptr) for fit in (sparse_fit, dense_fit))
    is_better = dense_fit.variances * (rows - few) ** 2 < sparse_fit.refit_variances * (rows - many) ** 2
    squares = dense_fit.responses**2
    return is_better & (few >= 2) & (many * (squares**2).sum(axis=1) < squares.sum(axis=1) ** 2)


def _scores(reduced: ReducedColumns, responses: Floats, own: Indices | None) -> tuple[Propensities, LassoBatch]:
    """`responses` are rows of unit size, clear of the controls; `own` says which of the columns they are."""
    first, distinct = scaled_lassos(reduced.lasso, responses, own, reduced.universal_rate)
    second = first.at_penalties(DENSE_SHARE * first.penalties)
    second.converged[~first.converged] = False
    sparse_scores, dense_scores = (_on_model_columns(reduced, fit, own) for fit in (first, second))
    mix = _is_mix(first, second, reduced.n - reduced.lost_dof - reduced.basis.shape[1])
    return Propensities(sparse_scores, dense_scores, distinct, mix), second


def propensities_of(reduced: ReducedColumns, vectors: Floats) -> Propensities:
    """For each row of `vectors`, which need not be a column. One that the controls determine has no predictors."""
    responses = reduced.standardized(vectors)
    if not len(reduced.lengths):
        return _without_predictors(len(vectors), len(reduced.penalized))
    scores, fit = _scores(reduced, responses, None)
    if not fit.converged.all():
        raise SolverError("The Lasso for a combination of coefficients did not converge.")
    return replace(scores, distinct=scores.distinct | ~responses.any(axis=1))


def _block(reduced: ReducedColumns, columns: Indices) -> Nodewise:
    lasso = reduced.lasso
    scores, fit = _scores(reduced, lasso.columns[columns], columns)
    is_exact = (fit.refit_variances <= REDUNDANT**2) | ~scores.distinct
    exact_fits: dict[int, Floats] = {}
    for place in np.flatnonzero(is_exact & (np.diff(fit.coef.indptr) > 0)):
        support, coef = fit.coef[[place]].indices, np.zeros(len(lasso.columns))
        coef[support] = np.linalg.lstsq(lasso.columns[support].T, lasso.columns[columns[place]], rcond=None)[0]
        if np.count_nonzero(np.abs(coef) > 100 * REDUNDANT) <= reduced.n // 2 or not scores.distinct[place]:
            exact_fits[int(columns[place])] = coef
    shares = np.divide(fit.refit_variances, fit.variances, out=np.ones(len(columns)), where=~is_exact)
    return Nodewise(scores, exact_fits, shares, int((~fit.converged).sum()))


def nodewise_propensities(request: Request) -> Nodewise:
    blocks = [request.columns[start : start + BLOCK] for start in range(0, len(request.columns), BLOCK)]
    parts = list(request.workers.map(_block, request.reduced, blocks, "Nodewise Lasso"))
    if failed := sum(part.failed for part in parts):
        request.warnings.append(ConvergenceWarning(f"{failed} nodewise Lassos did not converge."))
    return Nodewise(
        stacked([part.propensities for part in parts], len(request.reduced.penalized)),
        {column: coef for part in parts for column, coef in part.exact_fits.items()},
        np.concatenate([np.empty(0), *(part.refit_shares for part in parts)]),
        failed,
    )


def pivot(reduced: ReducedColumns, weights: Floats) -> Floats:
    """v. An unpenalised pivot leaves the penalised columns to the Lasso with their own coefficients."""
    free = ~reduced.penalized
    along = weights * free if weights[free].any() else weights
    return along / (along @ weights)


def _without(reduced: ReducedColumns, weights: Floats, v: Floats) -> ReducedColumns:
    """X − waᵀ."""
    used, matrix, with_gram = np.flatnonzero(weights), reduced.matrix, len(reduced.lengths) <= FEW_COLUMNS
    if len(used) == 1 and not reduced.penalized[used[0]] and reduced.sums is None:
        # No score holds a control, so it need only leave the basis.
        return reduced.ignoring(int(used[0]), with_gram=with_gram)
    rest = matrix.copy(order="F")
    changed = rest[:, used] - np.outer(rest[:, used] @ v[used], weights[used])
    remains = np.abs(changed).max(axis=0) > ABSORBED * np.abs(rest[:, used]).max(axis=0)
    rest[:, used] = np.where(remains, changed, 0.0)
    return ReducedColumns.of(rest, reduced.penalized, reduced.root, with_gram=with_gram, sums=reduced.sums)


def combination_propensities(reduced: ReducedColumns, weights: Floats, v: Floats | None = None) -> Propensities:
    """What the rest predict of w = Xv, as coefficients on X."""
    v = pivot(reduced, weights) if v is None else v
    scores = propensities_of(_without(reduced, weights, v), reduced.fitted(v)[None])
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
    v = pivot(reduced, weights)
    column = reduced.fitted(v)
    residual = nodewise_residuals(_without(reduced, weights, v), column[None], exact=False)[0]
    product = residual @ column
    return residual / (product if product > 1e-14 * np.sqrt(reduced.n * column @ column) else np.inf)
