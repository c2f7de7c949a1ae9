"""From the shared arguments to a fit, and from results to standard output."""

import json
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pptest.cli.options import Fitting, Reading, Running, SecondFile, Statistics
from pptest.cli.parsing import stated_levels
from pptest.errors import InputError, PPTestWarning
from pptest.results.passage import Described
from pptest.results.text import as_text
from pptest.writing import require_writable

if TYPE_CHECKING:
    from pptest.data import Dataset, Design
    from pptest.fitted import Fit

CONNECTION_SECONDS = 10
WITH_STATISTICS = {"response", "id_column", "sheet", "encoding", "delimiter", "decimal", "header", "skip_lines"}
WITH_STATISTICS |= {"keep_lines", "missing", "assume_sparse", "n_resamples"}


def _given(options: Reading | SecondFile | Statistics | Fitting) -> dict[str, Any]:
    values = {entry.name: (getattr(options, entry.name), entry.default) for entry in fields(options)}
    return {name: value for name, (value, default) in values.items() if value is not default and value != []}


@contextmanager
def cluster(address: str | None) -> Iterator[None]:
    if address is None:
        yield
        return
    from joblib import parallel_config

    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask. Install pptest with its `dask` extra.") from None
    try:
        client = Client(address, timeout=CONNECTION_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach the Dask scheduler at {address}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=CONNECTION_SECONDS)
        except TimeoutError:
            raise InputError(f"The Dask scheduler at {address} has no workers.") from None
        with parallel_config("dask"):
            yield


@contextmanager
def own_warnings() -> Iterator[list[warnings.WarningMessage]]:
    """Gather pptest's warnings, to be shown with the results. Others go to standard error as usual."""
    raised: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as raised:
            warnings.simplefilter("always", PPTestWarning)
            yield raised
    finally:
        for entry in raised:
            if not issubclass(entry.category, PPTestWarning):
                warnings.showwarning(entry.message, entry.category, entry.filename, entry.lineno)


def _check_names(design: "Design", nulls: Sequence[str], quantities: Sequence[str]) -> None:
    """A mistyped hypothesis should not wait for the fit."""
    from pptest.methods.column_map import ColumnMap
    from pptest.nulls import as_null, parse_quantity
    from pptest.procedures.intervals.inversion import is_signal

    columns = ColumnMap(design).columns
    for null in nulls:
        as_null(null, columns)
    for quantity in quantities:
        if not is_signal(quantity, columns):
            parse_quantity(quantity, columns)


def _without_targets(dataset: "Dataset", nulls: Sequence[str], quantities: Sequence[str]) -> "Dataset":
    """Each target costs a nodewise Lasso. A column that is named `explained` still needs its own."""
    from pptest.methods.column_map import ColumnMap
    from pptest.nulls import as_null
    from pptest.procedures.tests.binding import is_global

    design, columns = dataset.design, ColumnMap(dataset.design).columns
    if design.endogenous is not None:
        return dataset
    if design.targets is not None or {quantity.strip() for quantity in quantities} & {*design.names, *design.groups}:
        return dataset
    if len(columns.counted) <= 1 or not all(is_global(as_null(null, columns), columns) for null in nulls):
        return dataset
    return replace(dataset, design=replace(design, targets=design.kept[:0]))


