"""`load_dataset`: from the files and names on a command line to a checked data set."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pptest.arrays import Indices
from pptest.data.design import Dataset
from pptest.data.files.contents import Contents
from pptest.data.files.joining import join_by_id
from pptest.data.files.source import Source
from pptest.data.files.table import open_contents, reading_notes, row_ids, typed_frame
from pptest.data.frames import code_series
from pptest.data.names import NameMatcher, as_list
from pptest.data.preparing import prepare
from pptest.errors import InputError
from pptest.messages import RowNamer, count, first_few, quote, quote_few
from pptest.patterns import fold, matching

_ID_NAME = re.compile(r"(^|[\W_])(id|Id|index)$|ID$")


@dataclass(frozen=True)
class _Part:
    """The rows of one file that take part, and its column of ids."""

    contents: Contents
    rows: Indices
    id_name: str | None

    @property
    def names(self) -> list[str]:
        return [name for name in self.contents.names if name != self.id_name]


def load_dataset(
    source: Source,
    *,
    response: str | None = None,
    formula: str | None = None,
    response_file: Source | None = None,
    drop: Sequence[str] = (),
    controls: Sequence[str] = (),
    targets: Sequence[str] = (),
    clusters: str | None = None,
    offset: str | None = None,
    log_offset: str | None = None,
    intercept: bool = True,
    missing: str = "raise",
    transpose: bool = False,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    id_column: str | None = None,
    factors: Sequence[str] = (),
    skip_lines: Collection[int] = (),
) -> Dataset:
    """Read a file as `read_table` does, and prepare it by `response` or by `formula`.

    Names match exactly, or else whatever their letter case and spacing. `drop` also takes patterns such as
    "probe_*". `log_offset` names an exposure, whose logarithm is the offset. `response_file` is joined by
    sample id, and gives only the columns that another argument names; `encoding` and `decimal` apply to it
    too, and the other reading options do not.
    """
    if (response is None) == (formula is None):
        raise InputError("Give either --response or --formula, and not both.")
    if offset is not None and log_offset is not None:
        raise InputError("Give --offset or --log-offset, not both.")
    if source == "-" and response_file == "-":
        raise InputError("Only one of the two files can come from standard input.")
    data = open_contents(
        source,
        transpose=transpose,
        sheet=sheet,
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        id_column=id_column,
        skip_lines=skip_lines,
    )
    second = None if response_file is None else open_contents(response_file, encoding=encoding, decimal=decimal)
    parts, ids, unmatched = _pair_rows(data, second, id_column, transpose)
    name_row = _row_namer(parts, ids)

    matcher = NameMatcher([name for part in parts for name in part.names])
    if response is not None and not transpose and matcher.find(response) is None:
        _suggest_transpose(data, response)
    response, clusters, offset, log_offset = (
        None if name is None else matcher.require(name, flag)
        for name, flag in (
            (response, "--response"),
            (clusters, "--clusters"),
            (offset, "--offset"),
            (log_offset, "--log-offset"),
        )
    )
    # These may also name a level or a term, which `prepare` resolves.
    controls, targets = ([matcher.find(name) or name for name in as_list(names)] for names in (controls, targets))
    id_names = [part.id_name for part in parts if part.id_name]
    named = {response, clusters, offset, log_offset, *controls, *targets}
    if response is not None and response in {clusters, offset, log_offset, *controls, *targets}:
        raise InputError(f"Column {quote(response)} is the response, so it cannot have another role.")
    if formula is not None:
        formula, mentioned = _resolve_formula(formula, matcher, id_names)
        named.update(mentioned)
    dropped = _dropped(as_list(drop), matcher, named, id_names)
    labels = {matcher.require(name, "--factor") for name in as_list(factors)}

    frame, notes = _read_columns(parts, named, dropped, labels, clusters)
    if ids is not None:
        frame.index = pd.Index(ids, name=id_names[0] if id_names else None)
    if log_offset is not None:
        frame[log_offset] = _log_exposure(frame[log_offset], name_row)
        notes.append(f"The offset is the logarithm of {quote(log_offset)}.")
    options: dict[str, Any] = {
        "intercept": intercept,
        "controls": controls,
        "targets": targets or None,
        "clusters": clusters,
        "offset": offset or log_offset,
        "missing": missing,
        "name_row": name_row,
    }
    # The text of the cells is no longer needed, and is most of the memory in use.
    del data, second
    parts.clear()
    if formula is None:
        # `pop` and `drop` split a wide frame into single columns, in quadratic time.
        y, frame = frame[response], frame.iloc[:, np.flatnonzero(frame.columns != response)]
        dataset = prepare(frame, y, **options)
    else:
        from pptest.data.formulas.preparing import prepare_formula

        dataset = prepare_formula(formula, frame, **options)
    design = dataset.design
    notes = [*notes, *matcher.notes, *unmatched, *design.notes]
    warnings = (*unmatched, *_numbered_ids(frame, design.names), *design.warnings)
    design = replace(design, notes=tuple(notes), warnings=warnings)
    return replace(dataset, design=design)


def _pair_rows(
    data: Contents, second: Contents | None, id_column: str | None, transposed: bool
) -> tuple[list[_Part], list[str] | None, list[str]]:
    """The rows in use from each file, their ids, and messages about the samples that have no match."""
    if second is not None:
        join = join_by_id(data, second, id_column, transposed)
        sides = zip((data, second), join.rows, join.id_names, strict=True)
        return [_Part(*side) for side in sides], join.ids, join.warnings
    id_name = None if id_column is None or transposed else NameMatcher(data.names).require(id_column, "--id")
    ids = row_ids(data, id_name) if id_name or transposed else data.row_names
    return [_Part(data, np.arange(data.n_rows), id_name)], ids, []


def _row_namer(parts: list[_Part], ids: list[str] | None) -> RowNamer:
    if ids is not None and len(parts) > 1:
        return lambda row: f"sample {quote(ids[row])}"
    places = [parts[0].contents.place(row) for row in range(len(parts[0].rows))]
    return lambda row: places[row] if ids is None else f"{places[row]} ({quote(ids[row])})"


def _suggest_transpose(data: Contents, response: str) -> None:
    first = data.row_names or (data.texts(data.names[0]) if data.names else [])
    if fold(response) in map(fold, first):
        raise InputError(
            f"{quote(response)} names a row of {data.name}, not a column. "
            "If the variables are in rows, give --transpose."
        )


def _resolve_formula(formula: str, matcher: NameMatcher, id_names: list[str]) -> tuple[str, list[str]]:
    from pptest.data.formulas.text import quote_names

    def resolve(name: str) -> str:
        if matcher.find(name) is None and NameMatcher(id_names).find(name):
            return id_names[0]
        return matcher.require(name, "a variable of the formula")

    return quote_names(formula, matcher.known, resolve)


def _dropped(drop: list[str], matcher: NameMatcher, named: set[str | None], id_names: list[str]) -> set[str]:
    """The columns to drop. A pattern spares those that another option names."""
    dropped: set[str] = set()
    for pattern in drop:
        if name := matcher.find(pattern):
            if name in named:
                raise InputError(f"Column {quote(name)} is both dropped and used by another option.")
            dropped.add(name)
        elif not NameMatcher(id_names).find(pattern):
            known = list(matcher.known)
            found = [known[place] for place in matching(pattern, known, loosely=True)]
            dropped.update(set(found or [matcher.require(pattern, "--drop")]) - named)
    return dropped


def _read_columns(
    parts: list[_Part], named: set[str | None], dropped: set[str], factors: set[str], clusters: str | None
) -> tuple[pd.DataFrame, list[str]]:
    frames, notes = [], []
    for part in parts:
        notes += reading_notes(part.contents, part.id_name)
        is_data = part is parts[0]
        wanted = [name for name in part.names if (name not in dropped if is_data else name in named)]
        if left_out := [name for name in part.names if (name in dropped if is_data else name not in named)]:
            action = "Dropped" if is_data else "Did not use"
            notes.append(f"{action} {count(len(left_out), 'column')}: {quote_few(left_out)}.")
        if not is_data and (both := sorted(set(wanted) & set(parts[0].names))):
            raise InputError(f"Both files have a column {quote_few(both)}. Rename or remove one.")
        # As text, clusters 1.1 and 1.10 stay apart, and so do long numbers.
        frame, recoded = typed_frame(part.contents, part.rows, wanted, factors=factors, verbatim={clusters or ""})
        frames.append(frame)
        notes += recoded
    return pd.concat(frames, axis=1) if len(frames) > 1 else frames[0], notes


def _numbered_ids(frame: pd.DataFrame, predictors: Sequence[str]) -> list[str]:
    """Warnings about predictors that seem to number the rows. They can be real, like a time."""
    warnings = []
    for position, name in enumerate(predictors):
        is_called_id = _ID_NAME.search(name)
        if (position == 0 or is_called_id) and name in frame and frame[name].dtype.kind in "iuf":
            steps = np.diff(np.sort(frame[name].to_numpy(dtype=np.float64)))
            if (steps == 1).all() or (is_called_id and (steps >= 1).all() and (steps % 1 == 0).all()):
                warnings.append(
                    f"Column {quote(name)} is used as a predictor, but looks like a number for each row. "
                    "If it is, give it as --id or --drop."
                )
    return warnings


def _log_exposure(column: pd.Series, name_row: RowNamer) -> np.ndarray:
    what = f"column {quote(column.name)}"
    exposure = code_series(column, what, name_row)
    if exposure.levels is not None:
        raise InputError(f"--log-offset needs numbers, but {what} holds labels.")
    if bad := np.flatnonzero(exposure.values <= 0).tolist():
        cells = first_few((f"{exposure.values[row]:g} in {name_row(row)}" for row in bad), len(bad))
        raise InputError(f"--log-offset needs positive numbers, but {what} has {cells}.")
    return np.log(exposure.values)
