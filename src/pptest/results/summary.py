"""The first things to know about a fit, on one screen."""

from abc import ABC
from dataclasses import asdict, dataclass, replace
from math import isfinite
from typing import Any

from pptest.messages import confidence
from pptest.nulls import quote
from pptest.results.interval import Interval
from pptest.results.layout import Passage, Printable, listing, p_equals, percent_span, strict_json
from pptest.results.proportionality import Proportionality
from pptest.results.signals import Signals
from pptest.results.table import span

SHOWN, FOLLOWERS_SHOWN, CANDIDATES_SHOWN = 6, 4, 3
# Beside sets that were found, a candidate needs this probability to be shown.
WORTH_A_LINE = 0.25
TWO_QUESTIONS = (
    '"Follows the response" and "matters given all others" are different questions. A column can follow it closely '
    "and yet have a large p-value in the table, since similar columns could stand in."
)
FEW_SPARE = (
    "assume_sparse=True (--assume-sparse): few rows are spare, so it may narrow the intervals. Use it only if you had "
    "reason beforehand to expect few effects."
)
SET_PROBABILITIES = "A set's probability comes from a sparse prior, is checked by simulation, and is no p-value."
LIKELY_BUT_NOT_SHOWN = (
    "The set of {} is likely, though the table shows none of its columns to matter. The prior prefers one column to "
    "several, while a p-value lets any mix of other columns stand in."
)


def listed(names: tuple[str, ...], most: int) -> str:
    shown = listing([quote(name) for name in names[: most + 1]], most)
    return shown if len(names) > most else f"{shown}."


@dataclass(frozen=True)
class Effect:
    """A target's row of the table. Its interval and p-value allow for the other targets."""

    name: str
    estimate: float
    band_low: float
    band_high: float
    pvalue_adjusted: float


