"""Panels and two-way clusters whose rows are nearly alike: few units and periods then hold all the information."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import pandas as pd

from studies import sweep
from studies.cells import Cell
from studies.combinations import Combination
from studies.page import table

RUNS, QUESTIONS = 300, ("truth", "x0", "contrast", "locate")
_LINEAR = Combination(
    n=150, p=15, rho=0.5, family="gaussian", dependence="panel", strength=0.9,
    spread=0.0, base=0, truth="sparse", control=False, absorb=False,
)  # fmt: skip
_TRIALS = replace(_LINEAR, p=6, family="trials", spread=1.1)
CASES = {
    "15 columns": _LINEAR,
    "6 columns, trials and weights": _TRIALS,
}
DEPENDENCES = ("panel", "two-way clusters")


def cells(*_: object) -> list[Cell]:
    return [
        replace(sweep.scenario_cell(f"{kind}, {name}", replace(case, dependence=kind), QUESTIONS), runs=RUNS)
        for kind in DEPENDENCES
        for name, case in CASES.items()
    ]


def blocks(cells: list[Cell], runs: Mapping[str, pd.DataFrame], _: Path) -> dict[str, str]:
    rows = ([cell.name, *map(float, runs[cell.name][[*QUESTIONS, "warned"]].mean())] for cell in cells)
    return {"panels": table(["size", "true vector", "`x0`", "`x0 - x1`", "`locate`", "warned"], rows)}
