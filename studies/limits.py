"""Where the methods are weak or wrong: many tiny effects, borderline effects, and Algorithm 1's own limits."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

import pptest as pp
from pptest.arrays import Floats
from studies.cells import Cell, pvalues, rate
from studies.designs import REAL_DESIGNS, padded, real_design, toeplitz
from studies.page import table
from studies.planted import MAIN
from studies.responses import RESPONSES, fixed, normal

TRUTHS = {
    "4 effects of 1": padded((1,) * 4),
    "4 effects of 0.35": padded((0.35,) * 4),
    "4 effects of ±0.35, alternating": padded((0.35, -0.35) * 2),
    "25 scattered effects of 0.4": np.tile(padded((0.4,), 20), 25),
    "100 scattered effects of 0.1": np.tile(padded((0.1,), 5), 100),
}
# On columns with correlation 0.99.
TWINS = "4 effects of 1 on near twins"
COVERED = ("x0", "x0 - x1", "norm", "sum(x*)")
UNCUT = ("sparsity <= 4", "betamin >= 1", "norm <= 2", "sparsity <= 2", "betamin >= 1.4", "norm <= 1")
PAPER_DESIGNS = tuple(REAL_DESIGNS)[:3]


def _truth(fit: pp.Fit, beta: Floats) -> dict[str, float]:
    return pvalues(fit, {"truth": pp.Point(beta)})


def _measure(fit: pp.Fit, beta: Floats) -> dict[str, float]:
    truths = zip(COVERED, (beta[0], beta[0] - beta[1], np.linalg.norm(beta), beta.sum()), strict=True)
    covered = {name: truth in fit.interval(name) for name, truth in truths}
    return _truth(fit, beta) | pvalues(fit, ["sparsity <= 3"]) | covered


def cells(data: Path | None, _: int) -> list[Cell]:
    if data is None:
        raise SystemExit("The limits study needs --data, a folder with the real designs.")
    paper = {"method": "zhu-bradic"}
    return [
        *(Cell(name, toeplitz, fixed(beta, normal), _measure) for name, beta in TRUTHS.items()),
        Cell(TWINS, lambda rng: toeplitz(rng, rho=0.99), fixed(padded((1,) * 4), normal), _measure),
        *(
            Cell(
                f"uncut {family}",
                toeplitz,
                fixed(padded((1,) * 4), respond),
                lambda fit, _: pvalues(fit, UNCUT),
                {**paper, "family": family, "cutoff": False},
            )
            for family, respond in RESPONSES.items()
        ),
        *(
            Cell(name, lambda _, name=name: real_design(data, name), MAIN["±3"], _truth, paper)
            for name in PAPER_DESIGNS
        ),
    ]


def blocks(_: list[Cell], runs: Mapping[str, pd.DataFrame], __: Path) -> dict[str, str]:
    weak = [
        [
            name,
            rate(runs[name]["truth"]),
            *(float(runs[name][q].mean()) for q in COVERED),
            rate(runs[name]["sparsity <= 3"]),
        ]
        for name in (*TRUTHS, TWINS)
    ]
    uncut = [[family, *(rate(runs[f"uncut {family}"][null]) for null in UNCUT)] for family in RESPONSES]
    return {
        "weak": table(["truth", "miss", *(f"covers `{q}`" for q in COVERED), "rejects `sparsity <= 3`"], weak),
        "uncut": table(["`cutoff=False`", *(f"`{null}`" for null in UNCUT)], uncut),
        "paper on real designs": table(
            ["", *PAPER_DESIGNS], [["miss", *(rate(runs[n]["truth"]) for n in PAPER_DESIGNS)]]
        ),
    }
