"""What imputing does to the level, with p > n and correlated columns.

    python -m studies.imputing

It rewrites the table in docs/data.md. A stopped run resumes from studies/runs.
"""

import argparse
import json
import warnings
from pathlib import Path

import numpy as np

import pptest as pp
from studies.cells import ALPHA
from studies.designs import toeplitz
from studies.page import fill, table

ROOT = Path(__file__).parent.parent
N, P, RHO, RUNS_PER_CHUNK = 80, 120, 0.8, 25
EFFECTS = [20, 60, 100]
# The share of cells that are missing, whether they are each column's lowest values, and how they are filled.
SETTINGS = {
    "no gaps": (0.0, False, "impute"),
    "10% at random": (0.1, False, "impute"),
    "30% at random": (0.3, False, "impute"),
    "30% at random, filled with the mean instead": (0.3, False, "mean"),
    "the lowest 30% of each column with an effect": (0.3, True, "impute"),
}


def run(rng: np.random.Generator, share: float, lowest: bool, filling: str) -> list[float]:
    X = toeplitz(rng, N, P, RHO)
    y = X[:, EFFECTS].sum(axis=1) + rng.standard_normal(N)
    absent = rng.random(X.shape) < share
    if lowest:
        absent = (np.quantile(X, share, axis=0) > X) & np.isin(np.arange(P), EFFECTS)
    X = np.where(absent, np.nan, X)
    if filling == "mean":
        X = np.where(absent, np.nanmean(X, axis=0), X)
    rows = pp.fit(X, y, missing="impute", rng=rng, n_jobs=1).table()
    found, alone = (rows[name].to_numpy() <= ALPHA for name in ("pvalue_adjusted", "pvalue"))
    neighbours = np.add.outer(EFFECTS, [-1, 1]).ravel()
    return [float(np.delete(found, EFFECTS).any()), alone[neighbours].mean(), found[EFFECTS].mean()]


def chunk(folder: Path, seed: int, setting: int, number: int) -> list[list[float]]:
    path = folder / f"{setting}-{number}.json"
    if not path.exists():
        rng = np.random.default_rng([seed, setting, number])
        with warnings.catch_warnings(action="ignore", category=pp.PPTestWarning):
            runs = [run(rng, *list(SETTINGS.values())[setting]) for _ in range(RUNS_PER_CHUNK)]
        path.with_suffix(".partial").write_text(json.dumps(runs))
        path.with_suffix(".partial").replace(path)
    return json.loads(path.read_text())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seed", type=int, default=2129)
    parser.add_argument("--runs", type=int, default=400, help="runs a setting")
    arguments = parser.parse_args()
    folder = ROOT / "studies" / "runs" / str(arguments.seed) / "imputing"
    folder.mkdir(parents=True, exist_ok=True)
    rows = []
    for setting, name in enumerate(SETTINGS):
        numbers = range(-(-arguments.runs // RUNS_PER_CHUNK))
        runs = np.concatenate([chunk(folder, arguments.seed, setting, number) for number in numbers])
        rows.append([name, len(runs), *runs.mean(axis=0).tolist()])
    text = table(["Missing", "Runs", "Any false discovery", "A neighbour rejected, unadjusted", "Power"], rows)
    print(text)
    fill(ROOT / "docs" / "data.md", {"imputing": text})


if __name__ == "__main__":
    main()
