"""Phrases shared by errors, notes and warnings."""

from collections.abc import Callable, Iterable, Sequence
from itertools import islice

SHOWN = 10
_LONGEST_QUOTE = 60
BY_GROUP = " For the effect in a subgroup, fit its rows alone (--where)."

# What a message calls the row at a position: "row 3", "row 'mouse7'", "line 5".
RowNamer = Callable[[int], str]


def quote(text: object) -> str:
    text = str(text)
    return repr(text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "…")


def shortened(text: str, longest: int) -> str:
    return text if len(text) <= longest else f"{text[: longest - 1]}…"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def confidence(alpha: float) -> str:
    return f"{100 * (1 - alpha):g} %"


def first_few(items: Iterable[str], total: int, separator: str = ", ") -> str:
    """The first ten items, and how many more there are."""
    shown = separator.join(islice(items, SHOWN))
    return shown if total <= SHOWN else f"{shown} and {total - SHOWN:,} more"


def quote_few(names: Sequence[object]) -> str:
    return first_few(map(quote, names), len(names))


def row_namer(labels: Sequence[str] | None) -> RowNamer:
    """Call rows by their index label, or by position (from 0) where they have none."""
    if labels is None:
        return lambda row: f"row {row}"
    return lambda row: f"row {labels[row] if labels[row].isdigit() else quote(labels[row])}"
