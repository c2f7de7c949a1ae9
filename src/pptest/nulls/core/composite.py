"""Nulls that are made of other nulls."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from pptest.arrays import Floats, Indices
from pptest.errors import HypothesisError
from pptest.nulls.core.base import CoordinateNull
from pptest.nulls.core.columns import Columns
from pptest.nulls.core.dispatch import unbound


def all_coordinates(parts: Sequence[CoordinateNull]) -> Indices:
    """The coordinates of any of the bound parts, sorted."""
    return np.unique(np.concatenate([part.coordinates for part in parts]))


class Composite(CoordinateNull):
    """Holds `parts`, given one by one or as a list: nulls, strings or objects with `project`."""

    def __init__(self, *parts: Any) -> None:
        if len(parts) == 1 and isinstance(parts[0], list | tuple):
            parts = tuple(parts[0])
        if not parts:
            raise HypothesisError(f"{type(self).__name__} needs at least one part.")
        flat: list[CoordinateNull] = []
        for part in map(unbound, parts):
            flat += part.parts if isinstance(part, type(self)) else [part]
        self.parts: tuple[CoordinateNull, ...] = tuple(flat)

    def resolve(self, columns: Columns) -> Indices:
        self.parts = tuple(part.bind(columns) for part in self.parts)
        self.cautions = tuple(dict.fromkeys(text for part in self.parts for text in part.cautions))
        return all_coordinates(self.parts)

    def placed(self) -> Iterator[tuple[CoordinateNull, Indices]]:
        """Each part, with the places of its coordinates among this null's."""
        return ((part, np.searchsorted(self.coordinates, part.coordinates)) for part in self.parts)

    def projections(self, v: Floats, scale: Floats) -> Iterator[Floats]:
        """The projection on each part."""
        for part, slots in self.placed():
            member = v.copy()
            member[slots] = part.nearest(v[slots], scale[slots])
            yield member

    def gaps(self, v: Floats, scale: Floats) -> list[float]:
        """The distance to each part."""
        return [part.gap(v[slots], scale[slots]) for part, slots in self.placed()]

    @property
    def certified(self) -> bool:
        return all(part.certified for part in self.parts)

    @property
    def has_distance(self) -> bool:
        return all(part.has_distance for part in self.parts)

    @property
    def has_projection(self) -> bool:
        return all(part.has_projection for part in self.parts)
