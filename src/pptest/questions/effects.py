"""Average effects and curves: the mean over the fit's rows, had one variable other values.

Every row gets each value in turn, in all the terms that hold the variable, and keeps its other columns. This is the
g-formula (Robins 1986). The rows stand for a population, so their sampling counts as error.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pptest.arrays import Floats, Indices, Mask
from pptest.checks import require_choice
from pptest.data import Design
from pptest.data.counterfactuals import Predictor, predictor
from pptest.data.inputs.names import label_text
from pptest.errors import InputError
from pptest.families.links import Identity
from pptest.fitting.classes import Classes
from pptest.fitting.functionals import MOST_FIXED, Functional
from pptest.fitting.model import Model
from pptest.messages import quote, quote_few
from pptest.nulls import Columns
from pptest.nulls.columns import LevelOrder
from pptest.questions.functional_estimates import FunctionalEstimates
from pptest.questions.means import Means, OfClasses, means_by_outcome, require_one_row_each
from pptest.questions.overlap import doubted, leeway, propensity_score
from pptest.questions.subgroups import counts_of, subgroups
from pptest.results.layout import number

SCALES = ("response", "linear", "ratio")
# A slope is a central difference over this many standard deviations.
STEP = 1e-5
# A term has no slope if one over a step so many times shorter is twice as steep.
SHORTER = 8
GRID_POINTS, MOST_POINTS = 50, 1000
# The default grid leaves out this share of the rows at each end, where a few far ones would take it over.
TRIMMED = 0.01


class _Moved(NamedTuple):
    """The rows at other values of the variable: the `change` in the columns that hold it, and the new η."""

    change: Floats
    eta: Floats


@dataclass(frozen=True, eq=False)
class _Averager:
    """Averages of the `means` over rows, each of which has a share, as functions of the coefficients."""

    means: Means
    variable: Predictor

    @property
    def model(self) -> Model:
        return self.means.model

    @property
    def own(self) -> Indices:
        return self.model.column_map.columns_of(self.variable.places)

    def moved(self, settings: Sequence[Floats]) -> Iterator[_Moved]:
        places = self.variable.places
        observed, coef = self.model.design.original(places), self.model.units.to_user(self.means.coef)[places]
        for columns in self.variable.columns_at(settings):
            change = columns - observed
            yield _Moved(change, self.means.eta + change @ coef)

    def _functional(self, by_row: Floats, shares: Floats, parts: Sequence[tuple[Floats, _Moved]]) -> Functional:
        """Σ shares × `by_row`. That is a sum over the `parts`, each of which weighs the means of some moved rows."""
        model, value, link = self.model, float(shares @ by_row), self.means.link
        of_parts = [weights * link.inverse_derivative(rows.eta) for weights, rows in parts]
        slopes = np.sum(of_parts, axis=0)
        on_own = np.sum([part @ rows.change for part, (_, rows) in zip(of_parts, parts, strict=True)], axis=0)
        weights = np.zeros(len(model.columns.names))
        weights[self.variable.places] = on_own * (np.abs(on_own) > 1e-9 * np.abs(on_own).max())
        # Among very many columns, sparsity says that the constant and copied ones are unlikely to matter.
        is_lenient = model.assumes_sparsity and len(on_own) > MOST_FIXED
        is_identified = is_lenient or model.units.model_weights(weights) is not None
        of_link = [self.means.through_link(part, rows.eta) for part, rows in parts]
        gradient = self.means.gradient(slopes) + sum(part for part, _ in of_link)
        gradient[: len(model.design.kept)] += weights[model.design.kept] * model.units.factors
        row_terms = shares * (by_row - value) + self.means.row_terms(slopes) + sum(part for _, part in of_link)
        return Functional(value, gradient, row_terms, is_identified=is_identified)

    def level(self, shares: Floats, rows: _Moved) -> Functional:
        link = self.means.link
        found = self._functional(link.inverse(rows.eta), shares, [(shares, rows)])
        if isinstance(link, Identity):
            return found
        if not link.is_monotone:
            return found.on_logit_scale()
        slope = shares @ link.inverse_derivative(rows.eta)
        return replace(found, along=lambda steps: link.shifted(rows.eta, steps / slope) @ shares)

    def leeway(self, shares: Floats, rows: _Moved, arm: Mask, doubt: Floats) -> Floats:
        """That of an arm's mean, down and up: for the rows that have no match in it, and for its own misfit."""
        means = self.means
        gap = shares @ means.misfit(self.variable, arm, rows.eta)
        return leeway(means.link.inverse(rows.eta), shares * doubt, means.plausible) + np.maximum([-gap, gap], 0.0)

    def difference(self, shares: Floats, high: _Moved, low: _Moved, widths: Floats) -> Functional:
        """Of each row's means, over its entry of `widths`."""
        link, weights = self.means.link, shares / widths
        by_row = (link.inverse(high.eta) - link.inverse(low.eta)) / widths
        return self._functional(by_row, shares, [(weights, high), (-weights, low)])


