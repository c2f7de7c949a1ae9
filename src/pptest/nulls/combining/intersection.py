"""Several nulls hold together."""

from pptest.arrays import Floats, Indices
from pptest.nulls.combining.planning import Conjunction, merge_alike, plan
from pptest.nulls.core.base import Null
from pptest.nulls.core.columns import Columns
from pptest.nulls.core.pieces import Pieces, together
from pptest.nulls.core.reading import reading
from pptest.nulls.core.union import Union
from pptest.nulls.sets.norm import Norm


class Intersection(Conjunction):
    """The coefficients lie in every one of `parts`. Also written `a & b`.

    Where the parts have no exact joint solution, `has_projection` is False on the bound null: `distance` is
    then a lower bound, and `project` refuses unless the projection on one part lies in the others.

    Args:
        *parts: nulls, or their text.

    Examples:
        >>> fit.test(pp.Sparsity(3) & pp.NonPositive("x0")).reject
        True
    """

    def resolve(self, columns: Columns) -> Indices:
        super().resolve(columns)
        with reading(from_user=False):
            self._solver = plan(self.parts, columns)
            self._merged = merge_alike(self.parts, columns)
        return self._solver.coordinates

    @property
    def has_projection(self) -> bool:
        return super().has_projection if self.bound_to is None else self._solver.has_projection

    def nearest(self, v: Floats, scale: Floats) -> Floats:
        return self._solver.nearest(v, scale)

    def gap(self, v: Floats, scale: Floats) -> float:
        return self._solver.gap(v, scale)

    def relaxed(self, v: Floats, scale: Floats) -> Null:
        if self.has_projection:
            return self
        return max(self.parts, key=lambda part: part.distance(v, scale)).relaxed(v, scale)

    def pieces(self) -> Pieces:
        return together(part.pieces() for part in self._merged)

    def __str__(self) -> str:
        return " and ".join(
            f"({part})" if type(part) is Union or (isinstance(part, Norm) and len(part.intervals) > 1) else str(part)
            for part in self.parts
        )
