"""At most k groups of coefficients are active."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pptest.arrays import Floats, Indices
from pptest.errors import HypothesisError
from pptest.nulls.core.base import CoordinateNull
from pptest.nulls.core.checks import count
from pptest.nulls.core.columns import Columns
from pptest.nulls.core.selection import frozen, select
from pptest.nulls.core.text import quote
from pptest.nulls.core.wording import describe
from pptest.nulls.sets.sparsity import largest_dropped


def _factors_and_single_columns(columns: Columns) -> list[Indices]:
    counted = set(columns.counted)
    factors = [[j for j in group if j in counted] for group in columns.groups.values()]
    alone = sorted(counted.difference(*factors))
    return [np.array(group) for group in (*factors, *([j] for j in alone)) if group]


class GroupSparsity(CoordinateNull):
    """At most `k` of the groups hold a coefficient that is not zero.

    `groups` is a list of selections, or a mapping whose values are selections; they must not overlap.
    By default each factor is a group, and every other counted column is a group of its own.

    Args:
        k: the most groups that may have an effect.
        groups: the selections that form them.

    Examples:
        >>> fit.test(pp.GroupSparsity(1, ["x0:x1", "x2:x9", "x10:x19"])).reject
        True
    """

    def __init__(self, k: int, groups: Any = None) -> None:
        self.k = count(k, "The number of active groups")
        self.groups = frozen(list(groups.values()) if isinstance(groups, Mapping) else groups)
        if groups is not None and not (isinstance(self.groups, tuple) and self.groups):
            raise HypothesisError('`groups` is a list with one choice of columns a group, as in ["a*", "b*"].')

    def resolve(self, columns: Columns) -> Indices:
        if self.groups is None:
            members = _factors_and_single_columns(columns) or [select(None, columns)]
        else:
            members = [select(group, columns) for group in self.groups]
        self._sizes = np.array([group.size for group in members])
        self._starts = np.cumsum(self._sizes) - self._sizes
        coordinates = np.concatenate(members)
        uses = np.bincount(coordinates)
        if uses.max() > 1:
            name = quote(columns.names[uses.argmax()])
            raise HypothesisError(f"Groups must not overlap, but {name} is in more than one.")
        return coordinates

    def nearest(self, v: Floats, scale: Floats) -> Floats:
        costs = np.add.reduceat(np.abs(v) / scale, self._starts)
        idle = np.logical_and.reduceat(v == 0, self._starts)
        kept = np.zeros(costs.size, dtype=bool)
        kept[np.lexsort((idle, -costs))[: self.k]] = True
        return np.where(np.repeat(kept, self._sizes), v, 0.0)

    def gap(self, v: Floats, scale: Floats) -> float:
        return largest_dropped(np.maximum.reduceat(np.abs(v) / scale, self._starts), self.k)

    def __str__(self) -> str:
        texts = [(describe(group, self.bound_to), isinstance(group, tuple)) for group in self.groups or ()]
        return f"groups({', '.join(f'({text})' if listed else text for text, listed in texts)}) <= {self.k}"
