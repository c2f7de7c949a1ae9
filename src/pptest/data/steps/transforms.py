"""Logarithms and log-ratios of the predictors."""

from collections.abc import Callable, Sequence

import numpy as np

from pptest.arrays import Floats, Mask
from pptest.data.inputs.missing import locate
from pptest.errors import InputError
from pptest.messages import RowNamer

COMPOSITIONAL = ("log-cpm", "clr")
_FEWEST_COUNT_COLUMNS = 10
_LARGE_COUNT = 100


def _log_cpm(values: Floats) -> tuple[Floats, str]:
    """As in Law et al. (2014), without their weights."""
    shares = (values + 0.5) / (values.sum(axis=1, keepdims=True) + 1)
    return np.log2(1e6 * shares), "log2 counts per million, with 0.5 added to each count and 1 to each row's total"


def _clr(values: Floats) -> tuple[Floats, str]:
    added = values[values > 0].min() / 2 if (values == 0).any() else 0.0
    logs = np.log(values + added)
    zeros = f", after adding {added:g} (half the least positive value) to every value" if added else ""
    return logs - logs.mean(axis=1, keepdims=True), f"centred log-ratios{zeros}"


TRANSFORMS: dict[str, Callable[[Floats], tuple[Floats, str]]] = {
    "log": lambda values: (np.log(values), "their natural logarithms"),
    "log1p": lambda values: (np.log1p(values), "the natural logarithm of 1 plus each value"),
    "log-cpm": _log_cpm,
    "clr": _clr,
}


def transformed(kind: str, values: Floats, names: Sequence[str], name_row: RowNamer) -> tuple[Floats, str]:
    """The new values, and what they are."""

    def refuse(cells: Mask, need: str, advice: str) -> None:
        if cells.any():
            raise InputError(f"The {kind} transform needs {need}: see {locate(cells, names, name_row)}. {advice}")

    refuse(values < 0, "values that are not negative", "Drop such columns, or make them controls, which it spares.")
    if kind == "log":
        refuse(values == 0, "values above 0", "Use log1p or, if 0 means missing, --na 0.")
    if kind in COMPOSITIONAL:
        if len(names) < 2:
            raise InputError(f"The {kind} transform needs at least two columns.")
        refuse((values == 0) & (values == 0).all(axis=1, keepdims=True), "a total above 0", "Leave out such rows.")
    return TRANSFORMS[kind](values)


def looks_like_counts(values: Floats) -> bool:
    """Whether most columns hold whole numbers with a long upper tail, unlike genotypes, scores or ages."""
    if values.shape[1] < _FEWEST_COUNT_COLUMNS or not np.any(values[:100] >= _LARGE_COUNT):
        return False
    sample = np.nan_to_num(values[:1000, :: max(values.shape[1] // 1000, 1)])
    whole = ((sample >= 0) & (sample == np.round(sample))).all(axis=0)
    skewed = sample.max(axis=0) > 2 * np.median(sample, axis=0) + 2
    return bool(whole.mean() > 0.8 and skewed.mean() > 0.5)
