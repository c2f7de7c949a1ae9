"""How to read one file."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class FileOptions:
    """See `read_table`. `drop` is here because it can name a column that a transposed file would make a sample."""

    transpose: bool = False
    sheet: str | int | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    id_column: str | None = None
    skip_lines: Collection[int] = ()
    samples: Sequence[str] = ()
    drop: Sequence[str] = ()

    @property
    def transposed(self) -> bool:
        return self.transpose or bool(self.samples)
