"""What a design keeps of its formula: what its terms are made of, and how to code new rows as its own were."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from pptest.arrays import Floats


class FormulaTerm(NamedTuple):
    """The variables that a term reads, and whether it holds a basis: a transform with several columns, as a spline."""

    variables: tuple[str, ...]
    is_basis: bool


class Curve(NamedTuple):
    """The `terms` that read one numeric variable and no other, where they have several columns in all.

    `at` are ascending values of the variable, from across the data. `values` has the terms' columns at each.
    """

    terms: tuple[str, ...]
    at: Floats
    values: Floats


@dataclass(frozen=True)
class Recipe:
    """The terms that are more than a column of numbers.

    Attributes:
        terms: each one's factors, as their text and whether that is code.
        intercept: whether they were coded beside one.
        variables: the columns that they read, each with its levels, or None if it holds numbers.
        whole: those that were read as whole numbers, to be made levels.
        states: formulaic's, for each transform: a centre, knots and the like.
        categories: the levels of each factor that is categorical.
        row_bound: the factors whose value in a row depends on the other rows, which new rows cannot repeat.
        context: the caller's own names. None once the fit has been saved, since those are code.
    """

    terms: list[list[tuple[str, bool]]]
    intercept: bool
    variables: dict[str, list[str] | None]
    whole: list[str]
    states: dict[str, Any]
    categories: dict[str, list[Any]]
    row_bound: list[str] = field(default_factory=list)
    context: Mapping[str, Any] | None = field(default=None, compare=False)

    def __getstate__(self) -> dict[str, Any]:
        return vars(replace(self, context=None) if self.context else self)

    def stored(self) -> dict[str, Any] | None:
        """None if a transform of the caller's keeps a state that is not plain data."""
        try:
            return {name: _plain(value) for name, value in vars(self).items() if name != "context"}
        except TypeError:
            return None

    @staticmethod
    def restored(stored: Mapping[str, Any]) -> "Recipe":
        return Recipe(**{name: _restored(value) for name, value in stored.items() if name != "context"})


def _plain(value: Any) -> Any:
    """JSON has only text for keys, so a mapping becomes its pairs."""
    if isinstance(value, Mapping):
        return {"pairs": [[_plain(key), _plain(item)] for key, item in value.items()]}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    value = value.item() if isinstance(value, np.generic) else value
    is_number = isinstance(value, int | float | np.ndarray) and np.isfinite(value).all()
    if not (is_number or value is None or isinstance(value, str)):
        raise TypeError(type(value))
    return value


def _restored(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _restored(item) for key, item in value["pairs"]}
    return list(map(_restored, value)) if isinstance(value, list) else value
