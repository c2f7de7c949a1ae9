"""What a null may say about columns that copy each other."""

import numpy as np

from pptest.arrays import Floats, Mask
from pptest.methods.units import Units
from pptest.nulls import Null, Point, Sparsity, Zero


def identified(null: Null | None, units: Units, values: Floats) -> tuple[Floats, Mask]:
    """Which of the user's coordinates carry a claim under `null`, and `values` as the null should see them.

    No copy does alone. When a null that counts or fixes coefficients involves a whole class of copies, the
    class's first member speaks for their shared effect.
    """
    column_map = units.column_map
    design, places = column_map.design, column_map.places
    usable = np.zeros(len(values), bool)
    first = (design.representative == np.arange(len(places))) & column_map.wanted
    whole = column_map.class_sizes == 1
    if not whole.all() and isinstance(null, Sparsity | Zero | Point):
        named = null.involved[null.involved < len(places)]
        named = named[places[named] >= 0]
        whole = whole | (np.bincount(places[named], minlength=len(whole)) == column_map.class_sizes)
        if not isinstance(null, Sparsity):
            fixed = np.zeros(len(values))
            fixed[null.involved] = null.values
            others = np.where(first, 0.0, fixed[: len(places)])
            values = values.copy()
            values[design.kept] -= units.to_model(others)[: len(design.kept)] * units.factors
    usable[: len(places)] = first & whole[places]
    return values, usable
