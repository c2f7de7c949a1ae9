"""What the pieces of a hypothesis stand for, besides linear combinations and nulls."""

from dataclasses import dataclass

from pptest.nulls.core.affine import Affine
from pptest.nulls.core.base import CoordinateNull
from pptest.nulls.core.selection import Selection


@dataclass(frozen=True)
class Measure:
    """A function of chosen columns that must be compared with a number, such as sparsity or norm."""

    function: str
    selection: Selection = None


@dataclass(frozen=True)
class Absolute:
    """The absolute value of a linear combination."""

    inner: Affine


@dataclass(frozen=True)
class Quotient:
    """One linear combination over another."""

    numerator: Affine
    denominator: Affine


Value = Affine | Measure | Absolute | Quotient | CoordinateNull


def constant_of(value: Value) -> float | None:
    """The number that a value is, if it involves no coefficient."""
    return value.constant if isinstance(value, Affine) and not value.terms else None
