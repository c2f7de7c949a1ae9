"""The coefficient table as a CSV file that a spreadsheet opens as text and numbers."""

from os import PathLike
from pathlib import Path

import pandas as pd

from pptest.errors import InputError
from pptest.writing import replacing

_FORMULA_STARTS = ("=", "+", "-", "@")


def as_cell(name: str) -> str:
    """An apostrophe in front keeps a spreadsheet from running a name as a formula."""
    return f"'{name}" if name.lstrip().startswith(_FORMULA_STARTS) or name[:1] in ("\t", "\r") else name


def require_text_suffix(path: str | PathLike[str]) -> None:
    if Path(path).suffix.lower() in (".xlsx", ".xls", ".ods", ".parquet", ".gz", ".json", ".html"):
        raise InputError(f"A table is written as plain text, so {path} would mislead. End the name in .csv or .tsv.")


def write_table(table: pd.DataFrame, path: str | PathLike[str]) -> None:
    """Write `Fit.table()` as CSV, or with tabs if the name ends in .tsv."""
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"write_table takes fit.table() and then a path, not {type(table).__name__}.")
    require_text_suffix(path)
    with replacing(path) as handle:
        table.rename(index=as_cell).to_csv(handle, sep="\t" if str(path).lower().endswith(".tsv") else ",")
