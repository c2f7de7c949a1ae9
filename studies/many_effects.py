"""Many small effects: the tests of sparsity, the share explained, and lower bounds on real responses."""

import warnings
from collections.abc import Mapping
from functools import partial
from pathlib import Path

import pandas as pd

import pptest as pp
from pptest.arrays import Floats
from studies.cells import Cell, pvalues, rate
from studies.designs import REAL_DESIGNS, real_design, toeplitz
from studies.page import table
from studies.planted import Planting

RUNS = 300
ON_THE_PAPERS = {
    "100 of 0.1": Planting(0.1, 100),
    "500 of 0.07": Planting(0.07, 500),
    "40 of 0.2": Planting(0.2, 40),
    "100 of 0.2": Planting(0.2, 100),
    "4 of 0.5": Planting(0.5),
}
ON_REAL = {"none": Planting(0.0), "3 of 0.4": Planting(0.4, 3), "150 of 0.08": Planting(0.08, 150)}
TRUE_NULLS = {"none": ("sparsity <= 0",), "3 of 0.4": ("sparsity <= 3",), "150 of 0.08": ()}
REAL_RESPONSES = ("riboflavin", "eyedata", "gasoline", "wheat")


def _measure(nulls: tuple[str, ...], fit: pp.Fit, beta: Floats) -> dict[str, float]:
    signal, (low, high) = (fit.model.column_map.original() @ beta).var(), fit.interval("explained")
    return {"covers": low <= signal / (signal + 1) <= high, "width": high - low} | pvalues(fit, nulls)


def cells(data: Path | None, _: int) -> list[Cell]:
    if data is None:
        raise SystemExit("This study needs --data, a folder with the real designs.")
    return [
        Cell(name, toeplitz, planting, partial(_measure, ("sparsity <= 0", "sparsity <= 3")), runs=RUNS)
        for name, planting in ON_THE_PAPERS.items()
    ] + [
        Cell(
            f"{name} {label}",
            lambda _, name=name: real_design(data, name),
            planting,
            partial(_measure, TRUE_NULLS[label]),
            runs=RUNS,
            about=data,
        )
        for label, planting in ON_REAL.items()
        for name in REAL_DESIGNS
    ]


def _real_row(data: Path, name: str) -> list[object]:
    frame = pd.read_csv(data / f"{name}.csv.gz")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pp.PPTestWarning)
        found = pp.fit(frame.iloc[:, REAL_DESIGNS[name] :], frame.iloc[:, 0]).summary()
    explained = f"{found.explained.low:.2f} to {found.explained.high:.2f}"
    return [name, found.fewest_effects, explained, len(found.signals), len(found.discoveries)]


def blocks(cells: list[Cell], runs: Mapping[str, pd.DataFrame], _: Path) -> dict[str, str]:
    def covers(frame: pd.DataFrame) -> str:
        return f"{frame['covers'].mean():.3f} / {frame['width'].mean():.2f}"

    def across(label: str) -> list[pd.DataFrame]:
        return [runs[f"{name} {label}"] for name in REAL_DESIGNS]

    papers = [
        [name, rate(runs[name]["sparsity <= 0"]), rate(runs[name]["sparsity <= 3"]), covers(runs[name])]
        for name in ON_THE_PAPERS
    ]
    real = [
        ["size of `sparsity <= 0`", *(rate(frame["sparsity <= 0"]) for frame in across("none"))],
        ["size of `sparsity <= 3`, 3 of 0.4", *(rate(frame["sparsity <= 3"]) for frame in across("3 of 0.4"))],
        *([f"`explained`, {label}", *map(covers, across(label))] for label in ON_REAL),
    ]
    responses = map(partial(_real_row, cells[-1].about), REAL_RESPONSES)
    return {
        "many effects": table(
            ["effects", "rejects `sparsity <= 0`", "`sparsity <= 3`", "`explained`: coverage / width"], papers
        ),
        "many effects real": table(["", *REAL_DESIGNS], real),
        "real responses": table(
            ["", "effects, at least", "share explained", "located sets", "single discoveries"], responses
        ),
    }
