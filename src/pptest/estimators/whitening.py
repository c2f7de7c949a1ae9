"""The least-squares problem that the sampler sees: noise made independent, and factors coded evenly."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from pptest.arrays import Floats, Indices
from pptest.dependence import Dependence
from pptest.estimators.linearized import Linearized
from pptest.estimators.problem import Problem
from pptest.estimators.scaled_lasso import scaled_least_squares
from pptest.solvers.reduced import ReducedColumns, orthonormal_basis

ROUNDS = 3


@dataclass(frozen=True, eq=False)
class Whitened:
    """`response` is clear of the controls. `to_model` carries coefficients on `reduced.lasso` to the problem's."""

    reduced: ReducedColumns
    response: Floats
    dependence: Dependence
    to_model: Any


def selected(problem: Problem, reduced: ReducedColumns, response: Floats, share: float) -> Indices:
    """The support of a scaled Lasso at this share of the universal rate, largest first."""
    sizes = np.abs(scaled_least_squares(problem, reduced, response, share * reduced.universal_rate))
    return np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]


def _under(problem: Problem, linear: Linearized, dependence: Dependence, with_gram: bool) -> Whitened:
    reduced, count = linear.reduced, len(problem.penalized)
    columns = sparse.eye_array(count, format="csc")
    if problem.level_sums is not None or not dependence.independent:
        matrix, penalized = reduced.matrix, problem.penalized
        if problem.level_sums is not None:
            columns = sparse.hstack([columns, problem.level_sums], format="csc")
            matrix = np.hstack([matrix, matrix @ problem.level_sums])
            penalized = np.pad(penalized, (0, problem.level_sums.shape[1]), constant_values=True)
        matrix = dependence.power(matrix * reduced.root[:, None], -0.5)
        reduced = ReducedColumns.of(matrix, penalized, np.ones(problem.n), with_gram=with_gram)
    to_model = sparse.diags_array(1 / reduced.lengths) @ columns[:, np.flatnonzero(reduced.penalized)].T
    return Whitened(reduced, reduced.residualize(dependence.power(linear.response, -0.5)), dependence, to_model.tocsr())


def whitened(problem: Problem, linear: Linearized) -> Whitened:
    """Learn the working correlation from ever better fits.

    The first takes all of the response for noise. Starting from a fit that ignores the dependence would let
    columns absorb the shared noise, and hide it.
    """
    reduced, dependence = linear.reduced, problem.dependence.fitted(linear.reduced.residualize(linear.response))
    for _ in range(0 if dependence.independent or not len(reduced.lengths) else ROUNDS):
        found = _under(problem, linear, dependence, False)
        support = selected(problem, found.reduced, found.response, 1.0)
        coef = np.linalg.lstsq(found.reduced.lasso.columns[support].T, found.response, rcond=None)[0]
        errors = reduced.residualize(linear.response - reduced.fitted(coef @ found.to_model[support]))
        dependence = dependence.fitted(errors)
    return _under(problem, linear, dependence, reduced.lasso.with_gram)


def design_effect(problem: Problem, found: Whitened, dispersion: float | None) -> float:
    """The columns' mean robust variance of a score, over the one that the sampler assumes (Rao and Scott 1981).

    The sampler takes a heavy row for a precise one, which a sampling weight does not make it.
    """
    if problem.row_weights is None:
        return 1.0
    columns, dependence = found.reduced.lasso.columns, found.dependence.whitened()
    present = max(int(np.isfinite(found.reduced.lengths).sum()), 1)

    def of(errors: Floats) -> tuple[float, float]:
        return dependence.variance(columns.T, errors).sum() / (present * problem.n), max(
            float(np.mean(errors**2)), 1e-300
        )

    robust, pooled = of(found.response)
    for _ in range(ROUNDS):
        support = selected(problem, found.reduced, found.response, np.sqrt(max(robust / pooled, 1.0)))
        basis = np.hstack([found.reduced.basis, orthonormal_basis(columns[support].T)])
        robust, pooled = of(
            dependence.leverage(basis, basis).unshrunk(found.response - basis @ (found.response @ basis))
        )
    return float(max(robust / (dispersion or pooled), 1.0))
