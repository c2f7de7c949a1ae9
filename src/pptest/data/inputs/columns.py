"""A matrix or frame as named columns of floats, with its gaps found and its factors coded."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pptest import limits
from pptest.arrays import Floats, Indices, Mask
from pptest.data.inputs.cells import FLAGS_HINT, as_floats, code_series, column_names, is_flagged, is_numeric
from pptest.data.inputs.names import require_unique
from pptest.data.inputs.vectors import is_pandas
from pptest.errors import InputError
from pptest.messages import SHOWN, RowNamer, count, first_few, quote, quote_few
from pptest.patterns import fold

_NUMBER_IN_LABEL = re.compile(r"((?:^[-+])?\d+(?:\.\d+)?)", re.ASCII)

# A matrix or vector, and the name of each of its columns.
Part = tuple[Floats, Sequence[str]]

_DROP_ADVICE = (
    'Fill them in, drop those rows with missing="drop" (--missing drop), or impute predictors with missing="impute".'
)


class Levels(NamedTuple):
    """`labels` are in the order of the columns, and the one at `baseline`, if any, has no column.

    `stated` says that the user gave this order. A factor coded by other contrasts has no labels.
    """

    labels: tuple[str, ...]
    baseline: int | None
    stated: bool

    def order(self) -> list[int]:
        """The labels' positions from first to last. Where they are merely alphabetical, 5 comes before 10."""
        positions, labels = list(range(len(self.labels))), list(self.labels)
        if self.stated or labels not in (sorted(labels), sorted(labels, key=fold)):
            return positions
        return sorted(positions, key=lambda k: _by_numbers(labels[k]))


def _by_numbers(label: str) -> list[float | str]:
    return [float(piece) if k % 2 else piece for k, piece in enumerate(_NUMBER_IN_LABEL.split(fold(label)))]


