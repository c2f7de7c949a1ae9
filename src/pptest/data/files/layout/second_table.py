"""A second table below the first, whose rows would otherwise be stacked under it."""

import numpy as np

from pptest.arrays import Mask
from pptest.data.files.layout.lines import is_wordy
from pptest.data.files.text.grid import TEXT, Grid
from pptest.errors import InputError


def refuse_second_table(grid: Grid, header: int, of_numbers: Mask, kept: Mask) -> None:
    """Its header repeats the first one; or it has words in place of numbers, and follows a gap or a title."""
    has_numbers, counts = np.count_nonzero(grid.numeric, axis=1) > 0, grid.filled.sum(axis=1)
    like_header = (grid.kind == grid.kind[header]).all(axis=1) & (grid.kind[header] == TEXT).any()
    rows = np.arange(len(counts))
    for row in np.flatnonzero((rows > header + 2) & (rows < len(rows) - 1) & (counts > 1) & ~kept).tolist():
        if has_numbers[row] and not (like_header[row] and grid.lines[row] > grid.lines[row - 1] + 1):
            continue
        start = row
        while counts[start - 1] == 1 and not has_numbers[start - 1] and start > header + 2:
            start -= 1
        is_apart = start < row or grid.lines[row] > grid.lines[row - 1] + 1
        is_repeat = like_header[row] and has_numbers[row + 1] and grid.texts(row) == grid.texts(header)
        if is_repeat or (is_apart and has_numbers[row + 1] and is_wordy(grid, row, of_numbers)):
            line = grid.lines[start]
            same = f"--skip-line {line}" if is_repeat and not is_apart else f"--keep-line {grid.lines[row]}"
            joining = "" if is_repeat and is_apart else f" If it goes on with the same table, give {same}."
            raise InputError(
                f"A second table starts on {grid.line(start)} of {grid.name}. Read the first with --skip-line {line}-, "
                f"or the second with --skip-line 1-{line - 1}.{joining}"
            )
