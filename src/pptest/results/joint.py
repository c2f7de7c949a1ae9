"""Results about several outcomes: sets and tables that say which they act on, and the summary."""

from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from pptest.nulls import quote
from pptest.results.layout import Passage, listing, probability
from pptest.results.signals import Signal, Signals
from pptest.results.summary import SHOWN, Summary, listed
from pptest.results.table import ALONE, SEE_THE_SUMMARY, leading, leading_caption, untested_lines

OUTCOMES_SHOWN, LONGEST_LIST = 4, 48
TOGETHER = "no single one"
SIGNS = "Each rises with the column if it has +, and falls if it has −."


def _acts_on(names: list[str]) -> str:
    shown = max((k for k in range(2, OUTCOMES_SHOWN + 1) if len(listing(names, k)) <= LONGEST_LIST), default=1)
    return ", ".join(names) if len(names) <= shown + 1 else f"{', '.join(names[:shown])} and {len(names) - shown} more"


@dataclass(frozen=True)
class SharedSignal(Signal):
    """It has an effect on some outcome. `outcomes` are those on which its `lead` is shown to act, strongest first."""

    outcomes: tuple[str, ...] = ()


class SharedSignals(Signals):
    """The `SharedSignal`s of a fit with several outcomes."""

    signals: tuple[SharedSignal, ...]
    candidates: tuple[SharedSignal, ...]

    def to_frame(self) -> pd.DataFrame:
        sets = [*self.signals, *self.candidates]
        return super().to_frame().assign(outcomes=[", ".join(map(quote, one.outcomes)) for one in sets])

    def rows(self, most: int | None = None) -> tuple[tuple[str, ...], ...]:
        cells = ["acts on", *(_acts_on(list(map(quote, one.outcomes))) or TOGETHER for one in self.signals)]
        return tuple((*row, cell) for row, cell in zip(super().rows(most), cells, strict=False))


@dataclass(frozen=True, eq=False)
class SharedSummary(Summary):
    """Its answers are about any of the `outcomes`. The `affected` are each shown to depend on the columns."""

    noun: str = "response"
    outcomes: tuple[str, ...] = ()
    affected: tuple[str, ...] = ()

    @property
    def _subject(self) -> str:
        return f"some {self.noun}"

    def _how_much(self) -> str:
        shown = f"{len(self.affected):,} of {len(self.outcomes):,}: {listed(self.affected, SHOWN)}"
        return f"For which {plural(self.noun)}? {shown if self.affected else 'No single one shows it.'}"

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"outcomes": list(self.outcomes), "affected": list(self.affected)}


def plural(noun: str) -> str:
    return f"{noun}es" if noun.endswith("s") else f"{noun}s"


def _joint_passage(
    title: str, table: pd.DataFrame, acts_on: dict[str, tuple[str, ...]], noun: str, top: int, alpha: float
) -> Passage:
    """`table` has the rows that are tested, and `acts_on` each one's outcomes as they are printed."""
    shown, found = leading(table, top), int((table["pvalue_adjusted"] <= alpha).sum())
    signs = SIGNS + (" A class is compared with all the others together." if noun == "class" else "")
    rows = [
        (
            quote(row.Index),
            *map(probability, (row.pvalue, row.pvalue_adjusted)),
            quote(row.strongest),
            (_acts_on(list(acts_on[row.Index])) or TOGETHER) if row.pvalue_adjusted <= alpha else "",
        )
        for row in shown.itertuples()
    ]
    return Passage(
        f"{title} some {noun}, with an adjusted p-value of at most {alpha:g}: {found:,} of the {len(table):,} tested",
        (),
        leading_caption(shown, table),
        (("name", "p", "adjusted p", "strongest", plural(noun)), *rows) if rows else (),
        (f"A p-value is for all the {plural(noun)} at once. Those listed pass Holm's rule within their row.", signs),
    )


def joint_table_passage(
    table: pd.DataFrame, acts_on: dict[str, tuple[str, ...]], status: pd.Series, noun: str, top: int, alpha: float
) -> Passage:
    tested, lines = table[status[table.index] == ""], untested_lines(status[table.index])
    if len(tested) and not (tested["pvalue_adjusted"] <= alpha).any():
        lines.append(SEE_THE_SUMMARY)
    return replace(_joint_passage("Columns that act on", tested, acts_on, noun, top, alpha), lines=tuple(lines))


def joint_marginal_passage(
    table: pd.DataFrame, acts_on: dict[str, tuple[str, ...]], noun: str, top: int, alpha: float
) -> Passage:
    passage = _joint_passage("Columns that follow", table[table["strongest"] != ""], acts_on, noun, top, alpha)
    return replace(passage, notes=(ALONE, *passage.notes))
