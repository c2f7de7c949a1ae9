"""`prepare`: arrays and frames into one checked, scaled data set."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pptest import limits
from pptest.arrays import Indices
from pptest.data.cells import Coded
from pptest.data.columns import Variables, as_table, code_factors, read_columns
from pptest.data.containers import is_foreign_frame, is_pandas, is_sparse, row_labels, unwrap
from pptest.data.copies import find_copies
from pptest.data.design import Dataset, Design
from pptest.data.missing import Part, complete_rows
from pptest.data.names import as_list, is_position, require_unique, select, unknown_name
from pptest.data.redundancy import redundancy_warnings, require_independent_controls
from pptest.data.scaling import standardise
from pptest.data.vectors import Rows, align, read_vector, response_values, vector_name
from pptest.errors import InputError
from pptest.messages import RowNamer, first_few, quote, quote_few, row_namer


@dataclass(frozen=True)
class Companions:
    """What goes with X, row for row, once it is read and aligned."""

    controls: Variables | None
    clusters: Coded | None
    offset: Coded | None
    parts: list[Part]
    notes: tuple[str, ...]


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
        missing: "raise", or "drop" to remove incomplete rows from every input.
        groups: more named sets of columns, each given as names or positions.
        name_row: what messages call the row at a position; by default its index label.

    Positions count X's columns as given, from 0. A factor's name or position means all its columns.
    """
    table, given = as_table(unwrap(X, "X"), "X", "x")
    limits.require_enough_rows(len(table), len(table))
    control_data, control_names = split_controls(controls, given, len(table))
    rows = shared_rows(X, len(table), [y, control_data, clusters, offset], name_row)
    set_aside = {name for name in (clusters, offset) if isinstance(name, str)}
    companions = read_companions(
        control_data,
        named_column(clusters, table, given, "clusters"),
        named_column(offset, table, given, "the offset"),
        rows,
    )
    names = given
    if set_aside:
        table = table.iloc[:, [name not in set_aside for name in given]]
        names = [name for name in given if name not in set_aside]
    columns = read_columns(table, names, rows.name)
    response, response_name = read_vector(y, "y", rows), vector_name(y, "y")
    if response_name in names and np.array_equal(
        columns.values[:, names.index(response_name)], response.values, equal_nan=True
    ):
        raise InputError(f"The response {quote(response_name)} is also a column of X. Drop it from X.")
    parts = [(columns.values, names), (response.values, [response_name]), *companions.parts]
    kept_rows, dropped = complete_rows(parts, missing, rows.name)
    limits.require_enough_rows(len(kept_rows), rows.n)
    coded = code_factors(columns, kept_rows)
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
        notes=response.notes + dropped,
        warnings=warnings,
    )
    return Dataset(design, response_values(response, kept_rows), response_name)


def split_controls(controls: Any, given: Sequence[str], n: int) -> tuple[Any, list[Any]]:
    """Tell separate control data (first) from a choice among the given columns (second)."""
    if is_pandas(controls) or is_foreign_frame(controls) or is_sparse(controls):
        return controls, []
    if isinstance(controls, Mapping) or getattr(controls, "ndim", 1) > 1:
        return controls, []
    items = as_list(controls)
    if not all(isinstance(item, str) or is_position(item) for item in items):
        return controls, []
    if len(items) != n:
        return None, items
    if len(set(items)) < n:
        return controls, []
    if all(is_position(item) and 0 <= item < len(given) for item in items):
        raise InputError(
            f"controls holds {n} different integers, which could be positions or one value a row. "
            "Give names, or the values as a matrix with one column."
        )
    return (None, items) if set(items) <= set(given) else (controls, [])


def shared_rows(X: Any, n: int, others: Sequence[Any], name_row: RowNamer | None) -> Rows:
    """The rows of X. If X has no index, the indexes of the other inputs must agree."""
    labels = row_labels(X)
    if labels is None:
        indexes = {row_labels(other) for other in others if is_pandas(other) and len(other) == n}
        if len(indexes) > 1:
            raise InputError(
                "The pandas inputs have different indexes, and X has none to align them to. "
                "Give X an index, or pass .to_numpy() to pair the rows by position."
            )
        labels = indexes.pop() if indexes else None
    return Rows(n, labels, name_row or row_namer(labels))


def named_column(data: Any, table: Any, given: list[str], role: str) -> Any:
    """The column of a frame that `data` names, or `data` itself if it is not a name."""
    if not isinstance(data, str):
        return data
    if not is_pandas(table):
        raise InputError(f"{quote(data)} (given as {role}) is a name, but X is not a frame. Give the values.")
    if data not in given:
        raise unknown_name(data, given, role)
    return table.iloc[:, given.index(data)].rename(data)


