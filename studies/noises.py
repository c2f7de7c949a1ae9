"""Laws of the noise, each with mean 0 and variance 1."""

from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from pptest.arrays import Floats

Generator = np.random.Generator
SMOOTH: dict[str, Callable[[Generator, int], Floats]] = {
    "normal": lambda rng, n: rng.standard_normal(n),
    "t3": lambda rng, n: rng.standard_t(3, n) / np.sqrt(3),
    "skewed": lambda rng, n: rng.exponential(size=n) - 1,
}
# Those of responses that are fitted as linear, though they are far from normal.
ROUGH: dict[str, Callable[[Generator, int], Floats]] = {
    "lognormal": lambda rng, n: (rng.lognormal(size=n) - np.exp(0.5)) / np.sqrt(np.e**2 - np.e),
    "lumpy": lambda rng, n: ((rng.random(n) < 0.1) - 0.1) / 0.3,
    "bounded": lambda rng, n: (rng.beta(0.3, 1.2, n) - 0.2) / np.sqrt(0.064),
    "zero-inflated": lambda rng, n: ((rng.random(n) < 0.25) * rng.exponential(size=n) - 0.25) / np.sqrt(0.4375),
}
# Each data set's first column is drawn from at random, which leaves its law and no effect.
REAL_RESPONSES = ("hiv_nrti", "nmes1988", "pension", "oaks")


@cache
def _real_response(folder: Path, name: str) -> Floats:
    values = pd.read_csv(folder / f"{name}.csv.gz", usecols=[0]).to_numpy(float).ravel()
    return (values - values.mean()) / values.std()


def draw_noise(name: str, rng: Generator, n: int, folder: Path) -> Floats:
    if name in REAL_RESPONSES:
        return rng.choice(_real_response(folder, name), n)
    return (SMOOTH | ROUGH)[name](rng, n)
