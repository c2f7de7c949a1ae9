"""The order of a factor's levels, for the hypotheses that depend on it."""

import re
from dataclasses import dataclass

import numpy as np

from pptest.arrays import Floats
from pptest.errors import HypothesisError
from pptest.messages import quote_few
from pptest.nulls.core.text import quote

# The place of the level that has no column, and whose effect is 0.
BASELINE = -1
_NUMBER = re.compile(r"(?:^[-+])?\d+(?:\.\d+)?", re.ASCII)
# A comma may be a decimal point, and a hyphen before a lone number a minus sign.
_UNCLEAR = re.compile(r"\d,\d|^\D+-\d")
_HOW_TO_STATE = "an ordered categorical, C(..., levels=[...]) in a formula, or --levels"


@dataclass(frozen=True)
class LevelOrder:
    """A factor's levels in order, and the coordinate of each. Both are empty if its columns are not levels."""

    name: str
    labels: tuple[str, ...]
    places: tuple[int, ...]
    stated: bool

    @property
    def in_column_order(self) -> bool:
        return list(self.places) == sorted(self.places)

    @property
    def _numbers(self) -> Floats | None:
        """A row for each label, where they differ only in their numbers, as 5 mg and 10 mg do."""
        patterns = {_NUMBER.sub("0", label) for label in self.labels}
        if len(patterns) > 1 or any(map(_UNCLEAR.search, self.labels)):
            return None
        return np.array([_NUMBER.findall(label) for label in self.labels], dtype=float)

    def used(self) -> tuple[int, ...]:
        """`places`, if their order was stated or their labels show it."""
        if not self.places:
            raise HypothesisError(
                f"The columns of {quote(self.name)} are contrasts, not levels, so they have no shape. "
                "Use the default coding."
            )
        if not self.stated and (self._numbers is None or (np.diff(self._numbers, axis=0) < 0).any()):
            raise HypothesisError(
                f"This depends on the order of the levels of {quote(self.name)}, and none was stated for "
                f"{quote_few(self.labels)}. State it with {_HOW_TO_STATE}."
            )
        return self.places

    def require_even_steps(self) -> None:
        """A bend over doses of 0, 1 and 10 is one thing by dose, and another by rank."""
        if self.stated or self._numbers is None:
            return
        if not np.allclose(steps := np.diff(self._numbers, axis=0), steps[0]):
            raise HypothesisError(
                f"The levels of {quote(self.name)}, {quote_few(self.labels)}, are unevenly spaced. To take them as "
                f"equal steps, state their order with {_HOW_TO_STATE}. To go by their values, make them numbers and "
                "fit a curve, as with poly() or bs()."
            )
