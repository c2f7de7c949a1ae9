"""A choice of columns as it is typed."""

import re
from collections.abc import Sequence

import numpy as np

from pptest.nulls.core.columns import Columns
from pptest.nulls.core.selection import Name, Pattern, Selection, Span, interpret, is_mask, range_text
from pptest.nulls.core.text import BARE_WORD, quote


def name_of(position: int, columns: Columns | None) -> str:
    """The typed name of a coordinate; before binding, its default name."""
    return f"x{position}" if columns is None else quote(columns.names[position])


def describe(selection: Selection, columns: Columns | None) -> str:
    """The selection as the arguments of a function in the hypothesis language."""
    if isinstance(selection, str):
        selection = interpret(selection, columns)
    if isinstance(selection, Name):
        return quote(selection.name)
    if isinstance(selection, Pattern):
        bare = re.fullmatch(BARE_WORD, selection.name)
        return selection.name if bare else '"' + selection.name.replace('"', '""') + '"'
    if isinstance(selection, Span):
        return range_text(selection.first.name, selection.last.name, columns)
    if not isinstance(selection, tuple):
        return name_of(selection, columns)
    if is_mask(selection):
        return describe_positions(np.flatnonzero(selection).tolist(), columns)
    if all(isinstance(item, int | np.integer) for item in selection):
        return describe_positions(selection, columns)
    return ", ".join(describe(item, columns) for item in selection)


def _may_end_range(last: int, first: int, columns: Columns) -> bool:
    """A range among levels follows their order, which need not be that of their columns."""
    orders = filter(None, map(columns.factor_of.get, (first, last)))
    return last < columns.n_columns and all(order.in_column_order for order in orders)


def describe_positions(positions: Sequence[int], columns: Columns | None) -> str:
    """The positions by name, with each run of four or more written as a range."""
    runs: list[list[int]] = []
    for j in positions:
        if runs and j == runs[-1][-1] + 1 and (columns is None or _may_end_range(j, runs[-1][0], columns)):
            runs[-1].append(j)
        else:
            runs.append([j])
    return ", ".join(
        (
            f"x{run[0]}:x{run[-1]}"
            if columns is None
            else range_text(columns.names[run[0]], columns.names[run[-1]], columns)
        )
        if len(run) > 3
        else ", ".join(name_of(j, columns) for j in run)
        for run in runs
    )


def call(function: str, selection: Selection, columns: Columns | None) -> str:
    """`function(columns)`, or the bare function when it covers all coefficients."""
    return function if selection is None else f"{function}({describe(selection, columns)})"
