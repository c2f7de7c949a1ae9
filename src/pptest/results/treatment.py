"""What a fit says about one treatment, on one screen."""

from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, field, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pptest.messages import confidence, count
from pptest.nulls import quote
from pptest.parallel import single_blas
from pptest.results.layout import Passage, Printable, number, p_equals, probability, strict_json
from pptest.results.summary import FEW_SPARE, Summary
from pptest.results.table import span

# The standardised difference, or the correlation, from which a column is usually called unbalanced.
IMBALANCE = 0.1
SHOWN = 5
CAUSAL = (
    "The effect is causal only if {} was assigned at random, or the columns hold all that confounds it and nothing "
    "that it changed. No test can check that."
)
_GENERAL = frozenset(entry.name for entry in fields(Summary))


@dataclass(frozen=True)
class Group:
    """The rows at one value of the treatment. They have a `mean` response, `events` in a Cox model, or neither."""

    name: str
    n: int
    mean: float | None
    events: int | None


def _records(table: pd.DataFrame | None) -> Any:
    return None if table is None else table.reset_index().to_dict("records")


@Summary.register
@dataclass(frozen=True, eq=False, repr=False)
class TreatmentSummary(Printable):
    """The summary of a fit whose `targets` name one variable or factor.

    `adjusted` is the table of `fit.effect(treatment)`, and `unadjusted` that of a fit with no other column. `ratios`
    has such a table for each ratio that is usual in the family. `balance` has a row for each other column, the worst
    first: its mean in each of the `groups` and its standardised `difference`, or its `correlation` with a dose.
    `unmatched` is the share of rows that have nothing like them in the other group.

    It is a `Summary` too. Those answers, such as `pvalue` and `signals`, are about all the columns and not about the
    treatment. They are worked out when one is first read, and `of_all_columns` prints them.

    Examples:
        >>> summary = pp.fit(X, y, targets="x0").summary()
        >>> summary.treatment, bool(summary.adjusted.loc["x0", "low"] > 0.5), summary.balance.shape
        ('x0', True, (29, 1))
    """

    response: str
    family: str
    treatment: str
    alpha: float
    what: str
    compared: str
    adjusted: pd.DataFrame
    unadjusted: pd.DataFrame | None
    ratios: dict[str, pd.DataFrame]
    neutral: float
    is_probability: bool
    n_adjusted_for: int
    absorbed: tuple[str, ...]
    groups: tuple[Group, ...]
    balance: pd.DataFrame
    share_by_chance: float | None
    unmatched: float | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    has_few_spare_rows: bool
    summarize: Callable[[], Summary] = field(repr=False)

    @cached_property
    def of_all_columns(self) -> Summary:
        """What a fit with no one treatment would say. It locates, screens and tests all the columns, so it is slow."""
        with single_blas():
            return self.summarize()

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name not in _GENERAL:
                raise AttributeError(f"'TreatmentSummary' object has no attribute {name!r}")
            return getattr(self.of_all_columns, name)

    def __getstate__(self) -> dict[str, Any]:
        """A summary is passed on, and `summarize` holds the data."""
        return vars(self) | {"of_all_columns": self.of_all_columns, "summarize": None}

    def __repr__(self) -> str:
        return f"<TreatmentSummary of {self.treatment!r} on {self.response!r}>"

    def to_dict(self) -> dict[str, Any]:
        """The keys of `Summary.to_dict`, with all that is about the treatment under "treatment"."""
        own = {
            "name": self.treatment,
            "what": f"{self.what}, {self.compared}",
            "adjusted": _records(self.adjusted),
            "unadjusted": _records(self.unadjusted),
            "ratios": {name: _records(table) for name, table in self.ratios.items()},
            "groups": [asdict(group) for group in self.groups],
            "balance": _records(self.balance),
            "unmatched": self.unmatched,
            "notes": self.notes,
        }
        return self.of_all_columns.to_dict() | {"treatment": strict_json(own)}

    @property
    def next_steps(self) -> tuple[str, ...]:
        of, steps = f"--of {quote(self.treatment)}", []
        steps.append(f"effect {of} --by NAME: the effect in subgroups, after a fit of a formula with their product.")
        if len(self.groups) == 2:
            steps.append(f"effect {of} --among treated: the effect on those who had the treatment.")
        else:
            steps.append(f"curve {of}: the mean outcome at each {'level' if self.groups else 'dose'}.")
        if self.groups and self.groups[0].events is not None:
            steps.append(f"effect {of} --at-time TIME: the change in the chance to survive that long.")
        if self.has_few_spare_rows:
            steps.append(FEW_SPARE)
        return (*steps, "locate: which of the other columns predict the response.")

    @property
    def plot_height(self) -> float:
        return 1.4 + 0.7 * len(self.adjusted)

    def plot(self, ax: Any = None) -> Any:
        """The effect with and without adjustment, on Matplotlib axes."""
        from pptest.plots.axes import one_axes
        from pptest.plots.effects import ValueAxis, plot_rows

        ax, rows = one_axes(ax, self.plot_height), pd.concat(self._with_and_without())
        rows = rows.loc[[(kind, name) for name in self.adjusted.index for kind in self._with_and_without()]]
        labels = [kind if len(self.adjusted) == 1 else f"{name}, {kind}" for kind, name in rows.index]
        plot_rows(ax, rows, labels, ValueAxis(self.what, self.alpha, self.neutral))
        return ax

    def _answer(self, row: pd.Series) -> str:
        if not np.isfinite(row["stderr"]):
            return "The data cannot give the effect: it cannot be told apart from that of other columns."
        factor, unit = (100, " percentage points") if self.is_probability else (1, "")
        estimate, *ends = (factor * row[name] for name in ("estimate", "low", "high"))
        size = f"is {number(estimate)}{unit}" if np.isfinite(ends).all() else "has no size that the data can fix"
        evidence = f"{confidence(self.alpha)} interval {span(ends)}, {p_equals(row['pvalue'])}"
        return f"The {self.what}, {self.compared}, {size} ({evidence})."

    def _answers(self) -> Iterator[str]:
        n_shown = int((self.adjusted["pvalue_adjusted"] <= self.alpha).sum())
        if len(self.adjusted) == 1:
            yield self._answer(self.adjusted.iloc[0])
        else:
            yield f"Each row is the {self.what}, {self.compared}. Bands and p-values allow for all the rows."
            yield f"An effect is shown for {n_shown} of the {len(self.adjusted)}."
        if not n_shown:
            yield "The data do not show an effect. That is no evidence that there is none: read the interval."
        others = [count(self.n_adjusted_for, "other column")] if self.n_adjusted_for else []
        others += [f"the fixed effects of {name}" for name in self.absorbed]
        yield f"It is adjusted for {' and '.join(others)}." if others else "The fit has no other column to adjust for."

    def _with_and_without(self) -> dict[str, pd.DataFrame]:
        tables = {"adjusted": self.adjusted}
        if self.unadjusted is not None and (self.n_adjusted_for or self.absorbed):
            tables["unadjusted"] = self.unadjusted
        return tables

    def findings(self) -> Passage:
        are_several = len(self.adjusted) > 1
        span_name = f"{confidence(self.alpha)} {'band' if are_several else 'interval'}"
        rows: list[tuple[str, ...]] = [("", "estimate", "s.e.", span_name, "p")]
        factor, unit = (100, ", in percentage points") if self.is_probability else (1, "")
        tables = [(kind + unit, table, factor) for kind, table in self._with_and_without().items()]
        tables += [(f"adjusted {kind}", table, 1) for kind, table in self.ratios.items()]
        for kind, table, factor in tables:
            for row in table.itertuples():
                values = factor * np.array([row.estimate, row.stderr, row.band_low, row.band_high])
                sizes = map(number, values[:2]) if np.isfinite(values).all() else ("–", "–")
                label = f"{row.Index}, {kind}" if are_several else kind
                rows.append((label, *sizes, span(values[2:]), probability(row.pvalue_adjusted)))
        title = f"The effect of {self.treatment} on {self.response}"
        return Passage(title, tuple(self._answers()), rows=tuple(rows))

    def _sizes(self) -> str:
        def outcome(group: Group) -> str:
            if group.mean is None:
                return "" if group.events is None else f", {count(group.events, 'event')}"
            return (
                f", {100 * group.mean:.3g} % with the event" if self.is_probability else f", mean {number(group.mean)}"
            )

        return "; ".join(f"{group.name}: {count(group.n, 'row')}{outcome(group)}" for group in self.groups) + "."

    def _balance_lines(self) -> Iterator[str]:
        if self.groups:
            yield self._sizes()
        if self.balance.empty:
            return
        beyond = f"{(self.balance.iloc[:, -1].abs() > IMBALANCE).sum():,} of {count(len(self.balance), 'column')}"
        if self.unmatched is None:
            yield f"Its correlation is over {IMBALANCE:g} in size with {beyond}."
            return
        who = "The groups differ" if len(self.groups) == 2 else f"Some group differs from {self.groups[0].name}"
        line = f"{who} by over {IMBALANCE:g} standard deviations in {beyond}."
        if self.share_by_chance is not None:
            line += f" Random assignment would give about {self.share_by_chance * len(self.balance):,.0f}."
        yield line
        if self.unmatched:
            share = "under 1" if self.unmatched < 0.01 else f"{100 * self.unmatched:.0f}"
            yield f"Overlap: {share} % of the rows have nothing like them in the other group."
        else:
            yield "Overlap: no row's propensity score lies far beyond those of the other group."

    def likeness(self, most: int) -> Passage:
        """With so many of the worst columns."""
        shown = self.balance.head(most)
        header = ("column", *shown.columns[:-1], "difference in s.d." if self.groups else "correlation")
        rows = [(name, *map(number, means), f"{last:.2f}") for name, *means, last in shown.itertuples()]
        which = "differ most, with their means" if self.groups else "follow it most closely"
        return Passage(
            "How alike are the groups?" if self.groups else f"What goes with {self.treatment}?",
            tuple(self._balance_lines()),
            f"The {len(shown)} that {which}:" if len(shown) < len(self.balance) else "",
            (header, *rows) if rows else (),
        )

    def remarks(self) -> tuple[str, ...]:
        return (CAUSAL.format(self.treatment), *self.notes)

    def passages(self) -> list[Passage]:
        findings, likeness = self.findings(), self.likeness(SHOWN)
        findings = replace(findings, notes=self.remarks(), warnings=self.warnings)
        return [findings, *([likeness] if likeness.lines else []), Passage("What to try next", self.next_steps)]
