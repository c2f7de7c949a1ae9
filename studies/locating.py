"""`locate` beside susieR on the planted suite, at false discovery rates, and on truths that can mislead it."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import pptest as pp
from pptest.arrays import Floats
from studies.cells import AnyCell, Cell, Draw, Rival
from studies.confounding import CASES
from studies.designs import REAL_DESIGNS, real_design, toeplitz
from studies.models import MODELS
from studies.page import table
from studies.planted import MAIN, Planting, located, located_by, summary
from studies.rates import at_rates, rates_table
from studies.responses import RESPONSES, Respond, fixed, logistic, survival
from studies.susie import credible_sets

RUNS, PLANTED_RUNS, PEER_RUNS = 100, 200, 25


def _other_cells() -> list[Cell]:
    cheap = {"targets": ["x0"], "n_resamples": 99}
    models = {name: MODELS[name] for name in ("binomial", "poisson, overdispersed", "huber, t3 noise", "50 clusters")}
    return [
        *(Cell(name, m.design, m.draw, located, {**m.options, **cheap}, RUNS) for name, m in models.items()),
        Cell("100 effects of 0.2 among 500", toeplitz, Planting(0.2, 100), located, cheap, RUNS),
    ]


def _background(respond: Respond, size: float, rng: np.random.Generator, X: Floats) -> Draw:
    """Its small effects do not count as real."""
    eta = X @ rng.standard_normal(X.shape[1])
    return Draw(np.zeros(X.shape[1]), respond(rng, size * eta / eta.std()))


def _rare(n: int, p: int, share: float, rng: np.random.Generator) -> Floats:
    return 1.0 * (rng.random((n, p)) < share)


def _rare_events(rng: np.random.Generator, X: Floats) -> Draw:
    return Draw(np.zeros(X.shape[1]), 1.0 * (rng.random(len(X)) < 0.1))


def _sets_and_doubts(fit: pp.Fit, beta: Floats) -> dict[str, float]:
    found = located(fit, beta)
    return {"false": found["false sets"] > 0, "doubt": any(one.reason for one in fit.locate().candidates)}


def misleading_cells() -> list[Cell]:
    confounded = {"five": CASES["k = 5, a = 0.5, a′ = 0.2"], "ten": CASES["k = 10, a = 0.3, a′ = 0.2"]}
    chain, backgrounds = (
        partial(toeplitz, n=250, p=250, rho=0.95),
        {"binomial": (logistic, 1.5), "cox": (survival, 0.8)},
    )
    cases = [
        *(
            (f"{count} weak confounders", case.design, fixed(case.beta, RESPONSES["gaussian"]), "gaussian")
            for count, case in confounded.items()
        ),
        *(
            (f"a dense background, {family}", chain, partial(_background, *how), family)
            for family, how in backgrounds.items()
        ),
        *(
            (f"{n} × {p}, rare columns; a response of 0 or 1", partial(_rare, n, p, share), _rare_events, "gaussian")
            for n, p, share in ((1000, 40, 0.03), (100, 300, 0.06))
        ),
    ]
    return [
        Cell(name, design, draw, _sets_and_doubts, {"family": family, "targets": []}, RUNS)
        for name, design, draw, family in cases
    ]


def misleading_table(runs: Mapping[str, pd.DataFrame]) -> str:
    rows = ([cell.name, *map(float, runs[cell.name][["false", "doubt"]].mean())] for cell in misleading_cells())
    found = table(["share of the runs", "with a false set", "with a set in doubt"], rows)
    return f"Where something else could pass for an effect, over 100 runs:\n\n{found}"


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
    return [*ours, *_other_cells(), *misleading_cells(), *peers]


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
        "locating misled": misleading_table(runs),
        "rates": rates_table((frame for name, frame in runs.items() if name.startswith("pptest")), cells[0].about),
    }
