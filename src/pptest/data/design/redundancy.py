"""What to say about columns that add nothing: constants, copies and collinear controls."""

from collections.abc import Sequence

import numpy as np

from pptest.arrays import Floats, Indices, Mask
from pptest.data.design.copies import TOLERANCE
from pptest.errors import InputError
from pptest.messages import count, first_few, quote, quote_few


def require_independent_controls(
    matrix: Floats, constant: Mask, controls: Sequence[int], names: Sequence[str], intercept: bool
) -> None:
    if not controls:
        return
    if flat := [names[column] for column in controls if constant[column]]:
        reason = "constant, so collinear with the intercept" if intercept else "all zero"
        raise InputError(f"These controls are {reason}: {quote_few(flat)}. Leave them out.")
    n = len(matrix)
    if len(controls) + intercept >= n:
        raise InputError(f"There are {len(controls):,} control columns, too many for {n:,} rows.")
    triangle = np.asarray(np.linalg.qr(matrix[:, list(controls)], mode="r"))
    dependent = np.flatnonzero(np.abs(np.diag(triangle)) <= TOLERANCE * np.sqrt(n))
    if len(dependent):
        last = dependent[0]
        weights = np.linalg.solve(triangle[:last, :last], triangle[:last, last])
        others = [names[controls[j]] for j in np.flatnonzero(np.abs(weights) > TOLERANCE).tolist()]
        raise InputError(
            f"The controls are collinear: {quote(names[controls[last]])} is determined by "
            f"{quote_few(others)}. Leave one of them out."
        )


def redundancy_warnings(representative: Indices, names: Sequence[str]) -> list[str]:
    warnings = []
    if constant := [names[column] for column in np.flatnonzero(representative < 0).tolist()]:
        warnings.append(
            f"Nothing can be learnt about {count(len(constant), 'constant column')}: {quote_few(constant)}."
        )
    copies = np.flatnonzero((representative >= 0) & (representative != np.arange(len(names))))
    if len(copies):
        pairs = (f"{quote(names[j])} copies {quote(names[representative[j]])}" for j in copies.tolist())
        warnings.append(
            f"Found {count(len(copies), 'copied column')} (equal to another up to scale and sign), "
            f"whose effects cannot be told apart: {first_few(pairs, len(copies))}."
        )
    return warnings
