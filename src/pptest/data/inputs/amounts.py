"""The inputs that must be numbers: offsets, weights, trials and their successes."""

from typing import Any

import numpy as np

from pptest.arrays import Floats, Mask
from pptest.data.inputs.cells import Coded
from pptest.data.inputs.vectors import Rows, read_vector
from pptest.errors import InputError
from pptest.messages import RowNamer, first_few, quote_few


def refuse_values(bad: Mask, values: Floats, rule: str, name_row: RowNamer) -> None:
    if rows := np.flatnonzero(bad).tolist():
        cells = first_few((f"{values[row]:.12g} in {name_row(row)}" for row in rows), len(rows))
        raise InputError(f"{rule}, but found {cells}.")


def require_numbers(coded: Coded, what: str) -> None:
    if coded.levels is not None:
        raise InputError(f"The {what} must be numbers, not labels ({quote_few(coded.levels)}).")


def read_numbers(data: Any, what: str, rows: Rows) -> Coded:
    coded = read_vector(data, what, rows)
    require_numbers(coded, what)
    return coded


def read_weights(data: Any, what: str, rows: Rows) -> Coded:
    coded = read_numbers(data, what, rows)
    bad = (coded.values < 0) | np.isinf(coded.values)
    refuse_values(bad, coded.values, "Weights must be finite and not negative", rows.name)
    if not coded.values.any():
        raise InputError("Every weight is zero.")
    return coded


def read_trials(data: Any, what: str, rows: Rows) -> Coded:
    coded = read_numbers(data, what, rows)
    refuse_values(_is_no_count(coded.values), coded.values, "Trials must be whole numbers, not negative", rows.name)
    return coded


def require_successes(response: Coded, trials: Floats, name_row: RowNamer) -> None:
    """Missing values pass, to be handled with all the others."""
    require_numbers(response, "successes")
    y = response.values
    rule = "With trials, the response counts successes: whole numbers, not negative"
    refuse_values(_is_no_count(y), y, rule, name_row)
    if rows := np.flatnonzero(y > trials).tolist():
        cells = first_few((f"{y[row]:.0f} of {trials[row]:.0f} in {name_row(row)}" for row in rows), len(rows))
        raise InputError(f"There are more successes than trials: {cells}.")


def _is_no_count(values: Floats) -> Mask:
    return (values < 0) | np.isinf(values) | (np.floor(values) < values)
