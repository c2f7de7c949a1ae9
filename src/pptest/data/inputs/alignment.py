"""Pairing the rows of one input with those of X."""

from collections.abc import Sequence

import numpy as np

from pptest.arrays import Indices
from pptest.data.inputs.names import repeated
from pptest.errors import InputError
from pptest.messages import quote_few


def matching_order(labels: Sequence[str] | None, wanted: Sequence[str] | None, what: str) -> Indices | None:
    """The positions that put `labels` in the order of `wanted`, or None if no row has to move."""
    if labels is None or wanted is None or tuple(labels) == tuple(wanted):
        return None
    advice = "Give both the same index, or pass .to_numpy() to pair the rows by position."
    if duplicates := repeated(wanted) or repeated(labels):
        raise InputError(
            f"The index of {what} differs from that of the data, and they cannot be aligned because "
            f"{quote_few(duplicates)} label more than one row. {advice}"
        )
    position = {label: row for row, label in enumerate(labels)}
    if absent := [label for label in wanted if label not in position]:
        raise InputError(f"The index of {what} lacks the rows {quote_few(absent)}. {advice}")
    return np.array([position[label] for label in wanted], dtype=np.intp)
