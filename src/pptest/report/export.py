"""A table as a file, in the format that its name promises. Users' text stays text in each."""

import io
import re
from collections.abc import Callable
from functools import partial
from html import escape

import numpy as np
import pandas as pd

from pptest.checks import require_count
from pptest.errors import InputError
from pptest.fits.base import BaseFit
from pptest.inference.estimates import Estimates
from pptest.report.latex import ANY_LETTER, as_latex
from pptest.results.layout import Passage, in_words, number, table as html_table
from pptest.writing import OutputPath, replacing, require_suffix, visible

# The entry of a table's `attrs` that names the row above which LaTeX draws a rule.
RULE_BEFORE = "rule before"
_FOR_READERS = (".tex", ".md", ".html")
_FORMULA_STARTS = ("=", "+", "-", "@")
_SHEET_ROWS, _SHEET_COLUMNS = 1_048_575, 16_384
_NEGATIVE_NUMBER = re.compile(r"-\d[\d,]*(\.\d+)?(e[-+]\d+)?")
_RULES = (
    "table{border-collapse:collapse;border-block:1.5px solid}thead{border-bottom:1px solid}"
    "th,td{padding:.2em .7em;text-align:right;white-space:nowrap}tr>:first-child{text-align:left}"
)
_MARKDOWN_SIGNS = re.compile(r"[\\`*_\[\]|~$]")


def _with_texts(table: pd.DataFrame, change: Callable[[str], str]) -> pd.DataFrame:
    """With every piece of text changed: the cells, the labels of both axes, and the axes' names."""

    def changed(cell: object) -> object:
        return change(cell) if isinstance(cell, str) else cell

    table = table.rename(index=changed, columns=changed)
    table.index, table.columns = (axis.set_names(list(map(changed, axis.names))) for axis in table.axes)
    for position, dtype in enumerate(table.dtypes):
        if dtype.kind in "OU":
            table.isetitem(position, table.iloc[:, position].astype(object).map(changed))
    return table


def _no_formula(text: str) -> str:
    """An apostrophe in front keeps a spreadsheet from running a name."""
    if _NEGATIVE_NUMBER.fullmatch(text):
        return text
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) or text[:1] in ("\t", "\r") else text


def _delimited(delimiter: str, table: pd.DataFrame) -> bytes:
    return _with_texts(table, _no_formula).to_csv(sep=delimiter).encode(errors="backslashreplace")


def _workbook(table: pd.DataFrame) -> bytes:
    rows, columns = len(table) + table.columns.nlevels, table.shape[1] + table.index.nlevels
    if rows > _SHEET_ROWS or columns > _SHEET_COLUMNS:
        raise InputError(
            f"A sheet holds {_SHEET_ROWS:,} rows and {_SHEET_COLUMNS:,} columns. Write this table as .csv."
        )
    buffer = io.BytesIO()
    with pd.ExcelWriter(buffer, engine="openpyxl") as writer:
        _with_texts(table, visible).to_excel(writer, sheet_name="table", merge_cells=False)
        # openpyxl takes text that starts with = for a formula, and "#N/A" for an error.
        for cell in (cell for row in writer.sheets["table"].iter_rows() for cell in row):
            if cell.data_type in ("f", "e"):
                cell.data_type, cell.quotePrefix = "s", True
    return buffer.getvalue()


def _shown(cell: object) -> str:
    if isinstance(cell, tuple | list):
        return ", ".join(map(_shown, cell))
    if cell is None or cell is pd.NA or cell != cell:
        return ""
    return number(cell).replace("inf", "∞") if isinstance(cell, float) else visible(str(cell))


def _page_rows(table: pd.DataFrame) -> list[list[str]]:
    """The header and the rows, as a reader sees them."""
    rows = [(table.index.names if any(table.index.names) else None, *table.columns), *table.itertuples(name=None)]
    return [list(map(_shown, row)) for row in rows]


def _latex(table: pd.DataFrame) -> bytes:
    header, *rows = (" & ".join(map(as_latex, row)) + r" \\" for row in _page_rows(table))
    if ruled := [k for k, name in enumerate(table.index) if name == table.attrs.get(RULE_BEFORE, ...)]:
        rows.insert(ruled[-1], r"\hline")
    start = rf"\begin{{tabular}}{{l{'r' * table.shape[1]}}}"
    text = "\n".join([start, r"\hline", header, r"\hline", *rows, r"\hline", r"\end{tabular}", ""])
    return (f"{ANY_LETTER}%\n{text}" if r"\anyletter{" in text else text).encode()