@dataclass(frozen=True, eq=False)
class Summary(Printable, ABC):
    """`pvalue` is that of `sparsity <= 0`, and `fewest_effects` the lower bound on the number of effects.

    `discoveries` are the columns with an adjusted p-value of at most `alpha`, out of the `n_tested` that have a claim.
    `effects` are those of the targets, where there are only a few. `followers` are the columns that follow the
    response on their own, strongest first, out of `n_marginal`. The evidence is `borderline` if `pvalue` is above
    `alpha`, and yet another of these answers shows an effect.
    A Cox or ordinal fit also has its `proportionality`.

    Examples:
        >>> summary = fit.summary()
        >>> summary.fewest_effects, sorted(summary.discoveries)
        (3, ['x0', 'x1', 'x2'])
    """

    response: str
    alpha: float
    pvalue: float
    explained: Interval | None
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
    ratio_name: str | None = None
    has_controls: bool = False
    followers: tuple[str, ...] = ()
    n_marginal: int = 0
    borderline: bool = False
    proportionality: Proportionality | None = None

    def to_dict(self) -> dict[str, Any]:
        plain = "response alpha pvalue fewest_effects certified discoveries n_tested next_steps notes warnings"
        plain += " followers n_marginal borderline"
        entries = {name: getattr(self, name) for name in plain.split()}
        entries |= {"explained": None if self.explained is None else self.explained.to_dict()}
        entries |= {"signals": [signal.to_dict() for signal in self.signals]}
        entries |= {"candidates": [signal.to_dict() for signal in self.signals.candidates]}
        if self.proportionality is not None:
            entries["proportionality"] = {
                "pvalue": self.proportionality.pvalue,
                "varying": self.proportionality.varying,
            }
        return strict_json(entries | {"effects": [asdict(effect) for effect in self.effects]})

    def _effect(self, effect: Effect) -> str:
        as_ratio = self.ratio_name is not None
        adjusted = "adjusted " if len(self.effects) > 1 else ""
        is_bounded = isfinite(effect.band_low) and isfinite(effect.band_high)
        estimate = span([effect.estimate], as_ratio) if is_bounded else "The data do not fix its size"
        return (
            f"What is the {self.ratio_name or 'coefficient'} of {quote(effect.name)}? "
            f"{estimate} ({confidence(self.alpha)} {'band' if adjusted else 'interval'} "
            f"{span([effect.band_low, effect.band_high], as_ratio)}, {adjusted}{p_equals(effect.pvalue_adjusted)})."
        )

    @property
    def _lists_singles(self) -> bool:
        return self.n_tested > 0 and not self.effects

    def _singles(self) -> str:
        tested = f"of the {self.n_tested:,} tested"
        answer = f"{len(self.discoveries):,} {tested}: {listed(self.discoveries, SHOWN)}"
        answer = answer if self.discoveries else f"None {tested} is shown to."
        return f"Which single columns matter, given all others? {answer}"

    @property
    def _subject(self) -> str:
        return "the response"

    def _how_much(self) -> str:
        variance = "the variance that the controls leave" if self.has_controls else "the variance"
        return f"How much do the columns explain? {percent_span(*self.explained or (0, 1)).capitalize()} of {variance}."

    def _followers(self) -> str:
        answer = f"{len(self.followers):,} of {self.n_marginal:,}: {listed(self.followers, FOLLOWERS_SHOWN)}"
        alone = "each with the controls alone" if self.has_controls else "each on its own"
        return f"Which columns follow {self._subject}, {alone}? {answer if self.followers else 'None is shown to.'}"

    def _where(self, most: int | None) -> str:
        sets = len(self.signals)
        if not sets:
            return f"No small set of columns reaches a probability of {self.signals.level:g}."
        subject = f"Each of {sets} sets" if sets > 1 else "This set"
        strongest = f"; the {most} strongest" if most is not None and sets > most else ""
        return f"{subject} of columns is likely to hold one{strongest}:"

    def findings(self, most: int | None) -> Passage:
        """The answers, with at most so many of the sets."""
        beyond = ", beyond the controls" if self.has_controls else ""
        verdict = "Yes" if self.pvalue <= self.alpha else "The data do not show it"
        count = f"At least {self.fewest_effects}" if self.fewest_effects else "The data do not show any"
        if self.borderline:
            verdict = "Perhaps: an answer below reaches the level, but the test of all the columns together does not"
            count = "The evidence is too weak to count them"
        search = "" if self.certified else " (unless a search missed a smaller model)"
        lines = [
            *map(self._effect, self.effects),
            f"Does any column matter{beyond}? {verdict} ({p_equals(self.pvalue)}).",
            self._how_much(),
            f"How many effects are there{beyond}? {count}{search}.",
        ]
        if self.n_marginal:
            lines.append(self._followers())
        if self._lists_singles:
            lines.append(self._singles())
        if self.proportionality is not None:
            lines.append(self.proportionality.answer())
        lines.append(f"Where are the effects? {self._where(most)}")
        title = f"What the data say about {self.response}, at level {self.alpha:g}"
        return Passage(title, tuple(lines), rows=self.signals.rows(most))

    def remarks(self) -> tuple[str, ...]:
        """What the answers need, to be read rightly."""
        signals, remarks = self.signals, []
        if signals or signals.candidates:
            remarks.append(SET_PROBABILITIES)
        unconfirmed = [signal.lead for signal in signals if set(signal.names).isdisjoint(self.discoveries)]
        if self._lists_singles and unconfirmed:
            remarks.append(LIKELY_BUT_NOT_SHOWN.format(quote(unconfirmed[0])))
        found = {*self.discoveries, *(name.rpartition("[")[0] for name in self.discoveries)}
        if self.n_tested > 1 and not found.issuperset(self.followers):
            remarks.append(TWO_QUESTIONS)
        return (*remarks, *signals.notes, *self.notes)

    def passages(self) -> list[Passage]:
        candidates = self.signals.candidates_passage(CANDIDATES_SHOWN, WORTH_A_LINE if self.signals else 0.0)
        passages = [self.findings(SHOWN), *candidates]
        last = replace(passages[-1], notes=self.remarks(), warnings=self.warnings)
        return [*passages[:-1], last, Passage("What to try next", self.next_steps)]
