"""The coefficient table as a CSV file that a spreadsheet opens as text and numbers."""

from os import PathLike

import pandas as pd

from pptest.writing import replacing

_FORMULA_STARTS = ("=", "+", "-", "@")


def as_cell(name: str) -> str:
    """An apostrophe in front keeps a spreadsheet from running a name as a formula."""
    return f"'{name}" if name.lstrip().startswith(_FORMULA_STARTS) or name[:1] in ("\t", "\r") else name


def write_table(table: pd.DataFrame, path: str | PathLike[str]) -> None:
    """Write `Fit.table()` as CSV, or with tabs if the name ends in .tsv."""
    with replacing(path) as handle:
        table.rename(index=as_cell).to_csv(handle, sep="\t" if str(path).lower().endswith(".tsv") else ",")
