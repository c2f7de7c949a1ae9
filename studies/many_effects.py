"""Many small effects: the tests of sparsity, the share explained, and lower bounds on real responses."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import pptest as pp
from pptest.arrays import Floats
from studies.cells import Cell, Draw, pvalues, rate
from studies.designs import REAL_DESIGNS, real_design, toeplitz
from studies.page import table
from studies.panels import CASES as PANELS
from studies.planted import Planting
from studies.stress import Case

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


Noise = Callable[[np.random.Generator, Floats], Floats]


def _normal(rng: np.random.Generator, X: Floats) -> Floats:
    return rng.standard_normal(len(X))


def _by_length(rng: np.random.Generator, X: Floats) -> Floats:
    return np.sqrt((X**2).mean(axis=1) / (X**2).mean()) * _normal(rng, X)


def _on_the_dummy(rng: np.random.Generator, X: Floats) -> Floats:
    return (1 + 9 * X[:, 0]) / np.sqrt(1 + 99 * X[:, 0].mean()) * _normal(rng, X)


def _lognormal(rng: np.random.Generator, X: Floats) -> Floats:
    return rng.lognormal(size=len(X)) / np.sqrt(np.e * (np.e - 1))


def _zero_inflated(rng: np.random.Generator, X: Floats) -> Floats:
    return rng.lognormal(size=len(X)) * (rng.random(len(X)) < 0.3) / 1.4


def _all_equal(rng: np.random.Generator, X: Floats) -> Draw:
    beta = np.full(X.shape[1], 1 / X.sum(axis=1).std())
    return Draw(beta, X @ beta + _normal(rng, X))


def _three_effects(noise: Noise, rng: np.random.Generator, X: Floats) -> Draw:
    """They explain 0.3 of the variance, beside noise of variance 1."""
    beta = Planting(1.0, 3)(rng, X).beta
    beta *= np.sqrt(0.3 / 0.7) / (X @ beta).std()
    return Draw(beta, X @ beta + noise(rng, X))


def _two_outcomes(rng: np.random.Generator, X: Floats) -> Draw:
    beta = np.abs(Planting(0.28, 3)(rng, X).beta)
    return Draw(beta, 1.0 * (rng.random(len(X)) < 0.08 + X @ beta))


def _uneven_rows(p: int, rng: np.random.Generator) -> Floats:
    return rng.standard_normal((120, p)) * rng.lognormal(0, 0.4, (120, 1))


def _rare(n: int, p: int, share: float, rng: np.random.Generator) -> Floats:
    return 1.0 * (rng.random((n, p)) < share)


def _with_a_dummy(rng: np.random.Generator) -> Floats:
    return np.column_stack([np.arange(300) < 4, rng.standard_normal((300, 9))])


_PANEL = replace(PANELS["15 columns"], p=105)
HARD_SHARES = {
    case.name: case
    for case in (
        Case("200 × 400, ρ = 0.8; all effects equal", partial(toeplitz, p=400, rho=0.8), _all_equal),
        Case("a panel of 150 × 105, whose rows are nearly alike", _PANEL.design, _PANEL.draw, _PANEL.options),
        *(
            Case(
                f"120 × {p}; noise that grows with a row's length",
                partial(_uneven_rows, p),
                partial(_three_effects, _by_length),
            )
            for p in (90, 200)
        ),
        Case("300 × 10; a dummy of four very noisy rows", _with_a_dummy, partial(_three_effects, _on_the_dummy)),
        Case(
            "100 × 300, rare columns; lognormal noise",
            partial(_rare, 100, 300, 0.06),
            partial(_three_effects, _lognormal),
        ),
        Case(
            "400 × 40, rare columns; zero-inflated noise",
            partial(_rare, 400, 40, 0.05),
            partial(_three_effects, _zero_inflated),
        ),
        Case("150 × 200, rare columns; a response of 0 or 1", partial(_rare, 150, 200, 0.1), _two_outcomes),
    )
}


def _share_of_these_rows(fit: pp.Fit, beta: Floats) -> dict[str, float]:
    mean, (low, high) = fit.model.column_map.original() @ beta, fit.interval("explained")
    share = mean.var() / (mean.var() + (fit.y - mean).var())
    return {"covers": low <= share <= high, "share": share, "low": low, "high": high}


def hard_cells() -> list[Cell]:
    return [
        Cell(name, case.design, case.draw, _share_of_these_rows, {**case.options, "targets": []}, RUNS)
        for name, case in HARD_SHARES.items()
    ]


def hard_table(runs: Mapping[str, pd.DataFrame]) -> str:
    rows = ([name, *map(float, runs[name][["covers", "share", "low", "high"]].mean())] for name in HARD_SHARES)
    found = table(["`explained`", "coverage", "mean share", "mean lower end", "mean upper end"], rows)
    return f"Where something else could pass for signal, over {RUNS} runs:\n\n{found}"


def _measure(nulls: tuple[str, ...], fit: pp.Fit, beta: Floats) -> dict[str, float]:
    signal, (low, high) = (fit.model.column_map.original() @ beta).var(), fit.interval("explained")
    return {"covers": low <= signal / (signal + 1) <= high, "width": high - low} | pvalues(fit, nulls)


def cells(data: Path | None, _: int) -> list[Cell]:
    if data is None:
        raise SystemExit("This study needs --data, a folder with the real designs.")
    return (
        hard_cells()
        + [
            Cell(name, toeplitz, planting, partial(_measure, ("sparsity <= 0", "sparsity <= 3")), runs=RUNS)
            for name, planting in ON_THE_PAPERS.items()
        ]
        + [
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
    )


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
        "hard shares": hard_table(runs),
        "real responses": table(
            ["", "effects, at least", "share explained", "located sets", "single discoveries"], responses
        ),
    }
