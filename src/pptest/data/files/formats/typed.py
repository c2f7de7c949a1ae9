"""What the reader of a binary format returns."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd

from pptest.errors import InputError
from pptest.messages import quote, quote_few
from pptest.patterns import fold


@dataclass(frozen=True, eq=False)
class Typed:
    """`annotations` are the columns of `frame` that describe the samples.

    `outcomes` are those of them that `read_table` shows beside the data, as the likely response. `codes` has, for
    a column of numbers, the labels of those that may stand for a missing value.
    """

    frame: pd.DataFrame
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    annotations: Collection[str] = ()
    outcomes: Collection[str] = ()
    has_sample_ids: bool = False
    codes: Mapping[str, Mapping[float, str]] = field(default_factory=dict)


def chosen_part(titles: list[str], part: str | int, name: str, kind: str) -> str:
    """The sheet, object or layer that --sheet gives by name, or by number from 1."""
    found = [title for title in titles if title == part] or [
        title for title in titles if fold(title) == fold(str(part))
    ]
    if not found and str(part).isdecimal() and 1 <= int(part) <= len(titles):
        return titles[int(part) - 1]
    if not found:
        raise InputError(f"{name} has no {kind} {quote(part)}. Its {kind}s are {quote_few(titles)}.")
    return found[0]
