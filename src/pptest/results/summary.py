"""The first things to know about a fit, on one screen."""

from dataclasses import dataclass
from typing import Any

from pptest.nulls import quote
from pptest.results.interval import Interval
from pptest.results.passage import Passage, probability
from pptest.results.printable import Printable, strict_json
from pptest.results.signals import Signals

SHOWN = 6
TWO_QUESTIONS = (
    '"Follows the response" and "matters given all other columns" are different questions. Among similar columns, one '
    "can follow the response closely and yet have a large p-value in the table, since its neighbours could stand in."
)
SET_PROBABILITIES = "A set's probability comes from a sparse prior, is checked by simulation, and is no p-value."


@dataclass(frozen=True, eq=False)
class Summary(Printable):
    """`pvalue` is that of `sparsity <= 0`, and `fewest_effects` the lower bound on the number of effects.

    `discoveries` are the columns with an adjusted p-value of at most `alpha`, out of the `n_tested` that have a claim.
    """

    response: str
    alpha: float
    pvalue: float
    explained: Interval
    fewest_effects: int
    certified: bool
    signals: Signals
    discoveries: tuple[str, ...]
    n_tested: int
    next_steps: tuple[str, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        plain = "response alpha pvalue fewest_effects certified discoveries n_tested next_steps notes warnings"
        entries = {name: getattr(self, name) for name in plain.split()}
        return strict_json(
            entries | {"explained": self.explained.to_dict(), "signals": [s.to_dict() for s in self.signals]}
        )

    def _lines(self) -> tuple[str, ...]:
        shown, found, sets = probability(self.pvalue), self.discoveries, len(self.signals)
        verdict = "Yes" if self.pvalue <= self.alpha else "The data do not show it"
        low, high = (f"{100 * end:.0f} %" for end in self.explained)
        count = f"At least {self.fewest_effects}" if self.fewest_effects else "None is certain"
        listed = ", ".join(map(quote, found[:SHOWN])) + ", …" * (len(found) > SHOWN)
        single = f"{len(found) or 'None is shown to,'} of the {self.n_tested:,} tested"
        where = (
            f"In {sets} set{'s' * (sets > 1)} of similar columns" if sets else "No small set of columns can be named"
        )
        return (
            f"Does any column matter? {verdict} (p {shown if shown[0] == '<' else f'= {shown}'}).",
            f"How much do the columns explain? From {low} to {high} of the variance.",
            f"How many effects are there? {count}{' (by a search, so not certified)' * (not self.certified)}.",
            f"Which single columns matter, given all others? {single}{': ' * bool(found)}{listed}.",
            f"Where are the effects? {where}{f'; the {SHOWN} strongest' * (sets > SHOWN)}{':' if sets else '.'}",
        )

    def passages(self) -> list[Passage]:
        notes = (*[SET_PROBABILITIES] * bool(self.signals), *[TWO_QUESTIONS] * (self.pvalue <= self.alpha), *self.notes)
        title = f"What the data say about {self.response}, at level {self.alpha:g}"
        findings = Passage(title, self._lines(), "", self.signals.rows(SHOWN), notes, self.warnings)
        return [findings, Passage("What to try next", self.next_steps)]
