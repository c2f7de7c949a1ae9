"""Column names: making them, and finding the columns that a user means."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches
from typing import Any

import numpy as np

from pptest.data.messages import quote, quote_few
from pptest.errors import InputError


def label_text(label: object) -> str:
    """A label as text; 7 and 7.0 are the same label."""
    if isinstance(label, float | np.floating) and float(label).is_integer():
        return str(int(label))
    return str(label)


def repeated(names: Sequence[str]) -> list[str]:
    if len(set(names)) == len(names):
        return []
    return [name for name, times in Counter(names).items() if times > 1]


def require_unique(names: Sequence[str], where: str) -> None:
    if duplicates := repeated(names):
        raise InputError(
            f"More than one column of {where} is called {quote_few(duplicates)}. Give each its own name."
        )


def fold(name: str) -> str:
    """A name without its letter case and stray spaces."""
    return " ".join(name.split()).casefold()


def unknown_name(name: str, known: Iterable[str], role: str) -> InputError:
    by_folded = {fold(candidate): candidate for candidate in known}
    nearest = get_close_matches(fold(name), by_folded, n=1, cutoff=0.5)
    if nearest:
        hint = f"The nearest name is {quote(by_folded[nearest[0]])}."
    else:
        hint = f"The columns are {quote_few(list(by_folded.values()))}."
    return InputError(f"There is no column {quote(name)} (given as {role}). {hint}")


def is_position(item: object) -> bool:
    return isinstance(item, int | np.integer) and not isinstance(item, bool)


def as_list(selection: Any) -> list[Any]:
    """One name or position, or several, as a list."""
    if selection is None:
        return []
    if isinstance(selection, str) or not isinstance(selection, Iterable):
        return [selection]
    return list(selection)


def name_at(position: int, given: Sequence[str], role: str) -> str:
    """The name of a column of X, counted as the user gave them."""
    if not -len(given) <= position < len(given):
        raise InputError(f"Position {position} (given as {role}) is outside X's {len(given)} columns.")
    if str(position) != given[position] and str(position) in given:
        raise InputError(
            f"{position} (given as {role}) is the name of one column and the position of another. "
            f"Write '{position}' or {quote(given[position])}."
        )
    return given[position]


def select(
    selection: Any, given: Sequence[str], lookup: Mapping[str, tuple[int, ...]], role: str
) -> tuple[int, ...]:
    """Ascending indices of the coded columns that names, group names and positions stand for."""
    chosen: set[int] = set()
    for item in as_list(selection):
        if not isinstance(item, str) and not is_position(item):
            raise InputError(f"Expected column names or positions as {role}, not {quote(item)}.")
        name = item if isinstance(item, str) else name_at(int(item), given, role)
        if name in lookup:
            chosen.update(lookup[name])
        elif name in given:
            raise InputError(f"Column {quote(name)} holds the clusters or the offset, so cannot be {role}.")
        else:
            raise unknown_name(name, lookup, role)
    return tuple(sorted(chosen))
