"""Rows that are unlike the rest in kind: a row of codes, or gene ids that a transposed file would make a sample."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from pptest.arrays import Mask
from pptest.data.files.grid import TEXT, Grid, matches
from pptest.data.files.lines import has_digit
from pptest.errors import InputError
from pptest.messages import quote

# The last word in the name of a column that describes the variables.
_DESCRIBING = re.compile(
    r"(?i)(\b|_)((gene|tax|entrez)?ids?|entrez|(gene)?length|width|start|end|stop|pos|position|chr|chrom|chromosome|"
    r"strand|gc|mz|m/z|rt|mass|weight|index|number|cm|bp|retention time|base ?mean|p-?value|padj|fdr|coverage)\W*$"
)
_DATE = re.compile(r"\d{1,4}[-/.:]\d{1,2}([-/.]\d{1,4})?([ T].*)?|\d{4}[- ]?[QM]\d{1,2}")
_FRACTION = r"[.,][0-9]*[1-9]|[eE]-"
_EDGE = 3
_COMPARED = 200
_FEWEST_ROWS = 8
# With a label like the others', more whole numbers are needed to single a row out.
_FEWEST_WHOLE, _FEWEST_WHOLE_ALONE = 2, 6


@dataclass(frozen=True)
class Strangers:
    """`left_out` marks those that are plainly not observations. The doubtful ones stay, with a warning."""

    left_out: Mask
    notes: list[str]
    warnings: list[str]


def find_strangers(body: Grid, labels: list[str] | None) -> Strangers:
    """In a transposed file every row is judged; otherwise the first and last few."""
    n = len(body.kind)
    found = Strangers(np.zeros(n, dtype=bool), [], [])
    if n < _FEWEST_ROWS or not body.kind.size:
        return found
    suspects = np.arange(n) if body.transposed else np.r_[:_EDGE, n - _EDGE : n]
    whole = _whole_among_fractions(body, suspects)
    numbered = _numbers_among_labels(body, suspects)
    labels = labels or _first_labels(body)
    odd, plainly_odd = _odd_labels(labels, body.transposed) if labels else (np.zeros(n, dtype=bool),) * 2
    if body.transposed and body.numeric.mean() > 0.5:
        plainly_odd |= odd & (body.numeric.mean(axis=1) < 0.75 * np.median(body.numeric.mean(axis=1)))
    plainly_odd = plainly_odd | np.isin(np.arange(n), suspects[numbered])
    other_pattern = _off_pattern(labels or [])
    for row, n_whole, has_numbers in zip(suspects.tolist(), whole.tolist(), numbered.tolist(), strict=True):
        is_plain = plainly_odd[row] or (n_whole >= _FEWEST_WHOLE and (odd[row] or row in other_pattern))
        is_plain |= body.transposed and n_whole >= _FEWEST_WHOLE_ALONE and np.count_nonzero(whole) <= _EDGE
        if not (is_plain or odd[row] or n_whole >= _FEWEST_WHOLE_ALONE):
            continue
        place = f"{body.line(row)} of {body.name} ({quote(labels[row] if labels else body.summary(row))})"
        remedy = f"--drop {quote(labels[row])}" if labels and body.transposed else f"--skip-line {body.lines[row]}"
        reason = "has only whole numbers" if n_whole >= _FEWEST_WHOLE else "has a label of another kind"
        reason = "has numbers in the columns of labels" if has_numbers else reason
        if is_plain:
            found.left_out[row] = True
            keep = "name the samples with --samples" if body.transposed else "write it like the others"
            found.notes.append(f"Left out {place}, which {reason}, unlike the rest. To keep it, {keep}.")
        elif labels is None and row == 0:
            raise InputError(
                f"{place[0].upper()}{place[1:]} {reason}, unlike the rest, so it looks like a row of codes. Leave "
                f"it out with {remedy} or, if it is an observation, move it down."
            )
        else:
            found.warnings.append(f"Unlike the rest, {place} {reason}. If it is not an observation, give {remedy}.")
    return found


def describes_variables(name: str) -> bool:
    return not has_digit(name) and _DESCRIBING.search(name) is not None


def _first_labels(body: Grid) -> list[str] | None:
    """The first column, if it is text that tells most rows apart, or dates."""
    if np.mean(body.kind[:, 0] == TEXT) < 0.5:
        return None
    cells = body.texts(slice(None), 0)
    return cells if 2 * len(set(cells)) > len(cells) or _DATE.fullmatch(cells[len(cells) // 2]) else None


def _odd_labels(labels: list[str], transposed: bool) -> tuple[Mask, Mask]:
    """Which labels differ from most, and which could not be an observation's."""
    numbered = np.array([has_digit(label) for label in labels])
    odd = ~numbered & (numbered.mean() >= 0.75)
    plainly = np.array([label.endswith(":") for label in labels])
    if transposed:
        plainly |= np.array([describes_variables(label) for label in labels])
    elif all(_DATE.fullmatch(label) for label in labels[_EDGE:-_EDGE][:_COMPARED]):
        plainly |= odd & np.array([len(label) > len("n/a") for label in labels])
    # Names such as 'liver' among 'lung2' are odd only where hardly any other is.
    few = np.count_nonzero(odd & ~plainly) <= _EDGE
    return odd & few, plainly & (plainly.mean() < 0.5)


def _off_pattern(labels: list[str]) -> set[int]:
    """Where nearly all labels differ only in their digits, the rows of the others."""
    patterns = [re.sub(r"\d+", "0", label) for label in labels]
    usual = max(set(patterns), key=Counter(patterns).__getitem__, default="")
    others = {row for row, pattern in enumerate(patterns) if pattern != usual}
    return others if len(others) <= _EDGE else set()


def _numbers_among_labels(body: Grid, rows: np.ndarray) -> Mask:
    """Which rows have a number in each of many columns that otherwise have none, like a map above genotypes."""
    kind = body.kind[:, :_COMPARED]
    of_labels = ((kind > TEXT).sum(axis=0) <= _EDGE) & ((kind == TEXT).mean(axis=0) > 0.5)
    return (kind[rows][:, of_labels] > TEXT).sum(axis=1) >= max(_FEWEST_WHOLE_ALONE, 0.9 * of_labels.sum())


def _whole_among_fractions(body: Grid, rows: np.ndarray) -> np.ndarray:
    """For each row, how many whole numbers it has in columns of fractions; 0 if it has a fraction, or only zeros."""
    columns = slice(0, _COMPARED)

    def cells(grid: Grid, pattern: str) -> Mask:
        return matches(grid.raw(grid.position.ravel()), pattern).reshape(grid.kind.shape) & grid.numeric

    usual, suspects = body.take(slice(0, _COMPARED), columns), body.take(rows, columns)
    of_fractions = cells(usual, _FRACTION).sum(axis=0) > 0.8 * usual.numeric.sum(axis=0)
    whole = (cells(suspects, "[1-9]") & of_fractions).sum(axis=1)
    return np.where((cells(suspects, _FRACTION) & of_fractions).any(axis=1), 0, whole)
