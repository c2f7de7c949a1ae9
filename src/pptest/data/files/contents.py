"""A file's table before its columns are typed, so that only the rows and columns in use are judged."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import pandas as pd

from pptest.arrays import Indices


class Contents(ABC):
    """Named columns, and row names if the file marks any.

    Attributes:
        name: what messages call the file.
        names: the columns, without the row names.
        row_names: from an unnamed first column, a stored index, or the header of a transposed file.
        notes: what was detected and skipped.
    """

    name: str
    names: list[str]
    n_rows: int
    row_names: list[str] | None
    notes: list[str]

    @abstractmethod
    def place(self, row: int) -> str:
        """Where a row is in the file."""

    @abstractmethod
    def texts(self, name: str) -> list[str]:
        """A column as it is written; empty where it is missing."""

    @abstractmethod
    def frame(self, rows: Indices, names: Sequence[str]) -> tuple[pd.DataFrame, list[str]]:
        """These rows and columns, typed and with a default index, and notes on what was recoded."""
