"""Null sets, and the language in which they are written. Geometry only: nothing here sees data."""

from pptest.nulls.base import CoordinateNull, Null
from pptest.nulls.betamin import BetaMin
from pptest.nulls.box import Box, NonNegative, NonPositive
from pptest.nulls.columns import Columns
from pptest.nulls.convex import Convex
from pptest.nulls.curvature import Concave, ConvexSequence
from pptest.nulls.dispatch import as_null
from pptest.nulls.functional import Functional
from pptest.nulls.group_sparsity import GroupSparsity
from pptest.nulls.hierarchy import Hierarchy
from pptest.nulls.intersection import Intersection
from pptest.nulls.l1ball import L1Ball
from pptest.nulls.language.quantity import Quantity, parse_quantity
from pptest.nulls.language.reader import parse
from pptest.nulls.linear import Linear
from pptest.nulls.monotone import Decreasing, Increasing
from pptest.nulls.norm import Norm
from pptest.nulls.point import Point, Zero
from pptest.nulls.ratio import Ratio
from pptest.nulls.risk_ratio import RiskRatio
from pptest.nulls.sparsity import Sparsity
from pptest.nulls.text import quote
from pptest.nulls.unimodal import Unimodal
from pptest.nulls.union import Union

__all__ = [
    "BetaMin",
    "Box",
    "Columns",
    "Concave",
    "Convex",
    "ConvexSequence",
    "CoordinateNull",
    "Decreasing",
    "Functional",
    "GroupSparsity",
    "Hierarchy",
    "Increasing",
    "Intersection",
    "L1Ball",
    "Linear",
    "NonNegative",
    "NonPositive",
    "Norm",
    "Null",
    "Point",
    "Quantity",
    "Ratio",
    "RiskRatio",
    "Sparsity",
    "Unimodal",
    "Union",
    "Zero",
    "as_null",
    "parse",
    "parse_quantity",
    "quote",
]
