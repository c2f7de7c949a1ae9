"""Rows of totals and averages. They are known by their arithmetic, since a firm may be called Total."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pptest.arrays import Floats
from pptest.data.files.text.grid import PLAIN, TEXT, Grid, to_floats
from pptest.messages import quote

_WORDS = frozenset(
    {"total", "totals", "grand total", "subtotal", "sum", "summe", "gesamt", "totale", "totaal"}
    | {"mean", "average", "avg", "median", "mittelwert", "moyenne", "stdev", "std dev"}
)
_SUMMARIES: dict[str, Callable[..., Any]] = {
    "sum": np.sum,
    "mean": np.mean,
    "median": np.median,
    "standard deviation": partial(np.std, ddof=1),
}
_LAST_ROWS = 6
_COMPARED_COLUMNS = 50
# A sum is written in full. An average, which also needs its label, is rounded: to this share of the column's spread.
_EXACT, _ROUNDED = 1e-4, 0.01


def is_summary_word(label: str) -> bool:
    return label.casefold().rstrip(": ") in _WORDS


def _summary_label(body: Grid, row_names: list[str] | None, row: int) -> str | None:
    if row_names is not None and is_summary_word(row_names[row]):
        return row_names[row]
    for column in np.flatnonzero(body.kind[row] == TEXT)[:2].tolist():
        # A level "average" of a factor occurs more than once.
        if is_summary_word(label := body.text(row, column)) and body.texts(slice(None), column).count(label) == 1:
            return label
    return None


def _arithmetic(row: Floats, before: Floats, is_labelled: bool) -> str | None:
    """Which summary of the rows `before` it the row is."""
    informative = (np.count_nonzero(before, axis=0) > 2) & (row != 0)
    if informative.sum() < 2:
        return None
    row, before = row[informative], before[:, informative]
    with np.errstate(all="ignore"):
        slack = _ROUNDED * before.std(axis=0) * is_labelled
        for name, summary in _SUMMARIES.items():
            if (is_labelled or name == "sum") and np.isclose(row, summary(before, axis=0), _EXACT, slack).all():
                return name
    return None


def find_totals(body: Grid, row_names: list[str] | None) -> tuple[dict[int, str], dict[int, str]]:
    """The last rows that sum up the others, each with what it is; and by number, doubts about any that say so."""
    n, labels = len(body.kind), {}
    for row in range(n - 1, max(n - _LAST_ROWS, 1) - 1, -1):
        if (label := _summary_label(body, row_names, row)) is None:
            break
        labels[row] = label
    first = min(labels, default=n - 1)
    positions = body.position[:, np.flatnonzero((body.kind >= PLAIN).all(axis=0))[:_COMPARED_COLUMNS]]
    values = to_floats(body.raw(positions.ravel())).reshape(positions.shape)
    proven, doubts = {}, {}
    for row in range(first, n):
        if name := _arithmetic(values[row], values[:first], row in labels):
            proven[row] = f"the {name} of the others"
        elif row in labels:
            remedy = f"--drop {quote(labels[row])}" if body.transposed else f"--skip-line {body.lines[row]}"
            doubts[body.number(row)] = (
                f"{body.line(row).capitalize()} of {body.name} is labelled {quote(labels[row])}, but its numbers do "
                f"not sum up the others, so it was read as data. If it is not, give {remedy}."
            )
    return proven, doubts
