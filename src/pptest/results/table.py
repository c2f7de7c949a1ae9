"""The coefficient table in words."""

import pandas as pd

from pptest.nulls import quote
from pptest.results.passage import Passage, number, probability


def leading(table: pd.DataFrame, count: int) -> pd.DataFrame:
    """The rows with the smallest p-values; all of them, in their order, if `count` is 0."""
    return table.sort_values("pvalue", kind="stable").head(count) if count else table


def table_passage(notes: tuple[str, ...], table: pd.DataFrame, count: int, alpha: float) -> Passage:
    shown, level = leading(table, count), f"{100 * (1 - alpha):g} %"
    header = ("name", "estimate", "s.e.", "p", "adjusted p", f"{level} interval", "simultaneous band")
    rows = [
        (
            quote(row.Index),
            number(row.estimate),
            number(row.stderr),
            probability(row.pvalue),
            probability(row.pvalue_adjusted),
            f"{number(row.low)} to {number(row.high)}",
            f"{number(row.band_low)} to {number(row.band_high)}",
        )
        for row in shown.itertuples()
    ]
    found = int((table["pvalue_adjusted"] <= alpha).sum())
    return Passage(
        f"Coefficients with an adjusted p-value of at most {alpha:g}: {found:,} of {len(table):,}",
        caption=f"The {len(shown)} with the smallest p-values:" if len(shown) < len(table) else "",
        rows=(header, *rows),
        notes=notes,
    )
