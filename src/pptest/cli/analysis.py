"""From the shared arguments to a fit, and from results to standard output."""

import csv
import json
import sys
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, cast

from pptest.cli.options import FROM_COLUMNS, SECOND, STATISTICS
from pptest.errors import InputError, PPTestWarning
from pptest.messages import quote
from pptest.results.layout import Described, Passage, as_text, strict_json
from pptest.writing import replacing, require_suffix, require_writable

if TYPE_CHECKING:
    import pandas as pd

    from pptest.data import Dataset, Design
    from pptest.fits.regression import Fit
    from pptest.inference.estimates import Estimates
    from pptest.results.test_result import TestResult

Ready = TypeVar("Ready")

_INPUT_FILES = ("response_file", "covariate_file", "groups", "ld", "ld_alleles", "kinship")
# The options that summary statistics take: for reading them, and for fitting them.
_READING_STATISTICS = {"response", "id_column", "sheet", "encoding", "delimiter", "decimal", "header", "skip_lines"}
_READING_STATISTICS |= {"keep_lines", "missing", "n", "ld_alleles"}
_FITTING_STATISTICS = {"in_sample", "missing", "assume_sparse", "n_resamples"}


@dataclass(frozen=True)
class Analysis:
    """One run of a command. `given` has the options for the data and the fit, and `raised` the warnings so far."""

    file: str
    given: dict[str, Any]
    raised: Sequence[warnings.WarningMessage]
    seed: int | None = None
    jobs: int | None = None
    json: bool = False

    def check_output(self, path: Path | None, *other_inputs: str | None) -> None:
        """Refuse, before any work, a path that cannot be written or that would destroy an input."""
        inputs = self.file, *map(self.given.get, _INPUT_FILES), *other_inputs
        if path is not None:
            require_writable(path, filter(None, inputs))

    def check_table_output(self, path: Path | None, *other_inputs: str | None) -> None:
        from pptest.report.export import TABLE_FORMATS

        self.check_output(path, *other_inputs)
        require_suffix(path or "", TABLE_FORMATS, "A table")

    def check_table(self, alpha: float, adjust: str, output: Path | None, *other_inputs: str | None) -> None:
        from pptest.checks import require_choice
        from pptest.inference.adjusting import ADJUSTMENTS

        check_level(alpha)
        require_choice("adjustment", adjust, ADJUSTMENTS)
        self.check_table_output(output, *other_inputs)

    def check_plot(self, plot: Path | None, output: Path | None, *other_inputs: str | None) -> None:
        from pptest.plots.images import IMAGE_FORMATS

        self.check_output(plot, *other_inputs)
        require_suffix(plot or "", IMAGE_FORMATS, "A plot")
        if plot is not None and output is not None and plot.resolve() == output.resolve():
            raise InputError("-o and --plot name the same file.")

    def fit(self, nulls: Sequence[str] = (), quantities: Sequence[str] = (), *, own_seed: bool = False) -> "Fit":
        """With `own_seed`, the command has a use for --seed even when the fit is a saved one."""
        if self.is_saved:
            return self._saved(own_seed)
        if self.given.keys() & STATISTICS.keys():
            return self._from_statistics()
        dataset, fitting = self._dataset()
        if not dataset.responses and fitting.get("family") != "multinomial":
            _check_names(dataset.design, nulls, quantities)
        return self._fitted(dataset, fitting)

    def fit_after(
        self, prepare: "Callable[[Design, pd.DataFrame], Ready]", aside: dict[str, str] | None = None
    ) -> "tuple[Fit, Ready]":
        """A fit, and what `prepare` makes of its design and of the file's columns `aside`.

        That comes first, so that a mistyped name does not wait for the fit.
        """
        import pandas as pd

        if self.given.keys() & STATISTICS.keys():
            raise InputError("Effects, curves and predictions need rows, and not summary statistics.")
        if self.is_saved:
            fitted = self._saved(own_seed=False)
            return fitted, prepare(fitted.design, pd.DataFrame())
        dataset, fitting = self._dataset(aside)
        ready = prepare(dataset.design, dataset.aside)
        return self._fitted(dataset, fitting), ready

    @property
    def is_saved(self) -> bool:
        from pptest.storage.archive import is_archive

        return is_archive(self.file)

    def _fitted(self, dataset: "Dataset", fitting: dict[str, Any]) -> "Fit":
        from pptest.api import fit_dataset

        fitting |= {"rng": self.seed or 0, "n_jobs": self.jobs, "progress": True}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", PPTestWarning)  # They are kept in the fit, and shown with it.
            return fit_dataset(dataset, **fitting)

    def _saved(self, own_seed: bool) -> "Fit":
        from pptest.api import load

        settled = list(self.given)
        if self.seed is not None and not own_seed:
            settled.append("seed")
        if settled:
            raise InputError(
                f"{self.file} is a saved fit, so these were settled when it was made: {', '.join(settled)}. "
                "Leave them out, or give the data file."
            )
        return replace(load(self.file), n_jobs=self.jobs)

    def _dataset(self, aside: dict[str, str] | None = None) -> tuple["Dataset", dict[str, Any]]:
        """The data, and the options for fitting them."""
        import numpy as np

        from pptest.api import split_options
        from pptest.data.files.loading import load_dataset

        options = dict(self.given)
        if "response" not in options and "formula" not in options and self.file != "-" and not Path(self.file).exists():
            raise InputError(f"There is no file {self.file}.")
        if options.get("formula", "").lstrip().startswith("Surv("):
            options.setdefault("family", "cox")
        is_independent = options.pop("independent", False)
        if is_independent and (
            stated := [name for name in ("clusters", "time", "units", "kinship") if name in options]
        ):
            raise InputError(f"--independent contradicts --{stated[0]}.")
        if "status" in options and options.setdefault("family", "cox") != "cox":
            raise InputError(f"--status is for --family cox, not {options['family']}.")
        second = [name for name in SECOND if name in options and name.startswith("response_")]
        options["response_options"] = {name.removeprefix("response_"): options.pop(name) for name in second}
        options["levels"] = _stated_levels(options.get("levels", []))
        if options.get("kinship") == FROM_COLUMNS:
            options["kinship"] = True
        reading, fitting = split_options(options)
        dataset = load_dataset(self.file, aside=aside, **reading)
        if is_independent:
            dataset = replace(dataset, design=replace(dataset.design, clusters=np.arange(dataset.design.n)))
        return dataset, fitting

    def _from_statistics(self) -> "Fit":
        from pptest.api import fit_sumstats
        from pptest.data.files.sumstats import read_statistics

        if "ld" not in self.given:
            raise InputError("Summary statistics need their correlations, as --ld FILE.")
        reading = {name: value for name, value in self.given.items() if name in _READING_STATISTICS}
        fitting = {name: value for name, value in self.given.items() if name in _FITTING_STATISTICS}
        if others := [name for name in self.given if name not in {"ld", *reading, *fitting}]:
            raise InputError(f"These options need rows, and not summary statistics: {', '.join(others)}.")
        if "response" in reading:
            reading["response"], *others = reading["response"]
            if others:
                raise InputError("Summary statistics take one column of z-scores as --response.")
        z, correlation, n, notes = read_statistics(self.file, self.given["ld"], **reading)
        fitted = fit_sumstats(z, correlation, n=n, rng=self.seed or 0, **fitting)
        return cast("Fit", replace(fitted, model=replace(fitted.model, notes=(*notes, *fitted.notes))))

    def show(self, fit: "Fit", shown: Sequence[Described], **entries: Any) -> None:
        """Print the fit and `shown` as text, or the fit and `entries` as JSON."""
        said = (str(entry.message) for entry in self.raised if issubclass(entry.category, PPTestWarning))
        later = tuple(text for text in dict.fromkeys(said) if text not in fit.warnings)
        if not self.json:
            about_fit = fit.heading()
            print(as_text(replace(about_fit, warnings=(*about_fit.warnings, *later)), *shown))
            return
        about = {name: getattr(fit, name) for name in ("n", "p", "family", "method", "warnings", "notes", "names")}
        about |= {"warnings": (*fit.warnings, *later), "preparation": fit.preparation}
        json.dump(strict_json(about | entries), sys.stdout, allow_nan=False)
        print()


