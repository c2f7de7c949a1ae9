"""From a response and a design to the standardised problem."""

from dataclasses import replace

import numpy as np

from pptest.arrays import Floats
from pptest.errors import InputError
from pptest.estimators import Problem
from pptest.estimators.scaled_lasso import scaled_lasso
from pptest.families import FAMILIES, Family
from pptest.methods.column_map import ColumnMap
from pptest.methods.settings import Settings
from pptest.methods.units import Units

# Exposures that differ by a factor of e⁴⁰ are not real.
WIDEST_OFFSET = 40
OFFSET_ADVICE = "An offset is added to the linear predictor. For an exposure, give its logarithm, or use --log-offset."


def scaled_problem(units: Units, y: Floats, family: Family) -> Problem:
    column_map, design = units.column_map, units.column_map.design
    offset = np.zeros(design.n) if design.offset is None else design.offset / units.scale
    return Problem(
        column_map.matrix,
        column_map.penalized,
        (y - units.shift) / units.scale,
        offset,
        family,
        column_map.dependence,
        column_map.level_sums,
    )


def standardized(column_map: ColumnMap, y: Floats, family: Family) -> tuple[Problem, Units]:
    """`y` is already encoded. Only a loss that takes its scale from the data may have y rescaled."""
    design = column_map.design
    offset = np.zeros(design.n) if design.offset is None else design.offset
    if family is not FAMILIES.get(family.name):
        family = family.examined(y)
    if not family.location and np.ptp(offset) > WIDEST_OFFSET:
        raise InputError(f"The offset runs from {offset.min():.4g} to {offset.max():.4g}. {OFFSET_ADVICE}")
    shift, scale = 0.0, 1.0
    if family.location and design.intercept:
        shift = float(np.median(y - offset))
    if family.quadratic or family.rescale is not None:
        sizes = np.abs(y - offset - shift)
        scale = float(np.median(sizes[sizes > 0])) if sizes.any() else 1.0
    units = Units(column_map, shift, scale)
    problem = scaled_problem(units, y, family)
    if family.dispersion is None and not family.location and len(np.unique(y)) == 2:
        # Two outcomes fix their own variance; an estimate would collapse as the fit separates them.
        eta = problem.matrix @ problem.null_fit()
        dispersion = float((problem.loss.gradient(eta) ** 2).sum() / problem.loss.curvature(eta).sum())
        problem = replace(problem, family=replace(family, dispersion=dispersion))
    return problem, units


def robust_scale(problem: Problem, settings: Settings, share: float) -> tuple[Problem, Floats]:
    """A scaled Lasso, alternated with the family's estimate of its scale where it has one."""
    coef: Floats = np.zeros(len(problem.penalized))
    rng = settings.generator("pilot")
    for _ in range(1 if problem.family.rescale is None else 4):
        problem = problem.rescaled(coef)
        coef = scaled_lasso(problem, rng, share=share)
    return problem, coef