class _ClassAverager(_Averager):
    means: OfClasses

    def moved(self, settings: Sequence[Floats]) -> Iterator[_Moved]:
        places = self.variable.places
        coef = np.column_stack([self.model.units.to_user(one)[places] for one in self.means.coef.T])
        changes = (columns - self.model.design.original(places) for columns in self.variable.columns_at(settings))
        return (_Moved(change, self.means.eta + change @ coef) for change in changes)

    def _functional(self, by_row: Floats, shares: Floats, parts: Sequence[tuple[Floats, _Moved]]) -> Functional:
        model, value = self.model, float(shares @ by_row)
        slopes = [weights[:, None] * self.means.link.slopes(rows.eta) for weights, rows in parts]
        weights = np.zeros((len(model.columns.names), self.means.coef.shape[1]))
        weights[self.variable.places] = sum(rows.change.T @ part for part, (_, rows) in zip(slopes, parts, strict=True))
        gradient = model.column_map.matrix.T @ np.sum(slopes, axis=0)
        gradient[: len(model.design.kept)] += weights[model.design.kept] * model.units.factors[:, None]
        is_identified = all(model.units.model_weights(one) is not None for one in weights.T)
        return Functional(value, gradient.ravel(), shares * (by_row - value), is_identified=is_identified)


def _averager(means: Means, variable: Predictor) -> _Averager:
    return (_ClassAverager if isinstance(means, OfClasses) else _Averager)(means, variable)


def _relative(difference: Functional, base: Functional, *, is_slope: bool) -> Functional:
    """The ratio of two means, from their difference and the second; for a slope, that for each unit."""
    share = difference.value / base.value if base.value > 0 else -1.0
    if base.value <= 0 or (share <= -1 and not is_slope):
        raise InputError('A ratio needs means above zero, and these are not. Use scale="response".')
    found = Functional(
        share,
        (difference.gradient - share * base.gradient) / base.value,
        (difference.row_terms - share * base.row_terms) / base.value,
        is_identified=difference.is_identified and base.is_identified,
    )
    return found.exponential() if is_slope else replace(found, value=1 + share).on_log_scale()


class _Contrast(NamedTuple):
    """From `low` to `high`, a value for each row. `arms` are the rows that have each, unless this is a slope."""

    name: str
    high: Floats
    low: Floats
    arms: tuple[Mask, Mask] | None


def contrasts_of(variable: Predictor) -> tuple[list[_Contrast], str]:
    """With words for what they compare."""
    name, values, distinct = variable.name, variable.values, variable.distinct
    if len(distinct) < 2:
        raise InputError(f"{quote(name)} has the same value in every row, so the data say nothing of its effect.")
    if not variable.has_arms:
        step = STEP * values.std()
        ends = np.minimum(values + step, distinct[-1]), np.maximum(values - step, distinct[0])
        return [_Contrast(name, *ends, None)], f"for each unit of {name}"
    first = distinct[0] if variable.levels is None else variable.levels.baseline or 0
    others = distinct[distinct != first]
    names = [name] if len(others) == 1 else [f"{name}[T.{variable.label(other)}]" for other in others]
    contrasts = [
        _Contrast(label, np.full(len(values), other), np.full(len(values), first), (values == other, values == first))
        for label, other in zip(names, others, strict=True)
    ]
    to = variable.label(others[0]) if len(others) == 1 else "each other level"
    return contrasts, f"as {name} goes from {variable.label(first)} to {to}"


