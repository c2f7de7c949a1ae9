"""pandas frames and series as floats. Imported only when the input is not a plain numeric array."""

from typing import Any

import numpy as np
import pandas as pd

from pptest.arrays import Floats
from pptest.data.inputs.cells import Coded, code_labels, code_text
from pptest.data.inputs.names import label_text
from pptest.errors import InputError
from pptest.messages import RowNamer, quote

_TIME_KINDS = frozenset({"date", "datetime", "datetime64", "time", "timedelta", "timedelta64", "period"})


def column_names(frame: pd.DataFrame, prefix: str) -> list[str]:
    if isinstance(frame.columns, pd.RangeIndex) and frame.columns.equals(pd.RangeIndex(frame.shape[1])):
        return [f"{prefix}{position}" for position in range(frame.shape[1])]
    return [str(label) for label in frame.columns.tolist()]


def is_numeric(dtype: Any) -> bool:
    return dtype.kind in "biuf" and not isinstance(dtype, pd.CategoricalDtype)


def holds_times(series: pd.Series) -> bool:
    return series.dtype.kind in "mM" or pd.api.types.infer_dtype(series, skipna=True) in _TIME_KINDS


def with_factors(table: pd.DataFrame, positions: list[int]) -> pd.DataFrame:
    """The frame with these columns as factors, whatever they hold. Times keep their order."""
    table = table.copy(deep=False)
    for position in positions:
        column = table.iloc[:, position]
        if is_numeric(column.dtype) or holds_times(column):
            codes, distinct = pd.factorize(column, sort=True)
            labels = list(map(label_text, distinct)) if is_numeric(column.dtype) else distinct.astype(str)
            table.isetitem(position, pd.Categorical.from_codes(codes, labels, ordered=holds_times(column)))
        elif not isinstance(column.dtype, pd.CategoricalDtype):
            coded = code_clusters(column, f"column {quote(column.name)}", str)
            table.isetitem(
                position, pd.Categorical.from_codes(np.nan_to_num(coded.values, nan=-1).astype(int), coded.levels)
            )
    return table


def code_frame(
    frame: pd.DataFrame, names: list[str], name_row: RowNamer
) -> tuple[Floats, dict[str, tuple[str, ...]], list[str], list[str]]:
    """A new matrix of the frame's values, the levels of its factors, its true-or-false columns, and notes."""
    numeric = np.array([is_numeric(dtype) for dtype in frame.dtypes.tolist()], dtype=bool)
    if numeric.all():
        values = np.asfortranarray(_floats(frame, copy=True))
    else:
        values = np.empty(frame.shape, order="F")
        values[:, numeric] = _floats(frame.iloc[:, numeric])
    levels = {}
    truths = [name for name, dtype in zip(names, frame.dtypes.tolist(), strict=True) if dtype.kind == "b"]
    notes: list[str] = []
    for position in np.flatnonzero(~numeric):
        name = names[position]
        coded = code_series(frame.iloc[:, position], f"column {quote(name)}", name_row)
        values[:, position] = coded.values
        notes.extend(coded.notes)
        if coded.is_truth:
            truths.append(name)
            notes.append(f"Read column {quote(name)} as 1 for true and 0 for false.")
        if coded.levels is not None:
            levels[name] = coded.levels
    return values, levels, truths, notes


def code_series(series: pd.Series, what: str, name_row: RowNamer) -> Coded:
    """Numbers as they are, a categorical in its own order of levels, and text by what it holds."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        codes = series.cat.codes.to_numpy()
        return Coded(np.where(codes < 0, np.nan, codes), tuple(map(label_text, series.cat.categories)))
    if is_numeric(series.dtype):
        return Coded(_floats(series), is_truth=series.dtype.kind == "b")
    if holds_times(series):
        raise InputError(
            f"There are dates or times in {what}. Turn them into numbers, drop the column, or make it "
            "categorical (in a file: --factor)."
        )
    return code_text(_cells(series, what, name_row), what, name_row)


def code_clusters(series: pd.Series, what: str, name_row: RowNamer) -> Coded:
    """Cluster labels of any type as codes."""
    if not isinstance(series.dtype, pd.CategoricalDtype) and series.dtype.kind in "OU":
        cells = ["" if absent else label_text(cell) for cell, absent in _with_missing(series)]
        return code_labels(cells, what, name_row)
    codes, _ = pd.factorize(series, sort=True)
    return Coded(np.where(codes < 0, np.nan, codes))


def _floats(data: pd.DataFrame | pd.Series, *, copy: bool = False) -> Floats:
    dtypes = set(data.dtypes.tolist()) if data.ndim == 2 else {data.dtype}
    if all(isinstance(dtype, np.dtype) for dtype in dtypes):
        return data.to_numpy(dtype=np.float64, copy=copy)
    return data.astype(np.float64).to_numpy(dtype=np.float64, copy=copy)


def _with_missing(series: pd.Series) -> list[tuple[Any, bool]]:
    return list(zip(series.tolist(), series.isna().tolist(), strict=True))


def _cells(series: pd.Series, what: str, name_row: RowNamer) -> list[str]:
    cells = []
    for row, (cell, absent) in enumerate(_with_missing(series)):
        if isinstance(cell, complex) or not pd.api.types.is_scalar(cell):
            raise InputError(f"{quote(cell)} in {name_row(row)} of {what} is not a real number or a label.")
        cells.append("" if absent else cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell))
    return cells
