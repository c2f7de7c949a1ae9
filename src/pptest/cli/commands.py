"""The commands about coefficients. Each is a function under `@command`, of an `Analysis` and its own arguments."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pptest.cli.analysis import Analysis, check_level, tests_of, write_output, write_plot, write_rows
from pptest.cli.options import (
    PRINTED_ROWS,
    TABLE_FILES,
    Adjust,
    Alpha,
    Familywise,
    Leading,
    Nulls,
    Plot,
    Quantities,
    Rows,
    Statistic,
    Top,
    output_option,
)
from pptest.cli.program import command
from pptest.errors import InputError
from pptest.results.layout import Passage, probability
from pptest.writing import require_suffix

if TYPE_CHECKING:
    from pptest.fits.regression import Fit
    from pptest.results.summary import Summary

_NO_HYPOTHESIS = 'Give at least one hypothesis, such as --null "sparsity <= 4", or sets to test with --groups.'


def _said_once(found: "Summary", fit: "Fit") -> "Summary":
    """The fit's own warnings are printed above every result."""
    return replace(found, warnings=tuple(text for text in found.warnings if text not in fit.warnings))


def _height(top: int | None, rows: int) -> float:
    """Of a plot of the leading rows, in inches."""
    return 2.0 + 0.22 * min(top or PRINTED_ROWS, rows)


@command
def summary(analysis: Analysis, alpha: Alpha = 0.05) -> None:
    """Start here: whether anything matters, how much, how many effects, and where. With one --target, its effect."""
    check_level(alpha)
    fitted = analysis.fit()
    found = fitted.summary(alpha)
    # A treatment's summary works out the answers about all the columns only if they are read.
    entries = found.to_dict() if analysis.json else {}
    analysis.show(fitted, [_said_once(found, fitted)], summary=entries, signals=entries.get("signals", []))


@command
def locate(
    analysis: Analysis,
    level: Annotated[float, typer.Option(help="The least probability that a set holds an effect.")] = 0.95,
    fdr: Annotated[float | None, typer.Option(help="In place of --level: the share of sets that may be false.")] = None,
    prior: Annotated[str | None, typer.Option(metavar="FILE", help="Column names and their prior weights.")] = None,
    output: Annotated[Path | None, output_option(f"Also write the sets to this file: {TABLE_FILES}.")] = None,
    plot: Plot = None,
) -> None:
    """Find small sets of similar columns, each of which holds an effect."""
    from pptest.checks import require_probability
    from pptest.data.files.sets import read_prior

    require_probability("--level", level)
    if fdr is not None:
        require_probability("--fdr", fdr)
    analysis.check_table_output(output, prior)
    analysis.check_plot(plot, output, prior)
    fitted = analysis.fit()
    weights, notes = (None, ()) if prior is None else read_prior(fitted.prior_columns, prior)
    found = fitted.locate(level, fdr=fdr, prior=weights)
    write_output(found.to_frame(), output)
    if plot is not None:
        write_plot(found.plot, found.plot_height, plot)
    # `locate` raised its warnings, so they are printed with the fit's.
    analysis.show(
        fitted,
        [replace(found, warnings=(), notes=(*found.notes, *notes))],
        signals=[signal.to_dict() for signal in found],
        candidates=[signal.to_dict() for signal in found.candidates],
        signal_notes=[*found.notes, *notes],
    )


