"""Rows of totals and averages. They are known by their arithmetic, since a firm may be called Total."""

import re
import warnings
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pptest.arrays import Floats, Mask
from pptest.data.files.text.grid import TEXT, Grid, matches

_TOTAL = r"(grand |sub-?)?totals?|sum|summe|gesamt|totale|totaal|all|overall"
_MEAN = r"mean|average|avg|mittelwert|moyenne"
# What a row with each label may hold. A line of totals often has the mean of what cannot be added up.
_SUMMARIES: dict[str, tuple[Callable[..., Any], ...]] = {
    _TOTAL: (np.nansum, np.nanmean),
    _MEAN: (np.nanmean,),
    "median": (np.nanmedian,),
    r"sd|st(d|andard)?\.? ?dev(iation)?|std": (partial(np.nanstd, ddof=1), np.nanstd),
    "min(imum)?": (np.nanmin,),
    "max(imum)?": (np.nanmax,),
}
_LABEL = rf"(?i)^(({'|'.join(_SUMMARIES)})\b.{{0,20}}|.{{1,40}} (sub)?total:?)$"
_LABEL_COLUMNS = 50
# A sum is written in full. An average is rounded: to this share of the column's spread.
_EXACT, _ROUNDED = 1e-4, 0.01
# A weighted mean lies within so many interquartile ranges of the plain one; with few columns, fewer are asked.
_CENTRAL = 0.25
# A total that is out of date is still this share of the sum.
_MOST_OF_A_SUM = 0.8


def is_summary_word(label: str) -> bool:
    return re.fullmatch(rf"({_TOTAL}|{_MEAN}|median):?", label.casefold()) is not None


def find_totals(body: Grid, numbers: Floats, row_names: list[str] | None) -> tuple[list[int], dict[int, str]]:
    """The rows that are proven to sum up others; and those that may, each with the reason."""
    n, labels = len(numbers), _labels(body, row_names)
    times, is_plain = Counter(labels.values()), np.ones(n, bool)
    # A label that many rows share, such as "average" or the leukaemia "ALL", is a level of a factor.
    rare = {label for label, k in times.items() if k == 1 or ("total" in label.casefold() and 3 * k <= n)}
    is_plain[[row for row, label in labels.items() if label in rare]] = False
    marked = np.flatnonzero(~is_plain).tolist()
    proven, of_a_level, doubts = list[int](), list[int](), {}
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # Columns may be empty.
        for before, row, after in zip([-1, *marked], marked, [*marked[1:], n], strict=False):
            label, is_alone = labels[row], times[labels[row]] == 1
            blocks = [numbers[before + 1 : row], numbers[row + 1 : after], *([numbers[is_plain]] if is_alone else [])]
            if any(_sums_up(numbers[row], block, _kind(label)) for block in blocks):
                (proven if is_alone or label.casefold().startswith("sub") else of_a_level).append(row)
            elif is_alone and _may_sum_up(numbers[row], blocks[-1], label, is_last=after - row <= 1):
                doubts[row] = f"is labelled {label!r}, but its numbers do not sum up the others"
        if n > 3 and n - 1 not in marked:
            # Exact sums need no label, or one that we know.
            others = numbers[:-1][is_plain[:-1]]
            n_sums = _n_exact_sums(numbers[-1], others)
            if n_sums and _sums_up(numbers[-1], others, _TOTAL):
                proven.append(n - 1)
            elif n_sums > 1:
                doubts[n - 1] = "holds the sums of some columns"
    # Rows such as sex = Total beside Male and Female may be the very ones that are wanted.
    found = Counter(labels[row] for row in of_a_level)
    doubts |= {row: "sums up the rows beside it" for row in of_a_level if 2 * found[labels[row]] > times[labels[row]]}
    return proven, doubts


def _labels(body: Grid, row_names: list[str] | None) -> dict[int, str]:
    rows, columns = np.nonzero(body.kind[:, :_LABEL_COLUMNS] == TEXT)
    found = matches(body.raw(body.position[rows, columns]), _LABEL)
    cells = zip(rows[found][::-1].tolist(), columns[found][::-1].tolist(), strict=True)
    named = {row: name for row, name in enumerate(row_names or ()) if re.match(_LABEL, name)}
    return {row: body.text(row, column) for row, column in cells} | named


def _kind(label: str) -> str:
    return next((words for words in _SUMMARIES if re.match(rf"({words})\b", label.casefold())), _TOTAL)


def _telling(row: Floats, block: Floats) -> Mask:
    """The columns in which agreement would be no accident."""
    return (np.count_nonzero(np.nan_to_num(block), axis=0) > 1) & (np.nan_to_num(row) != 0)


def _n_exact_sums(row: Floats, block: Floats) -> int:
    """Small whole numbers of both signs can add up to the next by chance."""
    is_telling = (np.abs(row) > np.nanmax(np.abs(block), axis=0, initial=0)) | (row % 1 > 0)
    is_telling &= np.count_nonzero(np.nan_to_num(block), axis=0) >= min(len(block), 3)
    n_sums = np.count_nonzero(is_telling & np.isclose(row, np.nansum(block, axis=0), _EXACT, 0))
    # Among many sparse counts, a few are the sum of the rest.
    return int(n_sums) if 4 * n_sums >= _telling(row, block).sum() else 0


def _sums_up(row: Floats, block: Floats, kind: str) -> bool:
    if len(block) < 2:
        return False
    spread = np.nanstd(block, axis=0)
    telling = _telling(row, block) & (spread > 0)
    agree = np.any([np.isclose(row, of(block, axis=0), _EXACT, _ROUNDED * spread) for of in _SUMMARIES[kind]], axis=0)
    # On a scale of a few whole numbers, two or three cells can be the means by chance.
    is_coarse = not (row[telling] % 1).any() and not _n_exact_sums(row, block)
    return bool((agree & telling).sum() >= max(4 if is_coarse else 2, telling.sum() * 2 / 3))


def _may_sum_up(row: Floats, others: Floats, label: str, is_last: bool) -> bool:
    """As the total of a table that has since lost rows does, or a weighted mean."""
    if not is_summary_word(label) and _kind(label) != _TOTAL:
        return False
    if len(others) < 2 or not (telling := _telling(row, others)).any():
        return False
    row, others = row[telling], others[:, telling]
    if _kind(label) == _TOTAL:
        is_large = (row > np.nanmax(np.abs(others), axis=0)) & (
            row >= _MOST_OF_A_SUM * np.nansum(np.abs(others), axis=0)
        )
        if _n_exact_sums(row, others) or is_large.mean() >= 0.5:
            return True
    elif is_last:
        return True
    spread = np.subtract(*np.nanpercentile(others, [75, 25], axis=0))
    is_central = np.abs(row - np.nanmean(others, axis=0)) <= _CENTRAL * min(len(row) / 4, 1) * spread
    return is_summary_word(label) and len(row) > 1 and bool(is_central.all())