def read_companions(controls: Any, clusters: Any, offset: Any, rows: Rows) -> Companions:
    parts: list[Part] = []
    notes: tuple[str, ...] = ()
    columns = codes = shift = None
    if controls is not None:
        data, notes = align(controls, "controls", rows)
        columns = read_columns(*as_table(data, "controls", "control"), rows.name)
        parts.append((columns.values, columns.names))
    if clusters is not None:
        codes = read_vector(clusters, "clusters", rows, as_clusters=True)
        parts.append((codes.values, [vector_name(clusters, "clusters")]))
        notes += codes.notes
    if offset is not None:
        shift = read_vector(offset, "offset", rows)
        if shift.levels is not None:
            raise InputError(f"The offset must be numbers, not labels ({quote_few(shift.levels)}).")
        parts.append((shift.values, [vector_name(offset, "offset")]))
        notes += shift.notes
    return Companions(columns, codes, shift, parts, notes)


def build_design(
    columns: Variables,
    companions: Companions,
    rows: Rows,
    kept_rows: Indices,
    *,
    given: Sequence[str],
    intercept: bool,
    controls: Any,
    targets: Any,
    groups: Mapping[str, Any] | None,
    notes: Sequence[str],
    warnings: Sequence[str],
) -> Design:
    """Scale coded, complete columns, and resolve the names that refer to them."""
    if not isinstance(intercept, bool | np.bool_):
        raise InputError(f"intercept must be True or False, not {quote(intercept)}.")
    n_columns = len(columns.names)
    if not n_columns:
        raise InputError("There are no predictors: X has no columns.")
    if companions.controls is not None:
        columns = _append(columns, code_factors(companions.controls, kept_rows))
    names, all_groups = columns.names, dict(columns.groups)
    require_unique([*names, *all_groups], "X and the controls")
    lookup = {name: (column,) for column, name in enumerate(names)} | all_groups
    for name, members in (groups or {}).items():
        if not isinstance(name, str) or name in lookup:
            raise InputError(f"A group needs a name that no column or factor has, not {quote(name)}.")
        all_groups[name] = lookup[name] = select(members, given, lookup, f"part of group {quote(name)}")
        if not all_groups[name]:
            raise InputError(f"Group {quote(name)} has no columns.")
    control_columns = (*select(controls, given, lookup, "a control"), *range(n_columns, len(names)))
    control_columns = tuple(sorted(set(control_columns)))
    target_columns = None if targets is None else select(targets, given, lookup, "a target")
    if target_columns == ():
        raise InputError("targets is empty. Name at least one column, or leave it out.")

    matrix, center, spread, constant = standardise(columns.values, bool(intercept))
    if constant[:n_columns].all():
        raise InputError("Every column of X is constant, so there is nothing to test.")
    require_independent_controls(matrix, constant, control_columns, names, bool(intercept))
    representative, copy_sign = find_copies(matrix, constant, control_columns)
    kept = np.flatnonzero(representative == np.arange(len(names)))
    if lone := columns.lone_levels:
        listed = first_few(lone, len(lone))
        warnings = [*warnings, f"These levels occur in one row only, and may be misspelt: {listed}."]
    return Design(
        names=tuple(names),
        n_columns=n_columns,
        intercept=bool(intercept),
        groups=all_groups,
        center=center,
        spread=spread,
        kept=kept,
        matrix=matrix if len(kept) == len(names) else np.asfortranarray(matrix[:, kept]),
        representative=representative,
        copy_sign=copy_sign,
        controls=np.array(control_columns, dtype=np.intp),
        targets=None if target_columns is None else np.array(target_columns, dtype=np.intp),
        clusters=_cluster_codes(companions.clusters, kept_rows),
        offset=None if companions.offset is None else companions.offset.values[kept_rows],
        rows=kept_rows,
        n_given=rows.n,
        row_labels=rows.labels,
        notes=(*columns.notes, *companions.notes, *notes),
        warnings=(*warnings, *redundancy_warnings(representative, names)),
    )


def _append(left: Variables, right: Variables) -> Variables:
    require_unique([*left.groups, *right.groups], "X and the controls")
    shifted = {name: tuple(j + len(left.names) for j in group) for name, group in right.groups.items()}
    return Variables(
        np.hstack([left.values, right.values]),
        left.names + right.names,
        groups=left.groups | shifted,
        notes=left.notes + right.notes,
        lone_levels=left.lone_levels + right.lone_levels,
    )


def _cluster_codes(clusters: Coded | None, kept_rows: Indices) -> Indices | None:
    if clusters is None:
        return None
    distinct, codes = np.unique(clusters.values[kept_rows], return_inverse=True)
    if len(distinct) < 2:
        raise InputError("Every row is in the same cluster; at least two clusters are needed.")
    return codes
