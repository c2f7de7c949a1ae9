"""The times of the rows: their order, their spacing, and which row comes before which."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pptest.arrays import Floats, Indices
from pptest.data.cells import Coded
from pptest.data.containers import is_pandas
from pptest.data.vectors import Rows
from pptest.errors import InputError
from pptest.messages import RowNamer, first_few

# Months and years differ in length by far less than this.
_UNEVEN = 1.5


def read_times(data: Any, what: str, rows: Rows) -> Coded:
    """Numbers whose order and spacing are those of the times."""
    if not is_pandas(data) and data.dtype.kind in "iuf":
        return Coded(data.astype(np.float64))
    from pptest.data.dates import code_times

    return code_times(data, what, rows.name)


def spacing_notes(times: Floats, name_row: RowNamer) -> list[str]:
    distinct, first = np.unique(times, return_index=True)
    gaps = np.diff(distinct)
    usual = np.quantile(gaps, 0.5, method="lower")
    if not (n_uneven := np.count_nonzero((gaps > _UNEVEN * usual) | (gaps * _UNEVEN < usual))):
        return []
    worst = int(np.abs(np.log(gaps / usual)).argmax())
    return [
        f"The times are unevenly spaced at {n_uneven:,} of {len(gaps):,} steps: the one before "
        f"{name_row(int(first[worst + 1]))} is {gaps[worst] / usual:.3g} times the usual. Only their order is used."
    ]


@dataclass(frozen=True)
class Timeline:
    """`rows` have a time, and are sorted by cluster and time. `keys` differ by k where times are k steps apart."""

    n: int
    rows: Indices
    keys: Indices
    is_panel: bool

    @staticmethod
    def of(times: Floats, clusters: Floats | None, name_row: RowNamer) -> "Timeline":
        units = np.zeros(len(times)) if clusters is None else clusters
        rows = np.flatnonzero(np.isfinite(times) & np.isfinite(units))
        ranks, codes = (np.unique(values[rows], return_inverse=True)[1] for values in (times, units))
        # No lag that is shorter than the data can reach the next cluster.
        keys = codes * 2 * len(times) + ranks
        order = np.argsort(keys, kind="stable")
        timeline = Timeline(len(times), rows[order], keys[order], clusters is not None)
        timeline._require_distinct(name_row)
        return timeline

    def _require_distinct(self, name_row: RowNamer) -> None:
        if again := np.flatnonzero(np.diff(self.keys) == 0).tolist():
            pairs = (" and ".join(map(name_row, self.rows[k : k + 2].tolist())) for k in again)
            listed = first_few(pairs, len(again), "; ")
            if self.is_panel:
                raise InputError(f"A time is repeated within a cluster: {listed}. A panel has one row for each.")
            raise InputError(f"A time is repeated: {listed}. For a panel, give its units as clusters= (--clusters).")

    def earlier(self, steps: int) -> Indices:
        """For each row, the row of its cluster that is `steps` times before it; −1 if there is none."""
        found = np.full(self.n, -1, dtype=np.intp)
        if abs(steps) < self.n:
            places = np.minimum(np.searchsorted(self.keys, self.keys - steps), len(self.keys) - 1)
            found[self.rows] = np.where(self.keys[places] == self.keys - steps, self.rows[places], -1)
        return found
