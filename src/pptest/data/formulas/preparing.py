"""From a formula and a frame to one checked, scaled data set.

Terms that read other rows, such as lags, are computed before any row is dropped, so that neighbours stay neighbours.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from formulaic.parser.types import Factor, Term

from pptest.arrays import Floats, Mask
from pptest.data.design import Dataset
from pptest.data.formulas.matrix import Evaluator, frame_of, made_categorical, own_columns
from pptest.data.formulas.terms import (
    Model,
    column_term,
    factor_variables,
    formula_errors,
    parse_model,
    plain_column,
    term_name,
    usable_names,
)
from pptest.data.formulas.text import (
    INSTRUMENTED,
    left_side,
    response_texts,
    split_absorbed,
    split_entry_term,
    split_instruments,
    unmarked,
)
from pptest.data.inputs.cells import Coded, holds_times, with_factors
from pptest.data.inputs.columns import Variables, as_table, read_columns
from pptest.data.inputs.lookalikes import Vouched, refuse_lookalikes
from pptest.data.inputs.names import as_list, given_names
from pptest.data.inputs.times import Timeline
from pptest.data.inputs.vectors import is_pandas, require_successes, row_labels, unwrap
from pptest.data.kinship import with_kinship
from pptest.data.options import DataOptions
from pptest.data.preparing import build_design, plan_steps, require_compatible, with_response
from pptest.data.responses import without_own_gaps
from pptest.data.roles import Roles, named_by
from pptest.data.steps import COMPOSITIONAL, Preparation, add_lags, choose_rows
from pptest.errors import InputError
from pptest.messages import BY_GROUP, RowNamer, quote, quote_few

_METHODS = re.compile(r"\.(shift|diff|pct_change|rolling)\(")
_READS_OTHER_ROWS = re.compile(rf"\blag\(|{_METHODS.pattern}")


def prepare_formula(
    formula: str,
    data: Any,
    *,
    context: Mapping[str, Any] | None = None,
    survival: bool = False,
    event: Any = None,
    unmeasured: Collection[str] = (),
    name_row: RowNamer | None = None,
    **asked: Any,
) -> Dataset:
    """Like `prepare`, with the response and predictors given by a formula over the columns of `data`.

    A formula is Python code: never take one from a source that you do not trust. Only the columns that it
    uses are checked. A control that names a column of `data` joins the formula if it is not a term already.
    `context` holds functions and constants for it to use. The columns that it names are never dropped.
    Columns after `|` are absorbed. With `survival`, the response is `Surv(time, status)`. A treatment and its
    instruments are written `[d ~ z1 + z2]`, or are given as `endogenous` and `instruments`.
    """
    options = DataOptions.of(asked)
    table = unwrap(data, "data")
    if not is_pandas(table):
        raise InputError("A formula needs named columns: give data as a frame or a dict.")
    table, given = as_table(table, "data", "x")
    formula, start = split_entry_term(formula)
    if start is not None:
        if options.entry is not None:
            raise InputError("The times of entry are given twice: as entry= (--entry), and in Surv.")
        options = replace(options, entry=start)
    formula, absorbed = split_absorbed(formula)
    roles = Roles(options, table, given, row_labels(data), name_row, absorbed=absorbed)
    require_compatible(roles, options.lags, survival, event)
    model = _parsed(formula, table, given, roles, survival, context or {})
    _refuse_instruments(table, given, [name for name in absorbed if name in model.mentioned])

    # Numbers that are labels can be neither averaged nor transformed.
    as_levels = made_categorical(formula)
    steps = plan_steps(options, roles, given, unmeasured)
    steps.adjusting |= as_levels.union(*(model.variables[term] for term in model.responses))
    steps.asked_for |= model.mentioned
    variables = _variables(model, table, given, roles, as_levels)
    refuse_lookalikes(
        variables,
        roles.amounts(),
        Vouched.of(options.keep_values, [*as_list(options.keep_columns), *as_levels]),
        named=[*model.mentioned, *roles.chosen],
        is_composition=options.transform in COMPOSITIONAL,
    )

    variables = steps.before_rows(variables, roles.rows.name)
    model = model.without(steps.dropped)
    lagged, too_early = _reading_other_rows(model), np.zeros(roles.rows.n, dtype=bool)
    timeline = roles.timeline() if lagged or options.lags else None
    if timeline is not None:
        steps.notes += timeline.doubts
    elif lagged and roles.columns.keys() & {"clusters", "absorb", "strata"}:
        raise InputError(
            f"{quote_few(list(lagged))} would follow the order of the rows, even from one unit into the next. "
            "Give time= (--time), and the units as clusters= or units=."
        )
    if lagged:
        steps.response_lags += _response_lag_terms(model, lagged)
        steps.adjusting |= lagged.keys()
        with formula_errors(formula):
            model, variables, too_early = _with_lags(model, variables, lagged, timeline)
    if options.lags and timeline:
        spared = {*given_names(roles.controls, given, "a control", options.groups), *lagged}
        model, variables, first = _with_every_lag(model, variables, spared, options.lags, timeline, steps)
        too_early |= first

    # The response's column, if the response is nothing more.
    name = None if len(model.responses) > 1 else plain_column(model.responses[0])
    outcome = None
    if name:
        outcome = variables.column(name)
        if (trials := roles.values("trials")) is not None:
            require_successes(Coded(outcome, variables.levels.get(name)), trials, roles.rows.name)
    is_plain = bool(name) and all(map(plain_column, model.terms))
    needed = steps.needed_values(variables, outcome, has_more=not is_plain or roles.adds_to_model)
    several = [] if survival or name else list(filter(None, map(plain_column, model.responses)))
    if several:
        places, needed = list(map(variables.names.index, several)), needed.copy()
        needed[:, places] = without_own_gaps(needed[:, places])
    kept_rows = choose_rows([(needed, variables.names)], roles, steps, too_early)

    intercept = bool(model.intercept and options.intercept)
    evaluator = Evaluator(model, steps.with_stand_ins(variables, kept_rows), kept_rows, roles.rows.name)
    with formula_errors(formula):
        response = {term_name(term): evaluator.response(term) for term in model.responses}
        columns = evaluator.predictors(intercept)
    columns = steps.filled(columns, {label: term.variables for label, term in evaluator.terms.items()})
    written = table.iloc[:, given.index(name)] if name in given else None
    if written is not None and written.dtype.kind == "b":
        response = {label: replace(column, is_truth=True) for label, column in response.items()}
    if len(several) == len(response) and set(several) <= set(given):
        written = table.iloc[:, list(map(given.index, several))]
    design = replace(
        with_kinship(build_design(columns, roles, steps, kept_rows, intercept, options.groups), options.kinship),
        survival=bool(survival),
        recipe=evaluator.recipe,
        terms=evaluator.terms,
        curves=evaluator.curves,
        sources=evaluator.sources(columns.names),
    )
    return with_response(design, response, event, roles.rows, written)


def _parsed(
    formula: str, table: pd.DataFrame, given: list[str], roles: Roles, survival: bool, context: Mapping[str, Any]
) -> Model:
    """The model, with the controls, treatment and instruments among its terms. `roles` gets those of a bracket."""
    known = set(given)
    parse = partial(
        parse_model,
        columns=given,
        left=response_texts(formula, survival),
        index_name=table.index.name,
        context=usable_names(formula, context, known, len(table)),
    )
    controls, have_roles = [name for name in roles.controls if name in known], named_by(roles.sources)
    outer, sides = split_instruments(formula)
    if not sides:
        joining = given_names(roles.treatment_and_instruments, given, "an instrument or its treatment")
        model = parse(formula, outside_dot=have_roles, added=[*controls, *(name for name in given if name in joining)])
    elif roles.instrumenting:
        raise InputError("The instruments are given twice: in the formula's bracket, and as options.")
    else:
        treatment, excluded = (parse(f"{left_side(formula)}~{side}", outside_dot=known, added=[]) for side in sides)
        rest = parse(outer, outside_dot=have_roles | treatment.mentioned | excluded.mentioned, added=controls)
        # Some packages list the exogenous terms again among the instruments.
        instruments = [term for term in excluded.terms if term not in rest.terms]
        model = replace(
            rest,
            terms=sorted(dict.fromkeys([*rest.terms, *treatment.terms, *instruments]), key=lambda term: term.degree),
            variables=rest.variables | treatment.variables | excluded.variables,
            mentioned=rest.mentioned | treatment.mentioned | excluded.mentioned,
        )
        roles.instrumenting["endogenous"] = list(map(term_name, treatment.terms))
        roles.instrumenting["instruments"] = list(map(term_name, instruments))
    _require_one_endogenous_term(model, roles.instrumenting.get("endogenous", ()))
    return model


def _require_one_endogenous_term(model: Model, treatments: Sequence[object]) -> None:
    """A term such as d:x or I(d**2) would follow the noise as d does."""
    own = [term for term in model.terms if term_name(term) in treatments]
    for term in (term for term in own if len(set(model.variables[term])) == 1):
        name = model.variables[term][0]
        if others := [term_name(other) for other in model.terms if other not in own and name in model.variables[other]]:
            raise InputError(
                f"{quote(name)} is endogenous, and so is every term that uses it: {quote_few(others)}. "
                f"pptest takes one endogenous column.{BY_GROUP}"
            )


def _refuse_instruments(table: Any, given: list[str], on_both_sides: list[str]) -> None:
    """R's hdm and ivreg list the controls again after the bar, with the instruments."""
    for name in on_both_sides:
        column = table.iloc[:, given.index(name)] if name in given else None
        if column is not None and column.dtype.kind == "f" and (column.dropna() % 1 != 0).any():
            raise InputError(
                f"{quote(name)} is a measured predictor, and also stands after '|'. What follows the bar are labels "
                "whose fixed effects are absorbed, as in 'y ~ d + x | firm + year'. "
                f"Write instruments as {INSTRUMENTED}."
            )


