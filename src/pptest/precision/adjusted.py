"""Nodewise residuals that survive confounding.

A Lasso shrinks, so its residual stays correlated with the columns that predict the response. Effects of those
columns that are each too weak to be seen then add up to a bias. Here the residual is cleared of each strong
predictor. A second residual is cleared of the Lasso's whole fit too: it has no such bias, and a larger variance.
"""

from dataclasses import dataclass

import numpy as np

from pptest.arrays import Floats, Indices
from pptest.errors import ConvergenceWarning
from pptest.precision.nodewise import adaptive_lassos
from pptest.precision.request import BLOCK, Request
from pptest.solvers.post_lasso import clear_residuals
from pptest.solvers.reduced import REDUNDANT, ReducedColumns, orthonormal_basis

# A predictor is strong if its t statistic passes this multiple of √(2 log p).
STRONG = 1.3


@dataclass(frozen=True, eq=False)
class Adjusted:
    """`residuals` holds the two residuals of each response: its shape is 2 × responses × n.

    A response that a few columns reproduce has residuals of zero, and its coefficients in `exact_fits`, under
    its place among the responses. `predictors` are the columns in any of the Lassos. `kept_shares` are the
    squared residuals of least squares on each Lasso's support, over the Lasso's own.
    """

    residuals: Floats
    exact_fits: dict[int, Floats]
    predictors: Indices
    kept_shares: Floats
    failed: int


def _levels(reduced: ReducedColumns) -> Floats:
    levels = reduced.residualize((reduced.matrix @ reduced.sums).T * reduced.root)
    return levels / np.maximum(np.sqrt((levels**2).mean(axis=1)), 1e-8)[:, None]


def adjusted_residuals(reduced: ReducedColumns, responses: Floats, own: Indices | None = None) -> Adjusted:
    """`responses` are rows of unit size, clear of the controls; `own` says which of the columns they are."""
    lasso, rate, responses = reduced.lasso, reduced.universal_rate, np.require(responses, float, ["C", "W"])
    fit = adaptive_lassos(lasso, responses, own, rate)
    shrunk, predictors, score = fit.residuals.copy(), fit.coef.any(axis=0), STRONG * rate * np.sqrt(reduced.n)
    cleared, left, strong = clear_residuals(lasso.columns, lasso.gram, responses, fit.coef, fit.residuals, score, own)
    residuals = np.stack([fit.residuals, cleared])
    if reduced.sums is not None:
        levels, members = _levels(reduced), reduced.sums.tocsr()[np.flatnonzero(reduced.penalized)] != 0
        factors = np.zeros((len(responses), len(levels)), bool) if own is None else members[own].toarray()
        missed = (np.abs(shrunk @ levels.T) > reduced.n * fit.penalties[:, None]) & ~factors
        for r in np.flatnonzero((factors | missed).any(axis=1)):
            # A dummy is compared with the first level, so it is adjusted in full for its factor's other dummies.
            chosen = strong[r] | (members @ factors[r])
            chosen[[] if own is None else own[r]] = False
            known = np.vstack([lasso.columns[chosen], levels[missed[r]]])
            for kind, vectors in enumerate((known, np.vstack([known, responses[r] - shrunk[r]]))):
                basis = orthonormal_basis(vectors.T)
                residuals[kind, r] = shrunk[r] - basis @ (shrunk[r] @ basis)
    few = np.count_nonzero(np.abs(fit.coef) > 100 * REDUNDANT, axis=1) <= reduced.n // 2
    exact = ((left < REDUNDANT**2) & few) | ~shrunk.any(axis=1)
    residuals[:, exact] = 0.0
    exact_fits = {int(r): fit.coef[r] for r in np.flatnonzero(exact & responses.any(axis=1))}
    shares = np.where(exact, 1.0, left / np.maximum((shrunk**2).mean(axis=1), 1e-300))
    return Adjusted(residuals, exact_fits, np.flatnonzero(predictors), shares, int((~fit.converged).sum()))


def _block(reduced: ReducedColumns, columns: Indices) -> Adjusted:
    return adjusted_residuals(reduced, reduced.lasso.columns[columns], columns)


def adjusted_nodewise(request: Request) -> Adjusted:
    """For the requested columns. Here `exact_fits` is keyed by the column."""
    blocks = [request.columns[start : start + BLOCK] for start in range(0, len(request.columns), BLOCK)]
    residuals = np.empty((2, len(request.columns), request.reduced.n))
    exact_fits: dict[int, Floats] = {}
    shares = np.empty(len(request.columns))
    predictors, failed = np.zeros(len(request.reduced.lengths), bool), 0
    for number, part in enumerate(request.workers.map(_block, request.reduced, blocks, "Nodewise Lasso")):
        residuals[:, number * BLOCK : (number + 1) * BLOCK] = part.residuals
        shares[number * BLOCK : (number + 1) * BLOCK] = part.kept_shares
        exact_fits |= {int(blocks[number][r]): coef.copy() for r, coef in part.exact_fits.items()}
        predictors[part.predictors], failed = True, failed + part.failed
    if failed:
        request.warnings.append(ConvergenceWarning(f"{failed} nodewise Lassos did not converge."))
    return Adjusted(residuals, exact_fits, np.flatnonzero(predictors), shares, failed)
