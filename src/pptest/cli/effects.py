"""The commands for effects, curves and predictions."""

import csv
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pptest.cli.analysis import Analysis, tests_of, write_plot, write_rows
from pptest.cli.options import FILE, Adjust, Alpha, Familywise, Plot, Rows
from pptest.cli.program import command
from pptest.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from pptest.data import Design
    from pptest.fits.regression import Fit
    from pptest.inference.estimates import Estimates

# These hold for the new rows as for the data. Beside a saved fit, every option for reading a file is for the rows.
_FOR_BOTH_FILES = {"id_column", "transpose", "encoding", "decimal", "strip_flags", "na", "keep_values", "keep_columns"}
_FOR_BOTH_FILES |= {"offset", "log_offset"}
_FOR_ROWS = _FOR_BOTH_FILES | (FILE.keys() - {"response_file", "covariate_file"})

Of = Annotated[str, typer.Option("--of", metavar="NAME", help="The variable, as the data name it.", show_default=False)]
AtTime = Annotated[float | None, typer.Option(help="For cox: the chance to survive to this time, not hazard ratios.")]
Nulls = Annotated[
    list[str] | None, typer.Option("--null", help="A hypothesis about the rows, such as 'nonnegative()'. Repeatable.")
]
Top = Annotated[int, typer.Option(min=0, help="Rows to print; 0 for all.")]


@dataclass(frozen=True)
class _Wanted:
    """What to make of the estimates."""

    analysis: Analysis
    nulls: list[str] | None
    familywise: bool
    alpha: float
    adjust: str
    output: Path | None
    plot: Path | None
    top: int = 0

    def check(self, *other_inputs: str) -> None:
        self.analysis.check_table(self.alpha, self.adjust, self.output, *other_inputs)
        self.analysis.check_plot(self.plot, self.output, *other_inputs)

    def show(self, fit: "Fit", estimates: "Estimates", notes: Sequence[str] = ()) -> None:
        rows = estimates.table(self.alpha, adjust=self.adjust)
        tests = tests_of(estimates, self.nulls or [], self.familywise, alpha=self.alpha)
        write_rows(rows, estimates, partial(estimates.table_passage, rows, 0, self.alpha), self.output)
        if self.plot is not None:
            write_plot(partial(estimates.plot, alpha=self.alpha), estimates.plot_height(), self.plot)
        passage = estimates.table_passage(rows, self.top, self.alpha)
        passage = replace(passage, notes=(*notes, *passage.notes))
        unsaid = [
            replace(test, notes=tuple(note for note in test.notes if note not in passage.notes)) for test in tests
        ]
        self.analysis.show(
            fit,
            [passage, *unsaid],
            title=passage.title,
            table=rows.join(estimates.status).reset_index().to_dict("records"),
            table_notes=passage.notes,
            tests=[test.to_dict() for test in tests],
        )


def variable_named(design: "Design", name: str) -> str:
    """Whatever its letter case."""
    from pptest.data.counterfactuals import predictor, predictor_names
    from pptest.data.inputs.names import NameMatcher

    return predictor(design, NameMatcher(predictor_names(design)).find(name) or name).name


def _by(design: "Design", aside: "pd.DataFrame", name: str) -> Any:
    """The name of a variable of the model, or else a column of the file."""
    import pandas as pd

    from pptest.data.counterfactuals import predictor_names
    from pptest.data.files.rows import own_column
    from pptest.data.inputs.names import NameMatcher

    if known := NameMatcher(predictor_names(design)).find(name):
        return known
    column = own_column(design, aside, name, "--by")
    return column if design.row_labels is None else column.set_axis(pd.Index(design.row_labels)[design.rows])


