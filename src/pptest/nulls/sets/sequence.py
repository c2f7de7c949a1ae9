"""What the nulls on the shape of a sequence have in common."""

from typing import Any, ClassVar

from pptest.arrays import Floats, Indices
from pptest.errors import HypothesisError
from pptest.nulls.core.base import CoordinateNull
from pptest.nulls.core.columns import Columns
from pptest.nulls.core.selection import select


class Shape(CoordinateNull):
    """A null on the chosen coefficients, taken in the order given and as equally spaced."""

    function: ClassVar[str]
    shortest: ClassVar[int]

    def resolve(self, columns: Columns) -> Indices:
        chosen = select(self.selection, columns, repeats=False)
        if chosen.size < self.shortest:
            raise HypothesisError(f"{self} needs at least {self.shortest} columns: any fewer have that shape.")
        return chosen

    def __str__(self) -> str:
        return f"{self.function}()" if self.selection is None else self.written(self.function)


class DifferenceShape(Shape):
    """A shape in which `sign` times every difference of one order is at least zero."""

    sign: ClassVar[int]
    stencil: ClassVar[tuple[float, ...]]

    def differences(self) -> Any:
        """The sparse matrix D, over `coordinates`, for which the null is Dβ >= 0."""
        from scipy import sparse

        size, width = self.coordinates.size, len(self.stencil)
        steps = sparse.diags_array(self.stencil, offsets=range(width), shape=(size - width + 1, size))
        return self.sign * steps.tocsr()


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
