"""`prepare_formula`: a formula and a frame into one checked, scaled data set."""

from typing import Any

import numpy as np

from pptest import limits
from pptest.data.columns import as_table, read_columns
from pptest.data.containers import is_pandas, unwrap
from pptest.data.design import Dataset
from pptest.data.formulas.matrix import Evaluator
from pptest.data.formulas.terms import formula_errors, parse_model, plain_column, term_name
from pptest.data.missing import complete_rows
from pptest.data.names import as_list, is_position, name_at
from pptest.data.preparing import build_design, named_column, read_companions, shared_rows, split_controls
from pptest.data.vectors import response_values
from pptest.errors import InputError
from pptest.messages import RowNamer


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
    name_row: RowNamer | None = None,
) -> Dataset:
    """Like `prepare`, with the response and predictors given by a formula over the columns of `data`.

    A formula is Python code: never take one from a source that you do not trust. Only the columns that it
    uses are checked. A control that names a column of `data` joins the formula if it is not a term already.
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
    )
    needed = {name for names in model.variables.values() for name in names}
    variables = read_columns(
        table.iloc[:, [name in needed for name in given]],
        [name for name in given if name in needed],
        rows.name,
    )
    parts = [(variables.values, variables.names), *companions.parts]
    kept_rows, dropped = complete_rows(parts, missing, rows.name)
    limits.require_enough_rows(len(kept_rows), rows.n)
    intercept = model.intercept and intercept
    evaluator = Evaluator(model, variables, kept_rows, rows.name)
    with formula_errors(formula):
        y = response_values(evaluator.response(), np.arange(len(kept_rows)))
        columns = evaluator.predictors(intercept)
    if (name := plain_column(model.response)) and table.dtypes.iloc[given.index(name)].kind == "b":
        y = y.astype(bool)
    design = build_design(
        columns,
        companions,
        rows,
        kept_rows,
        given=(),
        intercept=intercept,
        controls=control_names,
        targets=None if targets is None else _by_name(as_list(targets), given, "a target"),
        groups=None,
        notes=dropped,
        warnings=dropped,
    )
    return Dataset(design, y, term_name(model.response))


def _by_name(selection: list[Any], given: list[str], role: str) -> list[Any]:
    """Positions count the columns of the data, not those that the formula makes."""
    return [name_at(item, given, role) if is_position(item) else item for item in selection]
