"""What every null set offers."""

import copy
from typing import Any, Self

import numpy as np

from pptest.arrays import Floats, Indices
from pptest.errors import HypothesisError, InputError
from pptest.nulls.core.builders import BUILDERS
from pptest.nulls.core.checks import point_and_scale
from pptest.nulls.core.columns import Columns
from pptest.nulls.core.pieces import Pieces, Projected
from pptest.nulls.core.selection import Selection, frozen, require_no_basis, select
from pptest.nulls.core.wording import call
from pptest.writing import visible


def missing_distance(owner: str) -> HypothesisError:
    """The error for a null that offers only `project`."""
    return HypothesisError(
        f"{owner} has no `distance` method, which the default method needs. "
        'Add distance(v, scale=None), or fit with method="zhu-bradic", which needs only `project`.'
    )


class Null:
    """A closed set of coefficient vectors.

    A subclass defines `project`, and `distance` if it can. It then sees one entry for each column of X.
    A scale of infinity marks a coordinate that moves at no cost.

    Examples:
        >>> class Whole(pp.Null):
        ...     def project(self, v, scale=None):
        ...         return np.round(v)
        ...
        ...     def distance(self, v, scale=None):
        ...         return np.max(np.abs(v - np.round(v)) / (1 if scale is None else scale))
        >>> fit.test(Whole()).reject
        False
    """

    # What a result should say about how it was read.
    cautions: tuple[str, ...] = ()

    @property
    def certified(self) -> bool:
        """Whether `distance` is sure not to exceed the true distance. A local search is not."""
        return True

    @property
    def has_distance(self) -> bool:
        """Whether `distance` is offered."""
        return type(self).distance is not Null.distance

    @property
    def has_projection(self) -> bool:
        """Whether `project` answers for every point. It does not for some intersections."""
        return True

    def relaxed(self, v: Floats, scale: Floats) -> "Null":
        """A bound null that holds this one, and has a projection. Where it must be larger, it is chosen far from v."""
        return self

    @property
    def involved(self) -> Indices:
        """The coordinates that a bound null constrains, sorted."""
        raise HypothesisError("A null knows which coordinates it involves only after bind(columns).")

    def bind(self, columns: Columns) -> "Null":
        """A copy whose names are resolved against `columns`."""
        return BUILDERS["custom"](self).bind(columns)

    def project(self, v: Any, scale: Any = None) -> Floats:
        """The member β that minimises Σ|β_j − v_j|/scale_j."""
        raise HypothesisError(f"{type(self).__name__} has no `project` method, which every null needs.")

    def distance(self, v: Any, scale: Any = None) -> float:
        """The least max|β_j − v_j|/scale_j over the members β."""
        raise missing_distance(type(self).__name__)

    def __or__(self, other: Any) -> "Null":
        return BUILDERS["union"](self, other)

    def __and__(self, other: Any) -> "Null":
        return BUILDERS["intersection"](self, other)

    def __bool__(self) -> bool:
        raise HypothesisError("Combine nulls with | and &. Python's `or` and `and` would drop one of them.")

    def __str__(self) -> str:
        return type(self).__name__


class CoordinateNull(Null):
    """A null on chosen coordinates. It checks its input and leaves the other coordinates alone.

    A subclass defines `nearest` and `gap`, which see only the chosen coordinates, and `__str__`.

    Args:
        columns: names, positions, ranges such as "x0:x9" or patterns. By default all but the controls.

    Examples:
        >>> class AtMostOne(pp.CoordinateNull):
        ...     def nearest(self, v, scale):
        ...         return np.minimum(v, 1)
        ...
        ...     def gap(self, v, scale):
        ...         return np.max(np.maximum(v - 1, 0) / scale)
        >>> fit.test(AtMostOne("x0:x9")).reject
        False
    """

    selection: Selection = None
    bound_to: Columns | None = None
    coordinates: Indices

    def __init__(self, columns: Selection = None) -> None:
        self.selection = frozen(columns)

    @property
    def judges_each(self) -> bool:
        """Whether it judges the signs, sizes or number of the chosen coefficients, which a basis makes arbitrary."""
        return False

    def resolve(self, columns: Columns) -> Indices:
        """The coordinates that `nearest` and `gap` see, in order. Runs on the copy that `bind` returns."""
        return np.sort(select(self.selection, columns))

    def nearest(self, v: Floats, scale: Floats) -> Floats:
        """`project` on the chosen coordinates. It must not change its arguments."""
        raise HypothesisError(f"{type(self).__name__} has no `nearest` method, which `project` needs.")

    def gap(self, v: Floats, scale: Floats) -> float:
        """`distance` on the chosen coordinates."""
        raise missing_distance(type(self).__name__)

    def convex_projection(self, v: Floats, covariance: Floats) -> Floats:
        """For a convex set: the member β with the least (v − β)ᵀ covariance⁻¹ (v − β), on the chosen coordinates."""
        raise NotImplementedError

    def pieces(self) -> Pieces:
        """The bound null as a union of simple sets. On a few columns, these give it the Mahalanobis test."""
        is_offered = type(self).convex_projection is not CoordinateNull.convex_projection
        return [(Projected(self.coordinates, self.convex_projection),)] if is_offered else None

    @property
    def has_distance(self) -> bool:
        return type(self).gap is not CoordinateNull.gap

    @property
    def involved(self) -> Indices:
        return super().involved if self.bound_to is None else np.sort(self.coordinates)

    def bind(self, columns: Columns) -> Self:
        if self.bound_to is columns:
            return self
        if self.judges_each:
            require_no_basis(self.selection, columns)
        bound = copy.copy(self)
        bound.bound_to = columns
        bound.coordinates = bound.resolve(columns)
        return bound

    def project(self, v: Any, scale: Any = None) -> Floats:
        bound, point, scales = self._prepared(v, scale)
        member = point.copy()
        member[bound.coordinates] = bound.nearest(point[bound.coordinates], scales[bound.coordinates])
        return member

    def distance(self, v: Any, scale: Any = None) -> float:
        bound, point, scales = self._prepared(v, scale)
        return float(bound.gap(point[bound.coordinates], scales[bound.coordinates]))

    def _prepared(self, v: Any, scale: Any) -> tuple[Self, Floats, Floats]:
        point, scales = point_and_scale(v, scale)
        if self.bound_to is None:
            return self.bind(Columns.default(point.size)), point, scales
        if point.size != len(self.bound_to.names):
            raise InputError(
                f"The point has {point.size} entries, but the null is bound to {len(self.bound_to.names)}."
            )
        return self, point, scales

    def written(self, function: str) -> str:
        """`function(columns)` for this null's columns, as it is typed."""
        return call(function, self.selection, self.bound_to)

    def __repr__(self) -> str:
        return visible(f"<{type(self).__name__}: {self}>")