@command
def marginal(
    analysis: Analysis,
    alpha: Alpha = 0.05,
    adjust: Adjust = "single-step",
    sets: Annotated[bool, typer.Option("--sets", help="Test a saved fit's named sets. --groups implies it.")] = False,
    top: Leading = None,
    output: Rows = None,
    plot: Annotated[
        Path | None, typer.Option(help="Also draw a volcano, or for several outcomes a map: .png, .pdf or .svg.")
    ] = None,
) -> None:
    """Show which columns follow the response, each alone with the controls. With --groups, which sets do."""
    from pptest.fits.outcomes import OutcomesFit
    from pptest.results.table import sets_passage

    analysis.check_table(alpha, adjust, output)
    analysis.check_plot(plot, output)
    sets = sets or "groups" in analysis.given
    if sets and plot is not None:
        raise InputError("--plot draws the single columns. Leave out --sets and --groups.")
    fitted = analysis.fit()
    rows = fitted.marginal(alpha, adjust=adjust, sets=sets)
    if plot is not None and isinstance(fitted, OutcomesFit):
        write_plot(partial(fitted.plot_marginal, top=top or PRINTED_ROWS, alpha=alpha), _height(top, len(rows)), plot)
    elif plot is not None:
        write_plot(partial(fitted.plot_volcano, alpha=alpha, adjust=adjust), 5.0, plot)
    passage = partial(sets_passage if sets else fitted.marginal_passage, rows, alpha=alpha)
    write_rows(rows, fitted, partial(passage, top=top or 0), output)
    shown = passage(top=PRINTED_ROWS if top is None else top)
    analysis.show(fitted, [shown], table=rows.reset_index().to_dict("records"))


@command
def test(
    analysis: Analysis,
    nulls: Nulls = None,
    alpha: Alpha = 0.05,
    familywise: Familywise = False,
    statistic: Statistic = None,
    top: Annotated[int, typer.Option(min=0, help="Sets to print, besides any more that are rejected; 0 for all.")] = 20,
) -> None:
    """Test hypotheses: pptest test data.csv --response y --null "sparsity <= 4". With only --groups, every set."""
    if not nulls and not analysis.given.get("groups") and not analysis.is_saved:
        raise InputError(_NO_HYPOTHESIS)
    check_level(alpha, statistic)
    fitted = analysis.fit(nulls or [])
    if not nulls:
        _test_sets(analysis, fitted, alpha, statistic, top)
        return
    results = tests_of(fitted, nulls, familywise, alpha=alpha, statistic=statistic)
    analysis.show(fitted, results, tests=[result.to_dict() for result in results])


def _test_sets(analysis: Analysis, fit: "Fit", alpha: float, statistic: str | None, top: int) -> None:
    """The tests of every named set, as one table by adjusted p-value."""
    from pptest.nulls import quote

    sets, groups = fit.design.sets, fit.design.groups
    if not sets:
        raise InputError(_NO_HYPOTHESIS)
    results = fit.test_many([f"zero({quote(name)})" for name in sets], alpha=alpha, statistic=statistic)
    rows: list[dict[str, Any]] = [
        {"name": name, "size": len(groups[name]), "pvalue_adjusted": result.pvalue, "reject": result.reject}
        for name, result in zip(sets, results, strict=True)
    ]
    rows.sort(key=lambda row: row["pvalue_adjusted"])
    n_rejected = sum(row["reject"] for row in rows)
    shown = rows[: max(top, n_rejected)] if top else rows
    cells = [
        (row["name"], str(row["size"]), probability(row["pvalue_adjusted"]), "yes" if row["reject"] else "no")
        for row in shown
    ]
    passage = Passage(
        "Hypotheses: no column of the set has an effect, given all other columns",
        (
            f"Rejected for {n_rejected:,} of {len(rows):,} sets at level {alpha:g}, adjusted for testing them all.",
            "Not rejecting is not evidence that a set has no effect.",
        ),
        f"The first {len(shown):,} (--top 0 for all):" if len(shown) < len(rows) else "",
        (("set", "columns", "adjusted p", "rejected"), *cells),
    )
    analysis.show(fit, [passage], sets=rows)


@command
def table(
    analysis: Analysis,
    alpha: Alpha = 0.05,
    adjust: Adjust = "single-step",
    top: Leading = None,
    output: Rows = None,
    plot: Plot = None,
) -> None:
    """Show each coefficient's estimate, p-values and intervals."""
    analysis.check_table(alpha, adjust, output)
    analysis.check_plot(plot, output)
    fitted = analysis.fit()
    rows = fitted.table(alpha, adjust=adjust)
    write_rows(rows, fitted, partial(fitted.table_passage, rows, top or 0, alpha), output)
    if plot is not None:
        write_plot(partial(fitted.plot, top=top or PRINTED_ROWS, alpha=alpha), _height(top, len(rows)), plot)
    analysis.show(
        fitted,
        [fitted.table_passage(rows, PRINTED_ROWS if top is None else top, alpha)],
        table=rows.join(fitted.status).reset_index().to_dict("records"),
    )


