"""The first things to know about a fit, on one screen."""

from dataclasses import asdict, dataclass
from typing import Any

from pptest.nulls import quote
from pptest.results.interval import Interval
from pptest.results.passage import Passage, p_equals, percent_span
from pptest.results.printable import Printable, strict_json
from pptest.results.ratios import RATIOS
from pptest.results.signals import Signals
from pptest.results.table import span

SHOWN = 6
TWO_QUESTIONS = (
    '"Follows the response" and "matters given all other columns" are different questions. Among similar columns, one '
    "can follow the response closely and yet have a large p-value in the table, since its neighbours could stand in."
)
SET_PROBABILITIES = "A set's probability comes from a sparse prior, is checked by simulation, and is no p-value."


@dataclass(frozen=True)
class Effect:
    """A target's row of the table. Its interval and p-value allow for the other targets."""

    name: str
    estimate: float
    band_low: float
    band_high: float
    pvalue_adjusted: float


@dataclass(frozen=True, eq=False)
class Summary(Printable):
    """`pvalue` is that of `sparsity <= 0`, and `fewest_effects` the lower bound on the number of effects.

    `discoveries` are the columns with an adjusted p-value of at most `alpha`, out of the `n_tested` that have a claim.
    `effects` are those of the targets, where there are only a few.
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
    effects: tuple[Effect, ...] = ()
    family: str = "gaussian"
    has_controls: bool = False

    def to_dict(self) -> dict[str, Any]:
        plain = "response alpha pvalue fewest_effects certified discoveries n_tested next_steps notes warnings"
        entries = {name: getattr(self, name) for name in plain.split()}
        entries |= {"explained": self.explained.to_dict(), "signals": [signal.to_dict() for signal in self.signals]}
        return strict_json(entries | {"effects": [asdict(effect) for effect in self.effects]})

    def _effect(self, effect: Effect) -> str:
        as_ratio, adjusted = self.family in RATIOS, "adjusted " * (len(self.effects) > 1)
        return (
            f"What is the {RATIOS.get(self.family, 'coefficient')} of {quote(effect.name)}? "
            f"{span([effect.estimate], as_ratio)} ({100 * (1 - self.alpha):g} % {'band' if adjusted else 'interval'} "
            f"{span([effect.band_low, effect.band_high], as_ratio)}, {adjusted}{p_equals(effect.pvalue_adjusted)})."
        )

    def _singles(self) -> str:
        found = self.discoveries
        listed = ", ".join(map(quote, found[:SHOWN])) + ", …" * (len(found) > SHOWN)
        tested = f"of the {self.n_tested:,} tested"
        answer = f"{len(found):,} {tested}: {listed}" if found else f"None {tested} is shown to"
        return f"Which single columns matter, given all others? {answer}."

    def _lines(self) -> tuple[str, ...]:
        sets, beyond = len(self.signals), ", beyond the controls" * self.has_controls
        verdict = "Yes" if self.pvalue <= self.alpha else "The data do not show it"
        count = f"At least {self.fewest_effects}" if self.fewest_effects else "The data do not show any"
        search = " (unless a search missed a smaller model)" * (not self.certified)
        where = f"{f'Each of {sets} sets' if sets > 1 else 'This set'} of columns is likely to hold one"
        where += f"; the {SHOWN} strongest:" if sets > SHOWN else ":"
        return (
            *map(self._effect, self.effects),
            f"Does any column matter{beyond}? {verdict} ({p_equals(self.pvalue)}).",
            f"How much do the columns explain? {percent_span(*self.explained).capitalize()} of the variance"
            f"{' that the controls leave' * self.has_controls}.",
            f"How many effects are there{beyond}? {count}{search}.",
            *[self._singles()] * (self.n_tested > 0 and not self.effects),
            f"Where are the effects? {where if sets else 'No small set of columns can be named.'}",
        )

    def passages(self) -> list[Passage]:
        contrast = self.pvalue <= self.alpha and self.n_tested > 1
        notes = (*[SET_PROBABILITIES] * bool(self.signals), *[TWO_QUESTIONS] * contrast, *self.notes)
        title = f"What the data say about {self.response}, at level {self.alpha:g}"
        findings = Passage(title, self._lines(), "", self.signals.rows(SHOWN), notes, self.warnings)
        return [findings, Passage("What to try next", self.next_steps)]
