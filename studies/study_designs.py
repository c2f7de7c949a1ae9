"""Survival, time series, panels and weights, with more columns than rows; and what ignoring the design costs."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import pptest as pp
from pptest.arrays import Floats
from studies.cells import ALPHA, Cell, Draw, pvalues, rate
from studies.designs import padded, toeplitz
from studies.kinds import KINDS, Kind, persistent
from studies.page import table

N, P, IGNORED_RUNS = 150, 160, 100
# Of each of the two effects, in standard errors.
SIZE = 8
PERSISTENCES, MONTHS = (0.5, 0.9), 240


def _columns(kind: Kind, rng: np.random.Generator) -> Floats:
    return kind.mix(rng, toeplitz(rng, N, P))


def _draw(kind: Kind, rng: np.random.Generator, X: Floats) -> Draw:
    beta = padded((1, 0, 0, 0, 0, -1), P) * SIZE * kind.unit / np.sqrt(N)
    return Draw(beta, kind.respond(rng, X @ beta, kind.mix(rng, rng.standard_normal(N))))


def _measure(fit: pp.Fit, beta: Floats) -> dict[str, float]:
    rows = fit.table()
    return {
        "miss": ((beta < rows["band_low"]) | (beta > rows["band_high"])).any(),
        "covers": rows["low"].iloc[0] <= beta[0] <= rows["high"].iloc[0],
        "found": (rows["pvalue_adjusted"][beta != 0] <= ALPHA).mean(),
    }


def _macro(data: Path, rng: np.random.Generator) -> Floats:
    X = pd.read_csv(data / "fred_md.csv.gz").iloc[:, 2:].to_numpy(float)
    return X[(start := rng.integers(len(X) - MONTHS + 1)) : start + MONTHS]


def _unrelated(rho: float, rng: np.random.Generator, X: Floats) -> Draw:
    return Draw(np.zeros(X.shape[1]), persistent(rng.standard_normal(len(X)), rho))


def _nothing(fit: pp.Fit, _: Floats) -> dict[str, float]:
    return pvalues(fit, ["sparsity <= 0"]) | {"warned": any("Neighbouring" in text for text in fit.warnings)}


def cells(data: Path | None, _: int) -> list[Cell]:
    if data is None:
        raise SystemExit("This study needs --data, a folder with fred_md.")
    found = []
    for name, kind in KINDS.items():
        parts = partial(_columns, kind), partial(_draw, kind), _measure
        found.append(Cell(name, *parts, kind.options(N)))
        found += [Cell(f"{name} ignored", *parts, kind.naive, IGNORED_RUNS)] * (kind.naive is not None)
    for rho in PERSISTENCES:
        parts = partial(_macro, data), partial(_unrelated, rho), _nothing
        found += [
            Cell(f"fred {rho}", *parts, {"time": np.arange(MONTHS)}),
            Cell(f"fred {rho} ignored", *parts, {}, IGNORED_RUNS),
        ]
    return found


def blocks(_: list[Cell], runs: Mapping[str, pd.DataFrame], __: Path) -> dict[str, str]:
    rows = [
        [
            name,
            *runs[name][["miss", "covers", "found"]].mean(),
            "" if kind.naive is None else runs[f"{name} ignored"]["miss"].mean(),
        ]
        for name, kind in KINDS.items()
    ]
    macro = [
        [
            str(rho),
            *(rate(runs[f"fred {rho}{end}"]["sparsity <= 0"]) for end in ("", " ignored")),
            runs[f"fred {rho} ignored"]["warned"].mean(),
        ]
        for rho in PERSISTENCES
    ]
    return {
        "study designs": table(["", "miss", "covers an effect", "found", "miss if ignored"], rows),
        "fred": table(["autocorrelation", "size with `time`", "without", "warned without"], macro),
    }
