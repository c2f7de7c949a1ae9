"""A quick fit, for questions that need no test of each single column."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from pptest.cli.analysis import Analysis, _check_names, _given
from pptest.cli.parsing import stated_levels
from pptest.errors import PPTestWarning

if TYPE_CHECKING:
    from pptest.data import Dataset
    from pptest.fitted import Fit


def with_one_target(dataset: "Dataset", quantities: Sequence[str]) -> "Dataset":
    """Each target costs a nodewise Lasso. A column that is named `explained` still needs its own."""
    design = dataset.design
    if design.targets is not None or {quantity.strip() for quantity in quantities} & {*design.names, *design.groups}:
        return dataset
    return replace(dataset, design=replace(design, targets=design.kept[:1]))


def whole_fit(analysis: Analysis, quantities: Sequence[str] = ()) -> "Fit":
    """`analysis.fit`, with the first column that varies as the only target, unless the user named some."""
    from pptest.api import fit_dataset
    from pptest.data import load_dataset
    from pptest.storage.archive import is_archive

    if is_archive(analysis.file):
        return analysis.fit()
    second = {name.removeprefix("response_"): value for name, value in _given(analysis.second_file).items()}
    reading: dict[str, Any] = {"levels": stated_levels(analysis.reading.levels or []), "response_options": second}
    dataset, running = load_dataset(analysis.file, **_given(analysis.reading) | reading), analysis.running
    _check_names(dataset.design, (), quantities)
    options: dict[str, Any] = _given(analysis.fitting) | {
        "rng": running.seed or 0,
        "n_jobs": running.jobs,
        "progress": True,
    }
    with warnings.catch_warnings(action="ignore", category=PPTestWarning):
        return fit_dataset(with_one_target(dataset, quantities), **options)