def _step_notes(design: Design, variable: Predictor, slope: _Contrast) -> Iterator[str]:
    """A slope passes over a step between the rows' values, and has no size at a step or a root that rows lie on."""
    if design.recipe is None or variable.name not in design.recipe.variables:
        return
    name, values = variable.name, variable.values
    near_high, near_low = (values + (end - values) / SHORTER for end in (slope.high, slope.low))
    high, low, above, below = variable.columns_at([slope.high, slope.low, near_high, near_low])
    changes, near_changes = np.abs(high - low).max(axis=0), np.abs(above - below).max(axis=0)
    if len(steep := variable.places[SHORTER * near_changes > 2 * changes]):
        raise InputError(
            f"{quote_few([design.names[j] for j in steep])} jumps, or is infinitely steep, at some rows' {name}, so "
            f"there is no average slope. Compare two values on the curve of {name} instead."
        )
    if len(steps := variable.places[(changes == 0) & (design.representative[variable.places] >= 0)]):
        listed = quote_few([design.names[j] for j in steps])
        yield f"This slope leaves out the steps of {listed}. The curve of {name} has them."


def _held_notes(design: Design, variable: Predictor) -> Iterator[str]:
    """Strata and absorbed effects stay as they are, and with them any effect that they hold."""
    holders = [] if design.absorbed is None else [("absorbed effects", codes) for codes in design.absorbed.T]
    if design.strata is not None:
        holders.append(("strata", design.strata))
    for holder, codes in holders:
        of_level = np.zeros(codes.max() + 1)
        of_level[codes] = variable.values
        if (of_level[codes] != variable.values).any():
            continue
        if variable.has_arms and len(np.unique(of_level)) == len(of_level):
            raise InputError(
                f"The {holder} are those of {quote(variable.name)}, so they hold its effect, and it is not estimated. "
                "To learn it, make it a column instead."
            )
        yield (
            f"The {holder} hold any effect that {variable.name} has by itself. Only what comes through its products "
            "with other columns counts here."
        )


def _chosen_rows(model: Model, contrast: _Contrast, among: Any) -> Mask:
    if among is None:
        return np.ones(model.design.n, bool)
    if isinstance(among, str):
        require_choice("among", among, ("treated", "untreated"))
        if contrast.arms is None:
            raise InputError(f"{quote(contrast.name)} is a number with many values, so no rows are the {among} ones.")
        return contrast.arms[among == "untreated"]
    mask = model.design.row_values(among, "among")
    if mask.levels is not None or not np.isin(mask.values, (0, 1)).all():
        raise InputError('among must be "treated", "untreated", or true or false for each row.')
    return mask.values == 1


def _shares(model: Model, rows: Mask, name: str) -> Floats:
    weights = model.column_map.trial_weights * rows
    if not weights.any():
        raise InputError(f"No row is left to average {quote(name)} over.")
    return weights / weights.sum()


def _rows_in_words(among: Any) -> str:
    if among is None:
        return "the rows"
    return f"the {among} rows" if isinstance(among, str) else "the chosen rows"


def _effects(
    averagers: dict[str, _Averager], contrast: _Contrast, among: Any, groups: dict[str, Mask], as_ratio: bool
) -> Iterator[tuple[str, Functional, float]]:
    """For each group and outcome: a name, the effect, and the share of the rows with no match in the other arm."""
    # The outcomes share their linear predictor.
    first, *_ = averagers.values()
    model, arms = first.model, contrast.arms
    high, low = first.moved([contrast.high, contrast.low])
    widths = contrast.high - contrast.low if arms is None else np.ones(model.design.n)
    score = np.zeros(model.design.n) if arms is None else propensity_score(model, first.own, 1.0 * arms[0] - arms[1])
    for (suffix, group), (outcome, averager) in product(groups.items(), averagers.items()):
        name, means = contrast.name + outcome + suffix, averager.means
        shares = _shares(model, group & _chosen_rows(model, contrast, among), name)
        found = averager.difference(shares, high, low, widths)
        doubts = [0 * shares] * 2 if arms is None else [doubted(score, arm & group, shares) for arm in arms]
        leeways: list[Floats] = [np.zeros(2)] * 2
        if arms is not None:
            leeways = [averager.leeway(shares, *one) for one in zip((high, low), arms, doubts, strict=True)]
        of_high, of_low = leeways
        if as_ratio and not means.are_log_ratios:
            base = averager.level(shares, low)
            tops, bottoms = base.value + found.value + of_high * [-1, 1], base.value + of_low[::-1] * [1, -1]
            found = _relative(found, base, is_slope=arms is None)
            ends = np.maximum(tops, 0.0) / np.maximum(bottoms, 1e-12 * base.value)
            allowance = np.zeros(2) if arms is None else np.abs(ends - found.value)
        else:
            allowance = of_high + of_low[::-1]
            found = replace(found, bounds=(-np.ptp(means.bounds), np.ptp(means.bounds)))
        found = replace(found, allowance=(allowance[0], allowance[1]))
        if arms is not None and not isinstance(means.link, Identity):
            trials = [float((arm & group).sum()) if means.plausible == (0, 1) else None for arm in arms]
            levels = (averager.level(shares, rows) for rows in (high, low))
            of_arms = tuple(replace(level, trials=count) for level, count in zip(levels, trials, strict=True))
            found = replace(found, arms=of_arms, is_ratio=as_ratio)
        yield name, found.exponential() if means.are_log_ratios else found, float(shares @ (sum(doubts) > 0))


