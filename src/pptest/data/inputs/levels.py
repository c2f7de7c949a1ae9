"""The levels of a coded factor, and their order."""

import re
from typing import NamedTuple

from pptest.patterns import fold

_NUMBER = re.compile(r"((?:^[-+])?\d+(?:\.\d+)?)", re.ASCII)


class Levels(NamedTuple):
    """`labels` are in the order of the columns, and the one at `baseline`, if any, has no column.

    `stated` says that the user gave this order. A factor coded by other contrasts has no labels.
    """

    labels: tuple[str, ...]
    baseline: int | None
    stated: bool

    def order(self) -> list[int]:
        """The labels' positions from first to last. Where they are merely alphabetical, 5 comes before 10."""
        positions, labels = list(range(len(self.labels))), list(self.labels)
        if self.stated or labels not in (sorted(labels), sorted(labels, key=fold)):
            return positions
        return sorted(positions, key=lambda k: _by_numbers(labels[k]))


def _by_numbers(label: str) -> list[float | str]:
    return [float(piece) if k % 2 else piece for k, piece in enumerate(_NUMBER.split(fold(label)))]
