"""Naming the columns: two outcomes, counts and survival, hard linear signals, and truths that can mislead."""

from collections.abc import Callable, Mapping
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import pptest as pp
from pptest.arrays import Floats
from studies import blip, susie
from studies.cells import ALPHA, AnyCell, Cell, Draw
from studies.confounding import several_confounders
from studies.designs import padded, rare_columns, real_design, toeplitz
from studies.page import table
from studies.planted import Planting, located, rival, summary
from studies.responses import Respond, fixed, logistic, normal, poisson, survival

RUNS, OTHER_RUNS, MISLED_RUNS = 200, 50, 100
# Here `locate` differs most from its peers, so it gets all the runs.
CLOSELY_MEASURED = ("logistic, 100 × 500, ρ = 0; 3 of 1.8", "n3finemapping, a dense background", "n3finemapping, none")
PEERS = {"susieR": susie.credible_sets, "pyblip": blip.discoveries}


class Case(NamedTuple):
    design: Callable[[np.random.Generator], Floats]
    draw: Callable[[np.random.Generator, Floats], Draw]
    family: str = "gaussian"
    with_table: bool = False


@cache
def _genotypes(data: Path) -> Floats:
    X = pd.read_csv(data / "n3finemapping.csv.gz").iloc[:, 2:].to_numpy(float)
    return (X - X.mean(axis=0)) / X.std(axis=0)


def _over_a_background(size: float, rng: np.random.Generator, X: Floats) -> Draw:
    """Only the three planted effects count as real."""
    planted, background = Planting(0.35, 3, respond=lambda _, eta: eta)(rng, X), X @ rng.standard_normal(X.shape[1])
    return Draw(planted.beta, planted.y + size * background / background.std() + 0.8 * rng.standard_normal(len(X)))


def _rare_variants(rng: np.random.Generator) -> Floats:
    return 1.0 * rng.binomial(2, np.repeat([0.3, 0.01], [20, 180]), (400, 200))


def _one_common_effect(rng: np.random.Generator, X: Floats) -> Draw:
    return Draw(padded((1.5,), X.shape[1]), 1.5 * X[:, 0] + rng.standard_t(3, len(X)))


def _cases(data: Path) -> dict[str, Case]:
    def wide(n: int, rho: float) -> Callable[[np.random.Generator], Floats]:
        return partial(toeplitz, n=n, p=500, rho=rho)

    return {
        "logistic, 100 × 500, ρ = 0; 3 of 1.8": Case(
            wide(100, 0), Planting(1.8, 3, respond=logistic), "binomial", True
        ),
        "logistic, 200 × 500, ρ = 0.5; 4 of 1": Case(wide(200, 0.5), Planting(respond=logistic), "binomial", True),
        "Cox, 150 × 500, ρ = 0.5; 4 of 0.6": Case(wide(150, 0.5), Planting(0.6, respond=survival), "cox", True),
        "Poisson, 150 × 500, ρ = 0.5; 4 of 0.33": Case(
            wide(150, 0.5), Planting(0.33, respond=poisson), "poisson", True
        ),
        **{
            f"logistic, {name}; 2 of 2.5": Case(
                lambda _, name=name: real_design(data, name), Planting(2.5, 2, respond=logistic), "binomial"
            )
            for name in ("eyedata", "riboflavin", "colon", "wheat")
        },
        "n3finemapping, a dense background": Case(lambda _: _genotypes(data), partial(_over_a_background, 0.8)),
        "n3finemapping, none": Case(lambda _: _genotypes(data), partial(_over_a_background, 0.0)),
        "rare variants, t₃ noise": Case(_rare_variants, _one_common_effect),
    }


def _table(fit: pp.Fit, beta: Floats) -> dict[str, float]:
    rows, real = fit.table(ALPHA), beta != 0
    claimed, covered = rows["pvalue_adjusted"].to_numpy() <= ALPHA, (rows["low"] <= beta) & (beta <= rows["high"])
    return {
        "found": claimed[real].mean(),
        "family-wise error": claimed[~real].any(),
        "null p-values under 0.05": (rows["pvalue"][~real] <= 0.05).mean(),
        "covers the effects": covered[real].mean(),
    }