def _notes(means: Means, variable: Predictor, lone: dict[str, float]) -> Iterator[str]:
    """Those of any average. `lone` has each one's share of rows with no match."""
    yield from variable.notes
    yield from means.notes(variable)
    if apart := [name for name, share in lone.items() if share]:
        yield (
            f"The groups do not overlap: for {quote_few(apart)}, up to {100 * max(lone.values()):.0f} % of the rows "
            "have nothing like them in the other group. The estimate extrapolates there, so the interval has been "
            "widened to allow any plausible outcome for those rows."
        )


def _averagers(fit: Model | Classes, variable: Predictor, linear: bool, time: float | None) -> dict[str, _Averager]:
    outcomes = means_by_outcome(fit, linear=linear, time=time, own=fit.column_map.columns_of(variable.places))
    averagers = {outcome: _averager(means, variable) for outcome, means in outcomes.items()}
    if time is not None:
        require_one_row_each(averagers[""].model)
    return averagers


def effect(fit: Model | Classes, name: str, among: Any, by: Any, scale: str, time: float | None) -> FunctionalEstimates:
    require_choice("scale", scale, SCALES)
    variable = predictor(fit.design, name)
    averagers = _averagers(fit, variable, scale == "linear", time)
    averager, *_ = averagers.values()
    model = averager.model
    means, (contrasts, compared) = averager.means, contrasts_of(variable)
    notes = tuple(_held_notes(model.design, variable))
    if not variable.has_arms:
        notes += tuple(_step_notes(model.design, variable, contrasts[0]))
    groups, order, of_groups = subgroups(model, variable, among, by)
    rows = [row for one in contrasts for row in _effects(averagers, one, among, groups, scale == "ratio")]
    names, functionals, lone = zip(*rows, strict=True)
    is_ratio = scale == "ratio" or means.are_log_ratios
    what = means.noun if means.is_a_contrast else f"{'ratio of' if is_ratio else 'change in'} the {means.noun}"
    quantities = means.quantities(Columns.of(names), functionals, averager.own, float(is_ratio), True)
    notes += (*_notes(means, variable, dict(zip(names, lone, strict=True))), *of_groups)
    levels: dict[str, Any] = {"order": order}
    if len(contrasts) > 1:
        at = np.array([variable.label(value) for value in variable.distinct], object)
        levels = {"along": name, "at": at, "baseline": variable.label(contrasts[0].low[0])}
        levels["groups"] = tuple((outcome + suffix).lstrip("@ |") for suffix in groups for outcome in averagers)
        is_stated = variable.levels is not None and variable.levels.stated
        levels["order"] = LevelOrder(name, tuple(at), quantities.columns.counted, is_stated)
    chosen = (group & _chosen_rows(model, one, among) for one in contrasts for group in groups.values())
    sizes = [
        counts_of(model, own, isinstance(fit, Model)) if by is not None else {} for own in chosen for _ in averagers
    ]
    title, counts = f"Effect of {name}: the {what}, {compared}", pd.DataFrame(sizes, list(names))
    return FunctionalEstimates(
        model, quantities, title, what, notes, among=_rows_in_words(among), counts=counts, **levels
    )


def _even_grid(low: float, high: float, are_whole: bool) -> Floats:
    """With no more digits than keep its steps even to a tenth."""
    decimals = 0 if are_whole else 1 - int(np.floor(np.log10((high - low) / GRID_POINTS)))
    unit = 0.0 if are_whole else 10.0**-decimals
    return np.unique(np.round(np.linspace(low + unit / 2, high - unit / 2, GRID_POINTS), decimals)) + 0.0


