"""`locate` at a false discovery rate: on the planted suite, and on resistance to protease inhibitors."""

import warnings
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

import pptest as pp
from pptest.arrays import Floats
from studies.page import table
from studies.planted import located

RATES = (0.05, 0.1, 0.2)
# The positions that Rhee et al. (2006) found to be selected by treatment.
LISTED = {10, 11, 20, 23, 24, 30, 32, 33, 34, 35, 43, 46, 47, 48, 50, 53, 54, 55, 58, 66, 67, 71, 73, 74, 76, 79, 82}
LISTED |= {84, 85, 88, 89, 90, 92, 95}
DRUGS = 7


def at_rates(fit: pp.Fit, beta: Floats) -> dict[str, float]:
    return {f"{rate} {name}": value for rate in RATES for name, value in located(fit, beta, rate).items()}


def _protease_row(data: Path) -> list[str]:
    """Over the drugs, the positions of the sets' likeliest mutations that are on and off the list."""
    frame, counts = pd.read_csv(data / "hiv_protease.csv.gz"), np.zeros((len(RATES), 2), int)
    for drug in frame.columns[:DRUGS]:
        rows = frame.dropna(subset=drug)
        X = rows.iloc[:, DRUGS:]
        X = X.loc[:, X.sum() >= 3]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pp.PPTestWarning)
            fit = pp.fit(X.loc[:, ~X.T.duplicated(keep=False)], np.log(rows[drug]), targets=[])
            for place, rate in enumerate(RATES):
                positions = {int(signal.lead[1:].split(".")[0]) for signal in fit.locate(fdr=rate)}
                counts[place] += len(positions & LISTED), len(positions - LISTED)
    return ["hiv_protease: positions on / off the list", *(f"{on} / {off}" for on, off in counts)]


def _rate_rows(planted: Iterable[pd.DataFrame]) -> list[list[str]]:
    means = pd.DataFrame([frame.mean() for frame in planted])
    false = {rate: means[f"{rate} false sets"] / means[f"{rate} sets"] for rate in RATES}
    pooled = {rate: means[f"{rate} false sets"].sum() / means[f"{rate} sets"].sum() for rate in RATES}
    return [
        [
            "planted suite: false sets, in all / in the worst cell",
            *(f"{pooled[q]:.3f} / {false[q].max():.3f}" for q in RATES),
        ],
        ["planted suite: mean found", *(f"{means[f'{rate} located'].mean():.3f}" for rate in RATES)],
    ]


def rates_table(planted: Iterable[pd.DataFrame], data: Path) -> str:
    """`planted` has the runs of each cell of the planted suite, as `at_rates` measures them."""
    return table(["`fdr`", *map(str, RATES)], [*_rate_rows(planted), _protease_row(data)])
