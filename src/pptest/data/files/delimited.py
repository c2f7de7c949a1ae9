"""Splitting text into lines of cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from typing import Any

from pptest.data.files.encoding import find_encoding
from pptest.data.files.grid import Grid, Record, build_grid
from pptest.errors import InputError
from pptest.messages import quote

# In order of preference, when two split a file equally well.
_DELIMITERS = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", " ": "space"}
_NAMED = {name: delimiter for delimiter, name in _DELIMITERS.items()} | {"\\t": "\t"}
_DECLARED = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
_NUMBER = re.compile(r"\s*[-+−]?[\d.,]*\d([eE][-+]?\d+)?\s*")
_SAMPLE_LINES = 200
_SAMPLE_CHARACTERS = 1_000_000
_SCORED_CELLS = 50


def read_delimited(
    data: bytes, name: str, *, encoding: str | None, delimiter: str | None, skip_lines: Collection[int]
) -> tuple[Grid, list[str]]:
    encoding, notes = find_encoding(data, encoding, name)
    skipped = set(skip_lines)

    def lines() -> Iterator[str]:
        # A skipped line is left blank, so that the others keep their numbers.
        for number, line in enumerate(io.TextIOWrapper(io.BytesIO(data), encoding, newline=""), 1):
            yield "\n" if number in skipped else line

    if declared := _DECLARED.fullmatch(next(lines(), "")):
        skipped.add(1)
        delimiter = delimiter or declared[1]
    if delimiter is None:
        delimiter = _detect(_sample(lines()))
    delimiter = _NAMED.get(delimiter.lower(), delimiter)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise InputError(f"--delimiter must be one character, 'tab' or 'space', not {quote(delimiter)}.")
    if delimiter != ",":
        notes.append(f"Cells are separated by {_DELIMITERS.get(delimiter, quote(delimiter))}s.")
    return build_grid(_records(lines(), delimiter, name), name, delimiter=delimiter), notes


def _reader(lines: Iterable[str], delimiter: str, strict: bool) -> Any:
    if delimiter == " ":
        lines = (line.strip(" \r\n") + "\n" for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _records(lines: Iterable[str], delimiter: str, name: str) -> Iterator[Record]:
    reader = _reader(lines, delimiter, strict=True)
    line = 1
    try:
        for cells in reader:
            # Two stray quotes would fold the rows between them into one cell.
            if reader.line_num > line and any(
                ("\n" in cell or "\r" in cell) and cell.count(delimiter) >= len(cells) - 1 > 0 for cell in cells
            ):
                raise csv.Error(f"a quoted cell runs on to line {reader.line_num}")
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f'Cannot split line {line} of {name} into cells ({error}). Look for a stray quote ("), or give --delimiter.'
        ) from error


def _sample(lines: Iterable[str]) -> list[str]:
    sample: list[str] = []
    size = 0
    for line in lines:
        if line.strip() and not line.startswith("#"):
            sample.append(line)
            size += len(line)
        if len(sample) >= _SAMPLE_LINES or size >= _SAMPLE_CHARACTERS:
            break
    return sample


def _detect(sample: list[str]) -> str:
    """The delimiter that cuts most lines into as many cells, and leaves the most numbers whole."""

    def merit(delimiter: str) -> tuple[bool, int, bool]:
        try:
            rows = list(_reader(sample, delimiter, strict=False))
        except csv.Error:
            return False, 0, False
        rows = rows[len(rows) // 2 :]
        width, times = Counter(map(len, rows)).most_common(1)[0]
        digits = sum(len(cell.strip()) for row in rows for cell in row[:_SCORED_CELLS] if _NUMBER.fullmatch(cell))
        return width > 1, digits, 2 * times > len(rows)

    if not sample:
        return ","
    merits = {delimiter: merit(delimiter) for delimiter in _DELIMITERS}
    best = max(merits, key=merits.__getitem__)
    return best if merits[best][0] else ","
