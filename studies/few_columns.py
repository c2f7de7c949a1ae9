"""Nulls on a few columns where all constraints bind; and a dose response beside the textbook tests."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize

import pptest as pp
from pptest.arrays import Floats, Indices
from studies.binding import BINDING
from studies.cells import Cell, Draw, pvalues, rate
from studies.confounding import CASES
from studies.designs import clustered, padded, real_design, toeplitz
from studies.page import table
from studies.responses import fixed, logistic, normal

RUNS, FEW = 300, np.arange(5)
# A size over this is measured again, with a design for each run.
SUSPECT, RERUNS = 0.07, 1000
LEVELS, ROWS_A_LEVEL, DRAWS = 6, 40, 2000
# The mean at each dose, in standard deviations of the noise. The first two are increasing.
DOSE_RESPONSES = {
    "flat": (0, 0, 0, 0, 0, 0),
    "a plateau": (0, 0.5, 1, 1, 1, 1),
    "a fall at the top": (0, 0.4, 0.8, 1.2, 1.6, 1),
    "a slow fall after a rise": (0, 0.8, 0.65, 0.5, 0.35, 0.2),
    "a slow fall throughout": (0, -0.1, -0.2, -0.3, -0.4, -0.5),
    "flat, then a fall": (0, 0, 0, 0, 0, -0.5),
}


def _alike_first(data: Path, name: str, rng: np.random.Generator) -> Floats:
    """A random column comes first, and then the others by their correlation with it."""
    X = real_design(data, name)
    return X[:, np.argsort(-np.abs(X[:, rng.integers(X.shape[1])] @ X), kind="stable")]


def _two_inside(rng: np.random.Generator, X: Floats) -> Draw:
    beta = padded((1, 0, -1), X.shape[1])
    beta[rng.choice(np.arange(len(FEW), len(beta)), 2, replace=False)] = 1
    return Draw(beta, normal(rng, X @ beta))


def _in_clusters(clusters: Indices, rng: np.random.Generator, X: Floats) -> Draw:
    beta = padded((0.5, -0.5), X.shape[1])
    return Draw(beta, X @ beta + clustered(rng, rng.standard_normal((len(X), 1)), clusters)[:, 0])


def _levels_first(rng: np.random.Generator) -> Floats:
    return np.hstack([np.eye(LEVELS)[np.arange(150) % LEVELS, 1:], rng.standard_normal((150, 200))])


def _noisy_level(level: int, rng: np.random.Generator, X: Floats) -> Draw:
    beta = padded((0, 0, 1, 1, 1, 1, 1), X.shape[1])
    return Draw(beta, X @ beta + np.where(np.arange(len(X)) % LEVELS == level, 3.0, 0.7) * rng.standard_normal(len(X)))


def _sizes(fit: pp.Fit, beta: Floats, kinds: list[str] | None = None) -> dict[str, float]:
    nulls = {kind: make(beta[FEW], FEW) for kind, make in BINDING.items()} | {"x1 alone": f"x1 == {beta[1]}"}
    return pvalues(fit, {kind: nulls[kind] for kind in kinds or nulls})


def _binding_cells(data: Path) -> list[Cell]:
    cell = partial(Cell, measure=_sizes, runs=RUNS)
    found = [
        cell(f"five alike columns of {name}", partial(_alike_first, data, name), _two_inside)
        for name in ("eyedata", "gasoline", "riboflavin", "wheat")
    ]
    for name in ("k = 5, a = 0.5, a′ = 0.2", "k = 10, a = 0.3, a′ = 0.2"):
        found.append(cell(f"confounders, {name}", CASES[name].design, fixed(CASES[name].beta, normal)))
    for n, p, count in ((120, 200, 12), (200, 8, 8)):
        clusters = np.arange(n) % count
        found.append(
            cell(
                f"{n} × {p}, {count} clusters",
                lambda rng, n=n, p=p, clusters=clusters: clustered(rng, toeplitz(rng, n, p), clusters),
                partial(_in_clusters, clusters),
                options={"clusters": clusters},
            )
        )
    for name, level in (("baseline", 0), ("third level", 2)):
        found.append(cell(f"dummies, 150 × 205, a noisy {name}", _levels_first, partial(_noisy_level, level)))
    for n, p in ((150, 60), (300, 10)):
        design, draw = partial(toeplitz, n=n, p=p), fixed(padded((1, 1, -1), p), logistic)
        found.append(cell(f"logistic, {n} × {p}", design, draw, options={"family": "binomial"}))
    return found


def _doses(rng: np.random.Generator) -> pd.DataFrame:
    doses = pd.Categorical(np.arange(LEVELS * ROWS_A_LEVEL) % LEVELS, ordered=True)
    return pd.DataFrame({"dose": doses})


def _at_doses(means: tuple[float, ...], rng: np.random.Generator, frame: pd.DataFrame) -> Draw:
    return Draw(np.array(means[1:], float), normal(rng, np.array(means)[frame["dose"].cat.codes]))


def _textbook_statistics(means: Floats, variance: float) -> tuple[float, float]:
    """The F-bar statistic of restriktor's type B test, and multcomp's largest t of successive differences."""
    misfit = ((means - optimize.isotonic_regression(means).x) ** 2).sum()
    return misfit / variance, float(-np.diff(means).min() / np.sqrt(2 * variance))


@cache
def _textbook_laws() -> Floats:
    """Both are calibrated where all doses are alike."""
    rng, dof = np.random.default_rng(0), LEVELS * (ROWS_A_LEVEL - 1)
    return np.array(
        [_textbook_statistics(rng.standard_normal(LEVELS), rng.chisquare(dof) / dof) for _ in range(50_000)]
    )


def _beside_textbook(fit: pp.Fit, _: Floats) -> dict[str, float]:
    by_dose = fit.y.reshape(ROWS_A_LEVEL, LEVELS)
    statistics = _textbook_statistics(by_dose.mean(axis=0), by_dose.var(axis=0, ddof=1).mean() / ROWS_A_LEVEL)
    f_bar, largest_t = (_textbook_laws() >= statistics).mean(axis=0)
    return {"pptest": fit.test("increasing(dose)").pvalue, "F-bar": f_bar, "largest t": largest_t}


def cells(data: Path | None, _: int) -> list[Cell]:
    if data is None:
        raise SystemExit("This study needs --data, a folder with the real designs.")
    return _binding_cells(data) + [
        Cell(name, _doses, partial(_at_doses, means), _beside_textbook, runs=DRAWS)
        for name, means in DOSE_RESPONSES.items()
    ]


def follow_up(cells: list[Cell], runs: Mapping[str, pd.DataFrame]) -> list[Cell]:
    again = partial(replace, runs=RERUNS, shares_design=False)
    return [
        again(cell, name=f"{cell.name}, again", measure=partial(_sizes, kinds=kinds), about=cell)
        for cell in cells
        if cell.name not in DOSE_RESPONSES
        and (kinds := [kind for kind, values in runs[cell.name].items() if rate(values) > SUSPECT])
    ]


def blocks(cells: list[Cell], runs: Mapping[str, pd.DataFrame], _: Path) -> dict[str, str]:
    def rows(names: list[str]) -> list[list[object]]:
        return [[name, *(rate(runs[name][test]) for test in runs[name])] for name in names]

    settings = [cell.name for cell in cells if cell.name not in DOSE_RESPONSES and not cell.about]
    reruns = [
        [cell.about.name, kind, rate(values)]
        for cell in cells
        if cell.about
        for kind, values in runs[cell.name].items()
    ]
    return {
        "few columns": table(["size", *(kind.removeprefix("few: ") for kind in BINDING), "`x1` alone"], rows(settings)),
        "few columns again": table(["setting", "null", "size"], reruns),
        "dose response": table(["rejects `increasing(dose)`", *runs["flat"]], rows(list(DOSE_RESPONSES))),
    }
