"""The names of the coordinates that a hypothesis speaks of."""

import difflib
import heapq
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np

from pptest.arrays import Floats, Indices
from pptest.nulls.core.levels import LevelOrder


@dataclass(frozen=True, eq=False)
class CurvePoints:
    """The curve of a formula's `terms` is `values` × β[coordinates], where its `variable` has the values `at`.

    It `is_crossed` if interactions read the variable too.
    """

    variable: str
    terms: tuple[str, ...]
    coordinates: tuple[int, ...]
    at: Floats
    values: Floats
    is_crossed: bool


@dataclass(frozen=True)
class Columns:
    """The coordinates of the vector that a bound null sees.

    `names` lists the columns of X (the first `n_columns`), then any separate controls, then the intercept.
    `counted` is what "all coefficients" means, and `groups` gives the columns of each factor.
    `levels` gives the order of the levels of those groups that are factors. `bases` are the terms, such as splines,
    whose coefficients mean something only together, and `curves` are by variable.
    """

    names: tuple[str, ...]
    n_columns: int
    counted: tuple[int, ...]
    groups: Mapping[str, tuple[int, ...]] = field(default_factory=dict, hash=False)
    intercept: int | None = None
    levels: Mapping[str, LevelOrder] = field(default_factory=dict, hash=False)
    bases: Mapping[str, tuple[int, ...]] = field(default_factory=dict, hash=False)
    curves: Mapping[str, CurvePoints] = field(default_factory=dict, compare=False)

    @staticmethod
    @lru_cache(maxsize=8)
    def default(p: int) -> "Columns":
        """Columns x0 to x{p-1}, with no controls and no intercept."""
        return Columns(tuple(f"x{j}" for j in range(p)), p, tuple(range(p)))

    @cached_property
    def positions(self) -> dict[str, int]:
        """The position of each name."""
        return {name: j for j, name in enumerate(self.names)}

    @cached_property
    def repeated(self) -> frozenset[str]:
        """The names that more than one coordinate has."""
        if len(self.positions) == len(self.names):
            return frozenset()
        return frozenset(name for name, count in Counter(self.names).items() if count > 1)

    @cached_property
    def counted_indices(self) -> Indices:
        """`counted` as a sorted, read-only array."""
        indices = np.sort(np.array(self.counted, dtype=np.intp))
        indices.flags.writeable = False
        return indices

    @cached_property
    def factor_of(self) -> dict[int, LevelOrder]:
        """The factor that each of the factors' columns belongs to."""
        return {j: order for name, order in self.levels.items() for j in self.groups[name]}

    @cached_property
    def _basis_of(self) -> dict[int, str]:
        return {j: name for name, members in self.bases.items() for j in members}

    def basis_among(self, coordinates: Iterable[int]) -> str | None:
        """The first basis that has any of these coordinates."""
        return next((self._basis_of[j] for j in coordinates if j in self._basis_of), None)

    def nearest_name(self, name: str) -> str | None:
        """The column or group whose name is most like `name`, if any is close."""
        wanted = name.casefold()
        known = {other.casefold(): other for other in (*self.groups, *self.names)}
        pairs = {wanted[i : i + 2] for i in range(min(len(wanted), 40))}
        # difflib is too slow for tens of thousands of names, so it sees only the likeliest.
        likely = heapq.nlargest(
            300,
            known,
            key=lambda other: (sum(pair in other for pair in pairs), -abs(len(other) - len(wanted))),
        )
        close = difflib.get_close_matches(wanted[:200], likely, n=1, cutoff=0.5)
        return known[close[0]] if close else None
