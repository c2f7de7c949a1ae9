"""The arguments that the commands share.

An option goes by its name to `fit_dataset` if that takes it, and else to `load_dataset`. So a new option of either
needs only its line here.
"""

import inspect
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

from pptest.families import FAMILIES

# What --kinship stands for without a file.
FROM_COLUMNS = ""


class Option(NamedTuple):
    """`flags` is its spelling, where that is not its name. One whose `kind` is a list may be repeated."""

    kind: Any
    text: str
    flags: str = ""
    default: bool | None = None
    least: int | None = None

    def parameter(self, name: str, panel: str) -> inspect.Parameter:
        text = f"{self.text} Repeatable." if self.kind == list[str] else self.text
        option = typer.Option(*self.flags.split(), help=text, rich_help_panel=panel, show_default=False, min=self.least)
        annotation = Annotated[self.kind | None, option]  # type: ignore[name-defined]
        return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=self.default, annotation=annotation)


MODEL = {
    "response": Option(list[str], "A column to explain, or a pattern.", "--response -y"),
    "status": Option(str, "The column that says if the response, a time, ended in the event. Implies cox."),
    "entry": Option(str, "For cox, the column of the times after which rows are at risk."),
    "formula": Option(str, "Instead, a formula such as 'y ~ . - id'. It is code."),
    "drop": Option(list[str], "A column or pattern to leave out."),
    "controls": Option(list[str], "A column that is never penalised.", "--control"),
    "targets": Option(list[str], "Make inference on this column only.", "--target"),
    "endogenous": Option(str, "A treatment that may follow the noise. It needs instruments."),
    "instruments": Option(list[str], "An instrument for it, or a pattern.", "--instrument"),
    "clusters": Option(list[str], "A column that groups dependent rows; two give two-way clusters."),
    "independent": Option(bool, "The rows are independent, however they are sorted.", "--independent", default=False),
    "time": Option(str, "The column that orders serially correlated rows. With --clusters, a panel."),
    "lags": Option(int, "With --time, add this many lags of the response and the predictors.", least=0),
    "absorb": Option(list[str], "A column of labels whose fixed effects are removed, or a:b."),
    "strata": Option(list[str], "A column of Cox strata, or of matched sets."),
    "units": Option(str, "With --time, a panel's units, where --clusters are coarser."),
    "kinship": Option(str, "Rows are related: as the columns say, or as the matrix in a file does, if one follows."),
    "weights": Option(str, "A column of sampling or precision weights."),
    "trials": Option(str, "The column of trials, whose successes the response counts."),
    "offset": Option(str, "A column whose coefficient is fixed at 1."),
    "log_offset": Option(str, "An exposure column; its logarithm is the offset."),
    "factors": Option(list[str], "A number column that holds labels.", "--factor"),
    "intercept": Option(bool, "Whether to fit an intercept; yes by default.", default=True),
    "levels": Option(list[str], "A factor's levels in order, as 'dose=low,mid,high'."),
    "groups": Option(str, "Named sets of columns: a GMT file, or set and member a line."),
    "family": Option(str, f"One of {', '.join(FAMILIES)}. The first is the default."),
    "quantile": Option(float, "For --family quantile, which one; 0.5 by default."),
    "event": Option(str, "The value of a binomial response, or of --status, that is the event."),
}
STEPS = {
    "where": Option(list[str], "Keep the rows with NAME=VALUE; or !=, <, <=, >, >=."),
    "na": Option(list[str], "A further code for a missing value; NAME=CODE for one column."),
    "keep_values": Option(list[str], "A real number that looks like such a code.", "--keep-value"),
    "keep_columns": Option(list[str], "A column or pattern that is data, however it looks.", "--keep-column"),
    "missing": Option(str, "raise (the default), drop incomplete rows, or impute."),
    "max_missing": Option(float, "Drop predictors that lack more than this share."),
    "rank": Option(str, "Keep one rank of a taxonomy: a letter such as s, or a depth."),
    "transform": Option(str, "log, log1p, log-cpm or clr. Controls are spared."),
    "most_variable": Option(int, "Keep this many predictors, by their variance."),
}
FILE = {
    "transpose": Option(bool, "The variables are in rows.", "--transpose", default=False),
    "samples": Option(list[str], "A pattern for the sample columns of a transposed file."),
    "response_file": Option(str, "A second file with the response, joined by id."),
    "covariate_file": Option(str, "A further file of controls, joined by id."),
    "region": Option(str, "Of a PLINK or VCF file: a chromosome, or 7:1000-2000."),
    "id_column": Option(str, "The column that names the rows.", "--id"),
    "sheet": Option(str, "A sheet, R object or AnnData layer, by name or number."),
    "encoding": Option(str, "The text encoding, such as cp1252."),
    "delimiter": Option(str, "One character, tab or space."),
    "decimal": Option(str, "The decimal mark: point or comma."),
    "header": Option(int, "The line that names the columns, from 1; 0 if none does."),
    "skip_lines": Option(list[str], "A line to leave out, or a range as 14-20 or 14-.", "--skip-line"),
    "keep_lines": Option(list[str], "A line or range that is data, however it looks.", "--keep-line"),
    "strip_flags": Option(bool, "Read '51 b' or '51*' as 51.", "--strip-flags", default=False),
}
# `load_dataset` takes those that start with response_ as its `response_options`.
SECOND = {
    "match_prefix": Option(
        bool, "Join an id to one in the other file that it starts with.", "--match-prefix", default=False
    ),
    "response_transpose": Option(bool, "As --transpose.", "--response-transpose", default=False),
    "response_id_column": Option(str, "As --id.", "--response-id"),
    "response_sheet": Option(str, "As --sheet."),
    "response_encoding": Option(str, "As --encoding."),
    "response_delimiter": Option(str, "As --delimiter."),
    "response_decimal": Option(str, "As --decimal."),
    "response_header": Option(int, "As --header."),
    "response_skip_lines": Option(list[str], "As --skip-line.", "--response-skip-line"),
    "response_keep_lines": Option(list[str], "As --keep-line.", "--response-keep-line"),
}
# With any of these, the file holds z-scores.
STATISTICS = {
    "ld": Option(str, "A file of correlations. FILE then holds z-scores."),
    "ld_alleles": Option(str, "The alleles that --ld counts: a column of FILE, such as ALT, or a .bim file."),
    "n": Option(int, "The number of samples, unless FILE has a column of it.", "--n"),
    "in_sample": Option(bool, "Whether the correlations are those samples' own; by default, a panel's."),
}
METHOD = {
    "method": Option(str, "debiased (the default) or zhu-bradic."),
    "assume_sparse": Option(bool, "Whether to lean on sparsity; by default, only where few rows are spare."),
    "initial": Option(str, "scaled-lasso, cv-lasso, dantzig, scad or mcp."),
    "precision": Option(str, "nodewise, nodewise-halves, clime, clime-halves, minimum-variance or exact."),
    "eta": Option(float, "The precision estimator's penalty or tolerance."),
    "mu": Option(float, "CLIME's bound on the rows."),
    "cutoff": Option(bool, "The paper's cut-off on its bias term; on by default.", default=True),
    "split": Option(str, "The halves: random (the default) or ordered."),
    "n_resamples": Option(int, "Bootstrap draws; 1999 by default.", "--resamples"),
}
RUNNING = {
    "seed": Option(int, "The random seed; 0 by default.", least=0),
    "jobs": Option(int, "Threads; all cores by default."),
    "scheduler": Option(str, "The address of a Dask scheduler."),
    "json": Option(bool, "Print one JSON object.", "--json", default=False),
}
PANELS = {
    "Model": MODEL,
    "Preparing the data": STEPS,
    "Reading the file": FILE,
    "Reading the response file": SECOND,
    "Summary statistics": STATISTICS,
    "Method": METHOD,
    "Running": RUNNING,
}

