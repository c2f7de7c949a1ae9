"""`read_table`: a file as a frame, with an account of how it was read."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pptest import limits
from pptest.arrays import Indices
from pptest.data.cells import missing_spellings, parse_number
from pptest.data.columns import shorten
from pptest.data.files.contents import Contents
from pptest.data.files.delimited import read_delimited
from pptest.data.files.source import Source, read_bytes, source_name
from pptest.data.files.text_contents import TextContents
from pptest.data.names import NameMatcher, as_list, is_position, repeated
from pptest.errors import InputError
from pptest.messages import quote, quote_few

_WORKBOOK_MAGIC = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


@dataclass(frozen=True, eq=False)
class Table:
    """A file's data, with its row names as the index, and what was detected, skipped or recoded."""

    frame: pd.DataFrame
    notes: tuple[str, ...]


def read_table(
    source: Source,
    *,
    transpose: bool = False,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    id_column: str | None = None,
    factors: Sequence[str] = (),
    skip_lines: Collection[int] = (),
) -> Table:
    """Read delimited text, a workbook or Parquet, plain or compressed. The contents tell which.

    Args:
        source: a path, or "-" for standard input.
        transpose: the variables are in rows, named by the first column, and the samples in columns.
        sheet: a workbook's sheet, by name or by number from 1.
        encoding: the text encoding of a file with no byte-order mark.
        delimiter: one character, "tab" or "space".
        decimal: "." or ",".
        id_column: the column that names the rows; with `transpose`, the one that names the variables.
        factors: columns that hold labels, whatever they look like.
        skip_lines: lines or sheet rows to leave out, counted from 1.
    """
    contents = open_contents(
        source,
        transpose=transpose,
        sheet=sheet,
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        id_column=id_column,
        skip_lines=skip_lines,
    )
    matcher = NameMatcher(contents.names)
    id_name = matcher.require(id_column, "--id") if id_column is not None and not transpose else None
    frame, notes = typed_frame(
        contents,
        np.arange(contents.n_rows),
        [name for name in contents.names if name != id_name],
        factors={matcher.require(name, "--factor") for name in as_list(factors)},
    )
    labels = row_ids(contents, id_name) if id_name else contents.row_names
    if labels is not None:
        frame.index = pd.Index(labels, name=id_name)
    return Table(frame, (*reading_notes(contents, id_name), *notes))


def open_contents(
    source: Source,
    *,
    transpose: bool = False,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    id_column: str | None = None,
    skip_lines: Collection[int] = (),
) -> Contents:
    name, data = source_name(source), read_bytes(source)
    skipped = as_list(skip_lines)
    if not all(is_position(line) and line > 0 for line in skipped):
        raise InputError(f"--skip-line takes line numbers from 1, not {quote_few(skipped)}.")
    is_workbook = data.startswith(_WORKBOOK_MAGIC)
    if sheet is not None and not is_workbook:
        raise InputError(f"--sheet was given, but {name} is not a workbook.")
    contents: Contents
    if data.startswith(b"PAR1") and (data.endswith(b"PAR1") or b"\x00" in data[:1000]):
        from pptest.data.files.parquet import ParquetContents

        if skipped:
            raise InputError(f"--skip-line was given, but {name} is a Parquet file, which has no lines.")
        contents = ParquetContents(data, name, transpose=transpose, id_column=id_column)
    else:
        if is_workbook:
            from pptest.data.files.workbook import read_workbook

            grid, notes = read_workbook(data, name, sheet=sheet, skip_lines=set(skipped))
        else:
            grid, notes = read_delimited(data, name, encoding=encoding, delimiter=delimiter, skip_lines=skipped)
        del data
        if skipped:
            notes.append(f"Skipped as asked: line {', '.join(map(str, sorted(skipped)))}.")
        contents = TextContents(grid, notes, transpose=transpose, decimal=decimal, id_column=id_column)
    limits.require_shape(contents.n_rows, len(contents.names), name)
    return contents


def reading_notes(contents: Contents, id_name: str | None) -> list[str]:
    n_columns = len(contents.names) - (id_name is not None)
    notes = [f"Read {contents.n_rows:,} rows × {n_columns:,} columns from {contents.name}.", *contents.notes]
    return [*notes, f"Took column {quote(id_name)} as row names, not as data."] if id_name else notes


def row_ids(contents: Contents, id_name: str | None) -> list[str]:
    """A column, or else the row names, checked to name each row once."""
    ids = contents.texts(id_name) if id_name else contents.row_names or []
    if "" in ids:
        raise InputError(f"The id is missing in {contents.place(ids.index(''))} of {contents.name}.")
    if duplicates := repeated(ids):
        raise InputError(
            f"The ids {quote_few(duplicates)} name more than one row of {contents.name}. "
            "Each row needs its own; a column that groups rows is given as --clusters."
        )
    return ids


def typed_frame(
    contents: Contents,
    rows: Indices,
    names: Sequence[str],
    *,
    factors: Collection[str] = (),
    verbatim: Collection[str] = (),
) -> tuple[pd.DataFrame, list[str]]:
    """The frame of these rows and columns, with `factors` as categoricals and `verbatim` as text."""
    labels = [name for name in names if name in factors or name in verbatim]
    frame, notes = contents.frame(rows, [name for name in names if name not in labels])
    columns = {}
    for name in labels:
        every = contents.texts(name)
        cells = [every[row] for row in rows]
        if name in factors:
            absent = missing_spellings(cells)
            if spelled := sorted(absent - {""}):
                notes.append(f"Read {quote_few(spelled)} in column {quote(name)} as missing.")
            levels = sorted(set(cells) - absent, key=_level_order)
            columns[name] = pd.Categorical([None if cell in absent else cell for cell in cells], levels)
        else:
            columns[name] = pd.Series(cells, dtype=object)
    if columns:
        frame = pd.concat([frame, pd.DataFrame(columns)], axis=1)[list(names)]
    return frame, shorten(notes, "columns had cells read as missing")


def _level_order(level: str) -> tuple[bool, float, str, str]:
    number = parse_number(level)
    return number is None, number or 0.0, level.casefold(), level
