"""From a data set with instruments to its fit: adjust for the exogenous columns, and gather the warnings.

With rows to spare that is least squares. Otherwise it is the sparse fit's mixed model. A column's random effect is as
large as it may be in the treatment's equation and the response's together, so one model serves every tested value. Each
instrument is also cleared of its propensity scores, so that a bias needs a column that all of these miss (Chernozhukov,
Hansen and Spindler 2015).
"""

from dataclasses import fields, replace
from functools import partial

import numpy as np
from scipy import sparse

from pptest.arrays import Floats, Indices
from pptest.data import Dataset, Design
from pptest.errors import DataWarning, InputError, PPTestWarning, ValidityWarning
from pptest.estimators.linearized import Linearized
from pptest.estimators.problem import Problem
from pptest.estimators.propensity import propensities_of
from pptest.families.choosing import require_takes
from pptest.fitting.columns import ColumnMap, Units
from pptest.fitting.design_cache import DesignCache
from pptest.fitting.directions import FixedEffects, confounding_share
from pptest.fitting.mixed_model import LARGEST_RATIO, at_most_square, hat_factor
from pptest.fitting.model import row_shortage
from pptest.fitting.refusals import require_supported
from pptest.fitting.settings import Settings
from pptest.fitting.standardizing import encoded, standardized
from pptest.fitting.unstated import RowOrder, clustered_by_absorbed, in_order_given
from pptest.messages import count, quote, quote_few
from pptest.parallel import single_blas
from pptest.sampler.posterior import sample_posterior
from pptest.solvers.products import sparse_times
from pptest.solvers.reduced import REDUNDANT, ReducedColumns, independent_rows, orthonormal_basis
from pptest.variants.instruments.effect import Effect
from pptest.variants.instruments.reduced_form import FIRST_LEVEL, Instrumented, ReducedForm, mixes

# The covariance of k instruments' scores is estimated in full given this many independent units for each entry.
UNITS_AN_ENTRY = 5
USED_SETTINGS = ("family", "seed", "assume_sparse", "n_resamples")


def _refuse_other_options(dataset: Dataset, settings: Settings) -> None:
    design = dataset.design
    require_takes(settings.family, ["instruments"])
    refused = {
        "both time and clusters": design.time is not None and design.clusters is not None,
        "lags": bool(len(design.response_lags)),
        "kinship": design.kinship is not None,
        "two-way clusters": design.second_clusters is not None,
        "other targets": design.targets is not None and bool({*design.targets.tolist()} - {design.endogenous}),
    }
    usual = Settings(settings.family)
    for name in (entry.name for entry in fields(settings) if entry.name not in USED_SETTINGS):
        refused[name] = not np.array_equal(getattr(settings, name), getattr(usual, name))
    if given := [option for option, is_given in refused.items() if is_given]:
        raise InputError(f"A fit with instruments does not take {' or '.join(given)}.")
    require_supported(design, settings)


def _on_columns(problem: Problem, columns: Indices) -> Problem:
    sums = None if problem.level_sums is None else problem.level_sums[columns]
    return replace(problem, matrix=problem.matrix[:, columns], penalized=problem.penalized[columns], level_sums=sums)


def _reduced(problem: Problem) -> ReducedColumns:
    root = np.sqrt(np.broadcast_to(problem.given_weights, problem.n))
    return ReducedColumns.of(problem.matrix, problem.penalized, root, sums=problem.level_sums)


def _effect_ratios(problem: Problem, rng: np.random.Generator) -> Floats:
    """Each coefficient's posterior mean square, over the variance of the noise."""
    reduced = _reduced(problem)
    response = reduced.root * (problem.y - problem.offset)
    posterior = sample_posterior(problem, Linearized(reduced, response, np.zeros(len(problem.penalized))), rng)[0]
    noise = float(np.mean(reduced.residualize(response - reduced.fitted(posterior.mean)) ** 2))
    return np.minimum(posterior.mean_squares / max(noise, 1e-300), LARGEST_RATIO / problem.n)


def _both_equations(problem: Problem, treatment: int, settings: Settings) -> Floats:
    """The response's equation holds the treatment, so that adding a multiple of it to the response changes nothing."""
    others = np.delete(np.arange(len(problem.penalized)), treatment)
    first_stage = replace(_on_columns(problem, others), y=problem.matrix[:, treatment], offset=np.zeros(problem.n))
    outcome = replace(problem, penalized=problem.penalized & (np.arange(len(problem.penalized)) != treatment))
    ratios = _effect_ratios(outcome, settings.generator("models"))
    ratios[others] += _effect_ratios(first_stage, settings.generator("models", 1))
    return ratios


