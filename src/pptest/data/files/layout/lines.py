"""Whether a line of a grid is data, or names the columns."""

import re

import numpy as np

from pptest.arrays import Mask
from pptest.data.files.text.grid import TEXT, Grid
from pptest.data.inputs.cells import MISSING_AMONG_NUMBERS, parse_number


def column_kinds(grid: Grid) -> tuple[Mask, Mask]:
    """By the lower half of the grid: which columns are mostly filled, and which hold mostly numbers."""
    lower = grid.take(slice(len(grid.lines) // 2, None))
    filled = lower.filled.sum(axis=0)
    return 2 * filled >= len(lower.lines), 2 * lower.numeric.sum(axis=0) > filled


def has_digit(text: str) -> bool:
    return re.search(r"\d", text) is not None


def is_wordy(grid: Grid, row: int, of_numbers: Mask) -> bool:
    """Whether a row has words, and no numbers, where the others have numbers."""
    kinds = grid.kind[row, of_numbers]
    if not (kinds == TEXT).any() or (kinds > TEXT).any():
        return False
    cells = grid.texts(row)
    return any(cells[j].casefold() not in MISSING_AMONG_NUMBERS for j in np.flatnonzero(of_numbers))


def is_data(grid: Grid, row: int, of_numbers: Mask) -> bool:
    """Whether a line reads as a row of data. Wavelengths and sample numbers can still be names."""
    cells = grid.texts(row)
    if len(cells) > 3 and any(cells == ["", *map(str, range(first, first + len(cells) - 1))] for first in (0, 1)):
        return False  # A frame's row numbers, transposed.
    heads = [cells[j] for j in np.flatnonzero(of_numbers)]
    kinds = grid.kind[row, of_numbers]
    if not (kinds > TEXT).any():
        return False
    if any(k == TEXT and h.casefold() not in MISSING_AMONG_NUMBERS for k, h in zip(kinds, heads, strict=True)):
        return False
    labels = np.flatnonzero(~of_numbers & (grid.kind[row] == TEXT))
    if any(cells[j] in grid.texts(slice(row + 1, None), int(j)) for j in labels[:20]):
        return True
    heads = heads if heads[0] else heads[1:]
    numbers = np.array([parse_number(head.replace(",", ".")) for head in heads], dtype=float)
    if len(set(heads)) < len(heads) or np.isnan(numbers).any() or len(heads) < 3:
        return True
    steps = np.diff(numbers)
    in_order = (steps > 0).all() or (steps < 0).all()
    has_corner = len(labels) > 0 or not cells[0]
    return not (has_corner and (in_order or all(head.isdecimal() for head in heads)))
