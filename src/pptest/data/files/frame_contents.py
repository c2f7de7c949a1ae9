"""The table of a file whose columns are typed already."""

from collections.abc import Sequence
from itertools import compress

import numpy as np
import pandas as pd

from pptest.arrays import Indices
from pptest.data.files.contents import Contents, doubt
from pptest.data.files.formats.typed import Typed
from pptest.data.files.layout.known_layouts import annotation_columns
from pptest.data.files.layout.strangers import COMPARED, strange_rows
from pptest.data.files.layout.turning import about_variables, plan_turn, repeats_to_drop, short_names
from pptest.data.files.options import FileOptions
from pptest.data.files.text.grid import clean
from pptest.data.inputs.frames import column_names, is_numeric
from pptest.data.inputs.names import NameMatcher, label_text
from pptest.errors import InputError
from pptest.messages import count, quote


class FrameContents(Contents):
    def __init__(self, typed: Typed, name: str, options: FileOptions) -> None:
        self.name, self.notes, self.warnings, self.row_names = name, list(typed.notes), typed.warnings, None
        self.annotations, self.outcomes, self.has_sample_ids = typed.annotations, typed.outcomes, typed.has_sample_ids
        frame, id_column, self._index_name = typed.frame, options.id_column, typed.frame.index.name
        self.codes = typed.codes
        if any(level is not None for level in frame.index.names) and frame.index.nlevels > 1:
            frame = frame.reset_index(allow_duplicates=True)
        if not frame.index.equals(pd.RangeIndex(len(frame))) or frame.index.name is not None:
            self.row_names = [label_text(label) for label in frame.index.tolist()]
            if not typed.has_sample_ids:
                self.notes.append("Took the stored index as row names, not as data.")
        self.names = [clean(label) for label in column_names(frame, "x")]
        if frame.index.name is not None and id_column and NameMatcher([str(frame.index.name)]).find(id_column):
            frame, self.names = frame.reset_index(allow_duplicates=True), [str(frame.index.name), *self.names]
        dropped, self.spent = repeats_to_drop(self.names, options.drop, name)
        if dropped.any():
            self.notes.append(f"Dropped {count(int(dropped.sum()), 'column')} that share their names.")
            frame, self.names = frame.iloc[:, ~dropped], list(compress(self.names, ~dropped))
        if not self.names:
            raise InputError(f"{name} has no columns.")
        self.data = frame.set_axis(self.names, axis=1).reset_index(drop=True)
        if options.transposed:
            self._transpose(options)
        self.n_rows = len(self.data)

    def _transpose(self, options: FileOptions) -> None:
        if self.annotations:
            raise InputError(f"{self.name} says that its rows are the samples. Leave out --transpose and --samples.")
        named = NameMatcher(self.names).find(options.id_column) if options.id_column else None
        if named is None and self.row_names is None and not is_numeric(self.data.dtypes.iloc[0]):
            named = self.names[0]
        if named is None and self.row_names is None and self.names[0] != "x0":
            raise InputError(f"Say which column of {self.name} names the variables, with --id.")
        variables = self.texts(named) if named else self.row_names or [f"x{j}" for j in range(len(self.data))]
        turn = plan_turn(
            self.names, self.names.index(named) if named else None, variables, options, self.name, self.place
        )
        self.notes += ["Transposed: the file's columns are the samples.", *turn.notes]
        samples, self.spent = list(compress(self.names, turn.samples)), {*self.spent, *turn.spent}
        if not options.samples:
            wordy = [not is_numeric(dtype) for dtype in self.data.dtypes]
            # The first entry stands for the stored index, which may name the variables.
            known = annotation_columns([str(self._index_name), *self.names], [True, *wordy])
            unwanted = {*compress(self.names, wordy), *(self.names[j - 1] for j in known if j)}
            about = [name for name in samples if name in unwanted]
            if 0 < 2 * len(about) < len(samples):
                samples = [name for name in samples if name not in about]
                self.notes.append(about_variables(about))
        self.row_names, self.names = samples, list(compress(variables, turn.variables))
        self.short_names = short_names(samples, options.samples)
        self.data = self.data.loc[turn.variables, samples].T.set_axis(self.names, axis=1).reset_index(drop=True)
        if not options.samples and all(map(is_numeric, self.data.dtypes.iloc[:COMPARED])):
            numbers = self.data.iloc[:, :COMPARED].to_numpy(np.float64, na_value=np.nan)
            self.doubts = {
                row: doubt(reason, f"column {name} of {self.name}", f"--drop {name}", f"--keep-column {name}")
                for row, reason in strange_rows(numbers, samples, transposed=True).items()
                if (name := quote(samples[row])) and not options.keeps(samples[row])
            }

    def place(self, row: int) -> str:
        return f"record {row + 1}"

    def texts(self, name: str) -> list[str]:
        column = self.data[name]
        cells = column.astype(str) if column.dtype.kind == "M" else column
        pairs = zip(cells.tolist(), column.isna().tolist(), strict=True)
        return ["" if absent else clean(label_text(cell)) for cell, absent in pairs]

    def frame(self, rows: Indices, names: Sequence[str]) -> tuple[pd.DataFrame, list[str]]:
        return self.data[list(names)].iloc[rows].reset_index(drop=True), []
