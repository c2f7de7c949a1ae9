"""The times of the rows: their order, their spacing, and which row comes before which."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pptest.arrays import Floats, Indices
from pptest.data.inputs.cells import Coded
from pptest.data.inputs.containers import is_pandas
from pptest.data.inputs.vectors import Rows
from pptest.errors import InputError
from pptest.messages import RowNamer, first_few

# Months and years differ in length by far less than this.
_UNEVEN, _OFF_GRID = 1.5, 0.15
# The quantile of the gaps that is taken for one period. Periods may be missing, but are seldom added.
_USUAL = 0.25
_WEEK, _WORKING_DAYS = 7, 5
OFF_GRID = "The times lie on no regular grid, so a lag goes back to the last time in the data, however long ago."


def read_times(data: Any, what: str, rows: Rows) -> Coded:
    """Numbers whose order and spacing are those of the times."""
    if not is_pandas(data) and data.dtype.kind in "iuf":
        return Coded(data.astype(np.float64))
    from pptest.data.inputs.dates import code_times

    return code_times(data, what, rows.name)


def _spacing_notes(gaps: Floats, usual: float, later_rows: Indices, name_row: RowNamer) -> tuple[str, ...]:
    if not (n_uneven := np.count_nonzero((gaps > _UNEVEN * usual) | (gaps * _UNEVEN < usual))):
        return ()
    worst = int(np.abs(np.log(gaps / usual)).argmax())
    return (
        f"The times are unevenly spaced at {n_uneven:,} of {len(gaps):,} steps: the one before "
        f"{name_row(int(later_rows[worst]))} is {gaps[worst] / usual:.3g} times the usual. The errors use only their "
        "order.",
    )


def _skips_weekends(days: Floats) -> bool:
    """Then the day before a Monday is a Friday, and the day before a holiday is as good."""
    weekdays = np.unique(np.round(days - days.min()) % _WEEK)
    return len(weekdays) == _WORKING_DAYS and bool(np.ptp(days) > 3 * _WEEK)


def _require_distinct(gaps: Floats, pairs: Indices, is_panel: bool, name_row: RowNamer) -> None:
    if again := pairs[gaps == 0].tolist():
        listed = first_few((" and ".join(map(name_row, pair)) for pair in again), len(again), "; ")
        if is_panel:
            raise InputError(
                f"A time is repeated within a cluster: {listed}. A panel has one row for each. If a cluster holds "
                "several units, give those as units= (--units)."
            )
        raise InputError(f"A time is repeated: {listed}. For a panel, give its units as clusters= (--clusters).")


@dataclass(frozen=True)
class Timeline:
    """`rows` have a time, and are sorted by unit and time. `keys` differ by k where times are k periods apart.

    A period is the usual gap within a unit. Where the times lie on no such grid, it is a step through the distinct
    times of the data, and `doubts` say so.
    """

    n: int
    rows: Indices
    keys: Indices
    is_panel: bool
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()

    @staticmethod
    def of(times: Floats, units: Floats | None, name_row: RowNamer) -> "Timeline":
        n, codes = len(times), np.zeros(len(times)) if units is None else units
        rows = np.flatnonzero(np.isfinite(times) & np.isfinite(codes))
        rows = rows[np.lexsort((times[rows], codes[rows]))]
        within = np.diff(codes[rows]) == 0
        gaps, pairs = np.diff(times[rows])[within], np.column_stack([rows[:-1], rows[1:]])[within]
        _require_distinct(gaps, pairs, units is not None, name_row)
        usual = float(np.quantile(gaps, _USUAL, method="lower")) if len(gaps) else 1.0
        periods = np.round(gaps / usual)
        on_grid = bool((np.abs(gaps / usual - periods) <= _OFF_GRID * periods).all())
        if not on_grid or (len(rows) and _skips_weekends(times[rows] / usual)):
            periods = np.diff(np.unique(times[rows], return_inverse=True)[1])[within]
        # No lag that is shorter than the data can reach the next unit.
        steps = np.full(len(within), n, np.int64)
        steps[within] = np.minimum(periods, n)
        notes = _spacing_notes(gaps, usual, pairs[:, 1], name_row)
        keys = np.append(0, np.cumsum(steps))[: len(rows)]
        return Timeline(n, rows, keys, units is not None, notes, () if on_grid else (OFF_GRID,))

    def earlier(self, steps: int) -> Indices:
        """For each row, the row of its unit that is `steps` periods before it; −1 if there is none."""
        found = np.full(self.n, -1, dtype=np.intp)
        if abs(steps) < self.n:
            places = np.minimum(np.searchsorted(self.keys, self.keys - steps), len(self.keys) - 1)
            found[self.rows] = np.where(self.keys[places] == self.keys - steps, self.rows[places], -1)
        return found
