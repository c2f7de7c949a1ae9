"""`locate` beside susieR on the planted suite, at false discovery rates, and on truths that can mislead it."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from studies.cells import AnyCell, Cell, Rival
from studies.confounding import CASES
from studies.designs import REAL_DESIGNS, real_design, toeplitz
from studies.models import MODELS
from studies.page import table
from studies.planted import MAIN, Planting, located, located_by, summary
from studies.rates import at_rates, rates_table
from studies.responses import RESPONSES, fixed
from studies.susie import credible_sets

RUNS, PLANTED_RUNS, PEER_RUNS = 100, 200, 25


def _other_cells() -> list[Cell]:
    cheap, confounded = {"targets": ["x0"], "n_resamples": 99}, CASES["k = 5, a = 0.5, a′ = 0.2"]
    models = {name: MODELS[name] for name in ("binomial", "poisson, overdispersed", "huber, t3 noise", "50 clusters")}
    return [
        *(Cell(name, m.design, m.draw, located, {**m.options, **cheap}, RUNS) for name, m in models.items()),
        Cell(
            "five weak confounders",
            confounded.design,
            fixed(confounded.beta, RESPONSES["gaussian"]),
            located,
            cheap,
            RUNS,
        ),
        Cell("100 effects of 0.2 among 500", toeplitz, Planting(0.2, 100), located, cheap, RUNS),
    ]


def cells(data: Path | None, _: int) -> list[AnyCell]:
    if data is None:
        raise SystemExit("The locating study needs --data, a folder with the real designs.")
    ours = [
        Cell(
            f"pptest {name} {label}",
            lambda _, name=name: real_design(data, name),
            planting,
            lambda fit, beta: located(fit, beta) | at_rates(fit, beta),
            {"targets": []},
            PLANTED_RUNS,
            about=data,
        )
        for label, planting in MAIN.items()
        for name in REAL_DESIGNS
    ]
    susie = partial(located_by, credible_sets)
    peers = [Rival(cell.name.replace("pptest", "susie"), cell, susie, PEER_RUNS) for cell in ours]
    return [*ours, *_other_cells(), *peers]


def _planted_table(method: str, title: str, runs: Mapping[str, pd.DataFrame]) -> str:
    frames = {label: [runs[f"{method} {name} {label}"] for name in REAL_DESIGNS] for label in MAIN}
    found = np.mean([frame["located"].mean() for row in frames.values() for frame in row])
    rows = ([label, *map(summary, row)] for label, row in frames.items())
    return table([f"{title}: false / found / size", *REAL_DESIGNS], rows) + f"\n\nThe mean share found is {found:.3f}."


def blocks(cells: list[Cell], runs: Mapping[str, pd.DataFrame], _: Path) -> dict[str, str]:
    others = [[cell.name, summary(runs[cell.name]), runs[cell.name]["locate warned"].mean()] for cell in _other_cells()]
    return {
        "locating": _planted_table("pptest", "`locate`", runs),
        "susie": _planted_table("susie", "susieR", runs),
        "locating others": table(["", "false / found / size", "warned"], others),
        "rates": rates_table((frame for name, frame in runs.items() if name.startswith("pptest")), cells[0].about),
    }
