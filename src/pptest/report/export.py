"""The coefficient table as a CSV file that a spreadsheet opens as text and numbers."""

from os import PathLike
from pathlib import Path

import pandas as pd

from pptest.errors import InputError
from pptest.writing import replacing

_FORMULA_STARTS = ("=", "+", "-", "@")


def as_cell(name: object) -> object:
    """An apostrophe in front keeps a spreadsheet from running a name as a formula."""
    if not isinstance(name, str):
        return name
    return f"'{name}" if name.lstrip().startswith(_FORMULA_STARTS) or name[:1] in ("\t", "\r") else name


def _escaped(table: pd.DataFrame) -> pd.DataFrame:
    """Every piece of text: the cells, the labels of both axes, and the axes' names."""
    table = table.rename(index=as_cell, columns=as_cell)
    table.index, table.columns = (axis.set_names(list(map(as_cell, axis.names))) for axis in table.axes)
    for position, dtype in enumerate(table.dtypes):
        if dtype.kind in "OU":
            table.isetitem(position, table.iloc[:, position].astype(object).map(as_cell))
    return table


def require_text_suffix(path: str | PathLike[str]) -> None:
    if Path(path).suffix.lower() in (".xlsx", ".xls", ".ods", ".parquet", ".gz", ".json", ".html"):
        raise InputError(f"A table is written as plain text, so {path} would mislead. End the name in .csv or .tsv.")


def write_table(table: pd.DataFrame, path: str | PathLike[str]) -> None:
    """Write `Fit.table()` as CSV, or with tabs if the name ends in .tsv.

    Args:
        table: from `Fit.table`, `Fit.marginal` or `Signals.to_frame`.
        path: the file to write.

    Examples:
        >>> pp.write_table(fit.table(), "table.csv")
        >>> pp.read_table("table.csv").frame.shape
        (30, 9)
    """
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"write_table takes fit.table() and then a path, not {type(table).__name__}.")
    require_text_suffix(path)
    with replacing(path) as handle:
        _escaped(table).to_csv(handle, sep="\t" if str(path).lower().endswith(".tsv") else ",")
