"""Where Algorithm 1 loses its level: on real designs, and without its cut-off."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

import pptest as pp
from pptest.arrays import Floats
from studies.cells import Cell, pvalues, rate
from studies.designs import REAL_DESIGNS, padded, real_design, toeplitz
from studies.page import table
from studies.planted import MAIN
from studies.responses import RESPONSES, fixed

UNCUT = ("sparsity <= 4", "betamin >= 1", "norm <= 2", "sparsity <= 2", "betamin >= 1.4", "norm <= 1")
FAMILIES = ("gaussian", "binomial")
PAPER_DESIGNS = tuple(REAL_DESIGNS)[:3]


def _truth(fit: pp.Fit, beta: Floats) -> dict[str, float]:
    return pvalues(fit, {"truth": pp.Point(beta)})


def cells(data: Path | None, _: int) -> list[Cell]:
    if data is None:
        raise SystemExit("The limits study needs --data, a folder with the real designs.")
    paper = {"method": "zhu-bradic"}
    return [
        *(
            Cell(
                f"uncut {family}",
                toeplitz,
                fixed(padded((1,) * 4), respond),
                lambda fit, _: pvalues(fit, UNCUT),
                {**paper, "family": family, "cutoff": False},
            )
            for family, respond in RESPONSES.items()
            if family in FAMILIES
        ),
        *(
            Cell(name, lambda _, name=name: real_design(data, name), MAIN["±3"], _truth, paper)
            for name in PAPER_DESIGNS
        ),
    ]


def blocks(_: list[Cell], runs: Mapping[str, pd.DataFrame], __: Path) -> dict[str, str]:
    uncut = [[family, *(rate(runs[f"uncut {family}"][null]) for null in UNCUT)] for family in FAMILIES]
    return {
        "uncut": table(["`cutoff=False`", *(f"`{null}`" for null in UNCUT)], uncut),
        "paper on real designs": table(
            ["", *PAPER_DESIGNS], [["miss", *(rate(runs[n]["truth"]) for n in PAPER_DESIGNS)]]
        ),
    }
