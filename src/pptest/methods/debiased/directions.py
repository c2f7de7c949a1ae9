"""The sparse fit's directions for the measured columns. They depend on X and the rows' weights alone."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pptest.arrays import Floats, Indices
from pptest.estimators import Problem
from pptest.estimators.linearized import Linearized
from pptest.methods.choices import first_half, precision_rows
from pptest.methods.collinear import Collinear, small_collinear
from pptest.methods.debiased.steps import Steps
from pptest.precision import Request
from pptest.precision.adjusted import adjusted_nodewise
from pptest.precision.functional import functional_directions
from pptest.solvers.reduced import ReducedColumns


@dataclass(frozen=True, eq=False)
class Directions:
    """`pair` holds the two of `precision.adjusted`, as 2 × columns × n. `chosen` are the user's own, as n × columns."""

    pair: Floats
    chosen: Floats | None
    collinear: Collinear


def _normalized(rows: Floats, reduced: ReducedColumns, measured: Indices, collinear: Collinear) -> Floats:
    """Clear each row of the unpenalised columns, and scale it to meet its own column in 1."""
    penalized = reduced.penalized[measured]
    rows[penalized] = reduced.residualize(rows[penalized])
    products = np.einsum("ji,ij->j", rows, reduced.weighted(measured))
    return rows / np.where((products > 0) & ~collinear.members[measured], products, np.inf)[:, None]


def _guide(problem: Problem, linear: Linearized) -> tuple[ReducedColumns, Callable[[Floats], Floats]]:
    """The columns on which to run the Lassos, and what carries their residuals to the expansion's rows.

    Cox's Hessian depends on each row's own time. Lassos under it would fit the noise that they are to debias, and
    inflate real effects. So they use the expected weights.
    """
    family, reduced = problem.family, linear.reduced
    if family.root is None or family.information is None:
        return reduced, lambda rows: rows
    eta = problem.matrix @ linear.point
    roots, root = np.sqrt(problem.weights(eta)), family.root(eta + problem.offset)
    matrix = problem.matrix * ~(reduced.vanished & problem.penalized)
    guide = ReducedColumns.of(matrix, problem.penalized, roots, with_gram=reduced.lasso.with_gram, sums=reduced.sums)
    return guide, lambda rows: root.times((rows / roots).T).T


def find_directions(problem: Problem, linear: Linearized, steps: Steps) -> Directions:
    reduced, (guide, carried) = linear.reduced, _guide(problem, linear)
    settings, measured, warnings = steps.settings, steps.measured, steps.cache.warnings_for(problem)
    penalized, halves = reduced.penalized[measured], first_half(problem, settings)
    request = Request(guide, reduced.places[measured[penalized]], halves, workers=steps.workers, warnings=warnings)
    found = adjusted_nodewise(request)
    # A target may be part of a total that is no target, and only the total's own fit shows that.
    further = np.setdiff1d(found.predictors, request.columns)
    others = adjusted_nodewise(replace(request, columns=further))
    fitted, shares = np.append(request.columns, further), np.append(found.kept_shares, others.kept_shares)
    collinear = small_collinear(guide, found.exact_fits | others.exact_fits, fitted, shares)
    pair = np.empty((2, len(measured), reduced.n))
    pair[:, penalized] = [carried(rows) for rows in found.residuals]
    for place in np.flatnonzero(~penalized):
        weights = 1.0 * (np.arange(len(reduced.penalized)) == measured[place])
        pair[:, place] = functional_directions(reduced, weights, exact=False)
    for kind in range(2):
        pair[kind] = _normalized(pair[kind], reduced, measured, collinear)
    pair[:, ~pair.any(axis=2).all(axis=0)] = 0.0
    choice = "nodewise" if settings.precision is None else settings.precision
    if isinstance(choice, str) and choice == "nodewise" and settings.eta is None:
        return Directions(pair, None, collinear)
    rows = precision_rows(choice, reduced, steps.cache.column_map, measured, halves, settings, steps.workers, warnings)
    return Directions(pair, _normalized(rows.T, reduced, measured, collinear).T, collinear)
