"""The designs that the studies simulate on: the paper's, and real ones with planted effects."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from pptest.arrays import Floats

# For each file, how many leading columns are responses.
REAL_DESIGNS = {"eyedata": 1, "gasoline": 1, "riboflavin": 1, "colon": 1, "wheat": 4, "hiv_nrti": 5}
MOST_ROWS, MOST_COLUMNS = 200, 500


def toeplitz(rng: np.random.Generator, n: int = 200, p: int = 500, rho: float = 0.5) -> Floats:
    """Normal columns with unit variance and correlation rho^|i − j|."""
    X = rng.standard_normal((p, n))
    for j in range(1, p):
        X[j] = rho * X[j - 1] + np.sqrt(1 - rho**2) * X[j]
    return X.T


def padded(leading: tuple[float, ...], p: int = 500) -> Floats:
    return np.pad(np.array(leading, dtype=float), (0, p - len(leading)))


@cache
def real_design(folder: Path, name: str) -> Floats:
    """The first 200 rows and the 500 columns of highest variance, standardised, without copies."""
    X = pd.read_csv(folder / f"{name}.csv.gz").iloc[:MOST_ROWS, REAL_DESIGNS[name] :].to_numpy(float)
    X = np.log(X) if name == "colon" else X
    X = X[:, np.ptp(X, axis=0) > 0]
    X = X[:, np.sort(np.argsort(-X.var(axis=0), kind="stable")[:MOST_COLUMNS])]
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    copies = np.triu(np.abs(X.T @ X) / len(X) > 1 - 1e-10, 1).any(axis=0)
    return X[:, ~copies]
