"""The cells of one sheet of an Excel or OpenDocument workbook."""

import io
import zipfile
from collections.abc import Collection
from typing import Any

import numpy as np
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

from pptest import limits
from pptest.data.files.grid import Grid, build_grid
from pptest.errors import InputError
from pptest.messages import quote, quote_few
from pptest.patterns import fold

# A cell as a Python object, and as its copy in text.
_BYTES_PER_CELL = 100


def read_workbook(
    data: bytes, name: str, *, sheet: str | int | None, skip_lines: Collection[int]
) -> tuple[Grid, list[str]]:
    try:
        if data.startswith(b"PK"):
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                size = sum(member.file_size for member in archive.infolist())
            limits.require_file_size(size, f"{name}, once expanded,")
            limits.require_memory(2 * size, f"Reading {name}")
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        titles = [entry.name for entry in book.sheets_metadata if entry.typ == SheetTypeEnum.WorkSheet]
        chosen = _only_table(book, titles, name) if sheet is None else _named(book, titles, sheet, name)
        limits.require_shape(chosen.height, chosen.width, name)
        limits.require_memory(_BYTES_PER_CELL * chosen.height * chosen.width, f"Reading {name}")
        rows = chosen.to_python(skip_empty_area=False)
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{name} cannot be opened as a workbook ({error}). "
            "If it is a zip archive, unpack it; if it has a password, save it without one."
        ) from error
    kept = [(line, row) for line, row in enumerate(rows, 1) if line not in skip_lines]
    stored = np.array([type(cell) in (int, float) for _, row in kept for cell in row], dtype=bool)
    records = ((line, [_text(cell) for cell in row]) for line, row in kept)
    notes = [f"Read sheet {quote(chosen.name)} of {quote_few(titles)}."] if len(titles) > 1 else []
    return build_grid(records, name, stored_as_number=stored), notes


def _text(cell: object) -> str:
    return repr(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)


def _named(book: Any, titles: list[str], sheet: str | int, name: str) -> Any:
    matches = [title for title in titles if fold(title) == fold(str(sheet))]
    if not matches and str(sheet).isdecimal() and 1 <= int(sheet) <= len(titles):
        matches = [titles[int(sheet) - 1]]
    if not matches:
        raise InputError(f"{name} has no sheet {quote(sheet)}. Its sheets are {quote_few(titles)}.")
    return book.get_sheet_by_name(matches[0])


def _only_table(book: Any, titles: list[str], name: str) -> Any:
    """The one sheet that is large enough to hold the data, whichever way round they lie."""
    used = [sheet for sheet in map(book.get_sheet_by_name, titles) if sheet.height]
    if not used:
        raise InputError(f"{name} is empty.")
    large = [s for s in used if min(s.height, s.width) > 1 and max(s.height, s.width) > limits.MIN_ROWS]
    candidates = large or used
    if len(candidates) > 1:
        raise InputError(
            f"{name} has several sheets that could hold the data: "
            f"{quote_few([sheet.name for sheet in candidates])}. Choose one with --sheet."
        )
    return candidates[0]