@command
def interval(
    analysis: Analysis,
    typed: Annotated[list[str] | None, typer.Argument(metavar="[QUANTITY]...", help="As --quantity.")] = None,
    quantities: Quantities = None,
    level: Annotated[float, typer.Option(help="The confidence level.")] = 0.95,
) -> None:
    """Give confidence intervals: pptest interval data.csv --response y --quantity sparsity."""
    from pptest.checks import require_probability

    asked = [*(typed or []), *(quantities or [])]
    if not asked:
        raise InputError("Give at least one quantity, such as --quantity sparsity.")
    require_probability("--level", level)
    fitted = analysis.fit(quantities=asked)
    results = [fitted.interval(quantity, level=level) for quantity in asked]
    analysis.show(fitted, results, intervals=[result.to_dict() for result in results])


@command
def proportionality(analysis: Analysis, alpha: Alpha = 0.05, top: Top = 20, output: Rows = None) -> None:
    """Test proportional hazards (cox) or proportional odds (ordinal), for each column and for all."""

    check_level(alpha)
    analysis.check_table_output(output)
    fitted = analysis.fit()
    found = fitted.proportionality(alpha)
    write_output(found.table(), output)
    analysis.show(fitted, [found.passage(top)], proportionality=found.to_dict())


@command
def diagnose(
    analysis: Analysis,
    runs: Annotated[
        int | None, typer.Option(min=1, help="Simulated responses; by default, until the verdict is clear.")
    ] = None,
    effect: Annotated[float | None, typer.Option(help="The planted size; 1, or 0.25 for counts.")] = None,
    effects: Annotated[int, typer.Option(min=1, help="How many effects are planted.")] = 4,
    alpha: Alpha = 0.05,
) -> None:
    """Simulate known effects on your own columns; estimate the error rate and the power."""
    check_level(alpha)
    fitted = analysis.fit(own_seed=True)
    found = fitted.diagnose(
        n_runs=runs,
        effect=effect,
        n_effects=effects,
        alpha=alpha,
        rng=analysis.seed or 0,
        progress=True,
    )
    analysis.show(fitted, [found], diagnosis=found.to_dict())


@command
def fit(analysis: Analysis, output: Annotated[Path, output_option("The file to write.")]) -> None:
    """Fit once and save. Every command takes the saved file in place of the data."""
    from pptest.report.export import TABLE_FORMATS

    analysis.check_output(output)
    if output.suffix.lower() in TABLE_FORMATS:
        raise InputError(f"A saved fit is no {output.suffix} file. End its name in .pptest, or use pptest table -o.")
    fitted = analysis.fit()
    fitted.save(output)
    analysis.show(fitted, [Passage(f"Saved the fit, with its data, to {output}.")], output=str(output))


@command
def report(
    analysis: Analysis,
    output: Annotated[Path, output_option("The HTML file to write.")],
    nulls: Nulls = None,
    quantities: Quantities = None,
    alpha: Alpha = 0.05,
    familywise: Familywise = False,
    statistic: Statistic = None,
    show_rows: Annotated[bool, typer.Option("--show-rows", help="Let the notes give ids and cells of rows.")] = False,
) -> None:
    """Write one HTML page with the summary, verdicts, plots, the table and a methods paragraph."""
    from pptest.report.page import REPORT_SUFFIXES, write_report

    check_level(alpha, statistic)
    analysis.check_output(output)
    require_suffix(output, REPORT_SUFFIXES, "A report")
    fitted = analysis.fit(nulls or [], quantities or [])
    tests = tests_of(fitted, nulls or [], familywise, alpha=alpha, statistic=statistic)
    intervals = [fitted.interval(quantity, level=1 - alpha) for quantity in quantities or []]
    write_report(output, fitted, [*tests, *intervals], alpha=alpha, show_rows=show_rows)
    analysis.show(
        fitted,
        [*tests, *intervals, Passage(f"Wrote {output}.")],
        tests=[result.to_dict() for result in tests],
        intervals=[result.to_dict() for result in intervals],
        output=str(output),
    )
