"""Intervals for the share of the response's variance that the columns explain, and for the signal itself."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pptest.arrays import Floats
from pptest.dependence import Dependence, Independent
from pptest.estimators.linearized import linearize
from pptest.families.coupled import ProfileLoss
from pptest.fitting.model import Model
from pptest.fitting.unstated import IN_ORDER
from pptest.inference.intervals import Ends
from pptest.questions.doubts import few_rows_pvalue
from pptest.questions.sparsity import nothing_matters
from pptest.solvers.reduced import ReducedColumns
from pptest.uncertainty.confidence import t_quantile
from pptest.uncertainty.variance_components import (
    SELECTION_LEVEL,
    MixedAccounts,
    Split,
    clear_columns,
    judged_by,
    least_squares_accounts,
    splits,
)

# A column on more rows than this shows how noisy they are.
FEW_ROWS = 50
SPREAD_AT_RANDOM = (
    "This holds for a few effects or many. It assumes that those too small to be seen do not cancel each other on "
    "correlated columns, or else it may be too low."
)


def _roots(estimate: float, score: float, curve: float, slope: float, floor: float) -> tuple[float, float]:
    """The θ ≥ 0 with (estimate − θ)² ≤ score² × (curve × θ² + slope × θ + floor)."""
    estimate, a = max(estimate, 0.0), max(1 - score**2 * curve, 1e-9)
    b, c = estimate + score**2 * slope / 2, estimate**2 - score**2 * floor
    far = b + np.sqrt(max(b * b - a * c, 0.0))
    return (max(c / far, 0.0), far / a) if far > 0 else (0.0, 0.0)


def _profiled(
    families: list[list[Split]], alpha: float, ends: Callable[[Split, float], tuple[float, float]]
) -> tuple[float, float, Split]:
    """Each account spends on its own error what its deviance leaves of the whole allowance.

    Deviances compare only within a family, so the interval covers all families. The first has the best account.
    """
    bests, kept = [min(family, key=lambda split: split.deviance) for family in families], []
    for best, family in zip(bests, families, strict=True):
        allowed = float(t_quantile(alpha / 2, best.dof)) ** 2 + best.deviance
        kept += [ends(split, np.sqrt(allowed - split.deviance)) for split in family if split.deviance <= allowed]
    return float(min(low for low, _ in kept)), float(max(high for _, high in kept)), bests[0]


class _Linear(NamedTuple):
    """A response, the fit's values for it, and the share that a curved link adds to a linear fit of it."""

    reduced: ReducedColumns
    response: Floats
    fitted: Floats
    gain: float = 0.0
    notes: tuple[str, ...] = ()


def _of_a_partial_likelihood(model: Model) -> _Linear:
    """There is no response to speak of, so the residuals of the model without columns stand for it."""
    problem, mean = model.problem, model.debiased.regression.mean
    before = problem.null_fit()
    if model.design.survival:
        note = "For survival times, this is the share of the variance of the martingale residuals."
        of_nothing, of_fit = (problem.score(coef) / np.sqrt(problem.given_weights) for coef in (before, mean))
        return _Linear(model.cache.unweighted, -of_nothing, of_fit - of_nothing, 0.0, (note,))
    linear = linearize(problem, before, None)
    if model.design.absorbed is not None:
        note = "This is the share of the variance within the absorbed levels, of counts over their expected roots."
        return _Linear(linear.reduced, linear.response, np.zeros(problem.n), 0.0, (note,))
    rows = np.count_nonzero(linear.reduced.matrix, axis=1) > 0
    note = "This is the share of the variance within matched sets."
    return _Linear(linear.reduced.rows(rows), linear.response[rows], np.zeros(rows.sum()), 0.0, (note,))


def _linear(model: Model, weighted: bool) -> _Linear:
    problem, mean = model.problem, model.debiased.regression.mean
    if not (problem.family.splits_by_row or problem.family.has_grades):
        return _of_a_partial_likelihood(model)
    root, index = np.sqrt(model.column_map.weights) if weighted else np.ones(problem.n), problem.matrix @ mean
    notes: tuple[str, ...]
    notes = () if weighted or model.design.weights is None else ("The weights are left out of this share.",)
    if not problem.family.has_curved_mean:
        reduced = (
            ReducedColumns.of(problem.matrix, problem.penalized, root, sums=problem.level_sums)
            if notes
            else model.cache.unweighted
        )
        response = problem.y - problem.offset if problem.family.location else problem.y
        return _Linear(reduced, root * response, root * index, 0.0, notes)
    # What the controls and the offset explain is set aside first.
    means_at = problem.family.means if isinstance(problem.family, ProfileLoss) else model.link.inverse
    before, fitted = (means_at(problem.matrix @ coef + problem.offset) for coef in (problem.null_fit(), mean))
    if problem.family.has_grades:
        notes += ("For grades, this is the share of the variance of their numbers, or of their places in order.",)
    reduced = ReducedColumns.of(np.column_stack([problem.matrix, before]), np.append(problem.penalized, False), root)
    curved, straight, whole = reduced.residualize(root * np.array([fitted, index, problem.y]))
    gain = float(curved @ curved - (curved @ straight) ** 2 / max(straight @ straight, 1e-300)) / (whole @ whole)
    return _Linear(reduced, root * problem.y, root * fitted, gain, notes)