def _variables(model: Model, table: pd.DataFrame, given: list[str], roles: Roles, as_levels: set[str]) -> Variables:
    """The columns that the model reads. Text and dates in a C(...) are taken as labels, whatever they look like."""
    in_c = {j: table.iloc[:, j] for j, name in enumerate(given) if name in as_levels}
    labelled = [j for j, column in in_c.items() if column.dtype.kind == "O" or holds_times(column)]
    table = roles.with_labels_as_factors(with_factors(table, labelled), given)
    needed = {name for names in model.variables.values() for name in names}
    names = [name for name in given if name in needed]
    return read_columns(table.iloc[:, [name in needed for name in given]], names, roles.rows.name)


def _reading_other_rows(model: Model) -> dict[str, Factor]:
    return {
        unmarked(factor.expr): factor
        for term in model.variables
        for factor in term.factors
        if factor.eval_method is Factor.EvalMethod.PYTHON and _READS_OTHER_ROWS.search(factor.expr)
    }


def _response_lag_terms(model: Model, lagged: Collection[str]) -> list[str]:
    """The terms in which one of the `lagged` factors reads a column that the response reads too."""
    own = {name for term in model.responses for name in model.variables[term]}

    def reads_response(factor: Factor) -> bool:
        if unmarked(factor.expr) not in lagged:
            return False
        return not own.isdisjoint(factor_variables(Term([factor]), own, str, model.context))

    return [term_name(term) for term in model.terms if any(map(reads_response, term.factors))]


