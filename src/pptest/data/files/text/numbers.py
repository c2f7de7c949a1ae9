"""The numbers in a grid, whichever decimal mark and thousands separators they use."""

from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pptest.arrays import Floats, Mask
from pptest.data.files.text.grid import FORMATTED, PLAIN, Grid, matches, to_floats
from pptest.errors import InputError
from pptest.messages import count, quote

_OTHER = {".": ",", ",": "."}
_NAME = {".": "point", ",": "comma"}
_SPACES = r"'’ \x{a0}\x{2009}\x{202f}"
# 1,234 or 1.234: a fraction by one convention, thousands by the other.
_EITHER = r"^[-+−]?[1-9][0-9]{0,2}[.,][0-9]{3}$"
_BLOCK = 500_000


def _pattern(mark: str) -> str:
    grouped = rf"[1-9][0-9]{{0,2}}([{_OTHER[mark]}{_SPACES}][0-9]{{3}})+"
    return rf"^[-+−]?(([0-9]+|{grouped})([{mark}][0-9]*)?|[{mark}][0-9]+)([eE][-+−]?[0-9]+)?$"


def read_numbers(grid: Grid, names: list[str], absent: Mask, decimal: str | None) -> tuple[Floats, list[str]]:
    """The value of each cell of the columns that are mostly numbers; NaN for any other cell.

    `absent` marks the cells that spell a missing value.
    """
    decimal = {"point": ".", "comma": ","}.get(decimal or "", decimal)
    if decimal not in (None, ".", ","):
        raise InputError(f"--decimal must be '.' or ',', not {quote(decimal)}.")
    # A few numbers among labels are labels, and say nothing about the decimal mark.
    numeric = grid.numeric
    numeric &= 4 * numeric.sum(axis=0) >= (grid.filled & ~absent).sum(axis=0)
    formatted = numeric & (grid.kind == FORMATTED)
    if decimal != "," and not formatted.any() and (decimal or grid.delimiter != ";"):
        return _values(grid, numeric, None), []

    typed = numeric & (grid.kind <= PLAIN)
    valid = {mark: _where(grid, typed, _pattern(mark)) for mark in ".,"}
    either = _where(grid, valid["."] & valid[","], _EITHER)
    mark = decimal or _likely_mark(grid, names, valid, either)
    foreign = typed & ~valid[mark] & valid[_OTHER[mark]]
    if foreign.any():
        raise InputError(
            f"{_first(grid, names, foreign)} has a decimal {_NAME[_OTHER[mark]]}, but the file is read with "
            f"decimal {_NAME[mark]}s. Correct the cell, or give --decimal (for labels, --factor)."
        )
    grouped = _where(grid, valid[mark], f"[{_OTHER[mark]}{_SPACES}]")
    if decimal is None:
        # One 1,234 among decimal points may be a slip for 1.234, unless its column plainly has thousands.
        _refuse_ambiguous(grid, names, grouped & either & ~(grouped & ~either).any(axis=0))
    notes = ["Numbers have decimal commas."] if mark == "," else []
    if grouped.any():
        n_grouped = count(int(grouped.sum()), "number")
        notes.append(f"Read thousands separators in {n_grouped}, such as {_first(grid, names, grouped)}.")
    values = _values(grid, valid[mark], mark)
    stored = numeric & ~typed
    return np.where(stored, _values(grid, stored, None), values) if stored.any() else values, notes


def rough_numbers(grid: Grid) -> Floats:
    """For judging rows, before it is known which columns are used, and so which faults matter."""
    for decimal in (None, ",", "."):
        with suppress(InputError):
            return read_numbers(grid, [""] * grid.kind.shape[1], ~grid.numeric, decimal)[0]
    return _values(grid, grid.kind >= PLAIN, None)


def _likely_mark(grid: Grid, names: list[str], valid: dict[str, Mask], either: Mask) -> str:
    points, commas = ((valid[mark] & ~valid[_OTHER[mark]]).sum() for mark in ".,")
    if not points and not commas:
        # With no other sign, 1.234 is a fraction, except between the semicolons of a decimal-comma locale.
        _refuse_ambiguous(grid, names, either if grid.delimiter == ";" else either & (grid.kind == FORMATTED))
    return "," if commas > points else "."


def _refuse_ambiguous(grid: Grid, names: list[str], cells: Mask) -> None:
    if cells.any():
        raise InputError(
            f"{_first(grid, names, cells)} could be a fraction or thousands. "
            "Say which is the decimal mark, with --decimal . or --decimal ,"
        )


def _first(grid: Grid, names: list[str], cells: Mask) -> str:
    row, column = divmod(int(cells.argmax()), cells.shape[1])
    return f"{quote(grid.text(row, column))} in {grid.line(row)} of column {quote(names[column])}"


def _row_blocks(grid: Grid) -> list[slice]:
    n_rows, n_columns = grid.kind.shape
    step = max(_BLOCK // max(n_columns, 1), 1)
    return [slice(start, start + step) for start in range(0, n_rows, step)]


def _where(grid: Grid, among: Mask, pattern: str) -> Mask:
    found = np.zeros(among.shape, dtype=bool)
    for rows in _row_blocks(grid):
        found[rows][among[rows]] = matches(grid.raw(grid.position[rows][among[rows]]), pattern)
    return found


def _values(grid: Grid, among: Mask, mark: str | None) -> Floats:
    values = np.full(among.shape, np.nan)
    for rows in _row_blocks(grid):
        cells = grid.raw(grid.position[rows][among[rows]])
        values[rows][among[rows]] = to_floats(cells if mark is None else _plain(cells, mark))
    return values


def _plain(cells: pa.ChunkedArray, mark: str) -> pa.ChunkedArray:
    cells = pc.replace_substring_regex(cells, f"[{_OTHER[mark]}{_SPACES}]", "")
    return pc.replace_substring(pc.replace_substring(cells, mark, "."), "−", "-")