def _guarded(reduced: ReducedColumns, factor: Floats, instruments: Floats, responses: Floats | None) -> Floats:
    """A row for each instrument. Given the `responses`, its dense score counts only as far as either follows it."""
    scores, count = propensities_of(reduced, instruments.T), instruments.shape[1]
    used = scores.used_columns
    columns = np.hstack([instruments, reduced.weighted(used)])
    own, blank = sparse.eye_array(count, columns.shape[1], format="csr"), sparse.csr_array((count, count))
    sparse_score, dense_score = (
        sparse.hstack([blank, score[:, used]], format="csr") for score in (scores.sparse_scores, scores.dense_scores)
    )
    solved = (columns - factor @ (factor.T @ columns)).T
    fixed = FixedEffects(own, np.zeros((count, reduced.n)), columns.T, partial(sparse_times, matrix=solved))
    fixed.add(own)
    fixed.add(sparse_score)
    size, unit = fixed.step(dense_score)
    if responses is not None:
        size *= confounding_share(size * np.linalg.norm(unit @ responses, axis=1), 2 * size**2)
    return np.where(scores.distinct[:, None], fixed.directions + size[:, None] * unit, 0.0)


def _uncorrelated(pair: Floats, factor: Floats, dof: float, name: str) -> tuple[Floats, float, float]:
    """From y and d: the matrix that makes the two responses of a `ReducedForm`, its center and its scale."""
    y, d = (pair - factor @ (factor.T @ pair)).T
    if np.linalg.norm(d) <= REDUNDANT * np.linalg.norm(pair[:, 1]) or not d.any():
        raise InputError(f"The other columns determine {quote(name)}, so no instrument can move it.")
    center = float(y @ d / (d @ d))
    sizes = np.linalg.norm([y - center * d, d], axis=1) / np.sqrt(dof)
    if sizes[0] * np.sqrt(dof) <= REDUNDANT**2 * np.linalg.norm(pair[:, 0]):
        raise InputError("The response has no noise: the columns reproduce it exactly, so there is nothing to test.")
    return np.array([[1.0, 0.0], [-center, 1.0]]) / sizes, center, float(sizes[0] / sizes[1])


def _is_classical(problem: Problem, columns: Indices, settings: Settings) -> bool:
    if settings.assume_sparse:
        return not problem.penalized[columns].any()
    shortage = row_shortage(_on_columns(problem, columns), requested=settings.assume_sparse is not None)
    if shortage and settings.assume_sparse is not None:
        raise InputError(f"A fit that does not assume sparsity needs {shortage}. Leave out assume_sparse.")
    return not shortage


def _with_first_levels(instruments: Floats, named: Indices, design: Design) -> tuple[Floats, Indices]:
    """A factor's first level joins its others, so that the choice among them does not depend on the coding."""
    factors = [np.isin(named, members) for members in design.factors.values() if len(members) > 1]
    sums = [instruments @ (design.spread[named] * design.copy_sign[named] * own) for own in factors if own.any()]
    return np.column_stack([instruments, *sums]), np.append(named, np.full(len(sums), FIRST_LEVEL))


def _in_user_units(slopes: Floats, change: Floats, units: Units) -> Floats:
    """The coefficients of y and of d, from those of the two responses on the model's columns."""
    design, of_pair = units.column_map.design, np.linalg.solve(change.T, slopes)
    shifts = units.shift, float(design.center[design.endogenous])
    return np.array(
        [Units(units.column_map, shift, 1.0).to_user(row) for shift, row in zip(shifts, of_pair, strict=True)]
    )


