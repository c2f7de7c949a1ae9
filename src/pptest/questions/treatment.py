"""The summary of a fit whose one target is a treatment: its effect, the raw one, and how alike the groups are."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from pptest.arrays import Floats, Mask
from pptest.data import Design
from pptest.data.counterfactuals import Predictor, predictor, predictor_names
from pptest.errors import InputError
from pptest.fitting.columns import ColumnMap
from pptest.fitting.design_cache import DesignCache
from pptest.fitting.model import Model, fit_model
from pptest.fitting.settings import Settings
from pptest.parallel import Workers
from pptest.questions.coefficients import CoefficientEstimates
from pptest.questions.effects import contrasts_of, effect
from pptest.questions.functional_estimates import FunctionalEstimates
from pptest.questions.overlap import propensity_score, unmatched
from pptest.questions.proportionality import can_vary, proportionality
from pptest.questions.summary import has_few_spare_rows, summarize
from pptest.results.summary import Summary
from pptest.results.treatment import IMBALANCE, Group, TreatmentSummary
from pptest.uncertainty.confidence import two_sided_pvalue

ENDS = ["estimate", "low", "high", "band_low", "band_high"]
ALIKE_WITHOUT_ADJUSTMENT = (
    "Without the other columns, neighbouring rows are clearly alike. So the unadjusted error allows for that."
)


def _named_treatment(design: Design) -> str | None:
    """The variable whose own columns are the targets: a column, a factor, or a term such as C(arm) or log(dose)."""
    targets = () if design.targets is None else tuple(design.targets.tolist())
    named = [name for name, members in design.groups.items() if members == targets and name not in design.sets]
    if len(targets) == 1:
        named.append(design.names[targets[0]])
    for name in named:
        if name in predictor_names(design):
            return name
        read = design.terms[name].variables if name in design.terms else ()
        if len(read) == 1 and sum(term.variables == read for term in design.terms.values()) == 1:
            return read[0]
    return None


def _alone(model: Model, variable: Predictor) -> Model:
    """The same rows, weights and dependence, with no other column and no absorbed effect. A dose gets a line."""
    name, levels, columns = variable.name, variable.levels, variable.values[:, None]
    names = [name]
    if levels is not None:
        levels = levels._replace(baseline=levels.baseline or 0)
        coded = np.delete(np.arange(len(levels.labels)), levels.baseline or 0)
        names, columns = [f"{name}[T.{levels.labels[code]}]" for code in coded], 1.0 * (columns == coded)
    center, spread, every = columns.mean(axis=0), columns.std(axis=0), np.arange(len(names))
    groups = {} if levels is None else {name: tuple(every.tolist())}
    old = model.design
    design = Design(
        names=tuple(names), n_columns=len(names), intercept=True, groups=groups, factors=groups,
        levels={} if levels is None else {name: levels},
        center=center, spread=spread, matrix=np.asfortranarray((columns - center) / spread),
        kept=every, representative=every, copy_sign=np.ones(len(names), int), controls=every, targets=None,
        rows=old.rows, n_given=old.n_given, row_labels=old.row_labels, notes=(), warnings=(),
        clusters=old.clusters, second_clusters=old.second_clusters, time=old.time, strata=old.strata,
        weights=old.weights, trials=old.trials, offset=old.offset, survival=old.survival, entry=old.entry,
        grades=old.grades, kinship=old.kinship,
    )  # fmt: skip
    settings = Settings(model.settings.family, n_resamples=model.settings.n_resamples, seed=model.settings.seed)
    return fit_model(DesignCache(ColumnMap(design)), model.y, model.response_name, settings, Workers())[0]


def _covariates(design: Design, variable: Predictor) -> Mask:
    """Among the kept columns. A formula's products and powers would crowd out the variables that they are made of."""
    made = [
        name
        for name, term in design.terms.items()
        if len(term.variables) > 1 or any(read != name and read in design.terms for read in term.variables)
    ]
    products = [j for name in made for j in design.term_columns[name]]
    return ~np.isin(design.kept, [*variable.places, *products])


