"""The cells of one sheet of an Excel or OpenDocument workbook."""

import io
import zipfile
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from pptest import limits
from pptest.data.files.formats.sheet_scan import scan_sheet
from pptest.data.files.formats.typed import chosen_part
from pptest.data.files.text.grid import Grid, build_grid
from pptest.data.files.text.line_ranges import LineRanges
from pptest.errors import InputError, PPTestError
from pptest.messages import quote, quote_few

# A cell as a Python object, and as its copy in text.
_BYTES_PER_CELL = 100


@dataclass(frozen=True)
class _Sheet:
    cells: Any
    errors: dict[tuple[int, int], str]


def read_workbook(data: bytes, name: str, *, sheet: str | int | None, skip_lines: LineRanges) -> tuple[Grid, list[str]]:
    try:
        chosen, notes = _choose(data, name, sheet)
        rows = chosen.cells.to_python(skip_empty_area=True)
        top, left = chosen.cells.start or (0, 0)
        for (row, column), error in chosen.errors.items():
            rows[row - top][column - left] = error
    except (PPTestError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in calamine is not an Exception.
        raise InputError(
            f"{name} cannot be opened as a workbook ({error}). "
            "If it is a zip archive, unpack it; if it has a password, save it without one."
        ) from error
    kept = [(line, row) for line, row in enumerate(rows, top + 1) if line not in skip_lines]
    stored = np.array([type(cell) in (int, float) for _, row in kept for cell in row], dtype=bool)
    grid = build_grid(((line, [_text(cell) for cell in row]) for line, row in kept), name, stored_as_number=stored)
    return replace(grid, places=grid.places + left), notes


def _text(cell: object) -> str:
    return repr(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)


def _choose(data: bytes, name: str, sheet: str | int | None) -> tuple[_Sheet, list[str]]:
    """A hidden sheet has no number, and is read only by its name."""
    archive = zipfile.ZipFile(io.BytesIO(data)) if data.startswith(b"PK") else None
    if archive is not None:
        size = sum(member.file_size for member in archive.infolist())
        limits.require_file_size(size, f"{name}, once expanded,")
        limits.require_memory(2 * size, f"Reading {name}")
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    sheets = [entry for entry in book.sheets_metadata if entry.typ == SheetTypeEnum.WorkSheet]
    titles = [entry.name for entry in sheets if entry.visible == SheetVisibleEnum.Visible]
    hidden = [entry.name for entry in sheets if entry.name not in titles]

    def load(title: str) -> _Sheet:
        # calamine fills the whole rectangle at once, and aborts if there is no memory for it.
        scan = scan_sheet(archive, title) if archive is not None else None
        if scan is not None:
            _require_room(scan, f"Sheet {quote(title)} of {name}, from its first cell to its last,")
        cells = book.get_sheet_by_name(title)
        _require_room(cells, name)
        return _Sheet(cells, scan.errors if scan else {})

    if sheet is None:
        chosen = _only_table(list(map(load, titles)), name)
    else:
        chosen = load(str(sheet) if sheet in hidden else chosen_part(titles, sheet, name, "sheet"))
    notes = [f"Read sheet {quote(chosen.cells.name)} of {quote_few(titles)}."] if len(sheets) > 1 else []
    return chosen, [*notes, f"These sheets are hidden: {quote_few(hidden)}."] if hidden else notes


def _require_room(area: Any, what: str) -> None:
    limits.require_shape(area.height, area.width, what)
    limits.require_memory(_BYTES_PER_CELL * area.height * area.width, what)


def _only_table(sheets: list[_Sheet], name: str) -> _Sheet:
    """The one sheet that is large enough to hold the data, whichever way round they lie."""
    sizes = [(sheet, sorted((sheet.cells.height, sheet.cells.width))) for sheet in sheets if sheet.cells.height]
    if not sizes:
        raise InputError(f"{name} is empty.")
    large = [sheet for sheet, (short, long) in sizes if short > 1 and long > limits.MIN_ROWS]
    candidates = large or [sheet for sheet, _ in sizes]
    if len(candidates) > 1:
        raise InputError(
            f"{name} has several sheets that could hold the data: "
            f"{quote_few([sheet.cells.name for sheet in candidates])}. Choose one with --sheet."
        )
    return candidates[0]
