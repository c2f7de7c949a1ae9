"""Linear combinations of coefficients, by name."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pptest.arrays import Floats, Indices
from pptest.errors import HypothesisError
from pptest.nulls.core.checks import real
from pptest.nulls.core.columns import Columns
from pptest.nulls.core.selection import Name, Selection, frozen, require_no_basis, select
from pptest.nulls.core.text import number
from pptest.nulls.core.vectors import label
from pptest.nulls.core.wording import describe


@dataclass(frozen=True)
class Affine:
    """A constant plus terms. A term is a selection and the weight of each coefficient in it."""

    terms: tuple[tuple[Selection, float], ...] = ()
    constant: float = 0.0

    @staticmethod
    def of(weights: Any) -> "Affine":
        """The combination for a mapping from names to weights, or for one name."""
        if isinstance(weights, Affine):
            return weights
        if not isinstance(weights, Mapping):
            weights = {frozen(weights): 1.0}
        if not weights:
            raise HypothesisError("A linear combination needs at least one coefficient.")
        return Affine(tuple((frozen(label(key)), real(weight, "A weight")) for key, weight in weights.items()))

    @staticmethod
    def total(parts: Iterable["Affine"]) -> "Affine":
        """The sum of the parts."""
        parts = list(parts)
        return Affine(tuple(term for part in parts for term in part.terms), sum(part.constant for part in parts))

    def times(self, factor: float) -> "Affine":
        """This combination, multiplied by a number."""
        return Affine(tuple((item, weight * factor) for item, weight in self.terms), self.constant * factor)

    def minus(self, other: "Affine", factor: float = 1.0) -> "Affine":
        """This combination, less `factor` times another."""
        return Affine.total([self, other.times(-factor)])

    def resolve(self, columns: Columns) -> tuple[Indices, Floats]:
        """The coordinates whose weight is not zero, sorted, and their weights."""
        if not self.terms:
            return np.zeros(0, dtype=np.intp), np.zeros(0)
        require_no_basis(tuple(item for item, _ in self.terms), columns)
        chosen = [select(item, columns) for item, _ in self.terms]
        weights = np.repeat([weight for _, weight in self.terms], [part.size for part in chosen])
        if not np.isfinite(weights).all():
            raise HypothesisError("A weight is too large to be represented.")
        coordinates, slots = np.unique(np.concatenate(chosen), return_inverse=True)
        totals = np.bincount(slots, weights).astype(float)
        # Terms that cancel leave rounding error, which must not count as a weight.
        kept = np.abs(totals) > 4e-16 * np.bincount(slots, np.abs(weights))
        return coordinates[kept], totals[kept]

    def text(self, columns: Columns | None) -> str:
        """The combination as it is typed."""
        pieces = []
        for item, weight in self.terms:
            name = "" if item is None else describe(item, columns)
            if not (isinstance(item, int | np.integer) or (isinstance(item, Name) and item.single)):
                name = f"sum({name})"
            pieces.append((weight, name if abs(weight) == 1 else f"{number(abs(weight))}*{name}"))
        if self.constant or not pieces:
            pieces.append((self.constant, number(abs(self.constant))))
        text = "".join(f" {'-' if weight < 0 else '+'} {piece}" for weight, piece in pieces)
        return text[3:] if text[1] == "+" else "-" + text[3:]
