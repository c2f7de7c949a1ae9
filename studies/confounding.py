"""One treatment among many confounders, beside double selection."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import linalg, special

import pptest as pp
from pptest.arrays import Floats
from studies.cells import AnyCell, Cell, Example, columns_of
from studies.designs import toeplitz
from studies.double_selection import double_selection
from studies.growth import growth_rows
from studies.page import table, table_of
from studies.responses import RESPONSES, fixed

RUNS, OTHER_RUNS = 500, 200
# The README or the list of known failures rests on these.
QUOTED = ("k = 5, a = 0.5, a′ = 0.2", "k = 10, a = 0.3, a′ = 0.2", "1∕j, 0.8 and 0.5")


@dataclass(frozen=True)
class Confounded:
    """The treatment, column 0, is X × `on_treatment` + N. The response's coefficients are `beta`."""

    n: int
    rho: float
    on_treatment: Floats
    beta: Floats
    family: str = "gaussian"
    as_control: bool = False

    def design(self, rng: np.random.Generator) -> Floats:
        X = toeplitz(rng, self.n, len(self.on_treatment), self.rho)
        return np.column_stack([X @ self.on_treatment + rng.standard_normal(self.n), X])


def _decaying(power: int, of_treatment: float, of_response: float) -> Confounded:
    """Belloni, Chernozhukov and Hansen's design. The shares are those that X explains, beside the noise."""
    shape = np.arange(1.0, 201) ** -power
    shape /= np.sqrt(shape @ linalg.toeplitz(0.5 ** np.arange(200)) @ shape)
    first, second = (np.sqrt(share / (1 - share)) * shape for share in (of_treatment, of_response))
    return Confounded(100, 0.5, first, np.append(0.5, second))


def several_confounders(k: int, a: float, b: float, n: int = 200, p: int = 400, **more: object) -> Confounded:
    shape = 1.0 * (np.arange(p) < k)
    return Confounded(n, 0.0, a * shape, np.append(0.0, b * shape), **more)


CASES = {
    "1∕j², shares 0.8 and 0.2": _decaying(2, 0.8, 0.2),
    "k = 5, a = 0.5, a′ = 0.2": several_confounders(5, 0.5, 0.2),
    "the same, as a control": several_confounders(5, 0.5, 0.2, as_control=True),
    "k = 5, logistic, 400 × 300, a′ = 0.3": several_confounders(5, 0.5, 0.3, 400, 300, family="binomial"),
    "k = 5, Poisson, 400 × 300, a′ = 0.12": several_confounders(5, 0.5, 0.12, 400, 300, family="poisson"),
    "k = p = 120, a = a′ = 0.1": several_confounders(120, 0.1, 0.1, p=120),
    "1∕j, 0.8 and 0.5": _decaying(1, 0.8, 0.5),
    "k = 10, a = 0.3, a′ = 0.2": several_confounders(10, 0.3, 0.2),
    "k = 15, a = 0.5, a′ = 0.12": several_confounders(15, 0.5, 0.12),
    "k = 15, a = 0.2, a′ = 0.15": several_confounders(15, 0.2, 0.15),
    "k = 20, a = 0.5, a′ = 0.1": several_confounders(20, 0.5, 0.1),
    "k = 40, a = 0.3, a′ = 0.07": several_confounders(40, 0.3, 0.07),
}


def _in_the_table(fit: pp.Fit, truth: float) -> dict[str, float]:
    """The treatment's row in a fit of all columns. To ask for its `interval` would name it."""
    row = pp.fit(columns_of(fit), fit.y, family=fit.family, n_jobs=1).table().loc["x0"]
    return {
        "unnamed": row["low"] <= truth <= row["high"],
        "unnamed width": row["high"] - row["low"],
        "band": row["band_low"] <= truth <= row["band_high"],
    }


def _measure(fit: pp.Fit, beta: Floats) -> dict[str, float]:
    low, high = fit.interval("x0")
    estimate, stderr = double_selection(columns_of(fit), fit.y, fit.family)
    reach = special.ndtri(0.975) * stderr
    found = {"named": low <= beta[0] <= high, "named width": high - low}
    if not len(fit.design.controls):
        found |= _in_the_table(fit, beta[0])
    return found | {"theirs": abs(estimate - beta[0]) <= reach, "theirs width": 2 * reach}


def cells(data: Path, _: int) -> list[AnyCell]:
    simulated = [
        Cell(
            name,
            case.design,
            fixed(case.beta, RESPONSES[case.family]),
            _measure,
            {"family": case.family, "targets": ["x0"], "controls": ["x0"] * case.as_control, "n_resamples": 99},
            runs=RUNS if name in QUOTED else OTHER_RUNS,
            shares_design=False,
        )
        for name, case in CASES.items()
    ]
    return [*simulated, Example("growth", partial(growth_rows, data))]


def blocks(_: list[AnyCell], runs: Mapping[str, pd.DataFrame], __: Path) -> dict[str, str]:
    def entry(means: pd.Series, method: str) -> str:
        if method not in means:
            return ""
        return f"{means[method]:.3f} / {means[f'{method} width'] / means['theirs width']:.2f}"

    rows = [
        [name, entry(means, "named"), entry(means, "unnamed"), means.get("band", ""), means["theirs"], means["warned"]]
        for name, means in ((name, runs[name].mean()) for name in CASES)
    ]
    header = [
        "coverage / width over double selection's",
        "named",
        "in the table",
        "its band",
        "double selection",
        "warned",
    ]
    return {"confounding": table(header, rows), "growth": table_of(runs["growth"])}
