"""Fine-mapping from summary statistics, with the study's own correlations or a panel's, beside susie_rss."""

from collections.abc import Iterator, Mapping
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import pptest as pp
from pptest.arrays import Floats
from studies.cells import ALPHA, Rival, Row, Simulation, repeated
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


class Chain(NamedTuple):
    """`p` normal variants with the correlation ρ^|i − j|, in a study of 20,000. Without a `panel`, its own matrix."""

    p: int
    rho: float
    sizes: tuple[float, ...]
    panel: int


CHAIN_RUNS, CHAIN_ROWS = 200, 20_000
CHAINS = {
    "30 variants, ρ = 0; z = 20, 20, 20; panel of 500": Chain(30, 0.0, (20, 20, 20), 500),
    "10, ρ = 0.3; z = 30; panel of 200": Chain(10, 0.3, (30,), 200),
    "60, ρ = 0.5; z = 10, 10; panel of 500": Chain(60, 0.5, (10, 10), 500),
    "30, ρ = 0.9; z = 20, 20; panel of 500": Chain(30, 0.9, (20, 20), 500),
    "100, ρ = 0; z = 12.5; panel of 50": Chain(100, 0.0, (12.5,), 50),
    "100, ρ = 0; z = 25; panel of 200": Chain(100, 0.0, (25,), 200),
    "100, ρ = 0.8; z = 25; panel of 200": Chain(100, 0.8, (25,), 200),
    "200, ρ = 0; z = 40; panel of 100": Chain(200, 0.0, (40,), 100),
    "200, ρ = 0.6; z = 40; panel of 400": Chain(200, 0.6, (40,), 400),
    "100, ρ = 0.5; z = 12.5; panel of 100": Chain(100, 0.5, (12.5,), 100),
    "60, ρ = 0.5; z = 6, 6; the study's own matrix": Chain(60, 0.5, (6, 6), 0),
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


def _covered(rows: pd.DataFrame, scaled: Floats) -> float:
    """The share of the effects in their intervals, for a response of unit variance."""
    return float(((rows["low"] <= scaled) & (scaled <= rows["high"]))[scaled != 0].mean())


def _ours(z: Floats, correlation: Floats, n: int, beta: Floats, flipped: Floats) -> dict[str, float]:
    try:
        fit = pp.fit_sumstats(z, correlation, n=n, n_resamples=499)
    except pp.InputError:
        return tally([], beta) | {"was refused": 1.0}
    sets = [np.flatnonzero(np.isin(fit.names, signal.names)) for signal in fit.locate()]
    rows, is_left_out = fit.table(), np.isin(fit.names, fit.conflicts)
    scaled = np.where(flipped, -beta, beta) / np.sqrt(1 + beta @ correlation @ beta)
    return tally(sets, beta) | {
        "was refused": 0.0,
        "family-wise error": float((rows["pvalue_adjusted"].to_numpy()[beta == 0] <= ALPHA).any()),
        "their coverage": _covered(rows, scaled),
        "effects left out": float(is_left_out[(beta != 0) & ~flipped].sum() / EFFECTS),
        "clear flips": float((clear := flipped & (np.abs(z) > 3)).sum()),
        "named": float(is_left_out[clear].sum()),
    }


class Stretch(NamedTuple):
    """The arrays but for `correlation` have a row for each run."""

    correlation: Floats
    scores: Floats
    betas: Floats
    flips: Floats


def _stretch(data: Path, case: Case, rng: np.random.Generator, count: int) -> Stretch:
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
    return Stretch(correlation, scores, betas, flips)


def _stretches(data: Path, case: Case, rng: np.random.Generator, count: int) -> Iterator[Stretch]:
    for start in range(0, count, RUNS_A_STRETCH):
        yield _stretch(data, case, rng, min(RUNS_A_STRETCH, count - start))


def _our_runs(data: Path, case: Case, rng: np.random.Generator, count: int) -> Iterator[Row]:
    for correlation, scores, betas, flips in _stretches(data, case, rng, count):
        for z, beta, flipped in zip(scores, betas, flips, strict=True):
            yield _ours(z, correlation, case.n, beta, flipped)


def _their_runs(data: Path, case: Case, rng: np.random.Generator, count: int) -> Iterator[Row]:
    for correlation, scores, betas, _ in _stretches(data, case, rng, count):
        yield from map(tally, sets_from_statistics(scores.T, correlation, case.n)[0], betas)


def _on_a_chain(chain: Chain, rng: np.random.Generator) -> dict[str, float]:
    truth = chain.rho ** np.abs(np.subtract.outer(np.arange(chain.p), np.arange(chain.p)))
    beta, k = np.zeros(chain.p), len(chain.sizes)
    beta[rng.choice(chain.p, k, replace=False)] = rng.choice([-1, 1], k) * chain.sizes / np.sqrt(CHAIN_ROWS)
    variance = 1 + beta @ truth @ beta
    joint = np.block([[truth, (truth @ beta)[:, None]], [truth @ beta, variance]])
    products = stats.wishart.rvs(CHAIN_ROWS - 1, joint, random_state=rng)
    own = products / np.sqrt(np.outer(np.diag(products), np.diag(products)))
    r, matrix = own[-1, :-1], own[:-1, :-1]
    if chain.panel:
        matrix = np.corrcoef(np.linalg.cholesky(truth) @ rng.standard_normal((chain.p, chain.panel)))
    try:
        fit = pp.fit_sumstats(r * np.sqrt((CHAIN_ROWS - 2) / (1 - r**2)), matrix, n=CHAIN_ROWS, n_resamples=499)
    except pp.InputError:
        return {"was refused": 1.0}
    rows, sets = fit.table(), [np.flatnonzero(np.isin(fit.names, signal.names)) for signal in fit.locate()]
    is_found, scaled = rows["pvalue_adjusted"].to_numpy() <= ALPHA, beta / np.sqrt(variance)
    return tally(sets, beta) | {
        "was refused": 0.0,
        "family-wise error": float(is_found[beta == 0].any()),
        "size of `zero`": float(fit.test(pp.Zero(list(fit.names[beta == 0][:5]))).reject),
        "size of `sparsity`": float(fit.test(f"sparsity <= {k}").reject),
        "effects in the table": float(is_found[beta != 0].mean()),
        "their coverage": _covered(rows, scaled),
    }


def cells(data: Path, _: int) -> list[Simulation]:
    return [
        *(Simulation(name, partial(_our_runs, data, case), RUNS) for name, case in CASES.items()),
        *(Simulation(name, repeated(partial(_on_a_chain, chain)), CHAIN_RUNS) for name, chain in CHAINS.items()),
        *(
            Rival(f"susieR {name}", partial(_their_runs, data, case), RUNS, "susieR", name)
            for name, case in CASES.items()
        ),
    ]


def chains_table(runs: Mapping[str, pd.DataFrame]) -> str:
    rates = ["family-wise error", "size of `zero`", "size of `sparsity`", "effects in the table", "their coverage"]
    rows = ([name, *map(float, runs[name][rates].mean()), summary(runs[name])] for name in CHAINS)
    return table(["", *rates, "sets: false / found / size"], rows)


def blocks(_: list[Simulation], runs: Mapping[str, pd.DataFrame], __: Path) -> dict[str, str]:
    def row(name: str, frame: pd.DataFrame) -> list[object]:
        return [
            name,
            summary(frame),
            *map(float, frame[["effects left out", "family-wise error", "their coverage"]].mean()),
        ]

    header = [
        "false / found / size",
        "pptest",
        "effects left out as conflicts",
        "the table's family-wise error",
        "its coverage of the effects",
    ]
    whole = pd.concat(runs[name] for name in CASES | CHAINS)
    share = whole["named"].sum() / max(whole["clear flips"].sum(), 1)
    named = f"Of the flipped z-scores past ±3, {100 * share:.0f} % were named."
    refused = (
        f"{whole['was refused'].sum():.0f} of all {len(whole):,} runs were refused, as if the inputs did not match."
    )
    found = {
        "sumstats": table(header, (row(name, runs[name]) for name in CASES)) + f"\n\n{named}",
        "sumstats chains": f"{chains_table(runs)}\n\n{refused}",
    }
    if theirs := [[name, summary(runs[f"susieR {name}"])] for name in CASES if f"susieR {name}" in runs]:
        found["susie_rss"] = table(["false / found / size", "`susie_rss`"], theirs)
    return found
