"""The Euclidean norm of the coefficients, or of a linear map of them, lies in given intervals."""

from typing import Any

import numpy as np

from pptest.arrays import Floats, Indices
from pptest.errors import HypothesisError
from pptest.nulls.core.base import CoordinateNull
from pptest.nulls.core.checks import EmptySetError, real, reals
from pptest.nulls.core.columns import Columns
from pptest.nulls.core.matrices import Matrix
from pptest.nulls.core.pieces import Ellipsoid, Halfspaces, Pieces
from pptest.nulls.core.selection import Selection
from pptest.nulls.core.text import bounded, number
from pptest.nulls.geometry import ellipsoid, sphere
from pptest.nulls.geometry.polyhedron import Polyhedron


def _intervals(at_most: Any, at_least: Any, within: Any) -> tuple[tuple[float, float], ...]:
    """Disjoint intervals of non-negative numbers, in order."""
    if (within is None) == (at_most is None and at_least is None):
        raise HypothesisError("Norm needs at_most, at_least or both; or else within, a list of intervals.")
    if within is None:
        low = 0.0 if at_least is None else real(at_least, "at_least")
        within = [(low, np.inf if at_most is None else real(at_most, "at_most", infinite=True))]
    pairs = np.atleast_2d(reals(within, "within", infinite=True))
    if pairs.ndim != 2 or pairs.shape[1] != 2 or not pairs.size:
        raise HypothesisError("within must be a list of (low, high) pairs.")
    merged: list[tuple[float, float]] = []
    for low, high in sorted(pairs.tolist()):
        if high < max(low, 0) or low == np.inf:
            raise EmptySetError(f"no norm is at least {max(low, 0):g} and at most {high:g}")
        if merged and low <= merged[-1][1]:
            merged[-1] = (merged[-1][0], max(high, merged[-1][1]))
        else:
            merged.append((max(low, 0.0), high))
    return tuple(merged)


class Norm(CoordinateNull):
    """‖Qβ‖₂ is between `at_least` and `at_most`, or in one of the (low, high) intervals `within`.

    Q is the identity by default. Otherwise it has one column for each of `columns`, in their order.

    Args:
        at_most: the largest norm.
        at_least: the smallest.
        Q: any matrix, also a rectangular or singular one.
        columns: names, positions, ranges such as "x0:x9" or patterns. By default all but the controls.
        within: pairs of a smallest and a largest norm, in place of the first two.

    Examples:
        >>> fit.test(pp.Norm(at_most=1)).reject
        True
        >>> fit.test(pp.Norm(at_most=0.5, Q=[[1, -1]], columns="x0:x1")).reject
        False

    References:
        Example 1.3 of Zhu and Bradic (2017), arXiv:1705.01024.
    """

    def __init__(
        self,
        at_most: float | None = None,
        at_least: float | None = None,
        Q: Any = None,
        columns: Selection = None,
        within: Any = None,
    ) -> None:
        super().__init__(columns)
        self.intervals = _intervals(at_most, at_least, within)
        self._matrix = None if Q is None else Matrix(Q, "Q", self.selection)
        self.Q: Floats | None = None if self._matrix is None else _dense(self._matrix.values)
        self._weights: Floats | None = None

    @property
    def judges_each(self) -> bool:
        return self._matrix is None

    def resolve(self, columns: Columns) -> Indices:
        if self._matrix is None:
            coordinates = super().resolve(columns)
            self._weights = np.ones(coordinates.size)
            return coordinates
        coordinates, matrix = self._matrix.resolve(columns)
        self.Q = _dense(matrix)
        # With at most one entry in each row, ‖Qβ‖ is a weighted norm and has the closed forms.
        weighted = np.count_nonzero(self.Q, axis=1).max() == 1
        self._weights = np.linalg.norm(self.Q, axis=0) if weighted else None
        return coordinates

    def _radii(self, v: Floats) -> tuple[float, list[float]]:
        """The norm at v, and the nearest allowed norm on either side of it (none for a member)."""
        norm = sphere.length(v if self.Q is None else self.Q @ v)
        if any(low <= norm <= high for low, high in self.intervals):
            return norm, []
        below = [high for _, high in self.intervals if high < norm]
        above = [low for low, _ in self.intervals if low > norm]
        return norm, below[-1:] + above[:1]

    def nearest(self, v: Floats, scale: Floats) -> Floats:
        norm, radii = self._radii(v)
        members = [self._grow(v, scale, norm, r) if r > norm else self._shrink(v, scale, r) for r in radii]
        return min(members, key=lambda member: float(np.sum(np.abs(member - v) / scale)), default=v)

    def _grow(self, v: Floats, scale: Floats, norm: float, radius: float) -> Floats:
        if self.Q is None:
            slope, curvature = v, np.ones(v.size)
        else:
            slope, curvature = self.Q @ v @ self.Q, np.sum(self.Q**2, axis=0)
        return sphere.step_outward(v, scale, (radius - norm) * (radius + norm), slope, curvature)

    def _shrink(self, v: Floats, scale: Floats, radius: float) -> Floats:
        if self._weights is not None:
            size = np.abs(v) * self._weights
            shrunk = sphere.shrink(size, scale * self._weights, radius, np.zeros(v.size))
            return np.where(shrunk == size, v, np.sign(v) * shrunk / self._weights)
        Q = _dense(self.Q)
        return _kernel(Q).nearest(v, scale) if radius == 0 else ellipsoid.shrink(Q, v, scale, radius)

    def gap(self, v: Floats, scale: Floats) -> float:
        norm, radii = self._radii(v)
        return min((self._gap_to(v, scale, radius, radius > norm) for radius in radii), default=0.0)

    def _gap_to(self, v: Floats, scale: Floats, radius: float, outward: bool) -> float:
        if self._weights is not None:
            reach = sphere.distance_outward if outward else sphere.distance_inward
            return reach(np.abs(v) * self._weights, scale * self._weights, radius)
        Q = _dense(self.Q)
        if radius == 0:
            return _kernel(Q).gap(v, scale)
        return (ellipsoid.distance_outward if outward else ellipsoid.distance_inward)(Q, v, scale, radius)

    def ball(self, radius: float) -> Ellipsoid | Halfspaces:
        """Where the norm is at most `radius`."""
        Q = np.eye(len(self.coordinates)) if self.Q is None else self.Q
        return Ellipsoid(self.coordinates, Q, radius) if radius else Halfspaces.between(self.coordinates, Q, 0.0, 0.0)

    def pieces(self) -> Pieces:
        low, high = self.intervals[-1]
        return [(self.ball(high),)] if low == 0 and high < np.inf else None

    def __str__(self) -> str:
        norm = self.written("norm") if self.Q is None else "norm(Q β)"
        text = " or ".join(
            f"{norm} <= {number(high)}" if low == 0 and high < np.inf else bounded(norm, low, high)
            for low, high in self.intervals
        )
        return text if self.Q is None else f"{text}, for a {self.Q.shape[0]} × {self.Q.shape[1]} matrix Q"


def _dense(matrix: Any) -> Floats:
    return matrix.toarray() if hasattr(matrix, "toarray") else matrix


def _kernel(Q: Floats) -> Polyhedron:
    return Polyhedron(Q, np.zeros(len(Q)), np.zeros(len(Q)))
