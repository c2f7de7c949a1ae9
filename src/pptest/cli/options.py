"""The arguments that every command shares."""

from dataclasses import dataclass
from typing import Annotated, Any

import typer

MODEL, FILE, METHOD, RUNNING = "Model", "Reading the file", "Method", "Running"
STEPS, SECOND, STATISTICS = "Preparing the data", "Reading the response file", "Summary statistics"


def _option(panel: str, text: str, *flags: str, **more: Any) -> Any:
    return typer.Option(*flags, help=text, rich_help_panel=panel, show_default=False, **more)


@dataclass(frozen=True)
class Reading:
    """Passed to `load_dataset`."""

    response: Annotated[str | None, _option(MODEL, "The column to explain.", "--response", "-y")] = None
    status: Annotated[
        str | None, _option(MODEL, "The column that says if the response, a time, ended in the event. Implies cox.")
    ] = None
    entry: Annotated[str | None, _option(MODEL, "For cox, the column of the times after which rows are at risk.")] = (
        None
    )
    formula: Annotated[str | None, _option(MODEL, "Instead, a formula such as 'y ~ . - id'. It is code.")] = None
    drop: Annotated[list[str] | None, _option(MODEL, "A column or pattern to leave out. Repeatable.")] = None
    controls: Annotated[
        list[str] | None,
        _option(MODEL, "A column that is never penalised. Repeatable.", "--control"),
    ] = None
    targets: Annotated[
        list[str] | None,
        _option(MODEL, "Make inference on this column only. Repeatable.", "--target"),
    ] = None
    endogenous: Annotated[
        str | None, _option(MODEL, "A treatment that may follow the noise. It needs instruments.")
    ] = None
    instruments: Annotated[
        list[str] | None,
        _option(MODEL, "An instrument for it, or a pattern. Repeatable.", "--instrument"),
    ] = None
    clusters: Annotated[
        list[str] | None,
        _option(MODEL, "The column that groups dependent rows. Twice for two-way clusters."),
    ] = None
    time: Annotated[
        str | None, _option(MODEL, "The column that orders serially correlated rows. With --clusters, a panel.")
    ] = None
    lags: Annotated[
        int | None, _option(MODEL, "With --time, add this many lags of the response and the predictors.", min=0)
    ] = None
    absorb: Annotated[
        list[str] | None, _option(MODEL, "A column of labels whose fixed effects are removed, or a:b. Repeatable.")
    ] = None
    strata: Annotated[list[str] | None, _option(MODEL, "A column of Cox strata, or of matched sets. Repeatable.")] = (
        None
    )
    units: Annotated[str | None, _option(MODEL, "With --time, a panel's units, where --clusters are coarser.")] = None
    weights: Annotated[str | None, _option(MODEL, "A column of sampling or precision weights.")] = None
    trials: Annotated[str | None, _option(MODEL, "The column of trials, whose successes the response counts.")] = None
    offset: Annotated[str | None, _option(MODEL, "A column whose coefficient is fixed at 1.")] = None
    log_offset: Annotated[str | None, _option(MODEL, "An exposure column; its logarithm is the offset.")] = None
    factors: Annotated[
        list[str] | None, _option(MODEL, "A number column that holds labels. Repeatable.", "--factor")
    ] = None
    intercept: Annotated[bool, _option(MODEL, "Whether to fit an intercept; yes by default.")] = True
    levels: Annotated[
        list[str] | None, _option(MODEL, "A factor's levels in order, as 'dose=low,mid,high'. Repeatable.")
    ] = None
    groups: Annotated[str | None, _option(MODEL, "Named sets of columns: a GMT file, or set and member a line.")] = None
    where: Annotated[
        list[str] | None, _option(STEPS, "Keep the rows with NAME=VALUE; or !=, <, <=, >, >=. Repeatable.")
    ] = None
    na: Annotated[
        list[str] | None, _option(STEPS, "A further code for a missing value; NAME=CODE for one column. Repeatable.")
    ] = None
    keep_values: Annotated[
        list[str] | None, _option(STEPS, "A real number that looks like such a code. Repeatable.", "--keep-value")
    ] = None
    keep_columns: Annotated[
        list[str] | None,
        _option(STEPS, "A column or pattern that is data, however it looks. Repeatable.", "--keep-column"),
    ] = None
    missing: Annotated[str | None, _option(STEPS, "raise (the default), drop incomplete rows, or impute.")] = None
    max_missing: Annotated[float | None, _option(STEPS, "Drop predictors that lack more than this share.")] = None
    rank: Annotated[str | None, _option(STEPS, "Keep one rank of a taxonomy: a letter such as s, or a depth.")] = None
    transform: Annotated[str | None, _option(STEPS, "log, log1p, log-cpm or clr. Controls are spared.")] = None
    most_variable: Annotated[int | None, _option(STEPS, "Keep this many predictors, by their variance.")] = None
    transpose: Annotated[bool, _option(FILE, "The variables are in rows.", "--transpose")] = False
    samples: Annotated[
        list[str] | None, _option(FILE, "A pattern for the sample columns of a transposed file. Repeatable.")
    ] = None
    response_file: Annotated[str | None, _option(FILE, "A second file with the response, joined by id.")] = None
    covariate_file: Annotated[str | None, _option(FILE, "A further file of controls, joined by id.")] = None
    region: Annotated[str | None, _option(FILE, "Of a PLINK or VCF file: a chromosome, or 7:1000-2000.")] = None
    id_column: Annotated[str | None, _option(FILE, "The column that names the rows.", "--id")] = None
    sheet: Annotated[str | None, _option(FILE, "A sheet, R object or AnnData layer, by name or number.")] = None
    encoding: Annotated[str | None, _option(FILE, "The text encoding, such as cp1252.")] = None
    delimiter: Annotated[str | None, _option(FILE, "One character, tab or space.")] = None
    decimal: Annotated[str | None, _option(FILE, "The decimal mark: point or comma.")] = None
    header: Annotated[int | None, _option(FILE, "The line that names the columns, from 1; 0 if none does.")] = None
    skip_lines: Annotated[
        list[str] | None, _option(FILE, "A line to leave out, or a range as 14-20 or 14-. Repeatable.", "--skip-line")
    ] = None
    keep_lines: Annotated[
        list[str] | None, _option(FILE, "A line or range that is data, however it looks. Repeatable.", "--keep-line")
    ] = None
    strip_flags: Annotated[bool, _option(FILE, "Read '51 b' or '51*' as 51.", "--strip-flags")] = False
    match_prefix: Annotated[
        bool, _option(SECOND, "Join an id to one in the other file that it starts with.", "--match-prefix")
    ] = False