def _markdown(table: pd.DataFrame) -> bytes:
    def line(row: list[str]) -> str:
        cells = (_MARKDOWN_SIGNS.sub(r"\\\g<0>", escape(cell, quote=False)) for cell in row)
        return f"| {' | '.join(cells)} |\n"

    header, *rows = _page_rows(table)
    return "".join(map(line, [header, [":--", *["--:"] * table.shape[1]], *rows])).encode()


def _html(table: pd.DataFrame) -> bytes:
    head = f'<!DOCTYPE html><meta charset="utf-8"><title>Table</title><style>{_RULES}</style>'
    return f"{head}\n{html_table(_page_rows(table))}\n".encode()


TABLE_FORMATS: dict[str, Callable[[pd.DataFrame], bytes]] = {
    ".csv": partial(_delimited, ","),
    ".txt": partial(_delimited, ","),
    ".tsv": partial(_delimited, "\t"),
    ".xlsx": _workbook,
    ".tex": _latex,
    ".md": _markdown,
    ".html": _html,
}


def _as_printed(passage: Passage) -> pd.DataFrame:
    """With its names in words, and not as they would be typed."""
    (label, *header), *rows = passage.rows
    names = [re.sub(r"^`(.*)`$", lambda typed: typed[1].replace("``", "`"), row[0], flags=re.DOTALL) for row in rows]
    return pd.DataFrame([row[1:] for row in rows], pd.Index(map(in_words, names), name=label), header)


def _with_ratios(table: pd.DataFrame, subject: BaseFit | Estimates) -> pd.DataFrame:
    name = "low" in table and (subject.coefficients() if isinstance(subject, BaseFit) else subject).ratio_name
    if not name:
        return table
    with np.errstate(over="ignore"):
        ratios = np.exp(table[["estimate", "low", "high"]])
    return table.join(ratios.set_axis([name, f"{name}, low", f"{name}, high"], axis=1))


def as_written(
    table: pd.DataFrame, subject: BaseFit | Estimates, printed: Callable[[], Passage], path: OutputPath
) -> pd.DataFrame:
    """A file for readers has the `subject`'s table as it is `printed`. A workbook has ratios beside logarithms."""
    suffix = require_suffix(path, TABLE_FORMATS, "A table")
    if suffix in _FOR_READERS and (passage := printed()).rows:
        return _as_printed(passage).rename(columns={"estimate": getattr(subject, "what", "estimate")})
    return _with_ratios(table, subject) if suffix == ".xlsx" else table


def write_table(table: pd.DataFrame | BaseFit | Estimates, path: OutputPath, *, top: int = 0) -> None:
    """Write a table as CSV, TSV, Excel, LaTeX, Markdown or HTML, by the suffix of `path`.

    The first three keep every digit, and the others show four. In those, a fit or `Estimates` is written as it is
    printed, with headings in words, whole intervals, and any odds or hazard ratios. A frame is written as it is.

    Args:
        table: a fit, `Estimates`, or a frame from `Fit.table`, `Fit.marginal`, `Signals.to_frame` or `compare`.
        path: the file to write. It ends in .csv, .tsv, .xlsx, .tex, .md or .html. With .txt or no suffix, it is CSV.
        top: of a fit or `Estimates` in the last three formats, how many of the leading rows; 0 for all.

    Examples:
        >>> pp.write_table(fit, "table.tex", top=5)
        >>> pp.write_table(fit.table(), "table.csv")
        >>> pp.read_table("table.csv").frame.shape
        (30, 9)
    """
    require_count("top", top, 0)
    if top and (isinstance(table, pd.DataFrame) or require_suffix(path, TABLE_FORMATS, "A table") not in _FOR_READERS):
        raise InputError("top= is for a fit or Estimates, as .tex, .md or .html. Of a frame, choose the rows yourself.")
    if isinstance(table, BaseFit | Estimates):
        rows = table.table()
        table = as_written(rows, table, partial(table.table_passage, rows, top, 0.05), path)
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"write_table takes a fit, Estimates or a frame, and then a path, not {type(table).__name__}.")
    content = TABLE_FORMATS[require_suffix(path, TABLE_FORMATS, "A table") or ".csv"](table)
    with replacing(path) as handle:
        handle.write(content)
