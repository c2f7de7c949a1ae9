"""The propensity scores of the measured columns, and the collinear sets that their Lassos reveal."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from pptest.arrays import Indices
from pptest.methods.collinear import Collinear, small_collinear
from pptest.methods.design_cache import DesignCache
from pptest.parallel import Workers
from pptest.precision import Request
from pptest.precision.functional import combination_propensities
from pptest.precision.propensity import Nodewise, Propensities, nodewise_propensities, stacked
from pptest.solvers.reduced import ReducedColumns


def _with_controls(cache: DesignCache, places: Indices, of_penalized: Propensities) -> Propensities:
    """In the order of `places`."""
    reduced = cache.within_strata
    width, penalized = len(reduced.penalized), reduced.penalized[places]
    if penalized.all():
        return of_penalized
    of_controls = [
        cache.kept(f"propensities of {j}", partial(combination_propensities, reduced, 1.0 * (np.arange(width) == j)))
        for j in places[~penalized]
    ]
    order = np.argsort(np.append(places[penalized], places[~penalized]))
    return stacked([of_penalized, *of_controls], width).take(order)


def propensities_for(cache: DesignCache, places: Indices) -> Propensities:
    """Those of a few sorted columns."""
    reduced = cache.within_strata
    own = nodewise_propensities(Request(reduced, reduced.places[places[reduced.penalized[places]]]))
    return _with_controls(cache, places, own.propensities)


def _indirect_scores(reduced: ReducedColumns, measured: Indices, solved: Indices, sparse_scores: Any) -> Any:
    """For each measured column, the sparse score of its closest predictor, without the column itself.

    A column that confounds a treatment is predicted by that treatment. Adjusting for it ties the column to the other
    confounders, and they are in the treatment's score. `sparse_scores` has a row for each of the `solved` columns.
    """
    width = len(reduced.penalized)
    by_column = sparse.csr_array((np.ones(len(solved)), (solved, np.arange(len(solved)))), (width, len(solved)))
    by_column = by_column @ sparse_scores
    own = by_column[measured].tocoo()
    strengths = np.abs(own.data) * reduced.lengths[reduced.places[own.col]]
    by_strength = np.lexsort((own.col, -strengths))
    rows, first = np.unique(own.row[by_strength], return_index=True)
    closest = sparse.csr_array((np.ones(len(rows)), (rows, own.col[by_strength[first]])), own.shape)
    scores = closest @ by_column
    scores.data[scores.indices == np.repeat(measured, np.diff(scores.indptr))] = 0.0
    scores.eliminate_zeros()
    return scores


def _with_predictors(
    cache: DesignCache, places: Indices, workers: Workers
) -> tuple[Propensities, Nodewise, Nodewise, Indices]:
    """All three scores of sorted columns; their own Lassos, and their predictors'; and the columns of both."""
    reduced = cache.within_strata
    penalized = places[reduced.penalized[places]]
    request = Request(reduced, reduced.places[penalized], workers=workers, warnings=cache.precision_warnings)
    own = nodewise_propensities(request)
    predictors = np.setdiff1d(own.propensities.used_columns, penalized)
    further = nodewise_propensities(replace(request, columns=reduced.places[predictors]))
    solved = np.append(penalized, predictors)
    of_solved = sparse.vstack([part.propensities.sparse_scores for part in (own, further)], format="csr")
    indirect = _indirect_scores(reduced, places, solved, of_solved)
    return replace(_with_controls(cache, places, own.propensities), indirect_scores=indirect), own, further, solved


def propensities_with_indirect(cache: DesignCache, places: Indices) -> Propensities:
    """Those of a few sorted columns."""
    return _with_predictors(cache, places, Workers(1))[0]


def measured_propensities(cache: DesignCache, workers: Workers) -> tuple[Propensities, Collinear]:
    reduced, measured = cache.within_strata, cache.column_map.measured
    # A target may be part of a total that is no target, and only the total's own fit shows that.
    scores, own, further, solved = _with_predictors(cache, measured, workers)
    collinear = small_collinear(
        reduced,
        own.exact_fits | further.exact_fits,
        reduced.places[solved],
        np.append(own.refit_shares, further.refit_shares),
    )

    return replace(scores, distinct=scores.distinct & ~collinear.members[measured]), collinear
