"""Where the table is in a text file or a sheet: its header, its body, and the titles and comments around them."""

import re

import numpy as np

from pptest.arrays import Mask
from pptest.data.files.grid import ALL, TEXT, has_digit
from pptest.data.files.options import FileOptions
from pptest.data.files.text_grid import TextGrid
from pptest.data.inputs.cells import MISSING_AMONG_NUMBERS, parse_number
from pptest.data.inputs.names import repeated
from pptest.errors import InputError
from pptest.messages import SHOWN, count, first_few, quote

_SPREADSHEET_VALUE = r"^#(N/?A|DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!)$"
_DIRECTIVE = re.compile(r"#\w+:\w+")
_TYPES = frozenset({"", "string", "number", "boolean", "numeric", "categorical", "integer", "float", "text"})
_FEWEST_PLAIN_LINES = 3
_FIRST_CELLS = slice(50)


def find_layout(grid: TextGrid, options: FileOptions, notes: list[str]) -> tuple[list[str], TextGrid, TextGrid]:
    """The columns' names, the body, and the comments above it that have a cell for each column. `notes` grows.

    Only the first name may be empty: that column then holds row names.
    """
    grid = _without_empty_rows(grid, notes)
    grid, comments = _split_off_comments(grid, options, notes)
    if len(grid) < 2:
        raise InputError(f"{grid.name} has only one line, so no rows of data.")
    table = _Lines(grid)
    header, is_short = table.find_header() if options.header is None else table.stated_header(options.header)
    if header >= 0:
        table.refuse_second_table(header, _stated(grid, options))
    names = table.names(header, is_short)

    is_below = np.arange(len(grid)) > header
    in_body = is_below & (_stated(grid, options) | ~table.prose())
    if options.transpose:
        _refuse_sparse_variable(grid, np.flatnonzero(is_below & ~in_body).tolist())
    if outside := [row for row in np.flatnonzero(~in_body).tolist() if row != header]:
        listed = (f"{grid.line(row)} ({grid.summary(row)})" for row in outside)
        notes.append(f"Skipped as not part of the table: {first_few(listed, len(outside))}.")
    if options.header is None:
        table.refuse_rival_header(header)
    if not in_body.any():
        raise InputError(f"{grid.name} has a header but no rows of data.")
    # A slice copies nothing.
    body = grid.take(slice(header + 1, None) if in_body[header + 1 :].all() else in_body)
    _require_even_lines(body, names)

    # Where the variables are in rows, the first may well be a class. With one column of numbers, a word is a slip.
    may_be_words = (options.transpose and body.filled[0, 0]) or body.lines[0] in options.kept
    if not may_be_words and table.of_numbers.sum() > 1 and table.is_wordy(int(in_body.argmax())):
        raise InputError(
            f"{_cite(body, 0)} has no numbers: it looks like units or a second header, below {grid.line(header)}. "
            "Leave out the line that is not data with --skip-line, or choose the one with the names by --header."
        )
    if is_short and repeated(body.texts(ALL, 0)):
        raise InputError(
            f"The header on {grid.line(header)} of {grid.name} has one name too few, and the first column "
            "repeats values, so it does not hold row names. Add the name that is missing."
        )

    wanted = _wanted_columns(body, names, options, notes)
    if options.transpose and options.header:
        names[1:] = [name or f"column {place}" for name, place in zip(names[1:], body.places[1:], strict=True)]
    if not wanted.all():
        body, names = body.take(ALL, wanted), [names[j] for j in np.flatnonzero(wanted)]
    _require_names(body, names, grid.lines[header], options)
    is_above = (comments.lines < body.lines[0]) & (comments.lengths == body.lengths[0])
    return names, body, comments.take(is_above, wanted)


