"""`prepare`: arrays and frames into one checked, scaled data set."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from pptest import limits
from pptest.data.design.building import build_design
from pptest.data.design.finishing import with_response
from pptest.data.design.record import Dataset
from pptest.data.inputs.amounts import require_successes
from pptest.data.inputs.columns import as_table, code_factors, read_columns
from pptest.data.inputs.containers import unwrap
from pptest.data.inputs.lookalikes import Vouched, refuse_lookalikes
from pptest.data.inputs.names import as_list, given_names
from pptest.data.roles.companions import (
    labels_as_factors,
    read_companions,
    shared_rows,
    split_controls,
    split_instrumenting,
)
from pptest.data.roles.options import named_by, role_sources
from pptest.data.roles.responses import read_response, require_form
from pptest.data.roles.selection import choose_rows
from pptest.data.roles.survival import split_entry
from pptest.data.steps.lagging import add_lags, require_lags
from pptest.data.steps.preparation import Preparation
from pptest.data.steps.transforms import COMPOSITIONAL
from pptest.errors import InputError
from pptest.messages import RowNamer, quote, quote_few


def prepare(
    X: Any,
    y: Any,
    *,
    intercept: bool = True,
    controls: Any = None,
    targets: Any = None,
    clusters: Any = None,
    offset: Any = None,
    weights: Any = None,
    trials: Any = None,
    time: Any = None,
    absorb: Any = None,
    strata: Any = None,
    units: Any = None,
    entry: Any = None,
    lags: int = 0,
    survival: bool = False,
    event: Any = None,
    missing: str = "raise",
    groups: Mapping[str, Any] | None = None,
    max_missing: float | None = None,
    transform: str | None = None,
    most_variable: int | None = None,
    unmeasured: Collection[str] = (),
    name_row: RowNamer | None = None,
    endogenous: Any = None,
    instruments: Any = None,
    keep_values: Any = (),
    keep_columns: Any = (),
) -> Dataset:
    """Check, align, code and scale the inputs of a regression.

    Args:
        X: an array, nested lists, a SciPy sparse matrix, or a pandas or polars frame.
        y: the response.
        intercept: whether the model has one; columns are centred only if it does.
        controls: names or positions of columns of X, or a separate vector, matrix or frame.
        targets: names or positions of the columns to make inference on.
        clusters: a vector of labels, or the name of a column of X, which then leaves the predictors.
            Two names or two columns give two-way clusters.
        offset: a vector of numbers, or the name of a column of X, likewise.
        weights: sampling or precision weights, likewise. Rows with a weight of 0 are left out.
        trials: the number of trials, of which `y` counts the successes, likewise.
        time: numbers, dates or periods, likewise. With `clusters`, the rows are a panel.
        absorb: one or several factors whose fixed effects are removed, likewise.
        strata: a label for each stratum or matched set, likewise. Several columns are crossed.
        units: a panel's units, where `clusters` are coarser, likewise. Lags stay within them.
        entry: for `survival`, the time after which a row is at risk, likewise; or the first of three columns of `y`.
        lags: add lags 1 to this of the response and of each numeric predictor that is not a control.
        survival: whether `y` has two columns, a time and a status.
        event: the status that is the event, for `survival`.
        missing: "raise"; "drop" to remove incomplete rows from every input; or "impute" to fill the predictors'
            gaps, and remove the rows that lack anything else.
        groups: more named sets of columns, each given as names or positions.
        max_missing: first drop the predictors that lack more than this share of their values.
        transform: "log", "log1p", "log-cpm" or "clr", for the numeric predictors.
        most_variable: keep this many numeric predictors, by their variance after any transform.
        unmeasured: predictors that describe the samples, and are neither transformed nor ranked.
        name_row: what messages call the row at a position; by default its index label.
        endogenous: a treatment that may follow the noise: a column of X, or separate data, which then joins X.
        instruments: its instruments, likewise.
        keep_values: numbers such as 999 that are real, though they look like codes for a missing value.
        keep_columns: names or patterns of columns that are measurements, though they look like ids or hold such codes.

    Positions count X's columns as given, from 0. A factor's name or position means all its columns.
    """
    table, given = as_table(unwrap(X, "X"), "X", "x")
    _refuse_transposed(table.shape, y)
    limits.require_enough_rows(len(table), len(table))
    control_data, control_names = split_controls(controls, given, len(table))
    instrumenting = split_instrumenting(endogenous, instruments, given, len(table))
    y, start = split_entry(y) if survival else (y, None)
    if start is not None and entry is not None:
        raise InputError("The times of entry are given twice: as entry=, and as the first of three columns of y.")
    entry = entry if start is None else start
    sources = role_sources(
        len(table), given, clusters=clusters, offset=offset, weights=weights, trials=trials, time=time, absorb=absorb,
        strata=strata, units=units, entry=entry,
    )  # fmt: skip
    require_form(survival, event)
    require_lags(lags, "time" in sources, survival)
    rows = shared_rows(X, len(table), [y, control_data, *instrumenting.data.values()], sources, name_row)
    adjusting = given_names(control_names, given, "a control", groups)
    adjusting |= given_names(instrumenting.selected, given, "an instrument or its treatment", groups)
    asked_for = given_names(targets, given, "a target", groups)
    steps = Preparation(missing, max_missing, transform, most_variable, adjusting, asked_for, unmeasured)
    staying = set(control_names) - named_by(sources, lambda role: not role.may_control)
    set_aside = named_by(sources) - staying
    companions = read_companions(control_data, instrumenting, sources, table, given, rows)
    table, names = labels_as_factors(table, given, sources, control_names), given
    if set_aside:
        table = table.iloc[:, [name not in set_aside for name in given]]
        names = [name for name in given if name not in set_aside]
    columns = read_columns(table, names, rows.name)
    response = read_response(y, rows, survival)
    for name, column in response.items():
        if name in names and np.array_equal(columns.values[:, names.index(name)], column.values, equal_nan=True):
            raise InputError(f"The response {quote(name)} is also a column of X. Drop it from X.")
        if not survival and (totals := companions.values("trials")) is not None:
            require_successes(column, totals, rows.name)
    numbers = [(column.values, [name]) for name, column in response.items() if column.levels is None]
    refuse_lookalikes(
        columns,
        [*numbers, *companions.amounts],
        Vouched.of(keep_values, keep_columns),
        named=[*control_names, *as_list(targets), *instrumenting.selected],
        is_composition=transform in COMPOSITIONAL,
    )
    columns, too_early = steps.before_rows(columns, rows.name), None
    if lags and (timeline := companions.timeline(rows)):
        series = [name for name in columns.names if name not in columns.levels and name not in adjusting]
        own = {name: column.values for name, column in response.items() if column.levels is None}
        columns, too_early = add_lags(columns, own, series, lags, timeline, steps)
        steps.notes += timeline.doubts
    outcome = next(iter(response.values())).values
    needed = steps.needed_values(columns, outcome, has_more=survival or companions.adds_to_model)
    parts = [(needed, columns.names), *((c.values, [name]) for name, c in response.items())]
    kept_rows, dropped = choose_rows([*parts, *companions.parts], companions.roles, rows, steps, too_early)
    coded = steps.filled(code_factors(steps.with_stand_ins(columns, kept_rows), kept_rows))
    warnings = list(dropped)
    if coded.groups and not (intercept or survival or "strata" in sources):
        raise InputError(
            f"Without an intercept, the first level of {quote_few(list(coded.groups))} would have no term. To give "
            "every level one, use a formula with '- 1'. To fix that level's effect at 0, give columns of 0 and 1."
        )
    design = build_design(
        coded,
        companions,
        rows,
        kept_rows,
        given=given,
        intercept=intercept,
        controls=control_names,
        targets=targets,
        instrumenting=instrumenting,
        groups=groups,
        preparation=steps,
        notes=[*(note for column in response.values() for note in column.notes), *dropped],
        warnings=warnings,
    )
    return with_response(design, {name: column.at(kept_rows) for name, column in response.items()}, event, rows, y)


def _refuse_transposed(shape: tuple[int, int], y: Any) -> None:
    if shape[0] != len(unwrap(y, "y")) == shape[1]:
        raise InputError(
            f"y has {shape[1]:,} rows, but X has {shape[0]:,}. X has {shape[1]:,} columns: if those are the "
            "samples, transpose it, as X.T."
        )