@dataclass(frozen=True)
class Analysis:
    file: str
    reading: Reading
    second_file: SecondFile
    statistics: Statistics
    fitting: Fitting
    running: Running
    raised: Sequence[warnings.WarningMessage] = ()

    def check_output(self, path: Path | None, *other_inputs: str | None) -> None:
        """Refuse, before any work, a path that cannot be written or that would destroy an input."""
        inputs = self.file, self.reading.response_file, self.reading.covariate_file, self.reading.groups
        if path is not None:
            require_writable(
                path, filter(None, (*inputs, self.statistics.ld, self.statistics.ld_alleles, *other_inputs))
            )

    def fit(
        self, nulls: Sequence[str] = (), quantities: Sequence[str] = (), *, own_seed: bool = False, whole: bool = False
    ) -> "Fit":
        """With `own_seed`, the command has a use for --seed even when the fit is a saved one.

        With `whole`, it needs no test of each single column, unless one of the `nulls` does.
        """
        from pptest.api import fit_dataset, load, survival_options
        from pptest.data.files.loading import load_dataset
        from pptest.storage.archive import is_archive

        reading, fitting, running = _given(self.reading), _given(self.fitting), self.running
        second = _given(self.second_file)
        if is_archive(self.file):
            if fixed := [
                *reading,
                *second,
                *_given(self.statistics),
                *fitting,
                *(["seed"] if running.seed is not None and not own_seed else []),
            ]:
                raise InputError(
                    f"{self.file} is a saved fit, so these were settled when it was made: {', '.join(fixed)}. "
                    "Leave them out, or give the data file."
                )
            return replace(load(self.file), n_jobs=running.jobs)
        if _given(self.statistics):
            return self._from_statistics(reading | second, fitting)
        if "status" in reading and fitting.setdefault("family", "cox") != "cox":
            raise InputError(f"--status is for --family cox, not {fitting['family']}.")
        reading |= survival_options(fitting.get("family"), fitting)
        reading["levels"] = stated_levels(self.reading.levels or [])
        reading["response_options"] = {name.removeprefix("response_"): value for name, value in second.items()}
        dataset = load_dataset(self.file, **reading)
        _check_names(dataset.design, nulls, quantities)
        fitting |= {"rng": running.seed or 0, "n_jobs": running.jobs, "progress": True}
        whole &= not nulls or fitting.get("method") != "zhu-bradic"
        chosen = _without_targets(dataset, nulls, quantities) if whole else dataset
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", PPTestWarning)  # They are kept in the fit, and shown with it.
            fitted = fit_dataset(chosen, **fitting)
            # A classical fit solves no Lasso, so a test may as well have its single columns.
            again = nulls and chosen is not dataset and not fitted.model.assumes_sparsity
            return fit_dataset(dataset, **fitting) if again else fitted

    def _from_statistics(self, reading: dict[str, Any], fitting: dict[str, Any]) -> "Fit":
        from pptest.api import fit_sumstats
        from pptest.data.files.sumstats import read_statistics

        given = self.statistics
        if given.ld is None:
            raise InputError("Summary statistics need their correlations, as --ld FILE.")
        if others := [name for name in (*reading, *fitting) if name not in WITH_STATISTICS]:
            raise InputError(f"These options need rows, and not summary statistics: {', '.join(others)}.")
        z, correlation, n, notes = read_statistics(
            self.file, given.ld, n=given.n, ld_alleles=given.ld_alleles, **reading
        )
        fitting |= {"in_sample": given.in_sample, "missing": self.reading.missing or "raise"}
        fitted = fit_sumstats(z, correlation, n=n, rng=self.running.seed or 0, **fitting)
        return replace(fitted, model=replace(fitted.model, notes=(*notes, *fitted.notes)))

    def show(self, fit: "Fit", shown: Sequence[Described], **entries: Any) -> None:
        """Print the fit and `shown` as text, or the fit and `entries` as JSON."""
        from pptest.results.printable import strict_json

        said = (str(entry.message) for entry in self.raised if issubclass(entry.category, PPTestWarning))
        later = tuple(text for text in dict.fromkeys(said) if text not in fit.warnings)
        if not self.running.json:
            about_fit = fit.heading()
            print(as_text(replace(about_fit, warnings=(*about_fit.warnings, *later)), *shown))
            return
        about = {name: getattr(fit, name) for name in ("n", "p", "family", "method", "warnings", "notes", "names")}
        about |= {"warnings": (*fit.warnings, *later), "preparation": fit.preparation}
        json.dump(strict_json(about | entries), sys.stdout, allow_nan=False)
        print()
