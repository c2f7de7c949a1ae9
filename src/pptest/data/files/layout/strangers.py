"""Rows that are unlike the rest. That proves nothing, so they stay, with a warning."""

import re

import numpy as np

from pptest.arrays import Indices, Mask
from pptest.data.files.layout.known_layouts import FIRST_ROWS, may_be_annotation
from pptest.data.files.layout.lines import has_digit
from pptest.data.files.text.grid import PLAIN, TEXT, Grid, matches, to_floats
from pptest.messages import quote

FEWEST_ROWS = 8
_FRACTION = r"[.,][0-9]*[1-9]|[eE]-"
_COMPARED = 200
# Fewer cells than this can be unlike their columns by chance.
_FEWEST_CELLS = 6
# A value is of another size if it lies this many times the others' range away from them.
_FAR = 10


def row_labels(body: Grid) -> list[str] | None:
    """The first column, if it is text that tells most rows apart, or dates."""
    if not body.kind.size or np.mean(body.kind[:, 0] == TEXT) < 0.5:
        return None
    cells = body.texts(slice(None), 0)
    return cells if 2 * len(set(cells)) > len(cells) or re.match(r"\d{1,4}[-/.]\d", cells[len(cells) // 2]) else None


def whole_among_fractions(body: Grid, rows: Indices) -> Indices:
    """For each row, how many whole numbers it has in columns of fractions; 0 if it has a fraction, or only zeros."""
    columns = slice(0, _COMPARED)

    def cells(grid: Grid, pattern: str) -> Mask:
        return matches(grid.raw(grid.position.ravel()), pattern).reshape(grid.kind.shape) & grid.numeric

    usual, suspects = body.take(slice(0, _COMPARED), columns), body.take(rows, columns)
    of_fractions = cells(usual, _FRACTION).sum(axis=0) > 0.8 * usual.numeric.sum(axis=0)
    whole = (cells(suspects, "[1-9]") & of_fractions).sum(axis=1)
    return np.where((cells(suspects, _FRACTION) & of_fractions).any(axis=1), 0, whole)


def _first_is_far(body: Grid) -> bool:
    """As a second axis of a spectrum is, or a row of limits."""
    sample = body.take(slice(0, _COMPARED), slice(0, _COMPARED))
    positions = sample.position[:, (sample.kind >= PLAIN).all(axis=0)]
    values = to_floats(sample.raw(positions.ravel())).reshape(positions.shape)
    with np.errstate(all="ignore"):
        spans = np.ptp(values[1:], axis=0)
        far = (np.abs(values[0] - np.median(values[1:], axis=0)) > _FAR * spans) & (spans > 0)
    return bool(far.sum() >= max(_FEWEST_CELLS / 2, 0.9 * len(far)))


def _odd_labels(labels: list[str], transposed: bool) -> Mask:
    """Names such as 'liver' among 'lung2' are odd only where hardly any other is."""
    numbered = np.array([has_digit(label) for label in labels])
    odd = ~numbered & (numbered.mean() >= 0.75)
    odd &= np.count_nonzero(odd) <= FIRST_ROWS
    return odd | np.array([label.endswith(":") or (transposed and may_be_annotation(label)) for label in labels])


def doubts_about_rows(body: Grid, labels: list[str] | None) -> dict[int, str]:
    """By the rows' numbers. In a transposed file every row is judged; otherwise the first and last few."""
    n = len(body.kind)
    if n < FEWEST_ROWS or not body.kind.size:
        return {}
    suspects = np.arange(n) if body.transposed else np.r_[:FIRST_ROWS, n - FIRST_ROWS : n]
    reasons = {0: "has values of another size"} if _first_is_far(body) else {}
    odd = _odd_labels(labels, body.transposed) if labels else np.zeros(n, bool)
    for row, n_whole in zip(suspects.tolist(), whole_among_fractions(body, suspects).tolist(), strict=True):
        if n_whole >= (2 if odd[row] else _FEWEST_CELLS):
            reasons[row] = "has only whole numbers"
        elif odd[row]:
            reasons.setdefault(row, "has a label of another kind")

    def doubt(row: int) -> str:
        place = f"{body.line(row)} of {body.name} ({quote(labels[row] if labels else body.summary(row))})"
        remedy = f"--drop {quote(labels[row])}" if labels and body.transposed else f"--skip-line {body.lines[row]}"
        return f"Unlike the rest, {place} {reasons[row]}. If it is not an observation, give {remedy}."

    return {body.number(row): doubt(row) for row in sorted(reasons)}