def _moments(matrix: Floats, weights: Floats) -> tuple[Floats, Floats]:
    shares = weights / weights.sum()
    means = shares @ matrix
    return means, np.maximum(np.einsum("i,ij,ij->j", shares, matrix, matrix) - means**2, 0.0)


def _correlations(design: Design, dose: Floats, weights: Floats) -> pd.DataFrame:
    shares = weights / weights.sum()
    centred = dose - shares @ dose
    products = (shares * centred) @ design.matrix
    return pd.DataFrame(
        {"correlation": products / np.sqrt(_moments(design.matrix, weights)[1] * (shares @ centred**2))}
    )


def _differences(design: Design, arms: dict[str, Mask], weights: Floats) -> pd.DataFrame:
    """Each arm's means, and the largest of (mean − the first arm's) / √(the mean of their two variances)."""
    means, variances = np.stack([_moments(design.matrix, weights * rows) for rows in arms.values()], axis=1)
    gaps, spreads = means[1:] - means[0], np.sqrt((variances[1:] + variances[0]) / 2)
    # A column that is constant in both arms is either the same in both, or tells them apart.
    with np.errstate(divide="ignore", invalid="ignore"):
        differences = np.where(np.abs(gaps) > 1e-9, gaps / np.where(spreads > 1e-6, spreads, 0.0), 0.0)
    worst = np.take_along_axis(differences, np.abs(differences).argmax(axis=0)[None], axis=0)[0]
    in_units = means * design.spread[design.kept] + design.center[design.kept]
    in_units[np.abs(in_units) < 1e-9 * design.spread[design.kept]] = 0.0
    return pd.DataFrame({**dict(zip(arms, in_units, strict=True)), "difference": worst})


def _share_by_chance(model: Model, arms: dict[str, Mask], weights: Floats) -> float | None:
    """Of the columns, the share that would pass `IMBALANCE` had independent rows been put in two arms at random."""
    if len(arms) != 2 or not model.dependence.independent:
        return None
    variance = sum((weights[rows] ** 2).sum() / weights[rows].sum() ** 2 for rows in arms.values())
    return float(two_sided_pvalue(IMBALANCE / np.sqrt(variance)))


def _unmatched_share(model: Model, variable: Predictor, arms: dict[str, Mask], weights: Floats) -> float:
    own, (first, *others) = model.column_map.columns_of(variable.places), arms.values()
    shares = []
    for rows in others:
        score = propensity_score(model, own, 1.0 * rows - first)
        shares.append(np.average(unmatched(score, rows) | unmatched(score, first), weights=weights))
    return float(max(shares))


def _group(model: Model, label: str, rows: Mask, weights: Floats) -> Group:
    design = model.design
    if design.survival:
        return Group(label, int(rows.sum()), None, int(model.y[rows, 1].sum()))
    if model.settings.family.has_grades:
        return Group(label, int(rows.sum()), None, None)
    outcomes = model.y if design.trials is None else model.y / design.trials
    return Group(label, int(rows.sum()), float(np.average(outcomes, weights=weights * rows)), None)


def _ratios(model: Model, variable: Predictor, adjusted: FunctionalEstimates, alpha: float) -> dict[str, pd.DataFrame]:
    """Those that the field reports beside a difference."""
    ratio_name = model.settings.family.ratio_name
    if ratio_name is None or adjusted.quantities.neutral == 1:
        return {}
    ratios, has_grades = {}, model.settings.family.has_grades
    if not has_grades:
        of_means = effect(model, variable.name, None, None, "ratio", None)
        ratios["risk ratio" if model.binary else ratio_name] = of_means.table(alpha)
    # A coefficient's interval trusts the model even where the groups do not overlap.
    if (model.binary or has_grades) and not adjusted.extrapolates and _is_one_coefficient(model.design, variable):
        odds = CoefficientEstimates(model).table(alpha).set_axis(pd.Index([variable.name], name="name"))
        with np.errstate(over="ignore"):
            odds[ENDS] = np.exp(odds[ENDS])
        ratios[ratio_name] = odds.assign(stderr=odds["stderr"] * odds["estimate"])
    return ratios