def _grid(variable: Predictor, at: Any) -> Floats:
    distinct, name = variable.distinct, quote(variable.name)
    if at is None:
        if variable.levels is not None or len(distinct) <= GRID_POINTS:
            return distinct
        ends = np.quantile(variable.values, [TRIMMED, 1 - TRIMMED], method="nearest")
        ends = ends if np.ptp(ends) else distinct[[0, -1]]
        return _even_grid(ends[0], ends[1], not (distinct % 1).any())
    given = list(np.ravel(np.array(at, object)))
    if not 0 < len(given) <= MOST_POINTS:
        raise InputError(f"at= (--at) takes from 1 to {MOST_POINTS:,} values, not {len(given):,}.")
    if variable.levels is not None:
        labels = variable.levels.labels
        if unknown := [text for text in map(label_text, given) if text not in labels]:
            raise InputError(f"The fit never saw {quote_few(unknown)} in {name}, only {quote_few(labels)}.")
        return np.array(list(dict.fromkeys(labels.index(label_text(one)) for one in given)), float)
    try:
        grid = np.unique(np.array(given, float))
    except (TypeError, ValueError):
        raise InputError(f"{name} holds numbers, so at= (--at) must too.") from None
    slack = 1e-9 * np.ptp(distinct)
    if not (distinct[0] - slack <= grid[0] and grid[-1] <= distinct[-1] + slack):
        raise InputError(
            f"The data have {name} from {number(distinct[0])} to {number(distinct[-1])}, and say nothing of a curve "
            "beyond that. Give values within it."
        )
    return np.clip(grid, distinct[0], distinct[-1])


def _points(averagers: Sequence[_Averager], grid: Floats, shares: Floats) -> Iterator[tuple[Functional, float]]:
    """For each value and outcome: the mean, and the share of the rows with no match among those at that value."""
    first, variable = averagers[0], averagers[0].variable
    for value, rows in zip(grid, first.moved([np.full(len(shares), value) for value in grid]), strict=True):
        arm = variable.values == value
        if not variable.has_arms or not arm.any() or arm.all():
            yield from ((one.level(shares, rows), 0.0) for one in averagers)
            continue
        doubt = doubted(propensity_score(first.model, first.own, 2.0 * arm - 1), arm, shares)
        for one in averagers:
            down, up = one.leeway(shares, rows, arm, doubt)
            found = replace(one.level(shares, rows), allowance=(down, up), bounds=one.means.bounds)
            yield found, float(shares @ (doubt > 0))


def curve(fit: Model | Classes, name: str, at: Any, time: float | None) -> FunctionalEstimates:
    variable = predictor(fit.design, name)
    outcomes = _averagers(fit, variable, False, time)
    averagers, held = list(outcomes.values()), tuple(_held_notes(fit.design, variable))
    averager, grid, n = averagers[0], _grid(variable, at), fit.design.n
    model, means = averager.model, averager.means
    shares = _shares(model, np.ones(n, bool), name)
    functionals, lone = zip(*_points(averagers, grid, shares), strict=True)
    if means.are_log_ratios:
        functionals = tuple(one.exponential() for one in functionals)
    labels, levels = [variable.label(value) for value in grid], variable.levels
    names = [f"{name}={label}{outcome}" for label in labels for outcome in outcomes]
    columns = Columns.of(names, grid if levels is None and len(outcomes) == 1 else None)
    quantities = means.quantities(columns, functionals, averager.own, float(means.are_log_ratios))
    is_ordered = at is not None or levels is None or levels.stated
    # Nothing lies between the two values of a switch, so no line may join them.
    is_switch = len(variable.distinct) == 2 and np.isin(grid, variable.distinct).all()
    against = ", against the rows as they are" if means.are_log_ratios else ""
    return FunctionalEstimates(
        model,
        quantities,
        f"Curve: the {means.noun}, with every row at each value of {name}{against}",
        means.noun,
        (*held, *_notes(means, variable, dict(zip(names, lone, strict=True)))),
        among=_rows_in_words(None),
        along=name,
        at=grid if levels is None and not is_switch else np.array(labels, object),
        order=None if levels is None else LevelOrder(name, tuple(labels), columns.counted, is_ordered),
        groups=tuple(outcome.removeprefix("@") for outcome in outcomes),
    )
