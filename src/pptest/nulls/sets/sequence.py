"""What the nulls on the shape of a sequence have in common."""

from typing import Any, ClassVar

import numpy as np

from pptest.arrays import Floats, Indices, Mask
from pptest.errors import HypothesisError
from pptest.nulls.core.base import CoordinateNull
from pptest.nulls.core.columns import Columns
from pptest.nulls.core.levels import BASELINE
from pptest.nulls.core.pieces import Halfspaces, Pieces
from pptest.nulls.core.selection import select_sequence
from pptest.nulls.sets.curves import chosen_curve, curve_null

# A baseline's scale, against the least of the others: it moves by less than rounding error matters.
_PINNED = 1e-13


class Shape(CoordinateNull):
    """A null on the chosen coefficients, taken in the order given and as equally spaced.

    A factor's baseline is an entry of the sequence, fixed at 0; `movable` marks the other entries. A subclass
    defines `nearest_sequence` and `sequence_gap`, which see every entry.

    Bound to a formula's curve, it becomes a null on that curve's differences of the given `order`.
    """

    function: ClassVar[str]
    shortest: ClassVar[int]
    order: ClassVar[int] = 1
    movable: Mask

    def bind(self, columns: Columns) -> Any:
        if self.bound_to is columns or (curve := chosen_curve(self.selection, columns)) is None:
            return super().bind(columns)
        return curve_null(self, curve, columns)

    def sign_patterns(self, count: int) -> Floats:
        """The signs of `count` successive differences: a row for each way of having this shape."""
        raise NotImplementedError

    def resolve(self, columns: Columns) -> Indices:
        chosen = select_sequence(self.selection, columns)
        if chosen.size < self.shortest:
            raise HypothesisError(f"{self} needs at least {self.shortest} columns: any fewer have that shape.")
        if self.order == 2:
            for factor in {columns.factor_of[j] for j in chosen.tolist() if j in columns.factor_of}:
                if set(factor.places) <= set(chosen.tolist()):
                    factor.require_even_steps()
        self.movable = chosen != BASELINE
        return chosen[self.movable]

    def nearest_sequence(self, v: Floats, scale: Floats) -> Floats:
        raise NotImplementedError

    def sequence_gap(self, v: Floats, scale: Floats) -> float:
        raise NotImplementedError

    def nearest(self, v: Floats, scale: Floats) -> Floats:
        # A baseline that costs more to move than all the rest together stays where it is.
        return self.nearest_sequence(*self._with_baselines(v, scale, 0.5 / v.size))[self.movable]

    def gap(self, v: Floats, scale: Floats) -> float:
        return self.sequence_gap(*self._with_baselines(v, scale, _PINNED))

    def _with_baselines(self, v: Floats, scale: Floats, share: float) -> tuple[Floats, Floats]:
        least = scale.min() if np.isfinite(scale).any() else 1.0
        values, scales = np.zeros(self.movable.size), np.full(self.movable.size, share * least)
        values[self.movable], scales[self.movable] = v, scale
        return values, scales

    def __str__(self) -> str:
        return f"{self.function}()" if self.selection is None else self.written(self.function)


class DifferenceShape(Shape):
    """A shape in which `sign` times every difference of one order is at least zero."""

    sign: ClassVar[int]
    stencil: ClassVar[tuple[float, ...]]

    def sign_patterns(self, count: int) -> Floats:
        return np.full((1, count), float(self.sign))

    def differences(self) -> Any:
        """The sparse matrix D, over `coordinates`, for which the null is Dβ >= 0."""
        from scipy import sparse

        size, width = self.movable.size, len(self.stencil)
        steps = sparse.diags_array(self.stencil, offsets=range(width), shape=(size - width + 1, size))
        return self.sign * steps.tocsr()[:, np.flatnonzero(self.movable)]

    def pieces(self) -> Pieces:
        return [(Halfspaces.between(self.coordinates, self.differences(), 0.0, np.inf),)]


def rising_ratio(worst_at: Any) -> float:
    """The largest of many ratios, given the ratio of a constraint that is broken at each trial distance.

    This is Dinkelbach's iteration. Each value is a ratio that was reached, so it never errs high.
    """
    time = 0.0
    # The nudge keeps rounding error in the constraint just met from hiding a broken one.
    while (ratio := worst_at(time * (1 + 1e-12))) > time:
        time = ratio
    return time


def known(v: Floats, scale: Floats) -> tuple[Floats, Floats]:
    """The entries of finite scale. The others can always be filled in to suit a shape."""
    finite = scale < float("inf")
    return v[finite], scale[finite]
