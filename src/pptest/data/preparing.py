"""From arrays and frames to one checked, scaled data set.

`prepare` has the whole course: read the roles and the columns, refuse what only looks like data, take the steps, choose
the rows, code the factors, and build the `Design`. A formula takes the same course, in `formulas/preparing.py`.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pptest.arrays import Indices
from pptest.data.design import Dataset, Design, Response
from pptest.data.inputs.cells import Coded
from pptest.data.inputs.columns import Variables, as_table, code_factors, read_columns
from pptest.data.inputs.lookalikes import Vouched, refuse_lookalikes
from pptest.data.inputs.names import given_names, require_unique, select
from pptest.data.inputs.vectors import Rows, require_successes, row_labels, split_columns, unwrap
from pptest.data.kinship import with_kinship
from pptest.data.options import DataOptions
from pptest.data.responses import (
    plain_response,
    read_response,
    refuse_survival,
    split_entry,
    stated_order,
    survival_outcomes,
    without_own_gaps,
)
from pptest.data.roles import JOINING, Roles, named_by
from pptest.data.scaling import (
    find_copies,
    only_columns,
    redundancy_warnings,
    require_independent_controls,
    standardise,
)
from pptest.data.steps import COMPOSITIONAL, Preparation, add_lags, choose_rows
from pptest.errors import InputError
from pptest.messages import BY_GROUP, RowNamer, first_few, quote, quote_few


def prepare(
    X: Any,
    y: Any,
    *,
    survival: bool = False,
    event: Any = None,
    unmeasured: Collection[str] = (),
    name_row: RowNamer | None = None,
    **asked: Any,
) -> Dataset:
    """Check, align, code and scale the inputs of a regression.

    Args:
        X: an array, nested lists, a SciPy sparse matrix, or a pandas or polars frame.
        y: the response, or a column for each of several.
        survival: whether `y` has two columns, a time and a status.
        event: the status that is the event, for `survival`.
        unmeasured: predictors that describe the samples, and are neither transformed nor ranked.
        name_row: what messages call the row at a position; by default its index label.
        **asked: any of `DataOptions`.
    """
    options = DataOptions.of(asked)
    table, given = as_table(unwrap(X, "X"), "X", "x")
    _refuse_transposed(table.shape, y)
    y, start = split_entry(y) if survival else (y, None)
    if start is not None:
        if options.entry is not None:
            raise InputError("The times of entry are given twice: as entry=, and as the first of three columns of y.")
        options = replace(options, entry=start)
    roles = Roles(options, table, given, row_labels(X), name_row, response=y)
    require_compatible(roles, options.lags, survival, event)
    steps = plan_steps(options, roles, given, unmeasured)

    columns = _predictors(table, given, roles)
    response = read_response(y, roles.rows, survival)
    _check_response(response, columns, None if survival else roles.values("trials"), roles.rows)
    numeric_response = {name: column.values for name, column in response.items() if column.levels is None}
    refuse_lookalikes(
        columns,
        [*((values, [name]) for name, values in numeric_response.items()), *roles.amounts()],
        Vouched.of(options.keep_values, options.keep_columns),
        named=roles.chosen,
        is_composition=options.transform in COMPOSITIONAL,
    )

    columns, too_early = steps.before_rows(columns, roles.rows.name), None
    if options.lags and (timeline := roles.timeline()):
        series = [name for name in columns.names if name not in columns.levels and name not in steps.adjusting]
        columns, too_early = add_lags(columns, numeric_response, series, options.lags, timeline, steps)
        steps.notes += timeline.doubts
    outcome = next(iter(response.values())).values
    needed = steps.needed_values(columns, outcome, has_more=survival or roles.adds_to_model)
    observed = np.column_stack([column.values for column in response.values()])
    parts = [(needed, columns.names), (observed if survival else without_own_gaps(observed), list(response))]
    kept_rows = choose_rows(parts, roles, steps, too_early)

    coded = steps.filled(code_factors(steps.with_stand_ins(columns, kept_rows), kept_rows))
    if coded.groups and not (options.intercept or survival or "strata" in roles.columns):
        raise InputError(
            f"Without an intercept, the first level of {quote_few(list(coded.groups))} would have no term. To give "
            "every level one, use a formula with '- 1'. To fix that level's effect at 0, give columns of 0 and 1."
        )
    notes = [note for column in response.values() for note in column.notes]
    design = build_design(coded, roles, steps, kept_rows, bool(options.intercept), options.groups, given, notes)
    design = with_kinship(design, options.kinship)
    kept = {name: column.at(kept_rows) for name, column in response.items()}
    return with_response(replace(design, survival=bool(survival)), kept, event, roles.rows, y)


def _refuse_transposed(shape: tuple[int, int], y: Any) -> None:
    if shape[0] != len(unwrap(y, "y")) == shape[1]:
        raise InputError(
            f"y has {shape[1]:,} rows, but X has {shape[0]:,}. X has {shape[1]:,} columns: if those are the "
            "samples, transpose it, as X.T."
        )


def _predictors(table: Any, given: list[str], roles: Roles) -> Variables:
    """A column with a role leaves the predictors, unless it is a control too."""
    staying = set(roles.controls) - named_by(roles.sources, lambda role: not role.may_control)
    set_aside = named_by(roles.sources) - staying
    table = roles.with_labels_as_factors(table, given)
    if set_aside:
        table = table.iloc[:, [name not in set_aside for name in given]]
    return read_columns(table, [name for name in given if name not in set_aside], roles.rows.name)


def _check_response(response: dict[str, Coded], columns: Variables, trials: Any, rows: Rows) -> None:
    for name, column in response.items():
        if name in columns.names and np.array_equal(columns.column(name), column.values, equal_nan=True):
            raise InputError(f"The response {quote(name)} is also a column of X. Drop it from X.")
        if trials is not None:
            require_successes(column, trials, rows.name)


def require_compatible(roles: Roles, lags: int, survival: object, event: object) -> None:
    if not isinstance(survival, bool | np.bool_):
        raise InputError(f"survival must be True or False, not {quote(survival)}.")
    if event is not None and not survival:
        raise InputError("Here event= is the status of survival data. Give a binomial event to fit_dataset.")
    if lags and survival:
        raise InputError("lags= (--lags) cannot be combined with a survival response.")
    if lags and "time" not in roles.columns:
        raise InputError("lags= (--lags) needs time= (--time), which says what comes earlier.")


def plan_steps(options: DataOptions, roles: Roles, given: list[str], unmeasured: Collection[str]) -> Preparation:
    """The steps that were asked for, and the columns that they must spare."""
    adjusting = given_names([*roles.controls, *roles.treatment_and_instruments], given, "a control", options.groups)
    targets = given_names(roles.targets, given, "a target", options.groups)
    return Preparation(
        options.missing, options.max_missing, options.transform, options.most_variable, adjusting, targets, unmeasured
    )


def build_design(
    columns: Variables,
    roles: Roles,
    steps: Preparation,
    kept_rows: Indices,
    intercept: bool,
    sets: Mapping[str, Any] | None,
    given: Sequence[str] = (),
    response_notes: Sequence[str] = (),
) -> Design:
    """Scale coded, complete columns, and resolve the names that refer to them. `sets` are the user's own groups."""
    if "absorb" in roles.columns and not intercept:
        raise InputError("absorb= (--absorb) needs an intercept: the absorbed levels include one.")
    if roles.instrumenting and steps.missing == "impute":
        raise InputError('Imputing could carry the treatment into other columns. With instruments, use missing="drop".')
    of_roles, role_notes = roles.design_fields(kept_rows)

    # Separate controls come last, since they do not count among X's columns.
    appended: dict[str, tuple[int, ...]] = {}
    for option in ("endogenous", "instruments", "controls"):
        if option in roles.separate:
            start = len(columns.names)
            columns = _append(columns, code_factors(roles.separate[option], kept_rows))
            appended[option] = tuple(range(start, len(columns.names)))
    names = columns.names
    n_columns = len(names) - len(appended.get("controls", ()))
    if not n_columns:
        raise InputError("There are no predictors: X has no columns.")

    lookup = _lookup(columns, steps.dropped, sets or {}, given)
    controls = appended.get("controls") or select(roles.controls, given, lookup, "a control")
    targets = None if roles.targets is None else select(roles.targets, given, lookup, "a target")
    if roles.instrumenting:
        chosen = {
            option: appended.get(option) or select(selection, given, lookup, JOINING[option][0])
            for option, selection in roles.instrumenting.items()
        }
        of_roles |= _instrument_fields(chosen, controls, names)

    matrix, center, spread, constant = standardise(columns.values, intercept)
    if constant[:n_columns].all():
        raise InputError("Every column of X is constant, so there is nothing to test.")
    require_independent_controls(matrix, constant, controls, names, intercept)
    representative, copy_sign = find_copies(matrix, constant, controls)
    kept = np.flatnonzero(representative == np.arange(len(names)))
    notes = [*columns.notes, *roles.notes, *steps.notes, *role_notes, *response_notes, *steps.warnings]
    if lone := columns.lone_levels:
        notes.append(f"These levels occur in one row only: {first_few(lone, len(lone))}.")
    return Design(
        names=tuple(names),
        n_columns=n_columns,
        intercept=intercept,
        groups=columns.groups | {name: lookup[name] for name in sets or ()},
        center=center,
        spread=spread,
        kept=kept,
        matrix=only_columns(matrix, kept),
        representative=representative,
        copy_sign=copy_sign,
        controls=np.array(controls, dtype=np.intp),
        targets=None if targets is None else np.array(targets, dtype=np.intp),
        rows=kept_rows,
        n_given=roles.rows.n,
        row_labels=roles.rows.labels,
        notes=tuple(notes),
        warnings=(*steps.warnings, *redundancy_warnings(representative, names)),
        factors={
            name: columns.groups[name]
            for name, levels in columns.coded.items()
            if levels.baseline is not None and name not in columns.interactions
        },
        levels=columns.coded,
        sets=tuple(sets or ()),
        preparation=tuple(steps.sentences),
        response_lags=tuple(sorted(j for name in steps.response_lags for j in lookup[name])),
        **of_roles,
    )


