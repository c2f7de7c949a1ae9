"""A survival response: a time, and whether it ended in the event."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pptest.arrays import Floats
from pptest.data.inputs.amounts import refuse_values, require_numbers
from pptest.data.inputs.cells import Coded
from pptest.data.inputs.containers import is_pandas, unwrap
from pptest.data.inputs.names import label_text
from pptest.data.inputs.vectors import Rows, align, read_vector, split_columns, vector_name
from pptest.errors import InputError
from pptest.messages import RowNamer, count, quote, quote_few
from pptest.patterns import fold

COX_HINT = 'For a time and an event, give family="cox" (--family cox).'
FORMS = "y with two columns, --response TIME --status EVENT, or Surv(time, status) in a formula"
_STATUS_NAMES = ("event", "status")
_CENSORING = re.compile(r"(?i)cnsr|cens(or|ur|$|[\W_])|zensiert|alive")
_CENSORED = re.compile(r"\b(alive|living|censor\w*|survived|no|not|non|none|free|false)\b|^n$")
_EVENT = re.compile(r"\b(dead|death|died|deceased|event|fail\w*|relapse\w*|recur\w*|progress\w*|yes|true)\b|^y$")


@dataclass(frozen=True)
class Outcomes:
    """`y` holds the time and 0 or 1. `event` is the status that became 1, unless it was 1 already."""

    y: Floats
    event: str | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def split_entry(y: Any) -> tuple[Any, Any]:
    """Of a start, a stop and a status: the last two, and the first. Any other response comes back with None."""
    data = unwrap(y, "y")
    if data.shape[1:] != (3,):
        return y, None
    return (data.iloc[:, 1:], data.iloc[:, 0]) if is_pandas(data) else (data[:, 1:], data[:, 0])


def read_survival(y: Any, rows: Rows) -> dict[str, Coded]:
    """The time and the status, by name."""
    data, notes = align(y, "y", rows)
    columns = split_columns(data, "y")
    if len(columns) != 2:
        raise InputError(f"A Cox model needs a time and an event, not {count(len(columns), 'column')}. Give {FORMS}.")
    if _is_status(columns[0]) and not _is_status(columns[1]):
        columns.reverse()  # As in scikit-survival.
    names = [vector_name(column, default) for column, default in zip(columns, ("time", "status"), strict=True)]
    if names[0] == names[1]:
        raise InputError(f"The time and the status are both called {quote(names[0])}.")
    if columns[0].dtype.kind == "m":
        columns[0] = columns[0] / np.timedelta64(1, "D")
        notes += (f"Read {quote(names[0])} in days.",)
    time, status = (
        read_vector(column, f"column {quote(name)} of y", replace(rows, labels=None))
        for name, column in zip(names, columns, strict=True)
    )
    return {names[0]: replace(time, notes=notes + time.notes), names[1]: status}


def _is_status(column: Any) -> bool:
    return column.dtype.kind == "b" or fold(vector_name(column, "")) in _STATUS_NAMES


def require_after_entry(times: Floats, entry: Floats, name_row: RowNamer) -> None:
    refuse_values(times <= entry, times, "A survival time must come after its row's entry", name_row)


def outcomes(columns: dict[str, Coded], event: object, name_row: RowNamer) -> Outcomes:
    """From a time and a status without gaps."""
    (time_name, time), (status_name, status) = columns.items()
    require_numbers(time, "survival times")
    refuse_values(time.values < 0, time.values, "Survival times cannot be negative", name_row)
    codes = np.unique(status.values)
    labels = status_labels(status)
    if len(labels) > 2:
        raise InputError(
            f"The status {quote(status_name)} must tell events from censored times, but has {len(labels):,} values: "
            f"{quote_few(labels)}. The time comes first. To choose one status, write Surv(time, status == 2)."
        )
    chosen, is_guess = (_stated(event, labels, status), False) if event is not None else _usual(labels, status_name)
    if chosen not in labels:
        raise InputError(f"There are no events: {quote(status_name)} is {quote(labels[0])} in every row.")
    happened = status.values == codes[labels.index(chosen)]
    note = f"Survival times are {quote(time_name)}, with an event where {quote(status_name)} is {quote(chosen)}."
    is_recoded = event is None and chosen == "2" and not is_guess
    coding = ("Read the status as R codes it: 1 is censored, 2 an event.",) * is_recoded
    doubt = (f"Took {quote(chosen)} as the event, not {quote(labels[0])}. Say which with event= (--event).",) * is_guess
    if event is None and chosen == "1" and _CENSORING.search(status_name):
        doubt = (f"Took 1 in {quote(status_name)} as the event. If it means censored, give event=0 (--event 0).",)
    y = np.column_stack([time.values, happened])
    return Outcomes(y, None if chosen == "1" and "2" not in labels else chosen, (note, *coding), doubt)


def status_labels(status: Coded) -> list[str]:
    codes = np.unique(status.values).tolist()
    return [label_text(code) if status.levels is None else status.levels[int(code)] for code in codes]


def _stated(event: object, labels: list[str], status: Coded) -> str:
    wanted = label_text(event)
    if status.levels is None:
        wanted = {"true": "1", "false": "0"}.get(fold(wanted), wanted)
    chosen = [wanted] if wanted in labels else [label for label in labels if fold(label) == fold(wanted)]
    if len(chosen) != 1:
        raise InputError(f"There are no events: the event is {quote(wanted)}, but the status is {quote_few(labels)}.")
    return chosen[0]


def _usual(labels: list[str], name: str) -> tuple[str | None, bool]:
    """The status that is the event, and whether that is a guess."""
    for coding in (("0", "1"), ("1", "2")):
        if set(labels) <= set(coding):
            return coding[1], False
    meanings = [_meaning(label) for label in labels]
    if len(set(meanings)) == 2:
        return labels[meanings.index(max(meanings))], False
    if len(labels) == 2:
        return labels[1], True
    if meanings[0] == 0:
        raise InputError(f"{quote(name)} is {quote(labels[0])} in every row. If that is the event, give it as event=.")
    return (labels[0] if meanings[0] > 0 else None), False


def _meaning(label: str) -> int:
    words = label.casefold().replace("_", " ")
    return -1 if _CENSORED.search(words) else 1 if _EVENT.search(words) else 0
