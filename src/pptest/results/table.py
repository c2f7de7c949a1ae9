"""Tables as they are printed: of coefficients, of other quantities, and of columns and sets alone."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from pptest.messages import confidence, count, quote_few
from pptest.nulls import quote
from pptest.results.layout import Passage, coefficient_name, number, probability, ratio
from pptest.uncertainty.confidence import two_sided_score

SEE_THE_SUMMARY = (
    "No single column stands out given all the others, which is common where columns are alike. The summary says "
    "whether they matter together, and where: fit.summary(), or pptest summary."
)
OUT_OF_ORDER = (
    "The adjusted p-values need not be in the order of the plain ones: a column gets more of α where the columns that "
    "predict it also show its effect."
)
ALONE = (
    "Each column is fitted alone with any controls, so it may follow the response only through other columns. The "
    "table asks which matter given all the others, and locate asks where the effects are."
)
BESIDE_PARENTS = "A formula's product or power is fitted beside the terms that it is built on, and must add to them."
DIFFERENCE = "The difference is the column's mean where {} less its mean in the other rows, beside any controls."
OF_SETS = (
    "A shift moves a set's columns in one direction. The mixed test also sees changes that cancel, and p is for "
    "either. A set can follow the response through one of its columns, or through what all columns share."
)
WHOLE = "A spline or a polynomial is tested whole, so it has no one estimate."
# Standard deviations for which one unit is a sensible step.
PLAIN_SPREADS = 0.7, 30.0
# An error misleads where the interval reaches this many times further than it suggests, or less far.
MISLEADING = 1.25
QUIET_ROWS = (
    "For {}, go by the interval and the p-value. The s.e. is larger than they imply, as happens where the rows behind "
    "an estimate are much less noisy than the rest."
)


def relative_reach(rows: Any, alpha: float) -> Any:
    """The longer side of each interval, over what its error would give under the normal law."""
    reach = np.maximum(rows["high"] - rows["estimate"], rows["estimate"] - rows["low"])
    return reach / (two_sided_score(alpha) * rows["stderr"])


def _quiet_notes(shown: pd.DataFrame, alpha: float) -> list[str]:
    names = shown.index[relative_reach(shown, alpha) < 1 / MISLEADING].tolist()
    return [QUIET_ROWS.format(quote_few(names))] if names else []


def leading(table: pd.DataFrame, count: int) -> pd.DataFrame:
    """The rows with the smallest p-values; all of them, in their order, if `count` is 0."""
    return table.sort_values("pvalue", kind="stable").head(count) if count else table


def leading_caption(shown: pd.DataFrame, table: pd.DataFrame) -> str:
    return f"The {len(shown)} with the smallest p-values:" if len(shown) < len(table) else ""


def span(ends: Iterable[float], as_ratio: bool = False) -> str:
    """One value, or an interval. One with a single end is given as that bound."""
    values, written = list(ends), ratio if as_ratio else number
    if len(values) == 2 and not np.isfinite(values).all():
        low, high = values
        if np.isfinite(low):
            return f"over {written(low)}"
        return f"under {written(high)}" if np.isfinite(high) else "any"
    return " to ".join(map(written, values))


def _cells(row: Any, as_ratio: bool, step: float) -> tuple[str, ...]:
    """A ratio is for this `step` of the column. Where the interval lacks an end, an estimate would mean nothing."""
    estimate = [number(row.estimate), number(row.stderr), span([step * row.estimate], True)]
    value, stderr, as_multiple = estimate if np.isfinite([row.low, row.high]).all() else ["–"] * 3
    return (
        value,
        stderr,
        probability(row.pvalue),
        probability(row.pvalue_adjusted),
        *([as_multiple] if as_ratio else []),
        span([step * row.low, step * row.high], as_ratio),
        span([step * row.band_low, step * row.band_high], as_ratio),
    )


def _steps(spreads: pd.Series, ratio_name: str | None) -> pd.Series:
    """Where a unit is far more or far less than a column varies, ratios are per standard deviation."""
    measured = spreads.dropna()
    in_plain_units = ratio_name is None or measured.between(*PLAIN_SPREADS).all()
    return measured[:0] if in_plain_units else measured


def _rows(
    shown: pd.DataFrame, status: pd.Series, steps: pd.Series, ratio_name: str | None, alpha: float
) -> tuple[tuple[str, ...], ...]:
    as_ratio, reasons = ratio_name is not None, status[shown.index].tolist()
    estimate, more = (coefficient_name(ratio_name), [ratio_name]) if ratio_name else ("estimate", [])
    header = (estimate, "s.e.", "p", "adjusted p", *more, f"{confidence(alpha)} interval", "simultaneous band")
    if len(steps):
        header += ("per",)
    rows = [("name", *header, "no claim")]
    for row, reason in zip(shown.itertuples(), reasons, strict=True):
        cells = _cells(row, as_ratio, steps.get(row.Index, 1.0))
        if len(steps):
            cells += (f"s.d. = {number(steps[row.Index], 3)}" if row.Index in steps else "1",)
        rows.append((quote(row.Index), *(["–"] * len(header) if reason else cells), reason))
    return tuple(row if any(reasons) else row[:-1] for row in rows)


def untested_lines(reasons: pd.Series) -> list[str]:
    counts = reasons[reasons != ""].value_counts()
    listed = "; ".join(f"{reason}: {count:,}" for reason, count in sorted(counts.items()))
    return [f"Not tested: {counts.sum():,} ({listed})."] if len(counts) else []


def table_passage(
    table: pd.DataFrame,
    status: pd.Series,
    spreads: pd.Series,
    ratio_name: str | None,
    *,
    top: int,
    alpha: float,
    notes: tuple[str, ...],
) -> Passage:
    """`status` is `Fit.status`. `spreads` are the columns' standard deviations, but for those with two values."""
    shown, reasons = leading(table, top), status[table.index]
    found, tested = int((table["pvalue_adjusted"] <= alpha).sum()), int((reasons == "").sum())
    steps = _steps(spreads[shown.index].where(reasons == ""), ratio_name)
    if (shown.sort_values("pvalue")["pvalue_adjusted"].round(2).diff() < 0).any():
        notes = (OUT_OF_ORDER, *notes)
    if ratio_name is not None:
        per = (
            "per the step in the last column; the estimate and its error are per unit"
            if len(steps)
            else "per unit of the column"
        )
        notes = (f"The interval and the band are for the {ratio_name}, {per}.", *notes)
    notes = (*notes, *_quiet_notes(shown, alpha))
    lines = untested_lines(reasons)
    if tested and not found:
        lines.append(SEE_THE_SUMMARY)
    return Passage(
        f"Coefficients with an adjusted p-value of at most {alpha:g}: {found:,} of the {tested:,} tested",
        tuple(lines),
        leading_caption(shown, table),
        _rows(shown, status, steps, ratio_name, alpha),
        notes,
    )