def _with_lags(
    model: Model, variables: Variables, lagged: dict[str, Factor], timeline: Timeline | None
) -> tuple[Model, Variables, Mask]:
    """The model with each of `lagged` as a column, the columns that it then reads, and the rows too early for them."""
    if clash := lagged.keys() & set(variables.names):
        raise InputError(f"{quote(clash.pop())} is both a column and a term of the formula. Rename the column.")
    added, too_early = zip(
        *(_lag_column(factor, model, variables, timeline) for factor in lagged.values()), strict=True
    )
    names = [*variables.names, *lagged]
    as_column = {name: column_term(name).factors[0] for name in lagged}

    def rewritten(term: Term) -> Term:
        return Term([as_column.get(unmarked(factor.expr), factor) for factor in term.factors])

    responses, terms = list(map(rewritten, model.responses)), list(map(rewritten, model.terms))
    known = set(names)
    used = {term: factor_variables(term, known, str, model.context) for term in (*responses, *terms)}
    needed = {name for read in used.values() for name in read}
    kept = replace(
        variables,
        values=np.column_stack([variables.values, *added])[:, [name in needed for name in names]],
        names=[name for name in names if name in needed],
    )
    return replace(model, responses=responses, terms=terms, variables=used), kept, np.any(too_early, axis=0)


