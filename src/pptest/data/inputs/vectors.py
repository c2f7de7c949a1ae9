"""The inputs with one value a row, such as the response, the clusters and the offset."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pptest.arrays import Indices
from pptest.data.inputs.alignment import matching_order
from pptest.data.inputs.cells import Coded
from pptest.data.inputs.containers import is_pandas, row_labels, unwrap
from pptest.data.inputs.names import label_text
from pptest.errors import InputError
from pptest.messages import RowNamer


@dataclass(frozen=True)
class Rows:
    """The rows that every input must match."""

    n: int
    labels: tuple[str, ...] | None
    name: RowNamer

    def among(self, kept: Indices) -> RowNamer:
        """Names the rows by their position in `kept`."""
        return lambda row: self.name(int(kept[row]))


def align(data: Any, what: str, rows: Rows) -> tuple[Any, tuple[str, ...]]:
    """An array or pandas object with its rows in the order of X's, and a note if they moved."""
    labels = row_labels(data)
    data = unwrap(data, what)
    if len(data) != rows.n:
        raise InputError(f"{what} has {len(data):,} rows, but X has {rows.n:,}.")
    order = matching_order(labels, rows.labels, what)
    if order is None:
        return data, ()
    return data.iloc[order], (f"Put the rows of {what} in the order of the data's index.",)


def split_columns(data: Any, what: str) -> list[Any]:
    """The vectors of an unwrapped input."""
    if data.ndim > 2:
        raise InputError(f"{what} must have one value a row, but its shape is {data.shape}.")
    if data.ndim == 1:
        return [data]
    return [data.iloc[:, j] if is_pandas(data) else data[:, j] for j in range(data.shape[1])]


def read_vector(data: Any, what: str, rows: Rows, *, as_clusters: bool = False, as_classes: bool = False) -> Coded:
    """With `as_classes`, a categorical of more than two numbers stays labels."""
    data, notes = align(data, what, rows)
    if data.ndim == 2 and data.shape[1] == 1:
        data = data.iloc[:, 0] if is_pandas(data) else data[:, 0]
    if data.ndim != 1:
        raise InputError(f"{what} must have one value a row, but its shape is {data.shape}.")
    if not is_pandas(data) and data.dtype.kind in "biuf":
        if as_clusters and data.dtype.kind != "f":
            # Long integer ids do not survive as floats.
            data = np.unique(data, return_inverse=True)[1]
        return Coded(data.astype(np.float64), is_truth=data.dtype.kind == "b")
    import pandas as pd

    from pptest.data.inputs import frames

    series = pd.Series(data)
    if as_clusters:
        coded = frames.code_clusters(series, what, rows.name)
    else:
        is_numbered = isinstance(series.dtype, pd.CategoricalDtype) and frames.is_numeric(series.cat.categories.dtype)
        if is_numbered and not (as_classes and series.nunique() > 2):
            series = series.astype(object)
        coded = frames.code_series(series, what, rows.name)
    return Coded(coded.values, coded.levels, coded.is_truth, notes + coded.notes)


def response_values(coded: Coded, kept_rows: Indices) -> np.ndarray:
    """Floats, booleans or labels, for rows that have a value."""
    values = coded.values[kept_rows]
    if coded.levels is not None:
        return np.array(coded.levels, dtype=object)[values.astype(np.intp)]
    return values.astype(bool) if coded.is_truth else values


def vector_name(data: Any, default: str) -> str:
    columns = getattr(data, "columns", None)
    name = columns[0] if columns is not None and len(columns) else getattr(data, "name", None)
    return name if isinstance(name, str) and name else default


def higher_level(column: Any, y: np.ndarray) -> str | None:
    """The later of the two labels in `y`, if it came from an ordered categorical."""
    column = None if column is None else unwrap(column, "y")
    dtype = getattr(column.iloc[:, 0] if is_pandas(column) and column.ndim == 2 else column, "dtype", None)
    if dtype is None or not getattr(dtype, "ordered", False):
        return None
    present = set(map(label_text, y.tolist()))
    used = [label for label in map(label_text, dtype.categories) if label in present]
    return used[1] if len(used) == 2 else None