def _append(left: Variables, right: Variables) -> Variables:
    require_unique([*left.groups, *right.groups], "X and the separate columns")
    shifted = {name: tuple(j + len(left.names) for j in group) for name, group in right.groups.items()}
    return Variables(
        np.hstack([left.values, right.values]),
        left.names + right.names,
        groups=left.groups | shifted,
        notes=left.notes + right.notes,
        lone_levels=left.lone_levels + right.lone_levels,
        coded=left.coded | right.coded,
        interactions=left.interactions,
    )


def _lookup(
    columns: Variables, dropped: Collection[str], sets: Mapping[str, Any], given: Sequence[str]
) -> dict[str, tuple[int, ...]]:
    """The coded columns that each name stands for. A dropped column is still known, and stands for none."""
    require_unique([*columns.names, *columns.groups], "X and the separate columns")
    lookup = {name: (j,) for j, name in enumerate(columns.names)} | columns.groups | dict.fromkeys(dropped, ())
    for name, members in sets.items():
        if not isinstance(name, str) or name in lookup:
            raise InputError(f"A group needs a name that no column or factor has, not {quote(name)}.")
        lookup[name] = select(members, given, lookup, f"part of group {quote(name)}")
        if not lookup[name]:
            raise InputError(f"Group {quote(name)} has no columns.")
    return lookup


