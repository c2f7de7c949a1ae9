"""The set where any function of the coefficients is at most zero."""

from collections.abc import Callable

import numpy as np

from pptest.arrays import Floats, Indices
from pptest.errors import HypothesisError
from pptest.nulls.core.base import CoordinateNull
from pptest.nulls.core.columns import Columns
from pptest.nulls.core.pieces import Pieces, Sublevel
from pptest.nulls.core.selection import Selection, select
from pptest.nulls.geometry.search import LocalSearch


class Functional(CoordinateNull):
    """ψ(β) <= 0, where ψ need be neither smooth nor convex.

    ψ sees an entry for each column of X, or for each of `columns` in their order. The set is explored by a
    local search, which can miss a nearer member, so the distance is not certified. During the search, a
    point where ψ is NaN counts as outside the set.

    Args:
        psi: a function from the vector β to a number.
        columns: those that β stands for.
        name: what results call it.

    Examples:
        >>> fit.test(pp.Functional(lambda b: b[0] * b[1] - 0.2, "x0:x1")).reject
        True
    """

    def __init__(self, psi: Callable[[Floats], float], columns: Selection = None, *, name: str | None = None) -> None:
        if not callable(psi):
            raise HypothesisError(f"Functional needs a function of the coefficients, not {psi!r}.")
        super().__init__(columns)
        self.psi, self.name = psi, name

    @property
    def certified(self) -> bool:
        return False

    def resolve(self, columns: Columns) -> Indices:
        if self.selection is None:
            return np.arange(columns.n_columns)
        return select(self.selection, columns, repeats=False)

    def _value(self, point: Floats) -> float:
        answer = self.psi(point.copy())
        value = np.asarray(answer)
        if value.size != 1 or value.dtype.kind not in "fiu":
            raise HypothesisError(f"psi must return one number, at most 0 inside the null, not {answer!r}.")
        return float(value.item())

    def _search(self, v: Floats, scale: Floats, order: float) -> Floats:
        value = self._value(v)
        if np.isnan(value):
            raise HypothesisError("psi returned NaN at the estimated coefficients.")
        return v if value <= 0 else LocalSearch(self._value, v, scale, order).run()

    def nearest(self, v: Floats, scale: Floats) -> Floats:
        return self._search(v, scale, 1)

    def gap(self, v: Floats, scale: Floats) -> float:
        return float(np.max(np.abs(self._search(v, scale, np.inf) - v) / scale))

    def pieces(self) -> Pieces:
        return [(Sublevel(self.coordinates, self._value),)]

    def __str__(self) -> str:
        function = getattr(self.psi, "__name__", "")
        return self.name or f"{function if function.isidentifier() else 'psi'}(β) <= 0"
