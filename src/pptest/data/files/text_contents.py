"""The table of a text file or a sheet."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pptest.arrays import Floats, Indices, Mask
from pptest.data.cells import MISSING_AMONG_NUMBERS, missing_spellings
from pptest.data.files.contents import Contents
from pptest.data.files.grid import TEXT, Grid
from pptest.data.files.layout import find_layout
from pptest.data.files.numbers import read_numbers
from pptest.data.files.totals import refuse_totals
from pptest.data.names import NameMatcher, require_unique
from pptest.errors import InputError
from pptest.messages import count, quote, quote_few

# What pandas and readr call an unnamed first column when a file is read and saved again.
_PLACEHOLDER = re.compile(r"Unnamed: 0(\.\d+)?|\.\.\.1")


class TextContents(Contents):
    def __init__(
        self, grid: Grid, notes: list[str], *, transpose: bool, decimal: str | None, id_column: str | None
    ) -> None:
        layout = find_layout(grid)
        self.name, self.decimal = grid.name, decimal
        self.names, self.body, self.notes = layout.names, layout.body, notes + layout.notes
        self.row_names = None
        if transpose:
            self._transpose(id_column)
        else:
            while self.names and (not self.names[0] or _PLACEHOLDER.fullmatch(self.names[0])):
                self.row_names = self.body.texts(slice(None), 0)
                self.notes.append(f"Took unnamed column {self.body.places[0]} as row names, not as data.")
                self.names, self.body = self.names[1:], self.body.take(slice(None), slice(1, None))
        require_unique(self.names, self.name)
        refuse_totals(self.body, self.row_names)
        self.n_rows = len(self.body.kind)
        self._position = {name: column for column, name in enumerate(self.names)}

    def _transpose(self, id_column: str | None) -> None:
        named = NameMatcher(self.names).find(id_column) if id_column else None
        label = self.names.index(named) if named else 0
        variables = self.body.texts(slice(None), label)
        if "" in variables:
            raise InputError(f"The variable on {self.body.line(variables.index(''))} of {self.name} has no name.")
        samples = (np.arange(len(self.names)) != label) & np.array([bool(name) for name in self.names])
        wordy = samples & ~self.body.numeric.any(axis=0) & (self.body.numeric.mean() > 0.5)
        annotations = [
            j
            for j in np.flatnonzero(wordy).tolist()
            if any(cell.casefold() not in MISSING_AMONG_NUMBERS for cell in self.body.texts(slice(None), j))
        ]
        samples[annotations] = False
        self.notes.append(
            f"Transposed: column {self.body.places[label]} names the variables, and the header the samples."
        )
        if annotations:
            skipped = quote_few([self.names[j] for j in annotations])
            self.notes.append(f"Skipped {skipped}: text about the variables, not a sample.")
        self.row_names = [self.names[j] for j in np.flatnonzero(samples)]
        self.names, self.body = variables, self.body.take(slice(None), samples).transpose()

    def place(self, row: int) -> str:
        return self.body.line(row)

    def texts(self, name: str) -> list[str]:
        return self.body.texts(slice(None), self._position[name])

    def frame(self, rows: Indices, names: Sequence[str]) -> tuple[pd.DataFrame, list[str]]:
        names = list(names)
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
        notes.append(f"Read {quote_few(spelled)} in column {quote(name)} as missing.")
    numbers = values[:, column]
    mostly_numbers = 2 * np.count_nonzero(~np.isnan(numbers)) >= sum(cell not in absent for cell in cells)
    return pd.Series(
        [
            None if cell in absent else number if mostly_numbers and not np.isnan(number) else cell
            for cell, number in zip(cells, numbers.tolist(), strict=True)
        ],
        dtype=object,
    )