class _Lines:
    """The lines of a grid, judged against the lower half of the `plain` ones, which is taken to be data.

    Attributes:
        counts: how many cells of each line are filled.
        width: how many cells a line of data has.
        occupied: the columns that are mostly filled.
        of_numbers: the columns that hold mostly numbers.
    """

    def __init__(self, grid: TextGrid, plain: TextGrid | None = None) -> None:
        plain = grid if plain is None else plain
        lower = plain.take(slice(len(plain) // 2, None))
        n_filled = lower.filled.sum(axis=0)
        self.grid, self.counts, self.width = grid, grid.filled.sum(axis=1), _commonest_length(lower)
        self.occupied, self.of_numbers = 2 * n_filled >= len(lower), 2 * lower.numeric.sum(axis=0) > n_filled
        self.n_columns = int(self.occupied.sum())

    def has_numbers(self, row: int) -> bool:
        """Where the data have them."""
        return bool((self.grid.kind[row, self.of_numbers] > TEXT).any())

    def has_words(self, row: int) -> bool:
        """Where the data have numbers. NA is no word."""
        cells, columns = self.grid.texts(row), np.flatnonzero(self.of_numbers & (self.grid.kind[row] == TEXT))
        return any(cells[j].casefold() not in MISSING_AMONG_NUMBERS for j in columns)

    def is_wordy(self, row: int) -> bool:
        return not self.has_numbers(row) and self.has_words(row)

    def is_data(self, row: int) -> bool:
        """Whether a line reads as a row of data. Wavelengths and sample numbers can still be names."""
        grid, cells = self.grid, self.grid.texts(row)
        numberings = (["", *map(str, range(first, first + len(cells) - 1))] for first in (0, 1))
        if len(cells) > 3 and cells in numberings:
            return False  # A frame's row numbers, transposed.
        if not self.has_numbers(row) or self.has_words(row):
            return False
        labels = np.flatnonzero(~self.of_numbers & (grid.kind[row] == TEXT)).tolist()
        if any(cells[j] in grid.texts(slice(row + 1, None), j) for j in labels[:20]):
            return True
        heads = [cells[j] for j in np.flatnonzero(self.of_numbers)]
        heads = heads if heads[0] else heads[1:]
        numbers = np.array([parse_number(head.replace(",", ".")) for head in heads], dtype=float)
        if repeated(heads) or np.isnan(numbers).any() or len(heads) < 3:
            return True
        steps = np.diff(numbers)
        could_name = (steps > 0).all() or (steps < 0).all() or all(map(str.isdecimal, heads))
        has_corner = bool(labels) or not cells[0]
        return not (has_corner and could_name)

    def find_header(self) -> tuple[int, bool]:
        """The first line that names the columns, and whether it omits the row names' cell, as R's does."""
        grid, filled, needed = self.grid, self.grid.filled, self.occupied.copy()
        needed[self.occupied.argmax()] = self.n_columns == 1
        for row in range(len(grid) - 1):
            is_complete = filled[row, needed].all()
            is_short = grid.lengths[row] == self.width - 1 and filled[row, : self.width - 1].all() and self.occupied[0]
            if not is_complete and not is_short:
                if 2 * self.counts[row] > self.n_columns and self.is_data(row):
                    break
                continue
            may_be_title = not is_complete or grid.text(row, 0).startswith("#") or grid.lengths[row] > self.width + 1
            if may_be_title and self.is_wordy(row + 1):
                continue
            if self.is_data(row):
                break
            return row, not is_complete
        else:
            row = len(grid)
        # No line names every column. The fullest line above the data is the header, and its gaps are reported.
        if row and 2 * self.counts[:row].max() >= self.n_columns:
            return int(self.counts[:row].argmax()), False
        row = min(row, len(grid) - 1)
        raise InputError(
            f"{grid.name} has no header: {grid.line(row)} ({grid.summary(row)}) looks like data. If it names the "
            f"columns, give --header {grid.lines[row]}; if no line does, --header 0. Or check --delimiter."
        )

    def stated_header(self, line: int) -> tuple[int, bool]:
        """As `find_header`, with row −1 for none."""
        grid = self.grid
        if not line:
            return -1, False
        if line not in grid.lines[:-1]:
            raise InputError(
                f"--header {line} is a line of {grid.name} that is empty, skipped, or has no data below it."
            )
        row = int(np.searchsorted(grid.lines, line))
        return row, bool(grid.lengths[row] == self.width - 1)

    def names(self, header: int, is_short: bool) -> list[str]:
        if header < 0:
            names = [f"x{j}" if is_used else "" for j, is_used in enumerate(self.occupied)]
        else:
            names = self.grid.texts(header)
        if is_short:
            names = ["", *names[:-1]]
        # NumPy writes its header as a comment.
        if names[0] == "#" and self.grid.lengths[header] == self.width + 1:
            names = [*names[1:], ""]
        names[0] = names[0].removeprefix("# ")
        if not any(names):
            raise InputError(f"{self.grid.name} has no header: {self.grid.line(header)} names no column.")
        return names

    def refuse_rival_header(self, header: int) -> None:
        """Numbers name the columns below a title. Below a fuller line, they may be data."""
        grid = self.grid
        if header == 0 or grid.numeric[header].mean() <= 0.5:
            return
        fullest = int(self.counts[:header].argmax())
        is_title = grid.filled[fullest, self.occupied.argmax()] and self.counts[fullest] <= max(self.n_columns / 2, 1)
        if not is_title:
            raise InputError(
                f"Either {grid.line(fullest)} of {grid.name} or the numbers on {grid.line(header)} may name the "
                f"columns. Give --header {grid.lines[fullest]} or --header {grid.lines[header]}."
            )

    def refuse_second_table(self, header: int, stated: Mask) -> None:
        """Its header repeats the first one; or it has words in place of numbers, and follows a gap or a title."""
        grid, rows = self.grid, np.arange(len(self.grid))
        has_number, follows_gap = np.any(grid.numeric, axis=1), np.diff(grid.lines, prepend=0) > 1
        like_header = (grid.kind == grid.kind[header]).all(axis=1) & (grid.kind[header] == TEXT).any()
        suspects = (rows > header + 2) & (self.counts > 1) & ~stated & (~has_number | (like_header & follows_gap))
        for row in np.flatnonzero(suspects[:-1] & has_number[1:]).tolist():
            start = row
            while self.counts[start - 1] == 1 and not has_number[start - 1] and start > header + 2:
                start -= 1
            is_apart = start < row or follows_gap[row]
            is_repeat = like_header[row] and grid.texts(row) == grid.texts(header)
            if is_repeat or (is_apart and self.is_wordy(row)):
                line = grid.lines[start]
                same = f"--skip-line {line}" if is_repeat else f"--keep-line {grid.lines[row]}"
                joining = "" if is_repeat and is_apart else f" If it goes on with the same table, give {same}."
                raise InputError(
                    f"A second table starts on {grid.line(start)} of {grid.name}. Read the first with --skip-line "
                    f"{line}-, or the second with --skip-line 1-{line - 1}.{joining}"
                )

    def prose(self) -> Mask:
        """The lines that hold a remark and nothing else, and the last ones if they are words spread over some cells."""
        grid = self.grid
        is_sparse = ~grid.numeric.any(axis=1) & (3 * self.counts <= 2 * self.n_columns)
        found = np.logical_and.accumulate(is_sparse[::-1])[::-1]
        found &= any(map(self.is_wordy, np.flatnonzero(found)[:SHOWN].tolist()))
        if self.n_columns < 2:
            return found
        last = np.flatnonzero(self.counts > 1).max(initial=-1)
        first_column = int(grid.filled.any(axis=0).argmax())
        for row in np.flatnonzero((self.counts == 1) & (grid.kind[:, first_column] == TEXT)).tolist():
            text = grid.text(row, first_column)
            is_footnote = row > last and (text.count(" ") > 1 or ":" in text or text.startswith(("*", "(", "[")))
            found[row] |= is_footnote or text.startswith(("# ", "##", "```", "!"))
        return found


def _cite(grid: TextGrid, row: int) -> str:
    return f"{grid.line(row).capitalize()} of {grid.name} ({grid.summary(row)})"


def _doubtful_line(grid: TextGrid, row: int, doubt: str) -> InputError:
    line = grid.lines[row]
    return InputError(
        f"{_cite(grid, row)} {doubt}. To leave it out, give --skip-line {line}; to read it, --keep-line {line}."
    )


def _commonest_length(grid: TextGrid) -> int:
    return int(np.bincount(grid.lengths).argmax())


def _stated(grid: TextGrid, options: FileOptions) -> Mask:
    """The rows that the user named as the header or as data."""
    return (grid.lines == (options.header or 0)) | options.kept.among(grid.lines)


def _without_empty_rows(grid: TextGrid, notes: list[str]) -> TextGrid:
    used = np.asarray(grid.filled.any(axis=1))
    if not used.any():
        raise InputError(f"{grid.name} is empty.")
    if n_empty := int((~used[used.argmax() :]).sum()):
        notes.append(f"Skipped {count(n_empty, 'empty row')}.")
    return grid if used.all() else grid.take(used)


def _split_off_comments(grid: TextGrid, options: FileOptions, notes: list[str]) -> tuple[TextGrid, TextGrid]:
    """The lines that start with # or !, unless they are the header or data."""
    firsts, stated = grid.take(ALL, slice(1)), _stated(grid, options)
    marked = firsts.matching(firsts.filled, "^[#!]")
    marked = (marked & ~firsts.matching(marked, _SPREADSHEET_VALUE))[:, 0]
    if marked.any() and np.count_nonzero(~marked) >= _FEWEST_PLAIN_LINES:
        is_comment = _comments_among(grid, marked, stated)
    else:
        # If nearly every line is marked, the marks belong to ids such as #12.
        counts = grid.filled.sum(axis=1)
        is_comment = marked & (counts == 1) & (counts.max() > 1)
    is_comment &= ~stated
    comments = grid.take(is_comment)
    if not len(comments):
        return grid, comments
    listed = (f"{comments.line(row)} ({quote(comments.text(row, 0))})" for row in range(len(comments)))
    notes.append(f"Skipped as comments: {first_few(listed, len(comments))}.")
    return grid.take(~is_comment), comments


def _comments_among(grid: TextGrid, marked: Mask, stated: Mask) -> Mask:
    plain = grid.take(~marked)
    table, is_comment = _Lines(grid, plain), marked.copy()
    is_full = 2 * table.counts > table.n_columns
    header = first = int((~marked & is_full).argmax())
    above = np.flatnonzero((marked & (table.counts >= table.n_columns))[:first]).tolist()
    rivals = [row for row in above if _could_name_columns(grid, row)]
    if rivals and not _is_header(table, first, ~marked, len(rivals)):
        header = rivals[-1]
        is_comment[header] = False
    like_data = marked & is_full & (table.counts > 1) & (grid.lengths == _commonest_length(plain))
    like_data[: header + 1] = False
    for row in np.flatnonzero(like_data).tolist():
        has_values = table.has_numbers(row) if table.of_numbers.any() else row > first + 1
        like_data[row] = has_values and not _states_types(grid, row)
    # Where many lines are so, the marks belong to their ids.
    if (like_data & ~stated).any() and 4 * like_data.sum() < len(grid):
        row = int((like_data & ~stated).argmax())
        raise _doubtful_line(grid, row, "starts like a comment, but looks like data")
    return is_comment & ~like_data


def _states_types(grid: TextGrid, row: int) -> bool:
    """As QIIME 2 and cBioPortal do, in a comment beside the header."""
    first, *others = grid.texts(row, _FIRST_CELLS)
    return bool(_DIRECTIVE.fullmatch(first)) or {cell.lstrip("#").casefold() for cell in others} <= _TYPES


def _could_name_columns(grid: TextGrid, row: int) -> bool:
    cells = list(filter(None, grid.texts(row, _FIRST_CELLS)))
    return cells[0].startswith("#") and not _states_types(grid, row) and 2 * len(set(cells)) > len(cells)


def _is_header(table: _Lines, row: int, plain: Mask, n_rivals: int) -> bool:
    """Whether the first plain line is the header, rather than one of the comments above it."""
    if table.has_numbers(row):
        return not table.is_data(row)
    if table.has_words(row):
        return True
    rest = table.grid.take(plain & (np.arange(len(plain)) > row), _FIRST_CELLS)
    columns = [(cell, rest.texts(ALL, j)) for j, cell in enumerate(table.grid.texts(row, _FIRST_CELLS))]
    if any(cell and cell in others for cell, others in columns):
        return False
    numbered = [has_digit(cell) for cell, others in columns if all(map(has_digit, others))]
    return not all(numbered) if numbered else n_rivals > 1


def _refuse_sparse_variable(grid: TextGrid, remarks: list[int]) -> None:
    """A remark fills neighbouring cells. A name with words under scattered samples may be a variable with gaps."""
    for row in remarks:
        filled = np.flatnonzero(grid.filled[row])
        if len(filled) > 2 and filled[0] == 0 and (np.diff(filled) > 1).any():
            raise _doubtful_line(grid, row, "may be a remark, or a variable that few samples have")


def _require_even_lines(body: TextGrid, names: list[str]) -> None:
    """A line with more or fewer cells than the rest has values under the wrong names."""
    n_named = max(j for j, name in enumerate(names) if name) + 1
    expected = max(_commonest_length(body), n_named)
    if (is_uneven := body.lengths != expected).any():
        row = int(is_uneven.argmax())
        raise InputError(
            f"{_cite(body, row)} has {count(int(body.lengths[row]), 'cell')}, where {expected:,} are expected. "
            "Correct it, leave it out with --skip-line, or check --delimiter."
        )


def _wanted_columns(body: TextGrid, names: list[str], options: FileOptions, notes: list[str]) -> Mask:
    """Without the empty ones, and those without a name that are no samples or are dropped."""
    is_named = np.array([bool(name) for name in names])
    wanted = body.filled.any(axis=0) | is_named
    unnamed = np.flatnonzero((wanted & ~is_named)[1:]) + 1
    if options.transpose and names[0]:
        unnamed = unnamed[unnamed < next((j for j, name in enumerate(names) if j and name), 0)]
        note = "Left out column {}: unnamed, and before the samples."
    elif not options.transpose and "" in options.drop:
        note = "Dropped column {}: unnamed."
    else:
        return wanted
    if len(unnamed):
        wanted[unnamed] = False
        notes.append(note.format(", ".join(map(str, body.places[unnamed]))))
    return wanted


def _require_names(body: TextGrid, names: list[str], header_line: int, options: FileOptions) -> None:
    """An unnamed first column holds row names, as pandas and R write them, unless it looks like measurements."""
    for column in (j for j, name in enumerate(names) if not name):
        if column == 0 and (options.header or "" in options.drop or not _has_fractions(body.texts(ALL, 0))):
            continue
        if column == 0 or options.transpose:
            remedy = f"If it {'is a sample' if column else 'holds row names'}, give --header {header_line}"
        else:
            remedy = "To leave it out, give --drop ''"
        row = int(body.filled[:, column].argmax())
        raise InputError(
            f"Column {body.places[column]} of {body.name} has values ({quote(body.text(row, column))} on "
            f"{body.line(row)}), but the header has no name for it. {remedy}. Otherwise name it, or check --delimiter."
        )


def _has_fractions(cells: list[str]) -> bool:
    return 2 * sum("." in cell and parse_number(cell) is not None for cell in cells) >= len(cells)