def _instrument_fields(
    chosen: Mapping[str, Sequence[int]], controls: Sequence[int], names: Sequence[str]
) -> dict[str, Any]:
    """The fields of a `Design`, from the coded columns of each role."""
    treatments, instruments = chosen["endogenous"], chosen["instruments"]
    if len(treatments) != 1:
        listed = f", not {len(treatments)}: {quote_few([names[j] for j in treatments])}" if treatments else ""
        raise InputError(f"There must be one endogenous column{listed}.{BY_GROUP if treatments else ''}")
    if not instruments:
        raise InputError(f"No instrument is left for {quote(names[treatments[0]])}.")
    if treatments[0] in (*instruments, *controls):
        raise InputError(
            f"{quote(names[treatments[0]])} is endogenous, so it can be neither an instrument nor a control."
        )
    if both := [names[j] for j in instruments if j in controls]:
        raise InputError(
            f"An instrument must not be in the outcome's equation, but is a control too: {quote_few(both)}."
        )
    return {"endogenous": treatments[0], "instruments": np.array(instruments, dtype=np.intp)}


def with_response(design: Design, columns: dict[str, Coded], event: object, rows: Rows, written: Any) -> Dataset:
    """`columns` hold the response of the kept rows. `written` is the response as the user gave it."""
    name_row = rows.among(design.rows)
    if design.survival:
        found = survival_outcomes(columns, event, name_row, design.entry)
        design = replace(design, event=found.event, notes=(*design.notes, *found.notes))
        return Dataset(design, found.y, f"Surv({', '.join(columns)})")
    if len(columns) > 1:
        return _with_responses(design, columns, rows, written)
    ((name, column),) = columns.items()
    y = plain_response(column, design.trials, name_row)
    return Dataset(design, y, name, stated_order(written, y), levels=column.levels or ())


def _with_responses(design: Design, columns: dict[str, Coded], rows: Rows, written: Any) -> Dataset:
    responses = []
    sources = [None] * len(columns) if written is None else split_columns(unwrap(written, "y"), "y")
    for (name, column), source in zip(columns.items(), sources, strict=True):
        held = np.flatnonzero(~np.isnan(column.values))
        trials = None if design.trials is None else design.trials[held]
        y = plain_response(column.at(held), trials, rows.among(design.rows[held]))
        responses.append(Response(name, held, y, stated_order(source, y)))
    refuse_survival(columns)
    values = np.column_stack([column.values for column in columns.values()])
    return Dataset(design, values, f"{len(columns):,} responses", responses=tuple(responses))
