"""The table of a Parquet file, whose columns are typed already."""

from collections.abc import Sequence

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from pptest import limits
from pptest.arrays import Indices
from pptest.data.files.contents import Contents
from pptest.data.files.grid import clean
from pptest.data.frames import is_numeric
from pptest.data.names import NameMatcher, label_text, require_unique
from pptest.errors import InputError


class ParquetContents(Contents):
    def __init__(self, data: bytes, name: str, *, transpose: bool, id_column: str | None) -> None:
        self.name, self.notes, self.row_names = name, [], None
        frame = _read(data, name)
        if any(level is not None for level in frame.index.names) and frame.index.nlevels > 1:
            frame = frame.reset_index()
        if not frame.index.equals(pd.RangeIndex(len(frame))) or frame.index.name is not None:
            self.row_names = [label_text(label) for label in frame.index.tolist()]
            self.notes.append("Took the stored index as row names, not as data.")
        self.names = [clean(str(label)) for label in frame.columns.tolist()]
        require_unique(self.names, name)
        if frame.index.name is not None and id_column and NameMatcher([str(frame.index.name)]).find(id_column):
            frame, self.names = frame.reset_index(), [str(frame.index.name), *self.names]
        self.data = frame.set_axis(self.names, axis=1).reset_index(drop=True)
        if transpose:
            self._transpose(id_column)
        self.n_rows = len(self.data)

    def _transpose(self, id_column: str | None) -> None:
        named = NameMatcher(self.names).find(id_column) if id_column else None
        if named is None and self.row_names is None:
            named = self.names[0]
            if is_numeric(self.data[named].dtype):
                raise InputError(f"Say which column of {self.name} names the variables, with --id.")
        variables = self.texts(named) if named else self.row_names or []
        require_unique(variables, self.name)
        self.row_names = [name for name in self.names if name != named]
        self.data = self.data[self.row_names].T.set_axis(variables, axis=1).reset_index(drop=True)
        self.names = variables
        self.notes.append("Transposed: the file's columns are the samples.")

    def place(self, row: int) -> str:
        return f"record {row + 1}"

    def texts(self, name: str) -> list[str]:
        column = self.data[name]
        pairs = zip(column.tolist(), column.isna().tolist(), strict=True)
        return ["" if absent else clean(label_text(cell)) for cell, absent in pairs]

    def frame(self, rows: Indices, names: Sequence[str]) -> tuple[pd.DataFrame, list[str]]:
        return self.data[list(names)].iloc[rows].reset_index(drop=True), []


def _read(data: bytes, name: str) -> pd.DataFrame:
    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        metadata = file.metadata
        limits.require_design(metadata.num_rows, metadata.num_columns, name)
        size = sum(metadata.row_group(i).total_byte_size for i in range(metadata.num_row_groups))
        limits.require_file_size(size, f"{name}, once expanded,")
        return file.read().to_pandas()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{name} is a damaged Parquet file: {error}") from error
