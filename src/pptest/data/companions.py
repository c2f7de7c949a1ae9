"""What goes with X, row for row: separate controls, clusters and an offset."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pptest.data.cells import Coded
from pptest.data.columns import Variables, as_table, read_columns
from pptest.data.containers import is_foreign_frame, is_pandas, is_sparse, row_labels
from pptest.data.missing import Part
from pptest.data.names import as_list, is_position, unknown_name
from pptest.data.vectors import Rows, align, read_vector, vector_name
from pptest.errors import InputError
from pptest.messages import RowNamer, quote, quote_few, row_namer


@dataclass(frozen=True)
class Companions:
    """What goes with X, row for row, once it is read and aligned."""

    controls: Variables | None
    clusters: Coded | None
    offset: Coded | None
    parts: list[Part]
    notes: tuple[str, ...]


def split_controls(controls: Any, given: Sequence[str], n: int) -> tuple[Any, list[Any]]:
    """Tell separate control data (first) from a choice among the given columns (second)."""
    if is_pandas(controls) or is_foreign_frame(controls) or is_sparse(controls):
        return controls, []
    if isinstance(controls, Mapping) or getattr(controls, "ndim", 1) > 1:
        return controls, []
    items = as_list(controls)
    if items and all(is_pandas(item) for item in items):
        return _side_by_side(items), []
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


def _side_by_side(items: list[Any]) -> Any:
    import pandas as pd

    first, frames = items[0], []
    rows = Rows(len(first), row_labels(first), str)
    for number, item in enumerate(items):
        if len(item) != len(first):
            raise InputError(f"The controls differ in length: {len(first):,} and {len(item):,} rows.")
        item = align(item, f"control {number}", rows)[0].set_axis(first.index)
        frames.append(item.rename(f"control{number}") if item.ndim == 1 and item.name is None else item)
    return pd.concat(frames, axis=1)


def clusters_as_factor(table: Any, given: list[str], clusters: Any, controls: Collection[str]) -> Any:
    """Clusters are labels, so as a control they are a factor, even if they are numbered."""
    if not isinstance(clusters, str) or clusters not in controls:
        return table
    from pptest.data.frames import with_factors

    return with_factors(table, [given.index(clusters)])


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
