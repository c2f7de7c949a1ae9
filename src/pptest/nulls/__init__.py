"""Null sets, and the language in which they are written. Geometry only: nothing here sees data."""

from pptest.nulls.base import CoordinateNull, Null
from pptest.nulls.betamin import BetaMin
from pptest.nulls.box import Box, NonNegative, NonPositive
from pptest.nulls.columns import Columns
from pptest.nulls.dispatch import as_null
from pptest.nulls.linear import Linear
from pptest.nulls.norm import Norm
from pptest.nulls.point import Point, Zero
from pptest.nulls.sparsity import Sparsity
from pptest.nulls.text import quote

__all__ = [
    "BetaMin",
    "Box",
    "Columns",
    "CoordinateNull",
    "Linear",
    "NonNegative",
    "NonPositive",
    "Norm",
    "Null",
    "Point",
    "Sparsity",
    "Zero",
    "as_null",
    "quote",
]
