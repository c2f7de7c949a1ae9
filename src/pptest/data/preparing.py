"""`prepare`: arrays and frames into one checked, scaled data set."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from pptest import limits
from pptest.data.building import build_design
from pptest.data.columns import as_table, code_factors, read_columns
from pptest.data.companions import clusters_as_factor, named_column, read_companions, shared_rows, split_controls
from pptest.data.containers import unwrap
from pptest.data.design import Dataset
from pptest.data.missing import complete_rows
from pptest.data.names import given_names
from pptest.data.steps.preparation import Preparation
from pptest.data.vectors import higher_level, read_vector, response_values, vector_name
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
    missing: str = "raise",
    groups: Mapping[str, Any] | None = None,
    max_missing: float | None = None,
    transform: str | None = None,
    most_variable: int | None = None,
    unmeasured: Collection[str] = (),
    name_row: RowNamer | None = None,
) -> Dataset:
    """Check, align, code and scale the inputs of a regression.

    Args:
        X: an array, nested lists, a SciPy sparse matrix, or a pandas or polars frame.
        y: the response.
        intercept: whether the model has one; columns are centred only if it does.
        controls: names or positions of columns of X, or a separate vector, matrix or frame.
        targets: names or positions of the columns to make inference on.
        clusters: a vector of labels, or the name of a column of X, which then leaves the predictors.
        offset: a vector of numbers, or the name of a column of X, likewise.
        missing: "raise"; "drop" to remove incomplete rows from every input; or "impute" to fill the predictors'
            gaps, and remove the rows that lack anything else.
        groups: more named sets of columns, each given as names or positions.
        max_missing: first drop the predictors that lack more than this share of their values.
        transform: "log", "log1p", "log-cpm" or "clr", for the numeric predictors.
        most_variable: keep this many numeric predictors, by their variance after any transform.
        unmeasured: predictors that describe the samples, and are neither transformed nor ranked.
        name_row: what messages call the row at a position; by default its index label.

    Positions count X's columns as given, from 0. A factor's name or position means all its columns.
    """
    table, given = as_table(unwrap(X, "X"), "X", "x")
    _refuse_transposed(table.shape, y)
    limits.require_enough_rows(len(table), len(table))
    control_data, control_names = split_controls(controls, given, len(table))
    rows = shared_rows(X, len(table), [y, control_data, clusters, offset], name_row)
    adjusting = given_names(control_names, given, "a control", groups)
    asked_for = given_names(targets, given, "a target", groups)
    steps = Preparation(missing, max_missing, transform, most_variable, adjusting, asked_for, unmeasured)
    set_aside = {name for name in (clusters, offset) if isinstance(name, str)}
    if isinstance(clusters, str) and clusters in control_names:
        set_aside.remove(clusters)
    companions = read_companions(
        control_data,
        named_column(clusters, table, given, "clusters"),
        named_column(offset, table, given, "the offset"),
        rows,
    )
    table, names = clusters_as_factor(table, given, clusters, control_names), given
    if set_aside:
        table = table.iloc[:, [name not in set_aside for name in given]]
        names = [name for name in given if name not in set_aside]
    columns = read_columns(table, names, rows.name)
    response, response_name = read_vector(y, "y", rows), vector_name(y, "y")
    if response_name in names and np.array_equal(
        columns.values[:, names.index(response_name)], response.values, equal_nan=True
    ):
        raise InputError(f"The response {quote(response_name)} is also a column of X. Drop it from X.")
    columns = steps.before_rows(columns, rows.name)
    parts = [(steps.needed_values(columns), columns.names), (response.values, [response_name]), *companions.parts]
    kept_rows, dropped = complete_rows(parts, missing, rows.name)
    coded = code_factors(steps.after_rows(columns, kept_rows), kept_rows)
    warnings = list(dropped)
    if coded.groups and not intercept:
        warnings.append(
            f"Without an intercept, the first level of {quote_few(list(coded.groups))} has no term, so its "
            "effect is taken to be 0. A formula with '- 1' gives every level a term."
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
        groups=groups,
        preparation=steps,
        notes=response.notes + dropped,
        warnings=warnings,
    )
    values = response_values(response, kept_rows)
    return Dataset(design, values, response_name, higher_level(y, values))


def _refuse_transposed(shape: tuple[int, int], y: Any) -> None:
    if shape[0] != len(unwrap(y, "y")) == shape[1]:
        raise InputError(
            f"y has {shape[1]:,} rows, but X has {shape[0]:,}. X has {shape[1]:,} columns: if those are the "
            "samples, transpose it, as X.T."
        )