@dataclass(frozen=True)
class SecondFile:
    """Passed to `load_dataset` as `response_options`, without the prefix."""

    response_transpose: Annotated[bool, _option(SECOND, "As --transpose.", "--response-transpose")] = False
    response_id_column: Annotated[str | None, _option(SECOND, "As --id.", "--response-id")] = None
    response_sheet: Annotated[str | None, _option(SECOND, "As --sheet.")] = None
    response_encoding: Annotated[str | None, _option(SECOND, "As --encoding.")] = None
    response_delimiter: Annotated[str | None, _option(SECOND, "As --delimiter.")] = None
    response_decimal: Annotated[str | None, _option(SECOND, "As --decimal.")] = None
    response_header: Annotated[int | None, _option(SECOND, "As --header.")] = None
    response_skip_lines: Annotated[list[str] | None, _option(SECOND, "As --skip-line.", "--response-skip-line")] = None
    response_keep_lines: Annotated[list[str] | None, _option(SECOND, "As --keep-line.", "--response-keep-line")] = None


@dataclass(frozen=True)
class Statistics:
    """With these, the file holds z-scores."""

    ld: Annotated[str | None, _option(STATISTICS, "A file of correlations. FILE then holds z-scores.")] = None
    ld_alleles: Annotated[
        str | None, _option(STATISTICS, "The alleles that --ld counts: a column of FILE, such as ALT, or a .bim file.")
    ] = None
    n: Annotated[int | None, _option(STATISTICS, "The number of samples, unless FILE has a column of it.", "--n")] = (
        None
    )
    in_sample: Annotated[
        bool | None, _option(STATISTICS, "Whether the correlations are those samples' own; by default, a panel's.")
    ] = None


@dataclass(frozen=True)
class Fitting:
    """Passed to `fit_dataset`."""

    family: Annotated[
        str | None,
        _option(MODEL, "gaussian (the default), binomial, poisson, negative-binomial, huber, quantile or cox."),
    ] = None
    quantile: Annotated[float | None, _option(MODEL, "For --family quantile, which one; 0.5 by default.")] = None
    event: Annotated[
        str | None, _option(MODEL, "The value of a binomial response, or of --status, that is the event.")
    ] = None
    method: Annotated[str | None, _option(METHOD, "debiased (the default) or zhu-bradic.")] = None
    assume_sparse: Annotated[
        bool | None, _option(METHOD, "Whether to lean on sparsity; by default, only where few rows are spare.")
    ] = None
    initial: Annotated[str | None, _option(METHOD, "scaled-lasso, cv-lasso, dantzig, scad or mcp.")] = None
    precision: Annotated[
        str | None, _option(METHOD, "nodewise, nodewise-halves, clime, clime-halves, minimum-variance or exact.")
    ] = None
    eta: Annotated[float | None, _option(METHOD, "The precision estimator's penalty or tolerance.")] = None
    mu: Annotated[float | None, _option(METHOD, "CLIME's bound on the rows.")] = None
    cutoff: Annotated[bool, _option(METHOD, "The paper's cut-off on its bias term; on by default.")] = True
    split: Annotated[str | None, _option(METHOD, "The halves: random (the default) or ordered.")] = None
    n_resamples: Annotated[int | None, _option(METHOD, "Bootstrap draws; 1999 by default.", "--resamples")] = None


@dataclass(frozen=True)
class Running:
    seed: Annotated[int | None, _option(RUNNING, "The random seed; 0 by default.", min=0)] = None
    jobs: Annotated[int | None, _option(RUNNING, "Threads; all cores by default.")] = None
    scheduler: Annotated[str | None, _option(RUNNING, "The address of a Dask scheduler.")] = None
    json: Annotated[bool, _option(RUNNING, "Print one JSON object.", "--json")] = False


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
