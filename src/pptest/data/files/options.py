"""How to read one file."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

from pptest.data.files.text.line_ranges import LineRanges
from pptest.data.inputs.lookalikes import Vouched
from pptest.data.inputs.names import is_position
from pptest.errors import InputError
from pptest.messages import quote


@dataclass(frozen=True, kw_only=True)
class FileOptions:
    """See `read_table`. `drop` is here because it can name a repeated column, or one that would become a sample."""

    transpose: bool = False
    sheet: str | int | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    id_column: str | None = None
    header: int | None = None
    skip_lines: Collection[int | str] = ()
    keep_lines: Collection[int | str] = ()
    keep_columns: Sequence[str] = ()
    strip_flags: bool = False
    samples: Sequence[str] = ()
    drop: Sequence[str] = ()
    region: str | None = None

    def __post_init__(self) -> None:
        if self.header is not None and not (is_position(self.header) and self.header >= 0):
            raise InputError(f"--header takes a line number from 1, or 0 for no header, not {quote(self.header)}.")

    @property
    def transposed(self) -> bool:
        return self.transpose or bool(self.samples)

    @cached_property
    def skipped(self) -> LineRanges:
        return LineRanges.of(self.skip_lines, "--skip-line")

    def keeps(self, column: str) -> bool:
        return Vouched.of((), self.keep_columns).has_column(column)

    @cached_property
    def kept(self) -> LineRanges:
        return LineRanges.of(self.keep_lines, "--keep-line")

    @property
    def for_lines(self) -> list[str]:
        """The options that were given, among those that only text and workbooks can take."""
        given = {"--skip-line": self.skipped, "--keep-line": self.kept, "--strip-flags": self.strip_flags}
        return [option for option, value in (given | {"--header": self.header is not None}).items() if value]
