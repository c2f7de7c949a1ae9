"""Lines that start with # or !: comments, facts about the columns, or a header written as a comment."""

import re
from dataclasses import dataclass

import numpy as np

from pptest.arrays import Indices, Mask
from pptest.data.files.layout.lines import column_kinds, has_digit, is_data, is_wordy
from pptest.data.files.text.grid import TEXT, Grid, matches

_MARKED = r"^[#!]"
_SPREADSHEET_VALUE = r"^#(N/?A|DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!)$"
_DIRECTIVE = re.compile(r"#\w+:\w+")
_TYPES = frozenset({"", "string", "number", "boolean", "numeric", "categorical", "integer", "float", "text"})
_FEWEST_PLAIN_LINES = 3
_COMPARED = 50


@dataclass(frozen=True)
class Comments:
    """Rows of a grid: `skipped` are no part of the table, and `doubtful` are marked but read as data."""

    skipped: Mask
    doubtful: Indices


def find_comments(grid: Grid) -> Comments:
    firsts = grid.raw(grid.position[:, 0])
    marked = matches(firsts, _MARKED) & ~matches(firsts, _SPREADSHEET_VALUE)
    counts = grid.filled.sum(axis=1)
    if not marked.any() or np.count_nonzero(~marked) < _FEWEST_PLAIN_LINES:
        # If nearly every line is marked, the marks belong to ids such as #12.
        return Comments(marked & (counts == 1) & (counts.max() > 1), np.empty(0, dtype=np.intp))
    occupied, of_numbers = column_kinds(grid.take(~marked))
    first = int((~marked & (2 * counts > occupied.sum())).argmax())
    skipped = marked.copy()
    wide = [row for row in range(first) if marked[row] and counts[row] >= occupied.sum() and _could_name(grid, row)]
    header = first
    if wide and not _names_columns(grid, first, ~marked, of_numbers, len(wide)):
        header = wide[-1]
        skipped[header] = False
    below = np.flatnonzero(marked & (2 * counts > occupied.sum()) & (counts > 1))
    width = np.bincount(grid.lengths[~marked]).argmax()
    for row in below[(below > header) & (grid.lengths[below] == width)].tolist():
        has_numbers = (grid.kind[row, of_numbers] > TEXT).any() if of_numbers.any() else row > first + 1
        skipped[row] = not has_numbers or not _could_be_data(grid, row)
    doubtful = np.flatnonzero(marked & ~skipped)
    doubtful = doubtful[doubtful > header]
    return Comments(skipped, doubtful if 4 * len(doubtful) < len(counts) else doubtful[:0])


def _could_be_data(grid: Grid, row: int) -> bool:
    cells = grid.texts(row, slice(0, _COMPARED))
    return not _DIRECTIVE.fullmatch(cells[0]) and not {cell.lstrip("#").casefold() for cell in cells[1:]} <= _TYPES


def _could_name(grid: Grid, row: int) -> bool:
    cells = list(filter(None, grid.texts(row, slice(0, _COMPARED))))
    return cells[0].startswith("#") and _could_be_data(grid, row) and 2 * len(set(cells)) > len(cells)


def _names_columns(grid: Grid, row: int, plain: Mask, of_numbers: Mask, n_wide_comments: int) -> bool:
    """Whether the first plain line is the header, rather than a comment above it."""
    if is_wordy(grid, row, of_numbers):
        return True
    if (grid.kind[row, of_numbers] > TEXT).any():
        return not is_data(grid, row, of_numbers)
    rest = grid.take(plain & (np.arange(len(plain)) > row), slice(0, _COMPARED))
    columns = [(cell, rest.texts(slice(None), j)) for j, cell in enumerate(grid.texts(row, slice(0, _COMPARED)))]
    if any(cell and cell in others for cell, others in columns):
        return False
    numbered = [has_digit(cell) for cell, others in columns if all(map(has_digit, others))]
    return not all(numbered) if numbered else n_wide_comments > 1
