"""Terms that read other rows. They are computed before any row is dropped, so that neighbours stay neighbours."""

import re
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from formulaic.parser.types import Factor, Term

from pptest.arrays import Floats, Mask
from pptest.data.formulas.factors import frame_of, own_columns
from pptest.data.formulas.terms import Model, column_term, factor_variables, plain_column, term_name
from pptest.data.formulas.text import unmarked
from pptest.data.inputs.columns import Variables
from pptest.data.inputs.times import Timeline
from pptest.data.steps.lagging import add_lags
from pptest.data.steps.preparation import Preparation
from pptest.errors import InputError
from pptest.messages import quote, quote_few

_METHODS = re.compile(r"\.(shift|diff|pct_change|rolling)\(")
_READS_OTHER_ROWS = re.compile(rf"\blag\(|{_METHODS.pattern}")


def reads_other_rows(model: Model) -> dict[str, Factor]:
    return {
        unmarked(factor.expr): factor
        for term in model.variables
        for factor in term.factors
        if factor.eval_method is Factor.EvalMethod.PYTHON and _READS_OTHER_ROWS.search(factor.expr)
    }


def response_lag_terms(model: Model, lagged: Collection[str]) -> list[str]:
    """The terms in which one of the `lagged` factors reads a column that the response reads too."""
    own = {name for term in model.responses for name in model.variables[term]}

    def reads_response(factor: Factor) -> bool:
        return unmarked(factor.expr) in lagged and not own.isdisjoint(
            factor_variables(Term([factor]), own, str, model.context)
        )

    return [term_name(term) for term in model.terms if any(map(reads_response, term.factors))]


def with_lags(
    model: Model, variables: Variables, lagged: dict[str, Factor], timeline: Timeline | None
) -> tuple[Model, Variables, Mask]:
    """The model with each of `lagged` as a column, the columns that it then reads, and the rows too early for them."""
    if clash := lagged.keys() & set(variables.names):
        raise InputError(f"{quote(clash.pop())} is both a column and a term of the formula. Rename the column.")
    added, too_early = zip(*(_column(factor, model, variables, timeline) for factor in lagged.values()), strict=True)
    names = [*variables.names, *lagged]

    def rewritten(term: Term) -> Term:
        return Term([column_term(name).factors[0] if (name := unmarked(f.expr)) in lagged else f for f in term.factors])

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


def with_every_lag(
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
    response = {name: variables.values[:, variables.names.index(name)] for name in own}
    longer, too_early = add_lags(variables, response, series, lags, timeline, steps)
    added = {column_term(name): [name] for name in longer.names[len(variables.names) :]}
    return replace(model, terms=[*model.terms, *added], variables=model.variables | added), longer, too_early


def _column(factor: Factor, model: Model, variables: Variables, timeline: Timeline | None) -> tuple[Floats, Mask]:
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
    columns = {name: variables.values[rows, variables.names.index(name)] for name in read}
    frame = frame_of(columns, len(variables.values[rows, 0]))
    values = own_columns(factor, frame, model.context)[1]
    if values.shape != (len(frame), 1) or variables.levels.keys() & set(read):
        raise InputError(
            f"{quote(unmarked(factor.expr))} must give one number a row. Add the lag to the data as a column."
        )
    return values[:, 0]
