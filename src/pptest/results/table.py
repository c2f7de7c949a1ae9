"""The coefficient table in words."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from pptest.nulls import quote
from pptest.results.passage import Passage, number, probability
from pptest.results.ratios import RATIOS, coefficient_name, ratio

SEE_THE_SUMMARY = (
    "No single column stands out given all the others, which is common where columns are alike. The summary says "
    "whether they matter together, and where: fit.summary(), or pptest summary."
)


def leading(table: pd.DataFrame, count: int) -> pd.DataFrame:
    """The rows with the smallest p-values; all of them, in their order, if `count` is 0."""
    return table.sort_values("pvalue", kind="stable").head(count) if count else table


def span(ends: Iterable[float], as_ratio: bool) -> str:
    return " to ".join(map(ratio if as_ratio else number, ends))


def _cells(row: Any, as_ratio: bool) -> tuple[str, ...]:
    return (
        number(row.estimate),
        number(row.stderr),
        probability(row.pvalue),
        probability(row.pvalue_adjusted),
        *[span([row.estimate], True)] * as_ratio,
        span([row.low, row.high], as_ratio),
        span([row.band_low, row.band_high], as_ratio),
    )


def _rows(shown: pd.DataFrame, status: pd.Series, family: str, alpha: float) -> tuple[tuple[str, ...], ...]:
    as_ratio, reasons = family in RATIOS, status[shown.index].tolist()
    estimate, more = (coefficient_name(family), [RATIOS[family]]) if as_ratio else ("estimate", [])
    header = (estimate, "s.e.", "p", "adjusted p", *more, f"{100 * (1 - alpha):g} % interval", "simultaneous band")
    rows = [("name", *header, "no claim")]
    for row, reason in zip(shown.itertuples(), reasons, strict=True):
        rows.append((quote(row.Index), *(["–"] * len(header) if reason else _cells(row, as_ratio)), reason))
    return tuple(row if any(reasons) else row[:-1] for row in rows)


def _untested(reasons: pd.Series) -> list[str]:
    counts = reasons[reasons != ""].value_counts()
    listed = "; ".join(f"{reason}: {count:,}" for reason, count in sorted(counts.items()))
    return [f"Not tested: {counts.sum():,} ({listed})."] if len(counts) else []


def table_passage(
    table: pd.DataFrame, status: pd.Series, family: str, *, top: int, alpha: float, notes: tuple[str, ...]
) -> Passage:
    """`status` is `Fit.status`."""
    shown, reasons = leading(table, top), status[table.index]
    found, tested = int((table["pvalue_adjusted"] <= alpha).sum()), int((reasons == "").sum())
    if family in RATIOS:
        notes = (f"The interval and the band are for the {RATIOS[family]}, per unit of the column.", *notes)
    return Passage(
        f"Coefficients with an adjusted p-value of at most {alpha:g}: {found:,} of the {tested:,} tested",
        (*_untested(reasons), *[SEE_THE_SUMMARY] * (not found and tested > 0)),
        f"The {len(shown)} with the smallest p-values:" if len(shown) < len(table) else "",
        _rows(shown, status, family, alpha),
        notes,
    )
