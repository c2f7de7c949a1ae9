"""Sets of columns that each hold an effect."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, overload

from pptest.arrays import Floats
from pptest.nulls import quote
from pptest.results.passage import Passage
from pptest.results.printable import Printable, strict_json

NO_PVALUE = (
    "These probabilities come from a prior that expects few effects, and are checked by simulation. They are not "
    "p-values. Weak confounders and many small effects can mislead them; diagnose measures that on your columns."
)
NAMES_SHOWN = 3


@dataclass(frozen=True)
class Signal:
    """At least one of the columns `names` has an effect, with this `probability`. `lead` is the likeliest.

    `least_correlation` is that of the two members that are least alike, in absolute value.
    """

    names: tuple[str, ...]
    lead: str
    probability: float
    least_correlation: float

    def to_dict(self) -> dict[str, Any]:
        return strict_json(asdict(self))

    def row(self) -> tuple[str, ...]:
        others = [quote(name) for name in self.names if name != self.lead]
        listed = ", ".join(others[:NAMES_SHOWN]) + ", …" * (len(others) > NAMES_SHOWN)
        probability = "> 0.99" if self.probability > 0.99 else f"{self.probability:.2f}"
        return (
            quote(self.lead),
            str(len(self.names)),
            probability,
            f"{self.least_correlation:.2f}" * bool(others),
            listed,
        )


@dataclass(frozen=True, eq=False)
class Signals(Printable, Sequence[Signal]):
    """The `Signal`s of a fit, strongest first. `inclusion` is the probability of each of `names` on its own."""

    signals: tuple[Signal, ...]
    level: float
    warnings: tuple[str, ...]
    names: tuple[str, ...] = field(repr=False)
    inclusion: Floats = field(repr=False)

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

    def rows(self, most: int | None = None) -> tuple[tuple[str, ...], ...]:
        header = "likeliest column", "set size", "probability", "least correlation", "other members"
        return (header, *(signal.row() for signal in self.signals[:most])) if self.signals else ()

    def passages(self) -> list[Passage]:
        title = (
            f"Sets of columns that each hold an effect, with probability {self.level:g} or more: {len(self) or 'none'}"
        )
        lines = ("No small set of similar columns is sure to hold an effect. That is no evidence of no effect.",)
        return [Passage(title, lines * (not self), "", self.rows(), (NO_PVALUE,), self.warnings)]

    def plot(self, ax: Any = None) -> Any:
        """Each column's probability, in the columns' order, with the sets in colour."""
        from pptest.results.plots.sets import plot_signals

        return plot_signals(self.names, self.inclusion, [(signal.lead, signal.names) for signal in self], ax)