def _in_doubt(model: Model, strongest: list[int]) -> list[int]:
    """Those that are rare, and whose effect could be the noise of their few rows. A factor's first level is not."""
    penalized = np.flatnonzero(model.column_map.penalized)
    chosen = [k for k in strongest if k < len(penalized)]
    columns, level = penalized[chosen], SELECTION_LEVEL / len(penalized)
    on_few_rows = np.flatnonzero(model.column_map.column_rows[columns] < FEW_ROWS)
    return [chosen[i] for i in on_few_rows if few_rows_pvalue(model, columns[i], np.delete(columns, i)) > level]


def _with_all_fixed(model: Model, linear: _Linear, dependence: Dependence, reach: float) -> list[list[Split]]:
    reduced = linear.reduced
    response, fitted = reduced.residualize(np.array([linear.response, linear.fitted]))

    def accounts(columns: ReducedColumns) -> list[list[Split]]:
        if dependence.independent and not dependence.absorbed_dof:
            return least_squares_accounts(columns, response, reach)
        return [judged_by(splits(columns, response, dependence, all_fixed=True), fitted, response - fitted)]

    if not (doubtful := _in_doubt(model, clear_columns(reduced, response))):
        return accounts(reduced)
    kept = np.delete(np.arange(len(reduced.penalized)), np.flatnonzero(reduced.penalized)[doubtful])
    fewer = ReducedColumns.of(reduced.matrix[:, kept], reduced.penalized[kept], reduced.root)
    return accounts(reduced) + accounts(fewer)


def _splits(model: Model, alpha: float) -> tuple[list[list[Split]], float, tuple[str, ...]]:
    """Families of accounts of the response, the share that a curved link adds to a linear fit, and notes.

    Where the fit itself took the rows for a series, what neighbours share may also be signal, as among relatives.
    """
    dependence = model.debiased.regression.noise.dependence
    found, gain, notes = _splits_under(model, dependence, alpha)
    if IN_ORDER in model.design.notes and not model.debiased.classical:
        found += _splits_under(model, Independent(dependence.n, absorbed=dependence.absorbed), alpha)[0]
    return found, gain, notes


def _splits_under(
    model: Model, dependence: Dependence, alpha: float
) -> tuple[list[list[Split]], float, tuple[str, ...]]:
    """If some strong columns are in doubt, further families do without their fixed effects."""
    width = len(model.column_map.penalized)
    rows = model.design.n - dependence.absorbed_dof
    if model.design.strata is not None and not model.design.survival:
        rows = int(model.debiased.reduced.matrix.any(axis=1).sum())
    all_fixed = model.debiased.classical or 2 * width <= rows
    # Sampling weights make the noise largest where the columns are, which random effects would take for signal.
    linear = _linear(model, weighted=all_fixed)
    # Fixed effects take at most a quarter of the rows, so no account is allowed more than this.
    reach = float(t_quantile(alpha / 2, max((rows - linear.reduced.basis.shape[1]) // 2, 1)) ** 2)
    if all_fixed:
        return _with_all_fixed(model, linear, dependence, reach), linear.gain, linear.notes
    mixed = MixedAccounts(linear.reduced, linear.reduced.residualize(linear.response), dependence)
    found = mixed.given(mixed.strongest, reach)
    if doubtful := _in_doubt(model, mixed.strongest):
        found += mixed.given([k for k in mixed.strongest if k not in doubtful], reach)
    return found, linear.gain, (SPREAD_AT_RANDOM, *linear.notes)


def _unless_nothing(model: Model, low: float, alpha: float) -> float:
    """The likelihood trusts its model of the noise, so a lower end above 0 also needs the robust test."""
    return low if low > 0 and nothing_matters(model).pvalue <= alpha else 0.0


def explained(model: Model, alpha: float) -> Ends:
    if not np.isfinite(model.cache.unweighted.lengths).any():
        return Ends(0.0, 0.0, 0.0, ("Every column is a control, or is determined by the controls.",))
    found, gain, notes = _splits(model, alpha)

    def odds(split: Split, score: float) -> tuple[float, float]:
        # The last term lets the rows be a sample, whose signal differs from the population's.
        curve = 2 / split.dof + 2 / model.dependence.n_units
        ratio, floor = split.signal / split.noise, split.floor / split.noise**2
        slope = split.slope / split.noise
        # Heavy tails leave the noise's variance less well known, and a sample mostly understates it.
        tails = np.sqrt(split.kurtosis / model.design.n)
        down, up = (tails / max(1 + side * score * tails, 0.1) for side in (-1, 1))
        # Noise that the fit takes for signal is also missing from the noise, so the odds θ rise by 1 + θ times it.
        low = _roots(ratio, score, curve + down**2 + floor, slope + 2 * floor, floor)[0]
        return low, _roots(ratio, score, curve + up**2, slope, floor)[1]

    low, high, best = _profiled(found, alpha, odds)
    low, signal = _unless_nothing(model, low / (1 + low), alpha), max(best.signal, 0.0)
    estimate = signal / (signal + best.noise) + gain
    # With a few very large counts the two parts can add up past 1, and then estimate nothing.
    return Ends(low, min(high / (1 + high) + gain, 1.0), None if gain and estimate >= 1 else estimate, notes)


def linear_signal(model: Model, alpha: float) -> Ends:
    """βᵀΣ̂β in the user's units, for least squares without controls."""
    found, _, notes = _splits(model, alpha)

    def ends(split: Split, score: float) -> tuple[float, float]:
        return _roots(split.signal, score, 0.0, split.slope, split.floor)

    low, high, best = _profiled(found, alpha, ends)
    factor = model.units.scale**2 * (1 - model.design.intercept / model.design.n)
    return Ends(factor * _unless_nothing(model, low, alpha), factor * high, factor * max(best.signal, 0.0), notes)