@dataclass(frozen=True)
class Variables:
    """Named columns, NaN where missing. A column in `levels` holds positions among its levels.

    `values` may be the caller's own array, so it is never written to. `lone_levels` describes the levels
    that only one row has. `ordered` names the factors whose order was stated, `truths` the columns of true
    and false, and `coded` has the levels of the factors that have become groups, alone or, in `interactions`,
    times a number.
    """

    values: Floats
    names: list[str]
    levels: dict[str, tuple[str, ...]] = field(default_factory=dict)
    groups: dict[str, tuple[int, ...]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    lone_levels: tuple[str, ...] = ()
    ordered: frozenset[str] = frozenset()
    truths: frozenset[str] = frozenset()
    interactions: frozenset[str] = frozenset()
    coded: dict[str, Levels] = field(default_factory=dict)

    def column(self, name: str) -> Floats:
        return self.values[:, self.names.index(name)]


def as_table(data: Any, what: str, prefix: str) -> tuple[Any, list[str]]:
    """An unwrapped input in two dimensions, and the names of its columns."""
    if data.ndim > 2:
        raise InputError(f"{what} must have rows and columns, but its shape is {data.shape}.")
    limits.require_design(len(data), data.shape[1] if data.ndim == 2 else 1, what)
    if not is_pandas(data):
        data = data[:, None] if data.ndim == 1 else data
        return data, [f"{prefix}{position}" for position in range(data.shape[1])]
    if data.ndim == 1:
        data = data.to_frame(f"{prefix}0" if data.name in (None, "") else data.name)
    names = column_names(data, prefix)
    require_unique(names, what)
    return data, names


def read_columns(table: Any, names: list[str], name_row: RowNamer) -> Variables:
    """An array of numbers is taken as it is. Anything else is read, column by column, into a new matrix."""
    if not is_pandas(table) and table.dtype.kind in "biuf":
        return Variables(np.asarray(table, dtype=np.float64), names)
    frame = table if is_pandas(table) else pd.DataFrame(table).infer_objects()
    dtypes = dict(zip(names, frame.dtypes.tolist(), strict=True))
    numeric = np.array(list(map(is_numeric, dtypes.values())), dtype=bool)
    if numeric.all():
        values = np.asfortranarray(as_floats(frame, copy=True))
    else:
        values = np.empty(frame.shape, order="F")
        values[:, numeric] = as_floats(frame.iloc[:, numeric])
    truths = {name for name, dtype in dtypes.items() if dtype.kind == "b"}
    levels, notes = {}, list[str]()
    for position in np.flatnonzero(~numeric):
        name = names[position]
        coded = code_series(frame.iloc[:, position], f"column {quote(name)}", name_row)
        values[:, position] = coded.values
        notes += coded.notes
        if coded.is_truth:
            truths.add(name)
            notes.append(f"Read column {quote(name)} as 1 for true and 0 for false.")
        if coded.levels is not None:
            levels[name] = coded.levels
    ordered = frozenset(name for name, dtype in dtypes.items() if getattr(dtype, "ordered", False))
    return Variables(values, names, levels, notes=tuple(notes), ordered=ordered, truths=frozenset(truths))


def complete_rows(
    parts: Sequence[Part], missing: str, name_row: RowNamer, advice: str = _DROP_ADVICE
) -> tuple[Indices, tuple[str, ...]]:
    """The rows to keep, and a message about the others. With `missing="raise"`, there must be no others."""
    n = len(parts[0][0])
    faulty = [(values.reshape(n, -1), names) for values, names in parts if not np.isfinite(values).all()]
    if not faulty:
        return np.arange(n), ()
    names = [name for _, part_names in faulty for name in part_names]
    infinite = np.hstack([np.isinf(values) for values, _ in faulty])
    if infinite.any():
        raise InputError(
            f"The data have {count(int(infinite.sum()), 'infinite value')}: {locate(infinite, names, name_row)}."
        )
    absent = np.hstack([np.isnan(values) for values, _ in faulty])
    if empty := [quote(names[column]) for column in np.flatnonzero(absent.all(axis=0)).tolist()]:
        raise InputError(
            f"Every value is missing in {first_few(empty, len(empty))}. Drop such columns.{_blame(absent, names)}"
        )
    rows = np.flatnonzero(~absent.any(axis=1))
    blame = _blame(absent, names) if 2 * len(rows) < n or len(rows) < limits.MIN_ROWS else ""
    where = locate(absent, names, name_row)
    if missing == "raise":
        raise InputError(f"The data have {count(int(absent.sum()), 'missing value')}: {where}.{blame} {advice}")
    if len(rows) < limits.MIN_ROWS:
        raise InputError(
            f"The data have {len(rows)} rows once {n - len(rows):,} with missing values are dropped; the minimum is "
            f"{limits.MIN_ROWS} rows.{blame}"
        )
    return rows, (f"Dropped {n - len(rows):,} of {count(n, 'row')} for missing values: {where}.{blame}",)


def _blame(absent: Mask, names: Sequence[str]) -> str:
    shares = absent.mean(axis=0)
    worst = np.argsort(-shares, kind="stable")[: np.count_nonzero(shares)].tolist()
    listed = first_few((f"{quote(names[j])} ({shares[j]:.0%})" for j in worst), len(worst))
    return f" The columns that lack the most are {listed}; max_missing= (--max-missing) drops such predictors."


def locate(cells: Mask, names: Sequence[str], name_row: RowNamer) -> str:
    def describe(row: int) -> str:
        columns = np.flatnonzero(cells[row]).tolist()
        return f"{name_row(row)} in {first_few((quote(names[j]) for j in columns), len(columns))}"

    rows = np.flatnonzero(cells.any(axis=1)).tolist()
    if len(rows) > 1 and cells[rows[:SHOWN]].sum() > 3 * SHOWN:
        return f"{describe(rows[0])}; and {count(len(rows) - 1, 'more row')}"
    return first_few(map(describe, rows), len(rows), "; ")


def code_factors(columns: Variables, rows: Indices) -> Variables:
    """Keep `rows`, and turn each factor into one 0/1 column for each level but its first."""
    values = columns.values if len(rows) == len(columns.values) else columns.values[rows]
    notes = shorten(list(columns.notes), "columns were recoded")
    if not columns.levels:
        return Variables(values, columns.names, notes=tuple(notes))
    names: list[str] = []
    sources: list[int] = []
    dummies: dict[int, int] = {}
    groups, used_labels, factor_notes, lone = {}, {}, [], []
    for position, name in enumerate(columns.names):
        if name not in columns.levels:
            names.append(name)
            sources.append(position)
            continue
        levels = columns.levels[name]
        used = used_levels(name, values[:, position], levels).tolist()
        lone += lone_levels(name, values[:, position], levels)
        start = len(names)
        if len(used) == 1:
            # No code is −1: the column is all zeros, and is reported with the constant ones.
            dummies[start] = -1
            names.append(name)
        else:
            dummies.update(enumerate(used[1:], start))
            names.extend(f"{name}[T.{levels[code]}]" for code in used[1:])
            groups[name] = tuple(range(start, len(names)))
            used_labels[name] = Levels(tuple(levels[code] for code in used), 0, name in columns.ordered)
            factor_notes.append(factor_note(name, [levels[code] for code in used]))
        sources.extend([position] * (len(names) - start))
    limits.require_design(len(values), len(names), "X with its factors coded")
    coded = values[:, sources]
    for column, code in dummies.items():
        coded[:, column] = coded[:, column] == code
    notes += shorten(factor_notes, "columns were coded as factors")
    return Variables(coded, names, groups=groups, notes=tuple(notes), lone_levels=tuple(lone), coded=used_labels)


def used_levels(name: str, codes: Floats, levels: tuple[str, ...]) -> Indices:
    """The codes that occur in a factor. Refuses one that gives most rows a label of their own."""
    used, sizes = np.unique(codes.astype(np.intp), return_counts=True)
    if 2 * np.count_nonzero(sizes == 1) > len(codes) or 3 * len(used) > 2 * len(codes):
        if 2 * sum(is_flagged(levels[code]) for code in used) > len(used):
            examples = quote_few([levels[code] for code in used[:3]])
            raise InputError(f"Column {quote(name)} holds {examples}. {FLAGS_HINT.strip()}")
        raise InputError(
            f"Column {quote(name)} looks like an identifier: it has {len(used):,} different labels in "
            f"{len(codes):,} rows ({quote_few([levels[code] for code in used[:3]])}, …). "
            "Drop it, or make it the index (in a file: --drop or --id)."
        )
    return used


def lone_levels(name: str, codes: Floats, levels: tuple[str, ...]) -> list[str]:
    lone = np.flatnonzero(np.bincount(codes.astype(np.intp)) == 1)
    return [f"{quote(levels[code])} in {quote(name)}" for code in lone.tolist()]


def factor_note(name: str, levels: list[str]) -> str:
    return f"Coded {quote(name)} as a factor: {quote_few(levels[1:])} against {quote(levels[0])}."


def shorten(notes: list[str], about: str) -> list[str]:
    """Ten notes of one kind and a count of the rest, unless that is no shorter."""
    if len(notes) <= SHOWN + 1:
        return notes
    return [*notes[:SHOWN], f"{len(notes) - SHOWN:,} more {about}."]
