"""What goes with X, row for row: separate controls, and the columns that have a role."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pptest.arrays import Floats
from pptest.data.inputs.columns import Variables, as_table, read_columns
from pptest.data.inputs.containers import is_foreign_frame, is_pandas, is_sparse, row_labels
from pptest.data.inputs.missing import Part
from pptest.data.inputs.names import as_list, is_position
from pptest.data.inputs.times import Timeline
from pptest.data.inputs.vectors import Rows, align
from pptest.data.roles.instruments import BOTH_OR_NEITHER, INSTRUMENT_ROLES, Instrumenting
from pptest.data.roles.options import RoleColumns, Sources, named_by, read_roles
from pptest.errors import InputError
from pptest.messages import RowNamer, row_namer


@dataclass(frozen=True)
class Companions:
    """What goes with X, row for row, once it is read and aligned."""

    controls: Variables | None
    roles: RoleColumns
    parts: list[Part]
    notes: tuple[str, ...]
    instrumenting: Mapping[str, Variables]

    def values(self, role: str) -> Floats | None:
        """The first column of a role, for all the given rows."""
        return next((column.values for column in self.roles.get(role, {}).values()), None)

    @property
    def amounts(self) -> list[Part]:
        """The numbers that enter the model, unlike labels and times."""
        roles = (self.roles.get(role, {}) for role in ("offset", "weights", "trials", "entry"))
        separate = filter(None, (self.controls, *self.instrumenting.values()))
        return [
            *((column.values, [name]) for role in roles for name, column in role.items()),
            *((columns.values, columns.names) for columns in separate),
        ]

    @property
    def adds_to_model(self) -> bool:
        """Whether the model is more than a linear one in X's columns."""
        return self.controls is not None or bool(self.roles.keys() & {"absorb", "strata", "trials"})

    def timeline(self, rows: Rows) -> Timeline | None:
        times, units = self.values("time"), self.values("units" if "units" in self.roles else "clusters")
        return None if times is None else Timeline.of(times, units, rows.name)


def split_controls(controls: Any, given: Sequence[str], n: int, option: str = "controls") -> tuple[Any, list[Any]]:
    """Tell separate control data (first) from a choice among the given columns (second)."""
    if is_pandas(controls) or is_foreign_frame(controls) or is_sparse(controls):
        return controls, []
    if isinstance(controls, Mapping) or getattr(controls, "ndim", 1) > 1:
        return controls, []
    items = as_list(controls)
    if items and all(is_pandas(item) for item in items):
        return _side_by_side(items, option), []
    if not all(isinstance(item, str) or is_position(item) for item in items):
        return controls, []
    if len(items) != n:
        return None, items
    if len(set(items)) < n:
        return controls, []
    if all(is_position(item) and 0 <= item < len(given) for item in items):
        raise InputError(
            f"{option} holds {n} different integers, which could be positions or one value a row. "
            "Give names, or the values as a matrix with one column."
        )
    return (None, items) if set(items) <= set(given) else (controls, [])


def split_instrumenting(endogenous: Any, instruments: Any, given: Sequence[str], n: int) -> Instrumenting:
    options = {"endogenous": endogenous, "instruments": instruments}
    parts = {option: split_controls(value, given, n, option) for option, value in options.items()}
    are_given = [data is not None or bool(selection) for data, selection in parts.values()]
    if not any(are_given):
        return Instrumenting({}, {})
    if not all(are_given):
        raise InputError(BOTH_OR_NEITHER)
    return Instrumenting(
        {option: data for option, (data, _) in parts.items() if data is not None},
        {option: selection for option, (_, selection) in parts.items()},
    )


def _side_by_side(items: list[Any], option: str) -> Any:
    import pandas as pd

    first, frames, stem = items[0], [], option.removesuffix("s")
    rows = Rows(len(first), row_labels(first), str)
    for number, item in enumerate(items):
        if len(item) != len(first):
            raise InputError(f"The {option} differ in length: {len(first):,} and {len(item):,} rows.")
        item = align(item, f"{stem} {number}", rows)[0].set_axis(first.index)
        frames.append(item.rename(f"{stem}{number}") if item.ndim == 1 and item.name is None else item)
    return pd.concat(frames, axis=1)


def labels_as_factors(table: Any, given: list[str], sources: Sources, controls: Collection[str]) -> Any:
    """Clusters and strata are labels, so as a control they are a factor, even if they are numbered."""
    labels = named_by(sources, lambda role: role.is_labels).intersection(controls, given)
    if not labels:
        return table
    from pptest.data.inputs.frames import with_factors

    return with_factors(table, [given.index(name) for name in labels])


def shared_rows(X: Any, n: int, others: Sequence[Any], sources: Sources, name_row: RowNamer | None) -> Rows:
    """The rows of X. If X has no index, the indexes of the other inputs must agree."""
    labels = row_labels(X)
    if labels is None:
        others = [*others, *(item for items in sources.values() for item in items)]
        indexes = {row_labels(other) for other in others if is_pandas(other) and len(other) == n}
        if len(indexes) > 1:
            raise InputError(
                "The pandas inputs have different indexes, and X has none to align them to. "
                "Give X an index, or pass .to_numpy() to pair the rows by position."
            )
        labels = indexes.pop() if indexes else None
    return Rows(n, labels, name_row or row_namer(labels))


def read_companions(
    controls: Any, instrumenting: Instrumenting, sources: Sources, table: Any, given: list[str], rows: Rows
) -> Companions:
    parts: list[Part] = []
    notes: tuple[str, ...] = ()
    separate = {}
    for option, value in {"controls": controls, **instrumenting.data}.items():
        if value is not None:
            data, aligned = align(value, option, rows)
            stem = INSTRUMENT_ROLES[option][1] if option in INSTRUMENT_ROLES else "control"
            separate[option] = columns = read_columns(*as_table(data, option, stem), rows.name)
            parts.append((columns.values, columns.names))
            notes += aligned
    roles = read_roles(sources, table, given, rows)
    for name, column in (entry for role in roles.values() for entry in role.items()):
        parts.append((column.values, [name]))
        notes += column.notes
    return Companions(separate.pop("controls", None), roles, parts, notes, separate)
