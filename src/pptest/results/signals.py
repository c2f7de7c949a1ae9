"""Sets of columns that each hold an effect."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from math import ceil, floor
from typing import Any, overload

import pandas as pd

from pptest.arrays import Floats
from pptest.nulls import quote
from pptest.results.layout import Passage, Printable, Serializable, listing

NO_PVALUE = (
    "These probabilities come from a prior that expects few effects, and are checked by simulation. They are not "
    "p-values. With rows, diagnose measures how often the sets are false on these columns."
)
HEADER = "likeliest column", "set size", "probability", "least correlation", "other members"
NAMES_SHOWN = 3


@dataclass(frozen=True)
class Signal(Serializable):
    """At least one of the columns `names` has an effect, with this `probability`. `lead` is the likeliest.

    `least_correlation` is that of the two members that are least alike, in absolute value. A candidate that was likely
    enough for a set has the `reason` why it is none.

    Examples:
        >>> fit.locate()[0].probability > 0.99
        True
    """

    names: tuple[str, ...]
    lead: str
    probability: float
    least_correlation: float
    reason: str = ""

    def row(self) -> tuple[str, ...]:
        others = [quote(name) for name in self.names if name != self.lead]
        probability = "> 0.99" if self.probability > 0.99 else f"{floor(100 * self.probability + 1e-9) / 100:.2f}"
        return (
            quote(self.lead),
            str(len(self.names)),
            probability,
            f"{self.least_correlation:.2f}" if others else "",
            listing(others, NAMES_SHOWN),
        )


@dataclass(frozen=True, eq=False)
class Signals(Printable, Sequence[Signal]):
    """The `Signal`s of a fit, strongest first. `inclusion` is the probability of each of `names` on its own.

    Each has a probability of at least `level`. With `fdr`, that share of them is expected to be false, at most.
    `candidates` are the sets that are in doubt, and then the likeliest that fell short. `prior` has the weights of
    `names`, if any were given.

    Examples:
        >>> int(fit.locate().to_frame()["found"].sum())
        3
    """

    signals: tuple[Signal, ...]
    level: float
    warnings: tuple[str, ...]
    names: tuple[str, ...] = field(repr=False)
    inclusion: Floats = field(repr=False)
    candidates: tuple[Signal, ...] = ()
    fdr: float | None = None
    prior: Floats | None = field(default=None, repr=False)
    notes: tuple[str, ...] = ()

    @overload
    def __getitem__(self, place: int) -> Signal: ...

    @overload
    def __getitem__(self, place: slice) -> Sequence[Signal]: ...

    def __getitem__(self, place: int | slice) -> Signal | Sequence[Signal]:
        return self.signals[place]

    def __len__(self) -> int:
        return len(self.signals)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and self.signals == tuple(other)

    def __hash__(self) -> int:
        return hash(self.signals)

    def to_frame(self) -> pd.DataFrame:
        """A row for each set, numbered from 1, and then for each candidate; `found` tells them apart."""
        rows = [
            (
                place < len(self),
                one.lead,
                len(one.names),
                one.probability,
                one.least_correlation,
                ", ".join(map(quote, one.names)),
                one.reason,
            )
            for place, one in enumerate([*self.signals, *self.candidates])
        ]
        columns = ["found", "lead", "size", "probability", "least_correlation", "names", "reason"]
        return pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="set"), columns)

    def rows(self, most: int | None = None) -> tuple[tuple[str, ...], ...]:
        rows = ((str(place), *signal.row()) for place, signal in enumerate(self.signals[:most], 1))
        return (("set", *HEADER), *rows) if self.signals else ()

    def candidates_passage(self, most: int | None = None, least_probability: float = 0.0) -> list[Passage]:
        shown = [one for one in self.candidates[:most] if one.probability >= least_probability]
        title = f"The best candidates, which {'are in doubt or ' * any(one.reason for one in shown)}fall short"
        are_too_large = any(one.probability >= self.level and len(one.names) > 1 and not one.reason for one in shown)
        if self.fdr is None and are_too_large:
            title += " (a larger set needs a higher probability)"
        return [Passage(title, rows=(HEADER, *(one.row() for one in shown)))] if shown else []

    def passages(self) -> list[Passage]:
        standard = f"with probability {self.level:g} or more"
        standard = standard if self.fdr is None else f"at a false discovery rate of {self.fdr:g}"
        title = f"Sets of columns that each hold an effect, {standard}: {len(self) or 'none'}"
        lines = ("No small set of similar columns is sure to hold an effect. That is no evidence of no effect.",)
        passages = [Passage(title, () if self else lines, "", self.rows()), *self.candidates_passage()]
        return [*passages[:-1], replace(passages[-1], notes=(*self.notes, NO_PVALUE), warnings=self.warnings)]

    @property
    def plot_height(self) -> float:
        """In inches, with room for a legend of every set."""
        return 2.8 + 0.19 * ceil(len(self) / 3)

    def plot(self, ax: Any = None) -> Any:
        """Each column's probability, in the columns' order, with the sets in colour."""
        from pptest.plots.sets import plot_signals

        return plot_signals(
            self.names, self.inclusion, [(signal.lead, signal.names) for signal in self], ax, self.plot_height
        )