def _reduced_form(problem: Problem, units: Units, settings: Settings) -> ReducedForm:
    column_map, design = units.column_map, units.column_map.design
    treatment, named = int(design.endogenous or 0), np.asarray(design.instruments)
    is_exogenous = ~np.isin(np.arange(len(design.names)), [treatment, *named]) & (column_map.places >= 0)
    exogenous = np.unique(column_map.places[is_exogenous])
    if design.intercept:
        exogenous = np.append(exogenous, len(design.kept))
    place = column_map.places[treatment]
    if place < 0 or place in exogenous:
        raise InputError(
            f"{quote(design.names[treatment])} is constant or copies a column, so has no effect of its own."
        )
    reduced = _reduced(_on_columns(problem, exogenous))
    instruments: Floats = problem.matrix[:, column_map.places[named]] * reduced.root[:, None]
    instruments[:, column_map.places[named] < 0] = 0.0
    few = UNITS_AN_ENTRY * len(named) ** 2 <= max(problem.dependence.n_units, UNITS_AN_ENTRY)
    fitted_together = np.append(exogenous, column_map.places[named]) if few else exogenous
    classical = _is_classical(problem, fitted_together, settings)

    if not few:
        instruments, named = _with_first_levels(instruments, named, design)

    ratios = np.zeros(len(exogenous)) if classical else _both_equations(problem, place, settings)[exogenous]
    random = np.flatnonzero(ratios)
    loadings = at_most_square(reduced.residualize((reduced.weighted(random) * np.sqrt(ratios[random])).T).T)
    factor = reduced.full_basis if classical else hat_factor(reduced.basis, loadings)
    # In the user's units.
    spread = design.spread[treatment] * design.copy_sign[treatment]
    pair = np.column_stack([units.scale * (problem.y - problem.offset), spread * problem.matrix[:, place]])
    pair *= reduced.root[:, None]
    dof = problem.n - problem.dependence.absorbed_dof - float((factor**2).sum())
    change, center, scale = _uncorrelated(pair, factor, dof, design.names[treatment])
    responses = pair @ change

    cleared = instruments - factor @ (factor.T @ instruments)
    is_redundant = np.linalg.norm(cleared, axis=0) <= REDUNDANT * np.linalg.norm(instruments, axis=0)
    cleared[:, is_redundant] = 0.0
    directions: Floats = cleared.T
    if not classical:
        directions = _guarded(reduced, factor, np.where(is_redundant, 0.0, instruments), None if few else responses)
    directions = directions / np.maximum(np.linalg.norm(directions, axis=1), 1e-300)[:, None]
    usable = np.flatnonzero(problem.dependence.effective_units(directions.T**2) > 0)
    if few:
        usable = usable[np.sort(independent_rows(np.sqrt(problem.n) * directions[usable])[0])]
    if not len(usable):
        raise InputError(
            "No instrument can be used: each is constant, is determined by the other columns, or rests on one row "
            "or cluster. A factor's level does so if the factor is also the clusters: cluster at another level, or use "
            "one measured instrument, such as each judge's rate on the other cases."
        )

    slopes = np.zeros((2, len(problem.penalized)))
    for row, response in zip(slopes, responses.T, strict=True):
        predicted = ratios * (reduced.matrix.T @ (reduced.root * (response - factor @ (factor.T @ response))))
        row[exogenous] = reduced.least_squares(response) if classical else reduced.completed(predicted, response)
    if few:
        root = np.linalg.cholesky(instruments[:, usable].T @ cleared[:, usable])
        added = np.linalg.solve(root, cleared[:, usable].T).T
        factor = np.hstack([factor, orthonormal_basis(added) if classical else added])
    coefficients = _in_user_units(slopes, change, units)
    return ReducedForm(
        named[usable], directions[usable].T, responses, factor, loadings, coefficients, center, scale, few, classical
    )


def _cautions(model: Instrumented) -> list[PPTestWarning]:
    design, effect = model.design, Effect(model)
    raised: list[PPTestWarning] = []
    if unused := [design.names[j] for j in np.setdiff1d(np.asarray(design.instruments), model.form.instruments)]:
        raised.append(
            DataWarning(
                f"Left out {count(len(unused), 'instrument')} that the other columns determine, or that one row or "
                f"cluster carries: {quote_few(unused)}."
            )
        )
    if effect.disagreement:
        raised.append(ValidityWarning(effect.disagreement))
    return raised


def fit_instrumented(dataset: Dataset, settings: Settings) -> tuple[Instrumented, list[PPTestWarning]]:
    _refuse_other_options(dataset, settings)
    design = clustered_by_absorbed(dataset.design)
    column_map = ColumnMap(design)
    y, remark = encoded(design, settings.family, dataset.y)
    y = np.array(y)
    y.flags.writeable = False
    with single_blas():
        problem, units = standardized(column_map, y, settings.family)
        notes = (*design.notes, *filter(None, [remark]))
        form = _reduced_form(problem, units, settings)
        model = Instrumented(settings, DesignCache(column_map), form, y, dataset.response_name, notes, ())
        residuals = model.form.residuals @ mixes(Effect(model).angle)[0]
        if RowOrder(design, problem, y, residuals).is_series():
            return fit_instrumented(replace(dataset, design=in_order_given(design)), settings)
        raised = [*map(DataWarning, design.warnings), *problem.warnings, *_cautions(model)]
    return replace(model, warnings=tuple(dict.fromkeys(map(str, raised)))), raised
