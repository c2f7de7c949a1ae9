"""The table of a text file or a sheet."""

import re
from bisect import bisect_left
from collections.abc import Sequence
from itertools import compress

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pptest.arrays import Floats, Indices, Mask
from pptest.data.files.contents import Contents, doubt
from pptest.data.files.layout.annotations import read_annotations
from pptest.data.files.layout.bounds import find_layout
from pptest.data.files.layout.known_layouts import FIRST_ROWS, annotation_columns, missing_codes, rows_above_data
from pptest.data.files.layout.strangers import COMPARED, FEWEST_ROWS, row_labels, strange_rows, whole_among_fractions
from pptest.data.files.layout.totals import find_totals
from pptest.data.files.layout.turning import about_variables, plan_turn, repeats_to_drop, short_names
from pptest.data.files.options import FileOptions
from pptest.data.files.text.grid import TEXT, Grid
from pptest.data.files.text.numbers import read_numbers, rough_numbers
from pptest.data.inputs.cells import MISSING_AMONG_NUMBERS, missing_spellings
from pptest.data.inputs.columns import shorten
from pptest.data.inputs.names import NameMatcher
from pptest.messages import count, quote, quote_few

# What pandas and readr call an unnamed first column when a file is read and saved again.
_PLACEHOLDER = re.compile(r"Unnamed: 0(\.\d+)?|\.\.\.1")
_TIME = re.compile(r"\d{4}-\d\d-\d\d( \d\d:\d\d:\d\d(\.\d+)?)?|(\d+ days?, )?\d\d?:\d\d:\d\d(\.\d+)?")


class TextContents(Contents):
    warnings: list[str]

    def __init__(self, grid: Grid, notes: list[str], options: FileOptions) -> None:
        if options.strip_flags:
            grid, n_flagged = grid.without_flags()
            notes = [*notes, f"Stripped the flags from {count(n_flagged, 'cell')}."]
        layout = find_layout(grid, options)
        self.name, self.decimal = grid.name, options.decimal
        self.names, self.body, self.notes = layout.names, layout.body, notes + layout.notes
        self.row_names, self.warnings = None, []
        self.described: dict[str, list[str]] = {}
        if options.transposed:
            self._transpose(layout.above, options)
        else:
            while self.names and (not self.names[0] or _PLACEHOLDER.fullmatch(self.names[0])):
                self.row_names = self.body.texts(slice(None), 0)
                self.notes.append(f"Took unnamed column {self.body.places[0]} as row names, not as data.")
                self.names, self.body = self.names[1:], self.body.take(slice(None), slice(1, None))
            self._drop_repeats(options)
            self.missing_codes = missing_codes(self.names)
            if len(layout.above.lines):
                cells = layout.above.take(slice(None), slice(1, None))
                self.describes_columns = read_annotations(layout.above.texts(slice(None), 0), cells, ())
        if not options.samples:
            self._judge_rows(options)
        if self.row_names is not None:
            self.short_names = short_names(self.row_names, options.samples)
        self.n_rows = len(self.body.kind)
        self._position = {name: column for column, name in enumerate(self.names)}
        self.names, self.annotations = [*self.names, *self.described], self.described.keys()

    def _drop_repeats(self, options: FileOptions) -> None:
        dropped, self.spent = repeats_to_drop(self.names, options.drop, self.name)
        if shared := sorted(set(compress(self.names, dropped))):
            self.notes.append(f"Dropped the columns that share the name {quote_few(shared)}.")
            self.names, self.body = list(compress(self.names, ~dropped)), self.body.take(slice(None), ~dropped)

    def _transpose(self, above: Grid, options: FileOptions) -> None:
        named = NameMatcher(self.names).find(options.id_column) if options.id_column else None
        label = self.names.index(named) if named else self._naming_column()
        variables = self.body.texts(slice(None), label)
        turn = plan_turn(self.names, label, variables, options, self.name, self.body.line)
        samples, self.spent = turn.samples, turn.spent
        wordy = samples & ~self.body.numeric.any(axis=0) & (self.body.numeric.mean() > 0.5) & (not options.samples)
        # A sample that lacks all its numbers may still have labels, in the rows of its factors.
        of_numbers = self.body.take(np.count_nonzero(self.body.numeric[:, samples], axis=1) > 0)
        text_columns = [
            j
            for j in np.flatnonzero(wordy).tolist()
            if any(cell.casefold() not in MISSING_AMONG_NUMBERS for cell in of_numbers.texts(slice(None), j))
        ]
        about = [] if options.samples else annotation_columns(self.names, wordy.tolist())
        about = sorted({*text_columns, *(j for j in about if samples[j])})
        samples[about] = False
        self.notes += [
            f"Transposed: column {self.body.places[label]} names the variables, and the header the samples.",
            *turn.notes,
        ]
        if about:
            self.notes.append(about_variables([self.names[j] for j in about]))
        self.row_names = [self.names[j] for j in np.flatnonzero(samples)]
        self.names = list(compress(variables, turn.variables))
        self.body = self.body.take(turn.variables, samples).transpose()
        self.described = read_annotations(
            above.texts(slice(None), 0), above.take(slice(None), samples), set(self.names)
        )

    def _naming_column(self) -> int:
        """The first, unless it holds measurements and one other column is text."""
        of_text = np.flatnonzero((self.body.kind == TEXT).all(axis=0))
        is_measured = self.body.numeric[:, 0].all() and any("." in cell for cell in self.body.texts(slice(0, 20), 0))
        return int(of_text[0]) if is_measured and len(of_text) == 1 and self.names[0] else 0

    def _judge_rows(self, options: FileOptions) -> None:
        """Leave out what a known layout or the arithmetic proves is no observation, and doubt what only looks so."""
        body, labels = self.body, self.row_names or row_labels(self.body)
        numbers = rough_numbers(body.take(slice(None), np.flatnonzero(body.numeric.any(axis=0))[:COMPARED]))
        totals, doubts = find_totals(body, numbers, self.row_names)
        proven = dict.fromkeys(totals, "a total or other summary of the rest")
        if not body.transposed and len(body.kind) >= FEWEST_ROWS and body.kind.size:
            are_whole = [whole_among_fractions(numbers, row).sum() > 1 for row in range(FIRST_ROWS)]
            proven |= rows_above_data(body, labels, are_whole)

        def is_vouched(row: int) -> bool:
            if body.transposed and labels:
                return options.keeps(labels[row])
            return body.lines[row] in options.kept or (row == 0 and options.header == 0)

        def wording(row: int) -> tuple[str, str, str]:
            """Its place, the option that leaves it out, and the one that keeps it."""
            label = quote(labels[row] if labels else body.summary(row))
            place = f"{body.line(row)} of {body.name} ({label})"
            if body.transposed:
                return place, f"--drop {label}", f"--keep-column {label}"
            return place, f"--skip-line {body.lines[row]}", f"--keep-line {body.lines[row]}"

        kept = np.ones(len(body.kind), bool)
        for row, what in sorted(proven.items()):
            if not is_vouched(row):
                kept[row], (place, _, keep) = False, wording(row)
                said = self.warnings if row in totals else self.notes
                said.append(f"Left out {place}, which is {what}. To keep it, give {keep}.")
        self.warnings = shorten(self.warnings, "summaries were left out")
        rows = np.flatnonzero(kept).tolist()
        staying = labels and [labels[row] for row in rows]
        strange = {rows[k]: reason for k, reason in strange_rows(numbers[kept], staying, body.transposed).items()}
        self.doubts = {
            bisect_left(rows, row): doubt(reason, *wording(row))
            for row, reason in (strange | doubts).items()
            if kept[row] and not is_vouched(row)
        }
        if not kept.all():
            self.body, self.row_names = body.take(kept), self.row_names and staying
            self.described = {name: list(compress(cells, kept)) for name, cells in self.described.items()}

    def place(self, row: int) -> str:
        return self.body.line(row)

    def texts(self, name: str) -> list[str]:
        return self.described.get(name) or self.body.texts(slice(None), self._position[name])

    def frame(self, rows: Indices, names: Sequence[str]) -> tuple[pd.DataFrame, list[str]]:
        frame, notes = self._body_frame(rows, [name for name in names if name not in self.described])
        if described := {
            name: np.array(self.described[name], object)[rows] for name in names if name in self.described
        }:
            frame = pd.concat([frame, pd.DataFrame(described)], axis=1)[list(names)]
        return frame, notes

    def _body_frame(self, rows: Indices, names: list[str]) -> tuple[pd.DataFrame, list[str]]:
        grid = self.body.take(rows, np.array([self._position[name] for name in names], dtype=np.intp))
        absent = _spelled_missing(grid)
        values, notes = read_numbers(grid, names, absent, self.decimal)
        unread = grid.filled & np.isnan(values)
        # The common case, numbers and NA, needs no look at single columns.
        mixed = (unread & ~absent).any(axis=0)
        spelled = absent & ~mixed
        if spelled.any():
            spellings = sorted(pc.unique(grid.raw(grid.position[spelled])).to_pylist())
            notes.append(f"Read {quote_few(spellings)} as missing, in {count(int(spelled.sum()), 'cell')}.")
        if not mixed.any():
            return pd.DataFrame(values, columns=names, copy=False), notes
        objects = {names[j]: _objects(grid, j, values, names[j], notes) for j in np.flatnonzero(mixed).tolist()}
        numbers = pd.DataFrame(values[:, ~mixed], columns=[names[j] for j in np.flatnonzero(~mixed)], copy=False)
        return pd.concat([numbers, pd.DataFrame(objects)], axis=1)[names], notes


