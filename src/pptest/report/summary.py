"""What is said about a fit or a result, before it is laid out as text or HTML."""

from dataclasses import dataclass
from functools import singledispatch

import numpy as np
import pandas as pd

from pptest.inference.fit import Fit
from pptest.inference.results import Diagnosis, Interval, TestResult
from pptest.nulls import quote

LEADING_ROWS = 10
LONGEST_HYPOTHESIS = 300
SMALLEST_PVALUE = 1e-16
NOT_EVIDENCE = "Not rejecting is not evidence that the hypothesis is true."


@dataclass(frozen=True)
class Summary:
    """`rows` is a table under `caption`, with its header first."""

    title: str
    lines: tuple[str, ...] = ()
    caption: str = ""
    rows: tuple[tuple[str, ...], ...] = ()
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def shortened(text: str, longest: int) -> str:
    return text if len(text) <= longest else f"{text[: longest - 1]}…"


def number(value: float) -> str:
    return f"{value + 0.0:.4g}"


def probability(value: float) -> str:
    return f"< {SMALLEST_PVALUE:g}" if value < SMALLEST_PVALUE else f"{value:.3g}"


def leading(table: pd.DataFrame, count: int) -> pd.DataFrame:
    """The rows with the smallest p-values; all of them, in their order, if `count` is 0."""
    return table.sort_values("pvalue", kind="stable").head(count) if count else table


def table_summary(fit: Fit, table: pd.DataFrame, count: int, alpha: float) -> Summary:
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
    return Summary(
        f"Coefficients with an adjusted p-value of at most {alpha:g}: {found:,} of {len(table):,}",
        caption=f"The {len(shown)} with the smallest p-values:" if len(shown) < len(table) else "",
        rows=(header, *rows),
        notes=()
        if fit.method == "debiased"
        else ("This table is from the default method: Algorithm 1 tests sets only.",),
    )


def fit_heading(fit: Fit) -> Summary:
    title = f"Fit of {fit.response_name}: {fit.n:,} rows, {fit.p:,} columns, {fit.family} family, {fit.method} method"
    design, lines = fit.design, []
    if len(design.controls):
        lines.append(
            f"Controls, never penalised: {shortened(', '.join(design.names[j] for j in design.controls), 200)}."
        )
    if design.clusters is not None:
        lines.append(f"The rows form {design.clusters.max() + 1:,} clusters.")
    notes = tuple(note for note in fit.notes if note not in fit.warnings)
    return Summary(title, (*notes, *lines), warnings=fit.warnings)


@singledispatch
def summarize(subject: object) -> list[Summary]:
    raise TypeError(f"There is no summary of {type(subject).__name__}.")


@summarize.register
def _summary(summary: Summary) -> list[Summary]:
    return [summary]


@summarize.register
def _fit(fit: Fit) -> list[Summary]:
    return [fit_heading(fit), table_summary(fit, fit.table(), LEADING_ROWS, 0.05)]


@summarize.register
def _test(result: TestResult) -> list[Summary]:
    shown = probability(result.pvalue)
    adjusted = f", adjusted for {result.family_size} hypotheses" if result.family_size > 1 else ""
    verdict = "Rejected" if result.reject else "Not rejected"
    lines = [
        f"{verdict} at level {result.alpha:g}: p {shown if shown[0] == '<' else f'= {shown}'}{adjusted}.",
        *([] if result.reject else [NOT_EVIDENCE]),
        f"Statistic {number(result.statistic)}, critical value {number(result.critical_value)} "
        f"({result.method} method, {result.procedure} test).",
    ]
    rows = [
        (quote(entry.name), number(entry.estimate), number(entry.stderr), number(entry.nearest))
        for entry in result.conflicts
    ]
    jointly = result.family_size > 1 or result.procedure in (
        "group",
        "global",
        "norm",
        "l2",
        "linear combination",
        "risk ratio",
    )
    caveat = " most (not each is a finding on its own)" if jointly and len(result.null.involved) > 1 else ""
    return [
        Summary(
            f"Hypothesis: {shortened(str(result.null), LONGEST_HYPOTHESIS)}",
            tuple(lines),
            f"Coefficients that conflict with it{caveat}:" if rows else "",
            (("name", "estimate", "s.e.", "nearest value under the null"), *rows) if rows else (),
            result.notes,
        )
    ]


@summarize.register
def _interval(interval: Interval) -> list[Summary]:
    low, high, kind = interval.low, interval.high, interval.kind
    if kind == "sparsity":
        line = f"At least {low:g} of the coefficients {'is' if low == 1 else 'are'} not zero."
        line = line if low else "The data do not show that any coefficient differs from zero."
    elif kind == "betamin":
        line = f"The smallest effect that is not zero is at most {number(high)} in size."
        line = line if np.isfinite(high) else "The data do not bound the smallest effect."
    else:
        line = f"From {number(low)} to {number(high)}."
        line += "" if interval.estimate is None else f" The estimate is {number(interval.estimate)}."
        line += "" if np.isfinite([low, high]).all() else " The data cannot bound an infinite end."
    title = f"{100 * interval.level:g} % interval for {shortened(interval.quantity, LONGEST_HYPOTHESIS)}"
    return [Summary(f"{title} ({interval.method} method)", (line,), notes=interval.notes)]


@summarize.register
def _diagnosis(found: Diagnosis) -> list[Summary]:
    smallest = f"about {found.smallest_effect:.2g}"
    lines = (
        f"Error rate: {found.error_rate:.3f} ± {found.error_rate_se:.3f} (Monte Carlo error), at level "
        f"{found.alpha:g}. This is how often the true coefficients were rejected.",
        f"Power: {found.power:.2f}. This is the share of the planted effects that were found.",
        "Smallest effect found 80 % of the time: "
        f"{smallest if np.isfinite(found.smallest_effect) else 'none of those tried'}.",
    )
    unit = "noise standard deviations" if found.family in ("gaussian", "huber") else "the linear predictor"
    return [
        Summary(
            f"Diagnosis: {found.n_runs:,} simulations on this design, each with {found.n_effects} effects of "
            f"±{found.effect:g}",
            lines,
            f"Effects are in {unit} per standard deviation of the column:",
            (("effect", "power"), *((number(effect), f"{power:.2f}") for effect, power in found.power_curve)),
            found.notes,
        )
    ]
