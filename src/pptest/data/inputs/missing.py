"""Missing and infinite values, across all inputs at once."""

from collections.abc import Sequence

import numpy as np

from pptest import limits
from pptest.arrays import Floats, Indices, Mask
from pptest.errors import InputError
from pptest.messages import RowNamer, count, first_few, quote

# A matrix or vector, and the name of each of its columns.
Part = tuple[Floats, Sequence[str]]

_DROP_ADVICE = (
    'Fill them in, drop those rows with missing="drop" (--missing drop), or impute predictors with missing="impute".'
)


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
    return first_few(map(describe, rows), len(rows), "; ")
