"""The order of a factor's levels, for the hypotheses that depend on it."""

from dataclasses import dataclass

from pptest.errors import HypothesisError
from pptest.messages import quote_few
from pptest.nulls.core.cautions import caution
from pptest.nulls.core.text import quote

# The place of the level that has no column, and whose effect is 0.
BASELINE = -1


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

    def used(self) -> tuple[int, ...]:
        """`places`, with a caution if nobody stated their order."""
        if not self.places:
            raise HypothesisError(
                f"The columns of {quote(self.name)} are contrasts, not levels, so they have no shape. "
                "Use the default coding."
            )
        if not self.stated:
            caution(
                f"order of {self.name}",
                f"No order was stated for the levels of {quote(self.name)}, so they were taken as "
                f"{quote_few(self.labels)}. To state one, use an ordered categorical or C(..., levels=[...]) "
                "(in a file: --levels).",
            )
        return self.places
