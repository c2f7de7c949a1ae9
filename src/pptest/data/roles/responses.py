"""The response, in whichever form the model takes it: plain, successes out of trials, or survival."""

from typing import Any

import numpy as np

from pptest.data.inputs.amounts import require_successes
from pptest.data.inputs.cells import Coded
from pptest.data.inputs.containers import unwrap
from pptest.data.inputs.vectors import Rows, read_vector, response_values, vector_name
from pptest.data.roles.survival import COX_HINT, Outcomes, outcomes, read_survival
from pptest.errors import InputError
from pptest.messages import RowNamer, quote


def require_form(survival: object, event: object) -> None:
    if not isinstance(survival, bool | np.bool_):
        raise InputError(f"survival must be True or False, not {quote(survival)}.")
    if event is not None and not survival:
        raise InputError("Here event= is the status of survival data. Give a binomial event to fit_dataset.")


def read_response(y: Any, rows: Rows, survival: bool) -> dict[str, Coded]:
    """Its one column, or its time and status, by name."""
    if survival:
        return read_survival(y, rows)
    if (shape := unwrap(y, "y").shape)[1:] == (2,):
        raise InputError(
            f"y must have one value a row, but its shape is {shape}. {COX_HINT} For successes and failures, give "
            "the successes as y and the totals as trials=."
        )
    return {vector_name(y, "y"): read_vector(y, "y", rows, as_classes=True)}


def checked_response(
    columns: dict[str, Coded], trials: Any, event: object, name_row: RowNamer, entry: Any = None
) -> Outcomes:
    """From the kept rows of what `read_response` gives."""
    if len(columns) == 2:
        return outcomes(columns, event, name_row, entry)
    (coded,) = columns.values()
    if trials is None:
        return Outcomes(response_values(coded, np.arange(len(coded.values))), None, ())
    require_successes(coded, trials, name_row)
    return Outcomes(coded.values, None, ())


def response_name(columns: dict[str, Coded]) -> str:
    return f"Surv({', '.join(columns)})" if len(columns) == 2 else next(iter(columns))
