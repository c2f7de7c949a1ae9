"""The rows and columns that take part from each file."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pptest import limits
from pptest.arrays import Indices
from pptest.data.files.coding import Coding, typed_frame
from pptest.data.files.conditions import Condition
from pptest.data.files.contents import Contents
from pptest.data.files.joining import join_by_id, open_beside
from pptest.data.files.opening import open_contents, reading_notes, row_ids
from pptest.data.files.options import FileOptions
from pptest.data.files.source import Source
from pptest.data.inputs.names import NameMatcher
from pptest.errors import InputError
from pptest.messages import RowNamer, count, quote, quote_few

_READING_FLAG = re.compile(r"--(?=(skip-line|keep-line|header|sheet|delimiter|encoding|decimal|transpose)\b)")


@dataclass(frozen=True)
class Part:
    """The rows of one file that take part, and its column of ids."""

    contents: Contents
    rows: Indices
    id_name: str | None

    @property
    def names(self) -> list[str]:
        return [name for name in self.contents.names if name != self.id_name]


@dataclass(frozen=True)
class Parts:
    """The data file and any others, row for row. `unmatched` tells of the samples in only one of them."""

    files: list[Part]
    ids: list[str] | None
    unmatched: list[str]

    @property
    def id_names(self) -> list[str]:
        return [part.id_name for part in self.files if part.id_name]

    @property
    def describing(self) -> set[str]:
        """The columns about the samples, which are used only where an option names them."""
        data, *others = self.files
        return {*data.contents.annotations, *(name for part in others for name in part.names)} - set(self.measured)

    @property
    def measured(self) -> list[str]:
        return [name for name in self.files[0].names if name not in self.files[0].contents.annotations]

    @property
    def warnings(self) -> list[str]:
        return [*self.unmatched, *(text for part in self.files for text in part.contents.warnings)]

    def row_namer(self) -> RowNamer:
        ids, data = self.ids, self.files[0]
        if ids is not None and len(self.files) > 1:
            return lambda row: f"sample {quote(ids[row])}"
        places = [data.contents.place(row) for row in data.rows.tolist()]
        return lambda row: places[row] if ids is None else f"{places[row]} ({quote(ids[row])})"

    def where(self, conditions: Sequence[Condition], coding: Coding) -> "Parts":
        kept = np.ones(len(self.files[0].rows), dtype=bool)
        for condition in conditions:
            holders = [part for part in self.files if condition.name in part.contents.names]
            if len(holders) > 1 and condition.name not in self.id_names:
                raise InputError(f"Both files have a column {quote(condition.name)}. Rename or remove one.")
            kept &= condition.holds(holders[0].contents, coding)[holders[0].rows]
        if kept.sum() < limits.MIN_ROWS:
            raise InputError(f"--where leaves {count(int(kept.sum()), 'row')}; the minimum is {limits.MIN_ROWS} rows.")
        ids = self.ids and [self.ids[row] for row in np.flatnonzero(kept)]
        return Parts([replace(part, rows=part.rows[kept]) for part in self.files], ids, self.unmatched)

    def _overruled(self, part: Part) -> set[str]:
        """A genotype file's own facts about the samples give way to those of a file that was made for them."""
        if not part.contents.has_sample_ids:
            return set()
        return {name for other in self.files[1:] for name in other.names} & {*part.contents.annotations}

    def read(self, named: set[str | None], dropped: set[str], coding: Coding) -> tuple[pd.DataFrame, list[str]]:
        if len(self.files) == 1:
            self.files[0].contents.refuse_doubts(self.files[0].rows)
        frames, notes, taken = [], [], set[str]()
        for part in self.files:
            notes += reading_notes(part.contents, part.id_name)
            usual = set(self.measured if part is self.files[0] else ())
            asked = named - self._overruled(part)
            unused = [name for name in part.names if name not in usual and name not in asked]
            left_out = [name for name in part.names if name in usual and name in dropped]
            for action, names in (("Dropped", left_out), ("Did not use", unused)):
                if names:
                    notes.append(f"{action} {count(len(names), 'column')}: {quote_few(names)}.")
            unwanted = {*unused, *left_out}
            wanted = [name for name in part.names if name not in unwanted]
            if both := sorted(taken.intersection(wanted)):
                raise InputError(f"Both files have a column {quote_few(both)}. Rename or remove one.")
            taken.update(name for name in part.names if name not in self._overruled(part))
            frame, recoded = typed_frame(part.contents, part.rows, wanted, coding)
            frames.append(frame)
            notes += recoded
        frame = pd.concat(frames, axis=1) if len(frames) > 1 else frames[0]
        if self.ids is not None:
            frame.index = pd.Index(self.ids, name=next(iter(self.id_names), None))
        return frame, notes


def open_parts(
    source: Source, options: FileOptions, second: Source | None, second_options: FileOptions, match_prefix: bool
) -> Parts:
    if source == "-" and second == "-":
        raise InputError("Only one of the two files can come from standard input.")
    data, id_column = open_contents(source, options), options.id_column
    if second is not None:
        responses = _open_second(data, second, second_options)
        response_id = None if second_options.transposed else second_options.id_column
        join = join_by_id(data, responses, id_column, options.transposed, response_id, match_prefix)
        sides = zip((data, responses), join.rows, join.id_names, strict=True)
        return Parts([Part(*side) for side in sides], join.ids, join.warnings)
    matcher = NameMatcher(data.names)
    id_name = None if id_column is None or options.transposed else matcher.require(id_column, "--id")
    ids = row_ids(data, id_name) if id_name or options.transposed else data.row_names
    return Parts([Part(data, np.arange(data.n_rows), id_name)], ids, [])


def with_covariates(parts: Parts, source: Source, options: FileOptions, transposed: bool) -> Parts:
    """The samples that are also in this further file."""
    try:
        data = parts.files[0]
        covariates = open_beside(data.contents, source, options, has_covariates=True)
    except InputError as error:
        if not _READING_FLAG.search(str(error)):
            raise
        raise InputError(
            f"{error} A covariate file takes no such options. Save it as a plain table whose first line names the "
            "columns, as in: FID IID PC1 PC2"
        ) from error
    join = join_by_id(data.contents, covariates, data.id_name, transposed, None, match_prefix=False)
    found = dict(zip(join.rows[0].tolist(), join.rows[1].tolist(), strict=True))
    kept = np.flatnonzero(np.isin(data.rows, join.rows[0]))
    first = replace(data, id_name=data.id_name or join.id_names[0])
    files = [replace(part, rows=part.rows[kept]) for part in (first, *parts.files[1:])]
    joined = Part(covariates, np.array([found[row] for row in data.rows[kept]], int), join.id_names[1])
    ids = join.ids if parts.ids is None else [parts.ids[row] for row in kept]
    return Parts([*files, joined], ids, [*parts.unmatched, *join.warnings])


def _open_second(data: Contents, source: Source, options: FileOptions) -> Contents:
    """Advice about this file names the options that reach it."""
    try:
        contents = open_beside(data, source, options, has_covariates=False)
    except InputError as error:
        raise type(error)(_READING_FLAG.sub("--response-", str(error))) from error
    contents.warnings = [_READING_FLAG.sub("--response-", text) for text in contents.warnings]
    return contents
