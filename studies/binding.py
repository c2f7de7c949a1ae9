"""True nulls on a few columns, shifted so that all their constraints bind at any given coefficients."""

from collections.abc import Callable

import numpy as np

import pptest as pp
from pptest.arrays import Floats, Indices


def _linear(rows: Floats, values: Floats, columns: Indices) -> pp.Null | None:
    return pp.Linear(rows, lower=rows @ values, columns=columns) if len(rows) else None


def _cone(values: Floats, columns: Indices) -> pp.Null:
    import cvxpy as cp

    return pp.Convex(lambda b: [cp.norm(b[1:] - values[1:]) <= b[0] - values[0]], columns)


def _product(values: Floats, columns: Indices) -> pp.Null:
    return pp.Functional(lambda b: b[0] * b[1] - values[0] * values[1], columns[:2])


# From the coefficients of some columns, and those columns.
BINDING: dict[str, Callable[[Floats, Indices], pp.Null | None]] = {
    "ordering": lambda values, columns: _linear(np.diff(np.eye(len(values)), axis=0), values, columns),
    "convex": lambda values, columns: _linear(np.diff(np.eye(len(values)), 2, axis=0), values, columns),
    "box": lambda values, columns: pp.Box(upper=values, columns=columns),
    "largest": lambda values, columns: pp.Maximum(values.max(), values.max(), columns),
    "few: norm at most": lambda values, columns: pp.Norm(at_most=np.linalg.norm(values), columns=columns),
    "few: norm at least": lambda values, columns: (
        pp.Norm(at_least=np.linalg.norm(values), columns=columns) if values.any() else None
    ),
    "`Convex`": _cone,
    "`Functional`": _product,
    "`Point`": lambda values, columns: pp.Point(dict(zip(columns.tolist(), values, strict=True))),
}
