"""`prepare_formula`: a formula and a frame into one checked, scaled data set."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from pptest import limits
from pptest.data.building import build_design
from pptest.data.columns import as_table, read_columns
from pptest.data.companions import clusters_as_factor, named_column, read_companions, shared_rows, split_controls
from pptest.data.containers import is_pandas, unwrap
from pptest.data.design import Dataset
from pptest.data.formulas.context import usable_names
from pptest.data.formulas.lags import with_lags
from pptest.data.formulas.matrix import Evaluator, made_categorical
from pptest.data.formulas.terms import formula_errors, parse_model, plain_column, term_name, without_variables
from pptest.data.frames import holds_times, with_factors
from pptest.data.missing import complete_rows
from pptest.data.names import as_list, given_names, is_position, name_at
from pptest.data.steps.preparation import Preparation
from pptest.data.vectors import higher_level, response_values
from pptest.errors import InputError
from pptest.messages import RowNamer, quote_few


def prepare_formula(
    formula: str,
    data: Any,
    *,
    intercept: bool = True,
    controls: Any = None,
    targets: Any = None,
    clusters: Any = None,
    offset: Any = None,
    missing: str = "raise",
    groups: Mapping[str, Any] | None = None,
    max_missing: float | None = None,
    transform: str | None = None,
    most_variable: int | None = None,
    unmeasured: Collection[str] = (),
    context: Mapping[str, Any] | None = None,
    name_row: RowNamer | None = None,
) -> Dataset:
    """Like `prepare`, with the response and predictors given by a formula over the columns of `data`.

    A formula is Python code: never take one from a source that you do not trust. Only the columns that it
    uses are checked. A control that names a column of `data` joins the formula if it is not a term already.
    `context` holds functions and constants for it to use. The columns that it names are never dropped.
    """
    table = unwrap(data, "data")
    if not is_pandas(table):
        raise InputError("A formula needs named columns: give data as a frame or a dict.")
    table, given = as_table(table, "data", "x")
    limits.require_enough_rows(len(table), len(table))
    control_data, control_names = split_controls(controls, given, len(table))
    control_names = _by_name(control_names, given, "a control")
    rows = shared_rows(data, len(table), [control_data, clusters, offset], name_row)
    companions = read_companions(
        control_data,
        named_column(clusters, table, given, "clusters"),
        named_column(offset, table, given, "the offset"),
        rows,
    )
    known = set(given)
    model = parse_model(
        formula,
        given,
        outside_dot={name for name in (clusters, offset) if isinstance(name, str)},
        added=[name for name in control_names if name in known],
        index_name=table.index.name,
        context=usable_names(formula, context or {}, known, rows.n),
    )
    as_levels = made_categorical(formula)
    dated = [j for j, name in enumerate(given) if name in as_levels and holds_times(table.iloc[:, j])]
    table = clusters_as_factor(with_factors(table, dated), given, clusters, control_names)
    needed = {name for names in model.variables.values() for name in names}
    variables = read_columns(
        table.iloc[:, [name in needed for name in given]],
        [name for name in given if name in needed],
        rows.name,
    )
    target_names = None if targets is None else _by_name(as_list(targets), given, "a target")
    adjusting = given_names(control_names, given, "a control", groups) | set(model.variables[model.response])
    adjusting |= as_levels  # Numbers that are labels can be neither averaged nor transformed.
    asked_for = given_names(target_names, given, "a target", groups) | model.mentioned
    steps = Preparation(missing, max_missing, transform, most_variable, adjusting, asked_for, unmeasured)
    variables = steps.before_rows(variables, rows.name)
    with formula_errors(formula):
        model, variables, lags = with_lags(without_variables(model, steps.dropped), variables)
    steps.adjusting = {*adjusting, *lags}
    if lags and clusters is not None:
        steps.warnings.append(f"{quote_few(lags)} follows the order of the rows, even from one cluster into the next.")
    parts = [(steps.needed_values(variables), variables.names), *companions.parts]
    kept_rows, dropped = complete_rows(parts, missing, rows.name)
    intercept = model.intercept and intercept
    evaluator = Evaluator(model, steps.after_rows(variables, kept_rows), kept_rows, rows.name)
    with formula_errors(formula):
        y = response_values(evaluator.response(), np.arange(len(kept_rows)))
        columns = evaluator.predictors(intercept)
    written = table.iloc[:, given.index(name)] if (name := plain_column(model.response) or "") in known else None
    if written is not None and written.dtype.kind == "b":
        y = y.astype(bool)
    design = build_design(
        columns,
        companions,
        rows,
        kept_rows,
        given=(),
        intercept=intercept,
        controls=control_names,
        targets=target_names,
        groups=groups,
        preparation=steps,
        notes=dropped,
        warnings=dropped,
    )
    return Dataset(design, y, term_name(model.response), higher_level(written, y))


def _by_name(selection: list[Any], given: list[str], role: str) -> list[Any]:
    """Positions count the columns of the data, not those that the formula makes."""
    return [name_at(item, given, role) if is_position(item) else item for item in selection]
