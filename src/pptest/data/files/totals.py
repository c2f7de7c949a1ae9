"""Rows of totals and averages, which would otherwise be read as observations."""

import numpy as np

from pptest.data.files.grid import PLAIN, TEXT, Grid, to_floats
from pptest.errors import InputError
from pptest.messages import quote

_WORDS = frozenset(
    {"total", "totals", "grand total", "subtotal", "sum", "summe", "gesamt", "totale", "totaal"}
    | {"mean", "average", "avg", "median", "mittelwert", "moyenne", "stdev", "std dev"}
)
_LAST_ROWS = 6
_COMPARED_COLUMNS = 50


def refuse_totals(body: Grid, row_names: list[str] | None) -> None:
    """Raise if one of the last rows is labelled as a summary, or the last is the sum of the others."""
    n = len(body.kind)
    for row in range(max(n - _LAST_ROWS, 1), n):
        if row_names is not None and is_summary_word(row_names[row]):
            raise _refusal(body, row, f"is called {quote(row_names[row])}")
        for column in np.flatnonzero(body.kind[row] == TEXT)[:2].tolist():
            label = body.text(row, column)
            # A level "average" of a factor occurs more than once.
            if is_summary_word(label) and body.texts(slice(None), column).count(label) == 1:
                raise _refusal(body, row, f"is labelled {quote(label)}")
    if _last_is_sum(body):
        raise _refusal(body, n - 1, "is the sum of the rows before it")


def is_summary_word(label: str) -> bool:
    return label.casefold().rstrip(": ") in _WORDS


def _last_is_sum(body: Grid) -> bool:
    columns = np.flatnonzero((body.kind >= PLAIN).all(axis=0))[:_COMPARED_COLUMNS]
    positions = body.position[:, columns]
    values = to_floats(body.raw(positions.ravel())).reshape(positions.shape)
    with np.errstate(all="ignore"):
        informative = (np.count_nonzero(values[:-1], axis=0) > 2) & (values[-1] != 0)
        equal = np.isclose(values[-1], values[:-1].sum(axis=0), rtol=1e-4, atol=0)
    return bool(informative.sum() >= 2 and equal[informative].all())


def _refusal(body: Grid, row: int, reason: str) -> InputError:
    option = "" if body.transposed else f", or leave it out with --skip-line {body.lines[row]}"
    return InputError(
        f"{body.line(row).capitalize()} of {body.name} {reason}, so it looks like a row of totals, not an "
        f"observation. Delete it{option}."
    )