def _is_one_coefficient(design: Design, variable: Predictor) -> bool:
    """Whether the variable is one column of X, which rises by 1 in the step that its effect is for."""
    if len(variable.places) > 1 or variable.places[0] >= design.n_columns:
        return False
    contrast, column = contrasts_of(variable)[0][0], design.original(variable.places)[:, 0]
    if contrast.arms is None:
        return np.allclose(column, variable.values)
    return bool(np.isclose(column[contrast.arms[0]][0] - column[contrast.arms[1]][0], 1))


def _treatment_effect(model: Model, name: str) -> FunctionalEstimates:
    return model.remembered(f"effect of {name}", partial(effect, model, name, None, None, "response", None))


def _of_all_columns(model: Model, alpha: float) -> Summary:
    return model.remembered(f"summary at {alpha!r}", partial(summarize, model, alpha))


def _of_treatment(model: Model, name: str, alpha: float) -> TreatmentSummary:
    design, variable = model.design, predictor(model.design, name)
    adjusted, (contrasts, compared) = _treatment_effect(model, name), contrasts_of(variable)
    weights = model.column_map.trial_weights
    arms = {}
    if contrasts[0].arms is not None:
        values = [contrasts[0].low[0], *(contrast.high[0] for contrast in contrasts)]
        arms = {f"{name}={variable.label(value)}": variable.values == value for value in values}
    balance = _differences(design, arms, weights) if arms else _correlations(design, variable.values, weights)
    balance = balance.set_axis(pd.Index([design.names[j] for j in design.kept], name="name"))
    balance = balance[_covariates(design, variable)]
    notes = adjusted.notes
    if can_vary(model):
        varying = proportionality(model, alpha).notes_on(name, [design.names[j] for j in variable.places])
        notes = tuple(dict.fromkeys([*varying, *notes]))
    try:
        alone = _alone(model, variable)
        unadjusted = effect(alone, name, None, None, "response", None).table(alpha)
        if design.time is None and design.clusters is None and alone.design.notes:
            notes = (*notes, ALIKE_WITHOUT_ADJUSTMENT)
    except InputError as error:
        unadjusted, notes = None, (*notes, f"There is no estimate without adjustment. {error}")
    return TreatmentSummary(
        response=model.response_name,
        family=model.settings.family.name,
        treatment=name,
        alpha=alpha,
        what=adjusted.what,
        compared=compared,
        adjusted=adjusted.table(alpha),
        unadjusted=unadjusted,
        ratios=_ratios(model, variable, adjusted, alpha),
        neutral=adjusted.quantities.neutral,
        is_probability=(model.binary or model.settings.family.has_grades) and not adjusted.quantities.neutral,
        n_adjusted_for=len(design.names) - len(variable.places),
        absorbed=design.absorbed_names,
        groups=tuple(_group(model, label, rows, weights) for label, rows in arms.items()),
        balance=balance.sort_values(balance.columns[-1], key=np.abs, ascending=False, kind="stable"),
        share_by_chance=_share_by_chance(model, arms, weights),
        unmatched=_unmatched_share(model, variable, arms, weights) if arms else None,
        notes=notes,
        warnings=model.doubts,
        has_few_spare_rows=has_few_spare_rows(model),
        summarize=partial(_of_all_columns, model, alpha),
    )


def summary_of(model: Model, alpha: float) -> Summary | TreatmentSummary:
    """About the treatment, if the fit names one that has an effect to give; otherwise about all the columns."""
    name = _named_treatment(model.design)
    if name is None:
        return summarize(model, alpha)
    try:
        _treatment_effect(model, name)
    except InputError as error:
        general = summarize(model, alpha)
        return replace(general, notes=(f"No average effect of {name} can be given. {error}", *general.notes))
    return _of_treatment(model, name, alpha)