def _spelled_missing(grid: Grid) -> Mask:
    words = grid.kind == TEXT
    cells = pc.utf8_lower(grid.raw(grid.position[words]))
    absent = np.zeros(words.shape, dtype=bool)
    spellings = pa.array(sorted(MISSING_AMONG_NUMBERS), pa.large_string())
    absent[words] = pc.is_in(cells, spellings).to_numpy(zero_copy_only=False)
    return absent


def _objects(grid: Grid, column: int, values: Floats, name: str, notes: list[str]) -> pd.Series:
    """A column of labels, or of numbers with cells that are not. `prepare` tells which it is."""
    cells = grid.texts(slice(None), column)
    absent = missing_spellings(cells)
    if spelled := sorted(absent - {""}):
        notes.append(
            f"Read {quote_few(spelled)} in column {quote(name)} as missing. To keep a level, list it in --levels."
        )
    if grid.delimiter is None and all(_TIME.fullmatch(cell) for cell in cells if cell not in absent):
        # A workbook's dates are dates, as a frame's are. Only their kind matters: they are refused or made labels.
        return pd.Series([None if cell in absent else _moment(cell) for cell in cells], dtype=object)
    numbers = values[:, column]
    mostly_numbers = 2 * np.count_nonzero(~np.isnan(numbers)) >= sum(cell not in absent for cell in cells)
    return pd.Series(
        [
            None if cell in absent else number if mostly_numbers and not np.isnan(number) else cell
            for cell, number in zip(cells, numbers.tolist(), strict=True)
        ],
        dtype=object,
    )


def _moment(cell: str) -> object:
    return (
        pd.to_datetime(cell, errors="coerce")
        if "-" in cell
        else pd.to_timedelta(cell.replace(",", ""), errors="coerce")
    )
