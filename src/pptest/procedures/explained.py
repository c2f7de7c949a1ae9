"""Intervals for the share of the response's variance that the columns explain, and for the signal itself."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import special

from pptest.arrays import Floats
from pptest.estimators.variance_components import Split, splits
from pptest.families import BINOMIAL, POISSON
from pptest.methods.model import Model
from pptest.procedures.sparsity import nothing_matters
from pptest.solvers.reduced import ReducedColumns

Ends = tuple[float, float, float | None, tuple[str, ...]]
SPREAD_AT_RANDOM = (
    "This holds for a few effects or many. It assumes that those too small to be seen are not arranged against the "
    "correlations of the columns."
)


def _roots(estimate: float, score: float, curve: float, slope: float, floor: float) -> tuple[float, float]:
    """The θ ≥ 0 with (estimate − θ)² ≤ score² × (curve × θ² + slope × θ + floor)."""
    estimate, a = max(estimate, 0.0), max(1 - score**2 * curve, 1e-9)
    b, c = estimate + score**2 * slope / 2, estimate**2 - score**2 * floor
    far = b + np.sqrt(max(b * b - a * c, 0.0))
    return (max(c / far, 0.0), far / a) if far > 0 else (0.0, 0.0)


def _profiled(
    found: list[Split], alpha: float, ends: Callable[[Split, float], tuple[float, float]]
) -> tuple[float, float, Split]:
    """Each account spends on its own error what its deviance leaves of the whole allowance."""
    best = min(found, key=lambda split: split.deviance)
    allowed = special.stdtrit(best.dof, alpha / 2) ** 2 + best.deviance
    kept = np.array([ends(split, np.sqrt(allowed - split.deviance)) for split in found if split.deviance <= allowed])
    return float(kept[:, 0].min()), float(kept[:, 1].max()), best


def _mean(model: Model, coef: Floats) -> Floats:
    return model.y + model.problem.score(coef)


def _splits(model: Model) -> tuple[list[Split], float, tuple[str, ...]]:
    """The accounts of the response, the share that a curved link adds to a linear fit, and notes."""
    problem, reduced, debiased, gain = model.problem, model.cache.unweighted, model.debiased, 0.0
    response = problem.y - problem.offset * problem.family.location
    fitted: Floats = problem.matrix @ debiased.uncertainty.mean
    if problem.family in (BINOMIAL, POISSON):
        # What the controls and the offset explain is set aside first.
        before = _mean(model, problem.null_fit())
        matrix, penalized = np.column_stack([problem.matrix, before]), np.append(problem.penalized, False)
        reduced, index = ReducedColumns.of(matrix, penalized, np.ones(problem.n)), fitted
        fitted = _mean(model, debiased.uncertainty.mean)
        curved, straight, whole = reduced.residualize(np.array([fitted, index, response]))
        gain = float(curved @ curved - (curved @ straight) ** 2 / max(straight @ straight, 1e-300)) / (whole @ whole)
    all_fixed = debiased.classical or 2 * len(problem.penalized) <= problem.n
    found = splits(reduced, reduced.residualize(response), debiased.uncertainty.noise.dependence, all_fixed=all_fixed)
    uneven = _unevenness(*reduced.residualize(np.array([fitted, response - fitted])))
    found = [replace(split, slope=split.slope * uneven, floor=split.floor * uneven**2) for split in found]
    return found, gain, (SPREAD_AT_RANDOM,) * (not all_fixed)


def _unevenness(fit: Floats, errors: Floats) -> float:
    """How much larger the noise is where the signal is."""
    return max(float(np.mean(fit**2 * errors**2) / (np.mean(fit**2) * np.mean(errors**2) + 1e-300)), 1.0)


def _unless_nothing(model: Model, low: float, alpha: float) -> float:
    """The likelihood trusts its model of the noise, so a lower end above 0 also needs the robust test."""
    return low if low > 0 and nothing_matters(model).pvalue <= alpha else 0.0


def explained(model: Model, alpha: float) -> Ends:
    if not np.isfinite(model.cache.unweighted.lengths).any():
        return 0.0, 0.0, 0.0, ("Every column is a control, or is determined by the controls.",)
    found, gain, notes = _splits(model)

    def odds(split: Split, score: float) -> tuple[float, float]:
        # The last term lets the rows be a sample, whose signal differs from the population's.
        curve = 2 / split.dof + 2 / model.dependence.n_units
        return _roots(split.signal / split.noise, score, curve, split.slope / split.noise, split.floor / split.noise**2)

    low, high, best = _profiled(found, alpha, odds)
    low, signal = _unless_nothing(model, low / (1 + low), alpha), max(best.signal, 0.0)
    return low, min(high / (1 + high) + gain, 1.0), min(signal / (signal + best.noise) + gain, 1.0), notes


def linear_signal(model: Model, alpha: float) -> Ends:
    """βᵀΣ̂β in the user's units, for least squares without controls."""
    found, _, notes = _splits(model)

    def ends(split: Split, score: float) -> tuple[float, float]:
        return _roots(split.signal, score, 0.0, split.slope, split.floor)

    low, high, best = _profiled(found, alpha, ends)
    factor = model.units.scale**2 * (1 - model.design.intercept / model.design.n)
    return factor * _unless_nothing(model, low, alpha), factor * high, factor * max(best.signal, 0.0), notes
