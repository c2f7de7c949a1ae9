"""The initial and precision estimates of Algorithm 1."""

from dataclasses import replace

import numpy as np

from pptest.arrays import Floats
from pptest.estimators import Problem
from pptest.estimators.linearized import linearize
from pptest.estimators.scaled_lasso import root_mean_square
from pptest.methods.bootstrap import Multipliers
from pptest.methods.choices import first_half, initial_estimate, precision_rows
from pptest.methods.design_cache import DesignCache
from pptest.methods.settings import Settings
from pptest.methods.standardizing import robust_scale
from pptest.methods.units import Units
from pptest.methods.zhu_bradic.record import ZhuBradic
from pptest.parallel import Workers
from pptest.precision.clime import default_eta
from pptest.precision.functional import nodewise_direction
from pptest.solvers.reduced import ReducedColumns

# Past this, CLIME's Θ̂ is nearer to zero than to an inverse.
LOOSE_ETA = 0.5
# The same for a typical column's correlation with its nearest neighbour. The paper's designs go up to 0.75.
CLOSEST_NEIGHBOUR, SAMPLED_COLUMNS = 0.8, 64
# The initial and precision estimators, for a location family and for the others.
USUAL_CHOICES = {True: ("scaled-lasso", "clime"), False: ("cv-lasso", "nodewise-halves")}


def fit_zhu_bradic(
    problem: Problem,
    units: Units,
    cache: DesignCache,
    settings: Settings,
    workers: Workers,
    earlier: ZhuBradic | None = None,
) -> ZhuBradic:
    column_map, location, n = units.column_map, problem.family.location, problem.n
    p = int(problem.penalized.sum())
    if problem.family.rescale is not None:
        problem = robust_scale(problem, settings, 1.0)[0]
    usual_initial, usual_precision = USUAL_CHOICES[location]
    initial = initial_estimate(
        usual_initial if settings.initial is None else settings.initial, problem, units, settings
    )
    choice = usual_precision if settings.precision is None else settings.precision
    named = choice if isinstance(choice, str) else ""
    if named.startswith("nodewise") and settings.eta is None:
        settings = replace(settings, eta=min(float(np.sqrt(np.log(max(p, 2)) / n)), 0.99))
    curvature = float(problem.loss.curvature(problem.matrix @ initial).mean()) if location else 1.0
    # The maximum and the cut-off must see every column, whatever the targets.
    measured = np.arange(len(column_map.design.kept))
    theta: Floats
    if earlier is not None and location and len(earlier.measured) == len(measured):
        halves = earlier.first_half
        theta = earlier.theta * (earlier.problem.loss.curvature(problem.matrix @ earlier.initial).mean() / curvature)
    else:
        halves = first_half(problem, settings)
        shared = cache.unweighted if location else None
        reduced = linearize(problem, initial, shared, with_gram=cache.with_nodewise_gram).reduced
        theta = precision_rows(
            choice, reduced, column_map, measured, halves, settings, workers, cache.warnings_for(problem)
        )
        if column_map.design.intercept:
            last = (np.arange(len(initial)) == len(initial) - 1).astype(float)
            theta = np.column_stack([theta, n * nodewise_direction(reduced, last, exact=named == "exact")])
        theta /= reduced.root[:, None] * curvature
    noise = root_mean_square(problem.score(initial)) / curvature if location else 1.0
    multipliers = Multipliers(settings) if earlier is None else earlier.multipliers
    return ZhuBradic(problem, units, initial, measured, theta, halves, noise, settings.cutoff_at(n), multipliers)


def is_off_its_ground(paper: ZhuBradic, reduced: ReducedColumns, settings: Settings) -> bool:
    """Whether the setting is one in which the studies show Algorithm 1 to reject true nulls."""
    problem, columns = paper.problem, reduced.lasso.columns
    sampled = np.arange(0, len(columns), len(columns) // SAMPLED_COLUMNS + 1)
    correlations = np.abs(columns[sampled] @ columns.T) / problem.n
    correlations[np.arange(len(sampled)), sampled] = 0.0
    are_alike = len(sampled) > 0 and np.median(correlations.max(axis=1)) > CLOSEST_NEIGHBOUR
    lacks_cutoff = paper.cutoff > problem.n**-0.25 and not problem.family.location
    choice = USUAL_CHOICES[problem.family.location][1] if settings.precision is None else settings.precision
    eta = settings.eta or default_eta(problem.n, max(len(columns), 1))
    is_loose = isinstance(choice, str) and choice == "clime" and eta > LOOSE_ETA
    return bool(are_alike or is_loose or lacks_cutoff or problem.dependence.over_time)