def _with_every_lag(
    model: Model, variables: Variables, spared: Collection[str], lags: int, timeline: Timeline, steps: Preparation
) -> tuple[Model, Variables, Mask]:
    """`lags=`, for the response and the terms that are plain numeric columns."""
    numeric = set(variables.names) - variables.levels.keys() - set(spared)
    own, series = (
        [name for term in terms if (name := plain_column(term)) and name in numeric]
        for terms in (model.responses, model.terms)
    )
    if others := [term_name(term) for term in (*model.responses, *model.terms) if not plain_column(term)]:
        steps.notes.append(f"Added no lags of {quote_few(others)}. Write them in the formula, with lag().")
    response = {name: variables.column(name) for name in own}
    longer, too_early = add_lags(variables, response, series, lags, timeline, steps)
    added = {column_term(name): [name] for name in longer.names[len(variables.names) :]}
    return replace(model, terms=[*model.terms, *added], variables=model.variables | added), longer, too_early


def _lag_column(factor: Factor, model: Model, variables: Variables, timeline: Timeline | None) -> tuple[Floats, Mask]:
    n = len(variables.values)
    too_early = np.zeros(n, dtype=bool)
    if timeline is None:
        return _evaluate(factor, model, variables, slice(None)), too_early
    if timeline.is_panel and _METHODS.search(factor.expr):
        raise InputError(
            f"{quote(unmarked(factor.expr))} would run from one cluster into the next. Write it with lag()."
        )
    order = timeline.rows

    def lag(data: Any, k: int = 1, offset: int | None = None) -> pd.Series:
        if (steps := k if offset is None else offset) != int(steps):
            raise InputError(f"A lag is a whole number of steps, unlike that of {quote(unmarked(factor.expr))}.")
        earlier, given = timeline.earlier(int(steps))[order], np.full(n, np.nan)
        given[order] = data
        too_early[order[earlier < 0]] = True
        return pd.Series(np.where(earlier < 0, np.nan, given[earlier]))

    values = np.full(n, np.nan)
    values[order] = _evaluate(factor, replace(model, context={"lag": lag, **model.context}), variables, order)
    return values, too_early & np.isnan(values)


def _evaluate(factor: Factor, model: Model, variables: Variables, rows: Any) -> Floats:
    read = factor_variables(Term([factor]), set(variables.names), str, model.context)
    columns = {name: variables.column(name)[rows] for name in read}
    frame = frame_of(columns, len(variables.values[rows, 0]))
    values = own_columns(factor, frame, model.context)[1]
    if values.shape != (len(frame), 1) or variables.levels.keys() & set(read):
        raise InputError(
            f"{quote(unmarked(factor.expr))} must give one number a row. Add the lag to the data as a column."
        )
    return values[:, 0]