TABLE_FILES = ".csv, .tsv, .xlsx, .tex, .md or .html"


def output_option(text: str) -> Any:
    return typer.Option("--output", "-o", help=text, show_default=False)


Rows = Annotated[Path | None, output_option(f"Also write every row to this file: {TABLE_FILES}.")]
File = Annotated[
    str,
    typer.Argument(
        metavar="FILE",
        help="A data file (text, Excel, Parquet, Stata, R, PLINK, VCF and more) or a saved fit; - for standard input.",
    ),
]
Alpha = Annotated[float, typer.Option(help="The level.")]
Nulls = Annotated[list[str] | None, typer.Option("--null", help="A hypothesis, such as 'sparsity <= 4'. Repeatable.")]
Quantities = Annotated[
    list[str] | None,
    typer.Option(
        "--quantity",
        help="sparsity, betamin, norm, 'max(x0:x9)', signal, explained, 'x0 - x1' or 'x0 / x1'. Repeatable.",
    ),
]
Familywise = Annotated[bool, typer.Option("--familywise", help="Adjust the p-values for testing all the nulls.")]
Statistic = Annotated[str | None, typer.Option(help="max (the default), or l2 for the sum of squares.")]
Adjust = Annotated[str, typer.Option(help="single-step, step-down, fdr or fdr-by.")]
Top = Annotated[int, typer.Option(min=0, help="Rows to print, by p-value; 0 for all.")]
PRINTED_ROWS = 20
Leading = Annotated[
    int | None,
    typer.Option(
        min=0, help=f"Rows to print, by p-value: {PRINTED_ROWS}, or 0 for all. If given, also in .tex, .md or .html."
    ),
]
Plot = Annotated[Path | None, typer.Option(help="Also draw them in this file: .png, .pdf or .svg.")]
