"""Fine-mapping from summary statistics, with the study's own correlations or a panel's, beside susie_rss."""

import warnings
from collections.abc import Mapping
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import pptest as pp
from pptest.arrays import Floats
from studies.cells import ALPHA, Peer
from studies.page import table
from studies.planted import summary, tally
from studies.susie import sets_from_statistics

RUNS_A_STRETCH = 5
RUNS, VARIANTS, PANEL, EFFECTS, MICE_COLUMNS = 150, 300, 500, 3, 8
# A simulated person copies one real person after another, with these chances of a switch and of a new allele.
SWITCH, MUTATION = 0.005, 0.002


class Case(NamedTuple):
    """Each effect would have the z-score `size` if it stood alone. `flips` variants have the wrong sign."""

    source: str
    n: int
    size: float
    panel: int = PANEL
    flips: int = 0


CASES = {
    "mice, n = 1,314, z = 6": Case("mice", 1314, 6),
    "mice, n = 1,314, z = 12": Case("mice", 1314, 12),
    "people, n = 20,000, z = 7": Case("n3finemapping", 20_000, 7),
    "people, n = 20,000, z = 20": Case("n3finemapping", 20_000, 20),
    "the same at z = 10, five signs flipped": Case("n3finemapping", 20_000, 10, flips=5),
    "the same at z = 10, the study's own matrix": Case("n3finemapping", 20_000, 10, panel=0),
}


@cache
def _genotypes(data: Path, source: str) -> Floats:
    frame = pd.read_csv(data / f"{source}.csv.gz")
    return frame.iloc[:, MICE_COLUMNS if source == "mice" else 2 :].to_numpy(float)


def population(data: Path, source: str, size: int, width: int, rng: np.random.Generator) -> Floats:
    """A random stretch of variants. The mice are real; the people are mosaics of real ones."""
    real = _genotypes(data, source)
    real = real[:, (start := rng.integers(real.shape[1] - width + 1)) : start + width]
    if source == "mice":
        return rng.permutation(real)[:size]
    stretches = np.cumsum(rng.random((size, width)) < SWITCH, axis=1)
    copied = np.take_along_axis(rng.integers(len(real), size=(size, stretches.max() + 1)), stretches, axis=1)
    copied = np.where(rng.random(copied.shape) < MUTATION, rng.integers(len(real), size=copied.shape), copied)
    return real[copied, np.arange(width)]


def z_scores(X: Floats, y: Floats) -> Floats:
    """`X` is standardised."""
    correlations = (y - y.mean()) @ X / (len(y) * y.std())
    return correlations * np.sqrt((len(y) - 2) / (1 - correlations**2))


def _ours(z: Floats, correlation: Floats, n: int, beta: Floats, flipped: Floats) -> dict[str, float]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pp.PPTestWarning)
        fit = pp.fit_sumstats(z, correlation, n=n, n_resamples=499)
        sets = [np.flatnonzero(np.isin(fit.names, signal.names)) for signal in fit.locate()]
        rows, is_left_out = fit.table(), np.isin(fit.names, fit.conflicts)
    return tally(sets, beta) | {
        "family-wise error": float((rows["pvalue_adjusted"].to_numpy()[beta == 0] <= ALPHA).any()),
        "effects left out": float(is_left_out[(beta != 0) & ~flipped].sum() / EFFECTS),
        "clear flips": float((clear := flipped & (np.abs(z) > 3)).sum()),
        "named": float(is_left_out[clear].sum()),
    }


def _on_one_stretch(data: Path, case: Case, rng: np.random.Generator, count: int) -> list[dict[str, float]]:
    people = population(data, case.source, case.n + case.panel, VARIANTS, rng)
    X, panel = people[: case.n], people[case.n :] if case.panel else people
    varies = (np.ptp(X, axis=0) > 0) & (np.ptp(panel, axis=0) > 0)
    X, correlation = X[:, varies], np.corrcoef(panel[:, varies].T)
    X, p = (X - X.mean(axis=0)) / X.std(axis=0), int(varies.sum())
    betas, flips, scores = np.zeros((count, p)), np.zeros((count, p), bool), np.empty((count, p))
    for beta, flipped, z in zip(betas, flips, scores, strict=True):
        beta[rng.choice(p, EFFECTS, replace=False)] = rng.choice([-1, 1], EFFECTS) * case.size / np.sqrt(case.n)
        flipped[rng.choice(p, case.flips, replace=False)] = True
        z[:] = z_scores(X, X @ beta + rng.standard_normal(case.n)) * np.where(flipped, -1, 1)
    theirs = sets_from_statistics(scores.T, correlation, case.n)[0]
    return [
        _ours(z, correlation, case.n, beta, flipped)
        | {f"susie {key}": value for key, value in tally(sets, beta).items()}
        for z, beta, flipped, sets in zip(scores, betas, flips, theirs, strict=True)
    ]


def _runs(data: Path, case: Case, rng: np.random.Generator, count: int) -> list[dict[str, float]]:
    return [row for _ in range(count // RUNS_A_STRETCH) for row in _on_one_stretch(data, case, rng, RUNS_A_STRETCH)]


def cells(data: Path | None, _: int) -> list[Peer]:
    if data is None:
        raise SystemExit("The study of summary statistics needs --data, a folder with the real designs.")
    return [Peer(name, partial(_runs, data, case), RUNS) for name, case in CASES.items()]


def blocks(_: list[Peer], runs: Mapping[str, pd.DataFrame], __: Path) -> dict[str, str]:
    def row(name: str, frame: pd.DataFrame) -> list[object]:
        theirs = frame.filter(like="susie ").rename(columns=lambda key: key.removeprefix("susie "))
        rates = map(float, frame[["effects left out", "family-wise error"]].mean())
        return [name, summary(frame), summary(theirs), *rates]

    header = [
        "false / found / size",
        "pptest",
        "`susie_rss`",
        "effects left out as conflicts",
        "the table's family-wise error",
    ]
    whole = pd.concat(runs.values())
    share = whole["named"].sum() / max(whole["clear flips"].sum(), 1)
    named = f"Of the flipped z-scores past ±3, {100 * share:.0f} % were named."
    return {"sumstats": table(header, (row(*entry) for entry in runs.items())) + f"\n\n{named}"}
