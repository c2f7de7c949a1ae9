"""A file's table before its columns are typed, so that only the rows and columns in use are judged."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from types import MappingProxyType

import pandas as pd

from pptest.arrays import Indices
from pptest.data.inputs.columns import shorten
from pptest.errors import InputError


def doubt(reason: str, place: str, leave_out: str, keep: str) -> str:
    return (
        f"{place[0].upper()}{place[1:]} {reason}. If it is no observation, give {leave_out}. If it is one, give {keep}."
    )


class Contents(ABC):
    """Named columns, and row names if the file marks any.

    Attributes:
        name: what messages call the file.
        names: the columns, without the row names.
        row_names: from an unnamed first column, a stored index, or the header of a transposed file.
        has_sample_ids: whether the format says that the row names are ids, even if they look like row numbers.
        notes: what was detected and skipped.
        warnings: what was left out, though it may be missed.
        doubts: for each row that may be no observation, its refusal. A second file settles it, by listing it or not.
        codes: for a column of numbers, the labels of those that may stand for a missing value.
        missing_codes: what the file's layout writes for a missing number.
        annotations: those of `names` that describe the samples. They are used only where an option names them.
        outcomes: the annotations that `read_table` shows beside the data, as the likely response.
        describes_columns: the annotations that the file would give if it were transposed.
        short_names: the row names without the text that `--samples` gave, such as "LFQ intensity ".
        spent: the patterns of `--drop` that were met while the table was read.
    """

    name: str
    names: list[str]
    n_rows: int
    row_names: list[str] | None
    notes: list[str]
    has_sample_ids: bool = False
    warnings: Sequence[str] = ()
    doubts: Mapping[int, str] = MappingProxyType({})
    codes: Mapping[str, Mapping[float, str]] = MappingProxyType({})
    missing_codes: Sequence[str] = ()
    annotations: Collection[str] = ()
    outcomes: Collection[str] = ()
    describes_columns: Collection[str] = ()
    short_names: list[str] | None = None
    spent: Collection[str] = ()

    def refuse_doubts(self, rows: Indices) -> None:
        if doubtful := sorted(self.doubts.keys() & set(rows.tolist())):
            raise InputError(" ".join(shorten([self.doubts[row] for row in doubtful], "rows are in doubt")))

    @abstractmethod
    def place(self, row: int) -> str:
        """Where a row is in the file."""

    @abstractmethod
    def texts(self, name: str) -> list[str]:
        """A column as it is written; empty where it is missing."""

    @abstractmethod
    def frame(self, rows: Indices, names: Sequence[str]) -> tuple[pd.DataFrame, list[str]]:
        """These rows and columns, typed and with a default index, and notes on what was recoded."""
