"""The propensity scores of the measured columns, and the collinear sets that their Lassos reveal."""

from dataclasses import replace
from functools import partial

import numpy as np

from pptest.arrays import Indices
from pptest.methods.collinear import Collinear, small_collinear
from pptest.methods.design_cache import DesignCache
from pptest.parallel import Workers
from pptest.precision import Request
from pptest.precision.functional import combination_propensities
from pptest.precision.propensity import Propensities, nodewise_propensities, stacked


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


def measured_propensities(cache: DesignCache, workers: Workers) -> tuple[Propensities, Collinear]:
    reduced = cache.within_strata
    measured = cache.column_map.measured
    penalized = measured[reduced.penalized[measured]]
    request = Request(reduced, reduced.places[penalized], workers=workers, warnings=cache.precision_warnings)
    own = nodewise_propensities(request)

    # A target may be part of a total that is no target, and only the total's own fit shows that.
    predictors = np.setdiff1d(own.propensities.dense_scores.indices, penalized)
    further = nodewise_propensities(replace(request, columns=reduced.places[predictors]))
    collinear = small_collinear(
        reduced,
        own.exact_fits | further.exact_fits,
        reduced.places[np.append(penalized, predictors)],
        np.append(own.refit_shares, further.refit_shares),
    )

    scores = _with_controls(cache, measured, own.propensities)
    return replace(scores, distinct=scores.distinct & ~collinear.members[measured]), collinear
