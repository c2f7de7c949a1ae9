"""The fields of a `Design` that the roles give, for the kept rows."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pptest.arrays import Floats, Indices
from pptest.data.inputs.cells import Coded
from pptest.data.inputs.times import Timeline
from pptest.data.inputs.vectors import Rows
from pptest.data.roles.options import RoleColumns, crossed
from pptest.errors import InputError
from pptest.messages import count, quote

Columns = dict[str, Floats]
# Fields of the design, and notes.
Found = tuple[dict[str, Any], list[str]]


def role_fields(roles: RoleColumns, rows: Rows, kept_rows: Indices, intercept: bool) -> Found:
    if "absorb" in roles and not intercept:
        raise InputError("absorb= (--absorb) needs an intercept: the absorbed levels include one.")
    kept = {role: {name: c.values[kept_rows] for name, c in columns.items()} for role, columns in roles.items()}
    fields: dict[str, Any] = {"clusters": None, "offset": None}
    notes: list[str] = []
    for role, columns in kept.items():
        found, said = _FIELDS[role](columns)
        fields |= found
        notes += said
    for times in kept.get("time", {}).values():
        units = next(iter(kept.get("units", {}).values()), fields["clusters"])
        notes += Timeline.of(times, units, rows.among(kept_rows)).notes
    return fields, notes


def _codes(values: Floats) -> Indices:
    return np.unique(values, return_inverse=True)[1]


def _sized(name: str, codes: Indices, noun: str) -> str:
    return f"{quote(name)} ({count(int(codes.max()) + 1, noun)})"


def _clusters(columns: Columns) -> Found:
    coded = sorted(((name, _codes(values)) for name, values in columns.items()), key=lambda pair: pair[1].max())
    (coarse_name, coarse), (fine_name, fine) = coded[0], coded[-1]
    if coarse.max() == 0:
        which = f" of {quote(coarse_name)}" if len(coded) > 1 else ""
        raise InputError(f"Every row is in the same cluster{which}; at least two clusters are needed.")
    if len(coded) == 1:
        return {"clusters": coarse}, []
    if len(np.unique(fine * len(fine) + coarse)) == fine.max() + 1:
        kept = _sized(coarse_name, coarse, "cluster")
        return {"clusters": coarse}, [f"Clustered by {kept} alone, since {quote(fine_name)} is nested in it."]
    first, second = (dict(coded)[name] for name in columns)
    both = " and ".join(_sized(name, dict(coded)[name], "cluster") for name in columns)
    return {"clusters": first, "second_clusters": second}, [f"Clustered two ways, by {both}."]


def _offset(columns: Columns) -> Found:
    (values,) = columns.values()
    return {"offset": values}, []


def _weights(columns: Columns) -> Found:
    ((name, values),) = columns.items()
    weights = values / values.max()  # The sum of the given ones could overflow.
    weights /= weights.mean()
    note = f"Weighted the rows by {quote(name)}, scaled to mean 1: from {weights.min():.3g} to {weights.max():.3g}."
    return {"weights": weights}, [note]


def _trials(columns: Columns) -> Found:
    ((name, values),) = columns.items()
    return {"trials": values}, [f"The response counts successes out of {quote(name)}: {values.sum():,.0f} trials."]


def _time(columns: Columns) -> Found:
    ((name, values),) = columns.items()
    if (ranks := _codes(values)).max() == 0:
        raise InputError(f"Every row has the same time in {quote(name)}; at least two times are needed.")
    return {"time": ranks}, [f"Took the order in time from {_sized(name, ranks, 'time')}."]


def _absorb(columns: Columns) -> Found:
    coded = {name: _codes(values) for name, values in columns.items()}
    listed = ", ".join(_sized(name, codes, "level") for name, codes in coded.items())
    fields = {"absorbed": np.column_stack(list(coded.values())), "absorbed_names": tuple(coded)}
    return fields, [f"Absorbed the fixed effects of {listed}."]


def _strata(columns: Columns) -> Found:
    codes = _codes(crossed(list(map(Coded, columns.values()))).values)
    return {"strata": codes}, [f"Stratified by {_sized(':'.join(columns), codes, 'level')}."]


def _entry(columns: Columns) -> Found:
    ((name, values),) = columns.items()
    return {"entry": values}, [f"A row is at risk only after its time in {quote(name)}."]


def _units(columns: Columns) -> Found:
    ((name, values),) = columns.items()
    return {}, [f"The panel's units are {_sized(name, _codes(values), 'unit')}."]


_FIELDS: dict[str, Callable[[Columns], Found]] = {
    "clusters": _clusters,
    "offset": _offset,
    "weights": _weights,
    "trials": _trials,
    "time": _time,
    "absorb": _absorb,
    "strata": _strata,
    "units": _units,
    "entry": _entry,
}
