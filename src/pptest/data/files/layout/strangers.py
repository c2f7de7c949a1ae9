"""Rows that may be no observations, such as a second axis, a row of limits or a gene's length.

An odd name proves nothing, nor do whole numbers. It takes values that no other row comes near.
"""

import re
import warnings

import numpy as np

from pptest.arrays import Floats, Mask
from pptest.data.files.layout.known_layouts import FIRST_ROWS, may_be_annotation
from pptest.data.files.layout.lines import has_digit
from pptest.data.files.text.grid import TEXT, Grid

FEWEST_ROWS, COMPARED = 8, 200
# Fewer cells than these can be unlike their columns by chance.
_FEWEST_FAR, _FEWEST_OUTSIDE = 3, 4
_FEWEST_CODES = 6
# A value is of another size if it lies this many times the others' range away from them.
_FAR = 10


def row_labels(body: Grid) -> list[str] | None:
    """The first column, if it is text that tells most rows apart, or dates."""
    if not body.kind.size or np.mean(body.kind[:, 0] == TEXT) < 0.5:
        return None
    cells = body.texts(slice(None), 0)
    return cells if 2 * len(set(cells)) > len(cells) or re.match(r"\d{1,4}[-/.]\d", cells[len(cells) // 2]) else None


def whole_among_fractions(numbers: Floats, row: int) -> Mask:
    """The columns of fractions in which a row has a whole number; none if it also has a fraction there."""
    usual = numbers[:COMPARED]
    with np.errstate(invalid="ignore"):
        of_fractions = (usual % 1 > 0).sum(axis=0) > 0.8 * np.isfinite(usual).sum(axis=0)
        has_fraction = (numbers[row, of_fractions] % 1 > 0).any()
    return of_fractions & (np.nan_to_num(numbers[row]) != 0) & ~has_fraction


def _odd_labels(labels: list[str], transposed: bool) -> Mask:
    """Names such as 'liver' among 'lung2' are odd only where hardly any other is."""
    numbered = np.array([has_digit(label) for label in labels])
    odd = ~numbered & (numbered.mean() >= 0.75)
    odd &= np.count_nonzero(odd) <= FIRST_ROWS
    return odd | np.array([label.endswith(":") or (transposed and may_be_annotation(label)) for label in labels])


def strange_rows(numbers: Floats, labels: list[str] | None, transposed: bool) -> dict[int, str]:
    """Each with its reason. The first and last few are judged, and any with an odd label."""
    n = len(numbers)
    if n < FEWEST_ROWS or not numbers.size:
        return {}
    odd = _odd_labels(labels, transposed) if labels else np.zeros(n, bool)
    suspects = sorted({*range(FIRST_ROWS), *range(n - FIRST_ROWS, n), *np.flatnonzero(odd)[:COMPARED].tolist()})
    reasons = {}
    for row in suspects:
        # Two such rows must not vouch for each other.
        rest = np.delete(numbers, suspects if n >= len(suspects) + FEWEST_ROWS else [row], axis=0)
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # Columns may be empty.
            low, high = np.nanmin(rest, axis=0), np.nanmax(rest, axis=0)
            beyond = np.maximum(low - numbers[row], numbers[row] - high) / np.where(high > low, high - low, np.nan)
        judged = np.isfinite(beyond)
        whole = whole_among_fractions(numbers, row)
        # A base year is 100 throughout, and a control's fold change 1.
        if len(np.unique(numbers[row, whole if whole.sum() > 1 else judged])) < 2:
            continue
        if np.count_nonzero(beyond > _FAR) >= max(_FEWEST_FAR, 0.9 * judged.sum()):
            reasons[row] = "has values of another size than the rest"
        elif odd[row] and np.count_nonzero(beyond > 0) >= max(_FEWEST_OUTSIDE, 0.9 * judged.sum()):
            reasons[row] = "has a label of another kind, and values beyond all the rest"
        elif row < FIRST_ROWS and not transposed and whole.sum() >= _FEWEST_CODES and np.mean(beyond[whole] > 0) > 0.5:
            reasons[row] = "has only whole numbers, most of them beyond all the rest"
    return reasons
