"""Dependence between rows that the user did not state, and that the errors allow for all the same."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from pptest.arrays import Floats, Indices, Mask
from pptest.data import Design
from pptest.estimators.problem import Problem
from pptest.fitting.columns import two_valued
from pptest.fitting.debiased import Debiased
from pptest.messages import quote_few
from pptest.solvers.reduced import cleared, orthonormal_basis

# Absorbed effects are taken for clusters if they have this many levels.
ENOUGH_UNITS = 8
# A first autocorrelation is clear at so many standard errors; or at fewer, beside columns that are serial too.
CLEAR, BESIDE_COLUMNS = 3.5, 2.5
# The product of the noise's autocorrelation and a column's, under which its variance is off by less than a quarter.
HARMLESS = 0.1
# A series whose n(1 − ρ) is under this passes for a random walk: Dickey and Fuller's 5 % point is about 14.
UNIT_ROOT, PERSISTENT = 14.0, 0.9
MEMORIES_A_BLOCK = 10
# Beside a column with this autocorrelation, a faint drift does harm. It is sought over so many lags.
SLOW, POOLED_LAGS = 0.7, 10
# A column that wanders turns at about half of its steps, and at more than this share.
OFTEN = 0.25
# Slow columns count if they are more than one in so many. So many columns are enough to judge that.
ONE_IN, MOST_JUDGED = 20, 100
# A response is in order throughout if its ranks have this correlation with the rows'.
MONOTONE = 0.99
IN_BLOCKS = "Neighbouring rows are clearly alike, so the errors are clustered in {:,} blocks of the order given."
IN_ORDER = (
    "Neighbouring rows are clearly alike, so the errors allow for serial correlation in the order given. If you know "
    "how the rows depend, give time= (--time) or clusters= (--clusters). If they were only sorted, as by group, give "
    "clusters=np.arange(n) (--independent)."
)


def _is_stated(design: Design) -> bool:
    return any(part is not None for part in (design.clusters, design.time, design.stands_for, design.kinship))


def clustered_by_absorbed(design: Design) -> Design:
    """A unit's effect removes its mean, and leaves the rest of what its rows share (Bertrand et al. 2004).

    Two factors give two-way clusters, since either may be the units. A fit with instruments takes the larger alone.
    """
    if design.absorbed is None or _is_stated(design):
        return design
    codes, levels = design.absorbed.T, design.absorbed.max(axis=0) + 1
    chosen: list[int] = []
    for factor in np.argsort(-levels, kind="stable").tolist():
        nested = [one for one in chosen if len(np.unique(codes[one] * levels[factor] + codes[factor])) == levels[one]]
        if levels[factor] >= ENOUGH_UNITS:
            chosen = [*(one for one in chosen if one not in nested), factor]
    chosen = chosen[: 2 if design.endogenous is None else 1]
    if not chosen:
        return design
    note = (
        f"The errors are clustered by {' and '.join(quote_few([design.absorbed_names[one]]) for one in chosen)}, whose "
        "effects are absorbed. For other clusters, give clusters= (--clusters)."
    )
    first, *second = (np.ascontiguousarray(codes[one]) for one in chosen)
    return replace(design, clusters=first, second_clusters=next(iter(second), None), notes=(*design.notes, note))


def _likeness(columns: Floats, lags: int = 1) -> Floats:
    """Each first autocorrelation; or if that is more, the sum of so many, scaled to the same standard error."""
    centred, lags = columns - columns.mean(axis=0), min(lags, len(columns) // 10 + 1)
    products = [np.einsum("i...,i...->...", centred[lag:], centred[: len(centred) - lag]) for lag in range(lags + 1)]
    return np.maximum(products[1], sum(products[1:]) / np.sqrt(lags)) / np.maximum(products[0], 1e-300)


def _turn_often(columns: Floats) -> Mask:
    """At their changes, since one that describes whole groups of rows stays put within each."""

    def turns_often(column: Floats) -> bool:
        steps = np.sign(np.diff(column))
        steps = steps[steps != 0]
        return len(np.unique(column)) >= ENOUGH_UNITS and (steps[1:] != steps[:-1]).sum() > OFTEN * len(steps)

    return np.array(list(map(turns_often, columns.T)), bool)


def _unsorted(columns: Floats, keys: Floats) -> Floats:
    """What is left of the columns if the rows were sorted by the `keys`, or by something like them."""
    keys = np.column_stack([np.arange(len(keys)), keys])
    keys = (keys - keys.mean(axis=0)) / keys.std(axis=0)
    return cleared(columns, orthonormal_basis(np.hstack([np.ones((len(keys), 1)), keys, keys**2, keys**3])))


def is_sorted_by_class(codes: Indices) -> bool:
    """Whether half of the rows, in one stretch, have no more runs than there are classes."""
    ends, count = np.flatnonzero(np.diff(codes, prepend=-1, append=-1)), codes.max() + 1
    return bool(2 * (ends[count:] - ends[:-count]).max() >= len(codes))


def _is_serial(series: Floats) -> bool:
    return bool(_likeness(series, POOLED_LAGS) > BESIDE_COLUMNS / np.sqrt(len(series)))


@dataclass(frozen=True, eq=False)
class RowOrder:
    """What the order of the rows shows. `y` is the encoded response, and the `residuals` are of independent rows."""

    design: Design
    problem: Problem
    y: Floats
    residuals: Floats

    def is_series(self, refitted: Callable[[], Floats] | None = None) -> bool:
        """Whether errors for independent rows could be too small.

        A sparse fit can absorb serial noise and leave clean residuals. So it gives those that it has when `refitted`
        as a series. If these are clean too, the columns made the response serial.
        """
        if _is_stated(self.design) or self.problem.dependence.too_many_absorbed or not self._columns.size:
            return False
        witnesses = [self.residuals] if refitted is None else [self.residuals, self.problem.y]
        if not (self._columns_wander or self._are_alike(witnesses)) or self._is_sorted_by_response:
            return False
        return self._columns_wander or refitted is None or _is_serial(self.residuals) or _is_serial(refitted())

    @property
    def _columns(self) -> Floats:
        return self.problem.matrix[:, : len(self.design.kept)]

    @property
    def _judged(self) -> Floats:
        return self._columns[:, :: 1 + len(self.design.kept) // MOST_JUDGED]

    @cached_property
    def _columns_wander(self) -> bool:
        """Beside such columns, a drift of the noise does harm though it is too faint to see.

        Sorting also makes columns slow. So those that seldom turn do not count, nor does what they or a trend explain.
        """
        slow, fewest = self._judged[:, _likeness(self._judged, POOLED_LAGS) > SLOW], self._judged.shape[1] / ONE_IN
        if (slow := slow[:, _turn_often(slow)]).shape[1] <= fewest:
            return False
        keys = self._columns[:, _likeness(self._columns, POOLED_LAGS) > SLOW]
        left = _unsorted(scipy.stats.rankdata(slow, axis=0), keys[:, ~_turn_often(keys)])
        return bool((_likeness(left, POOLED_LAGS) > max(CLEAR / np.sqrt(len(left)), SLOW / 2)).sum() > fewest)

    def _are_alike(self, witnesses: list[Floats]) -> bool:
        """Whether neighbouring rows are: in the residuals and some column, or in the response and most columns."""
        if not any(map(_is_serial, witnesses)):
            return False
        clear, faint = CLEAR / np.sqrt(self.design.n), BESIDE_COLUMNS / np.sqrt(self.design.n)
        of_columns = _likeness(self._columns)
        has_slow = np.mean(of_columns > SLOW) > 1 / ONE_IN
        found = [_likeness(one, POOLED_LAGS if has_slow else 1) for one in witnesses]
        if max(found) <= faint or max(found) * of_columns.max() < HARMLESS:
            return False
        return bool(found[0] > (faint if has_slow else clear) or np.median(of_columns) > clear)

    @property
    def _is_sorted_by_response(self) -> bool:
        return any(map(self._is_sorted_by, self.y.T if self.design.survival else [self.problem.y]))

    def _is_sorted_by(self, key: Floats) -> bool:
        """Also within a few batches. A price index only rises too, but what it leaves of the columns is serial."""
        steps, rows = np.diff(key), np.arange(len(key))
        if min((steps > 0).sum(), (steps < 0).sum()) > max(2, len(key) // 25):
            return False
        if 2 * len(np.unique(key)) < len(key) or abs(np.corrcoef(np.argsort(key), rows)[0, 1]) < MONOTONE:
            return True
        return bool(np.median(_likeness(_unsorted(self._judged, key))) < SLOW)

    def in_blocks(self) -> Design:
        """For a fit that takes no `time`: clusters of neighbouring rows, many times as long as any memory.

        That of a drift is unknown, so beside columns that wander they are as long as can be.
        """
        n, persistence = self.design.n, min(max(_likeness(self.residuals), _likeness(self._columns).max()), 0.999)
        length = n if self._columns_wander else max(n ** (1 / 3), MEMORIES_A_BLOCK / (1 - persistence))
        count = max(int(n / length), ENOUGH_UNITS)
        notes = (*self.design.notes, IN_BLOCKS.format(count))
        return replace(self.design, clusters=np.arange(n) * count // n, notes=notes)


def in_order_given(design: Design) -> Design:
    return replace(design, time=np.arange(design.n), notes=(*design.notes, IN_ORDER))


def trend_notes(design: Design, debiased: Debiased) -> list[str]:
    """The errors allow for series that wander. A trend that two series share is a confounder, which they cannot."""
    if design.time is None or design.clusters is not None:
        return []
    order, bar = np.argsort(design.time), max(1 - UNIT_ROOT / design.n, PERSISTENT)
    columns = design.matrix[order]
    wander = (_likeness(columns) > bar) & ~two_valued(columns) & debiased.reduced.penalized[: len(design.kept)]
    if not wander.any() or _likeness(debiased.response[order]) <= bar:
        return []
    return [
        f"The response and {quote_few([design.names[j] for j in design.kept[wander]])} wander or trend. A trend that "
        "they share counts as an effect: to set it aside, use their differences, or make the time a control."
    ]
