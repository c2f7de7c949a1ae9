"""Many small effects: the tests of sparsity, the share explained, and lower bounds on real responses."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import pptest as pp
from pptest.arrays import Floats
from studies.cells import AnyCell, Cell, Draw, Example, Row, columns_of, pvalues, rate
from studies.combinations import HARD_PANEL
from studies.designs import REAL_DESIGNS, rare_columns, real_design, toeplitz
from studies.page import table, table_of
from studies.planted import Planting
from studies.stress import Case

RUNS, OTHER_RUNS, RUNS_A_DESIGN = 300, 100, 50
ON_THE_PAPERS = {
    "100 of 0.1": Planting(0.1, 100),
    "500 of 0.07": Planting(0.07, 500),
    "4 of 0.5": Planting(0.5),
}
ON_REAL = {"none": Planting(0.0), "3 of 0.4": Planting(0.4, 3), "150 of 0.08": Planting(0.08, 150)}
NULLS = ("sparsity <= 0", "sparsity <= 3")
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


def _grows_with_the_mean(rng: np.random.Generator, X: Floats) -> Draw:
    beta = np.bincount(rng.choice(40, 8, replace=False), minlength=X.shape[1]).astype(float)
    return Draw(beta, (0.2 + X @ beta) * rng.lognormal(-0.125, 0.5, len(X)))


def _effects_multiply(rng: np.random.Generator, X: Floats) -> Draw:
    """The truth is the linear fit of the mean, so with more columns than rows it is all of the mean."""
    mean = np.exp(0.7 * X[:, rng.choice(40, 8, replace=False)].sum(axis=1))
    beta = np.linalg.lstsq(X - X.mean(axis=0), mean - mean.mean())[0]
    return Draw(beta, mean * rng.lognormal(-0.08, 0.4, len(X)))


def _mutations(n: int, p: int, rng: np.random.Generator) -> Floats:
    """From common columns down to those of one row. Some rows carry far more than others."""
    return 1.0 * (rng.random((n, p)) < np.minimum(rng.gamma(2, 0.5, (n, 1)) * np.geomspace(0.4, 1 / n, p), 0.9))


def _uneven_rows(p: int, rng: np.random.Generator) -> Floats:
    return rng.standard_normal((120, p)) * rng.lognormal(0, 0.4, (120, 1))


def _with_a_dummy(rng: np.random.Generator) -> Floats:
    return np.column_stack([np.arange(300) < 4, rng.standard_normal((300, 9))])


_PANEL = replace(HARD_PANEL, p=105)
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
            partial(rare_columns, 100, 300, 0.06),
            partial(_three_effects, _lognormal),
        ),
        Case(
            "400 × 40, rare columns; zero-inflated noise",
            partial(rare_columns, 400, 40, 0.05),
            partial(_three_effects, _zero_inflated),
        ),
        Case("150 × 200, rare columns; a response of 0 or 1", partial(rare_columns, 150, 200, 0.1), _two_outcomes),
        *(
            Case(f"{n} × {p}, columns down to one row; {name}", partial(_mutations, n, p), draw)
            for n, p in ((300, 120), (150, 200))
            for name, draw in (
                ("noise grows with the mean", _grows_with_the_mean),
                ("effects multiply", _effects_multiply),
            )
        ),
    )
}


def _share_of_these_rows(fit: pp.Fit, beta: Floats) -> dict[str, float]:
    mean, (low, high) = columns_of(fit) @ beta, fit.interval("explained")
    share = mean.var() / (mean.var() + (fit.y - mean).var())
    return {"covers": low <= share <= high, "share": share, "low": low, "high": high}


def _measure(fit: pp.Fit, beta: Floats) -> dict[str, float]:
    signal, (low, high) = (columns_of(fit) @ beta).var(), fit.interval("explained")
    return {"covers": low <= signal / (signal + 1) <= high, "width": high - low} | pvalues(fit, NULLS)


def _real_responses(data: Path) -> Iterator[Row]:
    for name in REAL_RESPONSES:
        frame = pd.read_csv(data / f"{name}.csv.gz")
        found = pp.fit(frame.iloc[:, REAL_DESIGNS[name] :], frame.iloc[:, 0], n_jobs=1).summary()
        yield {
            "": name,
            "effects, at least": found.fewest_effects,
            "share explained": f"{found.explained.low:.2f} to {found.explained.high:.2f}",
            "located sets": len(found.signals),
            "single discoveries": len(found.discoveries),
        }


def cells(data: Path, _: int) -> list[AnyCell]:
    hard = [
        Cell(name, case.design, case.draw, _share_of_these_rows, {**case.options, "targets": []}, RUNS)
        for name, case in HARD_SHARES.items()
    ]
    papers = [Cell(name, toeplitz, planting, _measure, runs=OTHER_RUNS) for name, planting in ON_THE_PAPERS.items()]
    real = [
        Cell(f"{name} {label}", lambda _, name=name: real_design(data, name), planting, _measure, runs=RUNS_A_DESIGN)
        for label, planting in ON_REAL.items()
        for name in REAL_DESIGNS
    ]
    return [*hard, *papers, *real, Example("real responses", partial(_real_responses, data))]


def blocks(_: list[AnyCell], runs: Mapping[str, pd.DataFrame], __: Path) -> dict[str, str]:
    frames = {f"the paper's design; {name}": runs[name] for name in ON_THE_PAPERS}
    frames |= {
        f"real designs; {label}": pd.concat(runs[f"{name} {label}"] for name in REAL_DESIGNS) for label in ON_REAL
    }
    rows = [
        [name, *(rate(frame[null]) for null in NULLS), f"{frame['covers'].mean():.3f} / {frame['width'].mean():.2f}"]
        for name, frame in frames.items()
    ]
    hard = [[name, *map(float, runs[name][["covers", "share", "low", "high"]].mean())] for name in HARD_SHARES]
    return {
        "many effects": table(
            ["effects", "rejects `sparsity <= 0`", "`sparsity <= 3`", "`explained`: coverage / width"], rows
        ),
        "hard shares": table(["`explained`", "coverage", "mean share", "mean lower end", "mean upper end"], hard),
        "real responses": table_of(runs["real responses"]),
    }
