"""Naming the columns: two outcomes, counts and survival, and hard linear signals."""

from collections.abc import Callable, Mapping
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import pptest as pp
from pptest.arrays import Floats
from studies import blip, susie
from studies.cells import ALPHA, AnyCell, Cell, Draw, Rival
from studies.designs import padded, real_design, toeplitz
from studies.page import table
from studies.planted import Planting, located, located_by, summary
from studies.responses import logistic, poisson, survival

# A peer takes up to half a minute a run.
RUNS, PEER_RUNS = 200, 25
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
    def normal(n: int, rho: float) -> Callable[[np.random.Generator], Floats]:
        return partial(toeplitz, n=n, p=500, rho=rho)

    return {
        "logistic, 100 × 500, ρ = 0; 3 of 1.8": Case(
            normal(100, 0), Planting(1.8, 3, respond=logistic), "binomial", True
        ),
        "logistic, 200 × 500, ρ = 0.5; 4 of 1": Case(normal(200, 0.5), Planting(respond=logistic), "binomial", True),
        "Cox, 150 × 500, ρ = 0.5; 4 of 0.6": Case(normal(150, 0.5), Planting(0.6, respond=survival), "cox", True),
        "Poisson, 150 × 500, ρ = 0.5; 4 of 0.33": Case(
            normal(150, 0.5), Planting(0.33, respond=poisson), "poisson", True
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


def _table_and_sets(fit: pp.Fit, beta: Floats) -> dict[str, float]:
    rows, real = fit.table(ALPHA), beta != 0
    claimed, covered = rows["pvalue_adjusted"].to_numpy() <= ALPHA, (rows["low"] <= beta) & (beta <= rows["high"])
    return located(fit, beta) | {
        "found": claimed[real].mean(),
        "family-wise error": claimed[~real].any(),
        "null p-values under 0.05": (rows["pvalue"][~real] <= 0.05).mean(),
        "covers the effects": covered[real].mean(),
    }


def cells(data: Path | None, _: int) -> list[AnyCell]:
    if data is None:
        raise SystemExit("The findings study needs --data, a folder with the real designs.")
    cases, quick = _cases(data), {"targets": []}
    ours = [
        Cell(
            name,
            case.design,
            case.draw,
            _table_and_sets if case.with_table else located,
            {"family": case.family} | ({} if case.with_table else quick),
            RUNS,
            about=data,
        )
        for name, case in cases.items()
    ]
    peers = [
        Rival(f"{peer} {cell.name}", cell, partial(located_by, find), PEER_RUNS)
        for peer, find in PEERS.items()
        for cell in ours
        if cell.options["family"] in ("gaussian", "binomial")
    ]
    return [*ours, *peers]


def blocks(cells: list[Any], runs: Mapping[str, pd.DataFrame], _: Path) -> dict[str, str]:
    data = cells[0].about
    cases, shown = _cases(data), ["found", "family-wise error", "null p-values under 0.05", "covers the effects"]
    tables = [[name, *map(float, runs[name][shown].mean())] for name, case in cases.items() if case.with_table]
    sets = [
        [name, *(summary(runs[key]) if key in runs else "" for key in (name, *(f"{peer} {name}" for peer in PEERS)))]
        for name in cases
    ]
    return {
        "family tables": table(["", *shown], tables),
        "findings": table(["false / found / size", "pptest", *PEERS], sets),
    }