def _background(respond: Respond, size: float, rng: np.random.Generator, X: Floats) -> Draw:
    """Its small effects do not count as real."""
    eta = X @ rng.standard_normal(X.shape[1])
    return Draw(np.zeros(X.shape[1]), respond(rng, size * eta / eta.std()))


def _rare_events(rng: np.random.Generator, X: Floats) -> Draw:
    return Draw(np.zeros(X.shape[1]), 1.0 * (rng.random(len(X)) < 0.1))


def _sets_and_doubts(fit: pp.Fit, beta: Floats) -> dict[str, float]:
    found = located(fit, beta)
    return {"false": found["false sets"] > 0, "doubt": any(one.reason for one in fit.locate().candidates)}


def _misleading_cells() -> list[Cell]:
    cell = partial(Cell, measure=_sets_and_doubts, options={"targets": []}, runs=MISLED_RUNS)
    found = []
    for name, case in {
        "five weak confounders": several_confounders(5, 0.5, 0.2),
        "ten weak confounders": several_confounders(10, 0.3, 0.2),
        "twenty weaker ones, a = 0.5, a′ = 0.1": several_confounders(20, 0.5, 0.1),
        "forty, a = 0.3, a′ = 0.07": several_confounders(40, 0.3, 0.07),
    }.items():
        found.append(cell(name, case.design, fixed(case.beta, normal)))
    chain = partial(toeplitz, n=250, p=250, rho=0.95)
    for family, respond, size in (("binomial", logistic, 1.5), ("cox", survival, 0.8)):
        draw, options = partial(_background, respond, size), {"family": family, "targets": []}
        found.append(cell(f"a dense background, {family}", chain, draw, options=options))
    for n, p, share in ((1000, 40, 0.03), (100, 300, 0.06)):
        design = partial(rare_columns, n, p, share)
        found.append(cell(f"{n} × {p}, rare columns; a response of 0 or 1", design, _rare_events))
    return found


def _cell(name: str, case: Case) -> Cell:
    located_runs = RUNS if name in CLOSELY_MEASURED else OTHER_RUNS
    if case.with_table:
        return Cell(
            name, case.design, case.draw, _table, {"family": case.family}, RUNS, case, costly={located: located_runs}
        )
    return Cell(name, case.design, case.draw, located, {"family": case.family, "targets": []}, located_runs, case)


def cells(data: Path, _: int) -> list[AnyCell]:
    ours = [_cell(name, case) for name, case in _cases(data).items()]
    peers = [
        rival(package, find, cell)
        for package, find in PEERS.items()
        for cell in ours
        if cell.options["family"] in ("gaussian", "binomial")
    ]
    return [*ours, *_misleading_cells(), *peers]


def blocks(cells: list[AnyCell], runs: Mapping[str, pd.DataFrame], _: Path) -> dict[str, str]:
    cases = {cell.name: cell.about for cell in cells if isinstance(cell, Cell) and cell.about}
    shown = ["found", "family-wise error", "null p-values under 0.05", "covers the effects"]
    tables = [[name, *map(float, runs[name][shown].mean())] for name, case in cases.items() if case.with_table]
    sets = [[name, runs[name]["sets"].count(), summary(runs[name])] for name in cases]
    misled = [[cell.name, *map(float, runs[cell.name][["false", "doubt"]].mean())] for cell in _misleading_cells()]
    found = {
        "family tables": table(["", *shown], tables),
        "findings": table(["false / found / size", "runs", "pptest"], sets),
        "locating misled": table(["share of the runs", "with a false set", "with a set in doubt"], misled),
    }
    for package in PEERS:
        if rows := [[name, summary(runs[f"{package} {name}"])] for name in cases if f"{package} {name}" in runs]:
            found[f"findings of {package}"] = table(["false / found / size", package], rows)
    return found