def spread_over(table: pd.DataFrame, count: int, block: int) -> pd.DataFrame:
    """About so many rows, in whole blocks at even steps from the first to the last."""
    chosen = np.linspace(0, len(table) // block - 1, -(-count // block)).round()
    return table[np.isin(np.arange(len(table)) // block, chosen)]


def quantities_passage(
    title: str,
    shown: pd.DataFrame,
    status: pd.Series,
    counts: pd.DataFrame,
    tested: bool,
    alpha: float,
    notes: tuple[str, ...],
) -> Passage:
    """`status` and `counts` have every row, and `shown` some of them. Only effects are `tested` against none."""
    ranges = {f"{confidence(alpha)} interval": ["low", "high"]}
    pvalues = {"p": "pvalue"} if tested else {}
    if len(status) > 1:
        ranges["simultaneous band"] = ["band_low", "band_high"]
        pvalues |= {"adjusted p": "pvalue_adjusted"} if tested else {}
    if "new_low" in shown:
        ranges["a new value"] = ["new_low", "new_high"]
    rows = [("name", *counts, "estimate", "s.e.", *pvalues, *ranges)]
    for name, row in shown.iterrows():
        cells = [number(row["estimate"]), number(row["stderr"]), *map(probability, row[list(pvalues.values())])]
        cells += [span(row[ends]) for ends in ranges.values()]
        sizes = (f"{counts.at[name, kind]:,}" for kind in counts)
        rows.append((str(name), *sizes, *(["–"] * len(cells) if status[name] else cells)))
    caption = f"{len(shown)} of the {len(status):,} rows:" if len(shown) < len(status) else ""
    lacking = int((status != "").sum())
    lines = (f"The data cannot give an estimate for {count(lacking, 'row')}, marked –.",) if lacking else ()
    return Passage(title, lines, caption, tuple(rows), (*notes, *_quiet_notes(shown, alpha)))


def _numbers(values: pd.Series) -> list[str]:
    return ["–" if np.isnan(value) else number(value) for value in values]


def marginal_passage(table: pd.DataFrame, ratio_name: str | None, group: str, *, top: int, alpha: float) -> Passage:
    """Of two groups, `group` says which is the event's, as in "tumor is RMS"."""
    known = table[~np.isinf(table["stderr"])]
    shown, found = leading(known, top), int((known["pvalue_adjusted"] <= alpha).sum())
    cells = {
        "name": list(map(quote, shown.index)),
        "difference": _numbers(shown["difference"]) if "difference" in shown else [],
        coefficient_name(ratio_name): _numbers(shown["estimate"].where(shown["stderr"].notna())),
        "s.e.": _numbers(shown["stderr"]),
        "p": list(map(probability, shown["pvalue"])),
        "adjusted p": list(map(probability, shown["pvalue_adjusted"])),
    }
    cells = {title: texts for title, texts in cells.items() if set(texts) - {"–"}}
    notes = [ALONE]
    if "difference" in cells:
        notes.append(DIFFERENCE.format(group))
    if any(mark in name for name in shown.index for mark in ":("):
        notes.append(BESIDE_PARENTS)
    if shown.get("difference", shown["estimate"]).isna().any():
        notes.append(WHOLE)
    untested = (
        f"Not tested: {len(table) - len(known):,} that are constant, rest on one row, or follow from the controls or "
        "their parents."
    )
    return Passage(
        f"Columns that follow the response, with an adjusted p-value of at most {alpha:g}: {found:,} of {len(known):,}",
        (untested,) if len(known) < len(table) else (),
        leading_caption(shown, known),
        (tuple(cells), *zip(*cells.values(), strict=True)) if cells else (),
        tuple(notes),
    )


def sets_passage(table: pd.DataFrame, *, top: int, alpha: float) -> Passage:
    known = table[table["size"] > 0]
    shown, found = leading(known, top), int(known["follows"].sum())
    pvalues = shown[["pvalue_shift", "pvalue_mixed", "pvalue", "pvalue_adjusted"]].map(probability)
    rows = zip(shown.index, shown["size"].map(str), shown["direction"], *pvalues.T.to_numpy(), strict=True)
    untested = f"Not tested: {len(table) - len(known):,} that hold no column that is tested."
    return Passage(
        f"Sets that follow the response, with an adjusted p-value of at most {alpha:g}: {found:,} of {len(known):,}",
        (untested,) if len(known) < len(table) else (),
        leading_caption(shown, known),
        (("set", "columns", "direction", "p, shift", "p, mixed", "p", "adjusted p"), *rows) if len(shown) else (),
        (OF_SETS,),
    )
