"""The p-value of a hypothesis as its threshold moves."""

from typing import Any

import numpy as np

from pptest.arrays import Floats
from pptest.methods.model import Model
from pptest.nulls import Quantity
from pptest.procedures.intervals.inversion import interval
from pptest.procedures.tests.binding import bind
from pptest.procedures.tests.registry import evidence_against

GRID_POINTS = 41


def _thresholds(model: Model, quantity: Quantity, alpha: float) -> Floats:
    """Values that reach past the interval's finite ends."""
    found = interval(model, quantity.text, 1 - alpha)
    if quantity.kind == "sparsity":
        return np.unique(np.linspace(0, min(found.low + 4, len(quantity.involved)), GRID_POINTS).round())
    known = [end for end in (found.low, found.high, found.estimate) if end is not None and np.isfinite(end)]
    size = (
        max(map(abs, known), default=0.0)
        or float(np.abs(model.coefficients.estimates().value[: model.design.n_columns]).max())
        or 1.0
    )
    if quantity.kind in ("linear", "ratio", "max", "min"):
        reach = np.ptp(known) / 2 if len(known) > 1 else size
        return np.linspace(min(known, default=0.0) - reach, max(known, default=0.0) + reach, GRID_POINTS)
    return np.linspace(0, 1.5 * size, GRID_POINTS)[int(quantity.kind == "betamin") :]


def pvalue_curve(model: Model, quantity: Quantity, values: Any, alpha: float) -> tuple[Floats, Floats]:
    """The thresholds, chosen here if `values` is None, and the p-value at each."""
    values = _thresholds(model, quantity, alpha) if values is None else np.ravel(values)
    model = model.naming(quantity.involved)
    nulls = (bind(model, quantity.null_at(value)) for value in values)
    return values, np.array([evidence_against(model, null, model.settings.statistic).pvalue for null in nulls])