def check_level(alpha: float, statistic: str | None = None) -> None:
    from pptest.checks import require_choice, require_probability
    from pptest.inference.evidence import STATISTICS

    require_probability("--alpha", alpha)
    require_choice("statistic", statistic or "max", STATISTICS)


def write_output(table: "pd.DataFrame", output: Path | None) -> None:
    from pptest.report.export import write_table

    if output is not None:
        write_table(table, output)


def write_rows(
    rows: "pd.DataFrame", of: "Fit | Estimates", printed: Callable[[], Passage], output: Path | None
) -> None:
    from pptest.report.export import as_written

    if output is not None:
        write_output(as_written(rows, of, printed, output), output)


def write_plot(draw: Callable[[Any], Any], height: float, path: Path) -> None:
    from pptest.plots.images import rendered

    image = rendered(draw, 1, height, path.suffix.lower() or ".png")
    with replacing(path) as handle:
        handle.write(image)


def tests_of(asked: "Fit | Estimates", nulls: list[str], familywise: bool, **options: Any) -> "list[TestResult]":
    return asked.test_many(nulls, **options) if familywise else [asked.test(null, **options) for null in nulls]


def _stated_levels(texts: list[str]) -> dict[str, list[str]]:
    """From `NAME=A,B,C`. A level with a comma goes in double quotes."""
    levels = {}
    for text in texts:
        name, _, listed = text.partition("=")
        if not listed.strip() or "\n" in listed or "\r" in listed:
            raise InputError(f"--levels takes a column and its levels, as 'dose=low,mid,high', not {quote(text)}.")
        if name.strip() in levels:
            raise InputError(f"--levels is given twice for {quote(name)}. List all its levels at once.")
        levels[name.strip()] = next(csv.reader([listed], skipinitialspace=True))
    return levels


def _check_names(design: "Design", nulls: Sequence[str], quantities: Sequence[str]) -> None:
    """A mistyped hypothesis should not wait for the fit."""
    from pptest.fitting.columns import ColumnMap
    from pptest.nulls import as_null, parse_quantity
    from pptest.questions.coefficients import whole_fit_quantity

    columns = ColumnMap(design).columns
    for null in nulls:
        as_null(null, columns)
    for quantity in quantities:
        if not whole_fit_quantity(quantity, columns):
            parse_quantity(quantity, columns)