@command
def effect(
    analysis: Analysis,
    of: Of,
    among: Annotated[
        list[str] | None,
        typer.Option(help="Rows to average over: treated, untreated, or a condition as 'age>=50'. Repeatable."),
    ] = None,
    by: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A column: each level gets its own effect. Repeatable.")
    ] = None,
    scale: Annotated[str, typer.Option(help="response, for a difference; ratio; or linear.")] = "response",
    at_time: AtTime = None,
    nulls: Nulls = None,
    familywise: Familywise = False,
    alpha: Alpha = 0.05,
    adjust: Adjust = "single-step",
    output: Rows = None,
    plot: Plot = None,
) -> None:
    """Give a variable's average effect, in the response's units: pptest effect data.csv -y y --of treat."""
    from pptest.checks import require_choice
    from pptest.data.files.rows import column_in, rows_among
    from pptest.questions.effects import SCALES

    wanted = _Wanted(analysis, nulls, familywise, alpha, adjust, output, plot)
    wanted.check()
    require_choice("scale", scale, SCALES)
    conditions = [] if among in (None, ["treated"], ["untreated"]) else among or []

    def prepare(design: "Design", aside: "pd.DataFrame") -> tuple[str, Any, Any]:
        rows = rows_among(design, aside, conditions) if conditions else next(iter(among or ()), None)
        return variable_named(design, of), rows, [_by(design, aside, name) for name in by] if by else None

    aside = dict.fromkeys(map(column_in, conditions), "--among") | dict.fromkeys(by or [], "--by")
    fitted, (name, rows, groups) = analysis.fit_after(prepare, aside)
    notes = [f"The chosen rows are the {rows.sum():,} with {' and '.join(conditions)}."] if conditions else []
    wanted.show(fitted, fitted.effect(name, among=rows, by=groups, scale=scale, time=at_time), notes)


@command
def curve(
    analysis: Analysis,
    of: Of,
    at: Annotated[list[str] | None, typer.Option(help="Its values or levels, as 0,5,10. Repeatable.")] = None,
    at_time: AtTime = None,
    nulls: Nulls = None,
    familywise: Familywise = False,
    alpha: Alpha = 0.05,
    top: Top = 12,
    output: Rows = None,
    plot: Plot = None,
) -> None:
    """Give the average prediction along a variable, with a band: pptest curve data.csv -y y --of dose."""
    wanted = _Wanted(analysis, nulls, familywise, alpha, "single-step", output, plot, 0 if at else top)
    wanted.check()
    values = [value for row in csv.reader(at, skipinitialspace=True) for value in row] if at else None
    fitted, name = analysis.fit_after(lambda design, _: variable_named(design, of))
    wanted.show(fitted, fitted.curve(name, values, time=at_time))


@command
def predict(
    analysis: Analysis,
    rows: Annotated[str, typer.Option(help="The new rows, with the fit's variables by name.", show_default=False)],
    at_time: AtTime = None,
    prepared: Annotated[bool, typer.Option("--prepared", help="The rows have had the fit's --transform.")] = False,
    nulls: Nulls = None,
    familywise: Familywise = False,
    alpha: Alpha = 0.05,
    top: Top = 20,
    output: Rows = None,
    plot: Plot = None,
) -> None:
    """Give each new row's mean or probability, with intervals: pptest predict data.csv -y y --rows new.csv."""
    from pptest.data.files.rows import read_new_rows

    if rows == analysis.file == "-":
        raise InputError("Only one of the two files can come from standard input.")
    shared = _FOR_ROWS if analysis.is_saved else _FOR_BOTH_FILES
    reading = {name: value for name, value in analysis.given.items() if name in shared}
    if analysis.is_saved:
        analysis = replace(
            analysis, given={name: value for name, value in analysis.given.items() if name not in shared}
        )
    wanted = _Wanted(analysis, nulls, familywise, alpha, "single-step", output, plot, top)
    wanted.check(rows)
    fitted, (frame, offset, notes) = analysis.fit_after(lambda design, _: read_new_rows(rows, design, reading))
    wanted.show(fitted, fitted.predictions(frame, offset=offset, time=at_time, prepared=prepared), notes)
