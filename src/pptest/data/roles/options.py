"""The options that give a column a role other than predictor, and the reading of their values."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence, Sized
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pptest import limits
from pptest.data.inputs.amounts import read_numbers, read_trials, read_weights
from pptest.data.inputs.cells import Coded
from pptest.data.inputs.containers import is_pandas
from pptest.data.inputs.names import unknown_name
from pptest.data.inputs.times import read_times
from pptest.data.inputs.vectors import Rows, align, read_vector, split_columns, vector_name
from pptest.errors import InputError
from pptest.messages import quote

CROSS = re.compile(r"\s*[:^]\s*")


class Crossed(str):
    """The name of a label for each combination of the labels in several columns, as in industry:year."""

    parts: Sequence[str]

    def __new__(cls, parts: Sequence[str]) -> "Crossed":
        name = super().__new__(cls, ":".join(parts))
        name.parts = parts
        return name


def _read_labels(data: Any, what: str, rows: Rows) -> Coded:
    return read_vector(data, what, rows, as_clusters=True)


@dataclass(frozen=True)
class Role:
    """`most` is how many columns it takes, if there is a limit. With `may_control`, one may be a control too."""

    read: Callable[[Any, str, Rows], Coded]
    most: int | None = 1
    may_control: bool = True

    @property
    def is_labels(self) -> bool:
        return self.read is _read_labels


ROLES = {
    "clusters": Role(_read_labels, most=2),
    "offset": Role(read_numbers, may_control=False),
    "weights": Role(read_weights),
    "trials": Role(read_trials),
    "time": Role(read_times),
    "absorb": Role(_read_labels, most=None, may_control=False),
    "strata": Role(_read_labels, most=None),
    "units": Role(_read_labels),
    "entry": Role(read_numbers),
}

# For each role in use, its column names and its separate data.
Sources = dict[str, list[Any]]
# For each role in use, its columns by name.
RoleColumns = dict[str, dict[str, Coded]]


def role_sources(n: int, given: Collection[str], **options: Any) -> Sources:
    sources = {role: found for role, value in options.items() if (found := _sources(value, n, given))}
    if "units" in sources and "time" not in sources:
        raise InputError("units= (--units) are those of a panel, and need time= (--time). Without one, give clusters.")
    if "units" in sources:
        sources.setdefault("clusters", sources["units"])
    return {role: [_or_crossed(item, role, given) for item in items] for role, items in sources.items()}


def _or_crossed(item: Any, role: str, given: Collection[str]) -> Any:
    if type(item) is not str or item in given or not ROLES[role].is_labels:
        return item
    return Crossed(parts) if len(parts := CROSS.split(item)) > 1 else item


def crossed(columns: Sequence[Coded]) -> Coded:
    """A code for each combination that occurs; missing where any part is."""
    values = np.column_stack([column.values for column in columns])
    complete, codes = ~np.isnan(values).any(axis=1), np.full(len(values), np.nan)
    codes[complete] = np.unique(values[complete], axis=0, return_inverse=True)[1].ravel()
    return Coded(codes, notes=tuple(note for column in columns for note in column.notes))


def _sources(value: Any, n: int, given: Collection[str]) -> list[Any]:
    """A list with an entry for each row is data. A short one lists names or vectors."""
    if value is None:
        return []
    is_list = isinstance(value, list | tuple) or type(value).__name__ == "Index"
    if not is_list or len(value) == n or not all(isinstance(item, Sized) for item in value):
        return [value]
    is_short = len(value) < limits.MIN_ROWS
    return list(value) if is_short or all(isinstance(item, str) and item in given for item in value) else [value]


def named_by(sources: Mapping[str, list[Any]], having: Callable[[Role], bool] = lambda _: True) -> set[str]:
    names = (item for role, items in sources.items() if having(ROLES[role]) for item in items if isinstance(item, str))
    return {part for name in names for part in (name.parts if isinstance(name, Crossed) else [name])}


def read_roles(sources: Sources, table: Any, given: list[str], rows: Rows) -> RoleColumns:
    roles = {role: _read_role(role, items, table, given, rows) for role, items in sources.items()}
    if "time" in roles and len(roles.get("clusters", ())) > 1:
        raise InputError("time= (--time) cannot be combined with two-way clusters. For a panel, give one as clusters.")
    return roles


def _read_role(option: str, items: list[Any], table: Any, given: list[str], rows: Rows) -> dict[str, Coded]:
    role, vectors, notes = ROLES[option], [], tuple[str, ...]()
    for position, item in enumerate(items):
        if not isinstance(item, str):
            data, moved = align(item, option, rows)
            vectors += split_columns(data, option)
            notes += moved
        elif item not in (earlier for earlier in items[:position] if isinstance(earlier, str)):
            vectors.append(_named_vector(item, table, given, option, rows))
    if not vectors or len(vectors) > (role.most or len(vectors)):
        takes = {1: "one value a row", 2: "one column or two", None: "at least one column"}[role.most]
        raise InputError(f"{option} takes {takes}, but was given {len(vectors):,} columns.")
    columns: dict[str, Coded] = {}
    for position, vector in enumerate(vectors):
        name = vector_name(vector, option if len(vectors) == 1 else f"{option}{position}")
        # The rows are in order by now.
        coded = role.read(vector, option, replace(rows, labels=None))
        columns[f"{name}{position}" if name in columns else name] = replace(coded, notes=notes + coded.notes)
        notes = ()
    return columns


def _named_vector(name: str, table: Any, given: list[str], option: str, rows: Rows) -> Any:
    if not isinstance(name, Crossed):
        return named_column(name, table, given, option)
    parts = [named_column(part, table, given, option) for part in name.parts]
    codes = crossed([_read_labels(part, option, replace(rows, labels=None)) for part in parts]).values
    return type(parts[0])(codes, name=str(name))


def named_column(name: str, table: Any, given: list[str], option: str) -> Any:
    if not is_pandas(table):
        raise InputError(f"{quote(name)} (given as {option}) is a name, but X is not a frame. Give the values.")
    if name in given:
        return table.iloc[:, given.index(name)].rename(name)
    if name in table.index.names:
        return table.index.get_level_values(name).to_series()
    raise unknown_name(name, given, option)
