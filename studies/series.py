"""One slow column in a time series, beside Newey and West's errors and the cosine estimator on the same draws."""

from collections.abc import Callable, Mapping
from functools import cache, partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import fft, signal, stats

import pptest as pp
from pptest.arrays import Floats
from studies.cells import ALPHA, Row, Simulation, repeated
from studies.kinds import persistent
from studies.page import table

Series = Callable[[np.random.Generator], Floats]
N, RUNS = 300, 400
# Power is that for an effect of so many times the estimate's true error.
EFFECT = 4.0
METHODS = ("pptest", "Newey–West", "cosines")


def _autoregression(rho: float, rng: np.random.Generator) -> Floats:
    return persistent(rng.standard_normal(N), rho)


def _long_memory(rng: np.random.Generator) -> Floats:
    """Fractional noise with d = 0.3."""
    lags = np.arange(1, 4 * N)
    return signal.fftconvolve(rng.standard_normal(5 * N - 1), np.append(1, np.cumprod((lags - 0.7) / lags)), "valid")


def _seasons(rng: np.random.Generator) -> Floats:
    return persistent(rng.standard_normal((N // 4, 4)), 0.6).ravel() + 0.5 * _autoregression(0.97, rng)


def _level_shifts(rng: np.random.Generator) -> Floats:
    return rng.standard_normal(N) + 0.5 * rng.standard_normal(N + 1)[np.cumsum(rng.random(N) < 4 / N)]


@cache
def _macro(data: Path) -> Floats:
    return pd.read_csv(data / "fred_md.csv.gz").drop(columns="date").to_numpy(float)


def _real(data: Path, rng: np.random.Generator) -> Floats:
    series = _macro(data)
    found = series[rng.integers(len(series) - N + 1) + np.arange(N), rng.integers(series.shape[1])]
    return found / found.std()


def _noises(data: Path) -> dict[str, Series]:
    return {
        "white": partial(_autoregression, 0.0),
        "ρ = 0.5": partial(_autoregression, 0.5),
        "ρ = 0.9": partial(_autoregression, 0.9),
        "a random walk": lambda rng: rng.standard_normal(N).cumsum(),
        "white + 0.5 (ρ = 0.95)": lambda rng: rng.standard_normal(N) + 0.5 * _autoregression(0.95, rng),
        "white + a faint random walk": lambda rng: rng.standard_normal(N) + 8 / N * rng.standard_normal(N).cumsum(),
        "(ρ = 0.5) + 0.5 (ρ = 0.98)": lambda rng: _autoregression(0.5, rng) + 0.5 * _autoregression(0.98, rng),
        "long memory": _long_memory,
        "seasons + a drift": _seasons,
        "white + a few shifts of level": _level_shifts,
        "a series of FRED-MD": partial(_real, data),
    }


COLUMNS: dict[str, Series] = {
    "a step": lambda _: 1.0 * (np.arange(N) >= N // 2),
    "a column with ρ = 0.95": partial(_autoregression, 0.95),
}


def _run(column: Series, noise: Series, rng: np.random.Generator) -> Row:
    """The effect is 0. The lags are the usual 4 (n / 100)^(2/9); the cosines are 0.4 n^(2/3) (Lazarus et al. 2018)."""
    x, y = column(rng), noise(rng)
    x = (x - x.mean()) / x.std()
    lags, count = int(4 * (N / 100) ** (2 / 9)), int(0.4 * N ** (2 / 3))
    plain = sm.OLS(y, sm.add_constant(x)).fit(cov_type="HAC", cov_kwds={"maxlags": lags})
    waves = fft.dct(x * plain.resid, norm="ortho")[1 : count + 1]
    estimate, reach = plain.params[1], stats.t.isf(ALPHA / 2, count) * np.sqrt(np.mean(waves**2) / N)
    ours = pp.fit(x[:, None], y, time=np.arange(N), n_jobs=1, n_resamples=99).interval("x0")
    intervals = zip(METHODS, [ours, plain.conf_int(ALPHA)[1], (estimate - reach, estimate + reach)], strict=True)
    ends = {f"{name} {side}": end for name, pair in intervals for side, end in zip(("low", "high"), pair, strict=True)}
    return {"estimate": estimate, **ends}


def cells(data: Path, _: int) -> list[Simulation]:
    return [
        Simulation(f"{name}; {label}", repeated(partial(_run, column, noise)), RUNS)
        for (name, noise), (label, column) in product(_noises(data).items(), COLUMNS.items())
    ]


def _size_and_power(frame: pd.DataFrame, method: str) -> str:
    """An effect moves each interval by as much, so the same draws give the power."""
    low, high = frame[f"{method} low"], frame[f"{method} high"]
    effect = EFFECT * np.sqrt((frame["estimate"] ** 2).mean())
    return f"{((low > 0) | (high < 0)).mean():.3f} / {(low + effect > 0).mean():.2f}"


def blocks(cells: list[Simulation], runs: Mapping[str, pd.DataFrame], _: Path) -> dict[str, str]:
    rows = [
        [name, *(_size_and_power(runs[f"{name}; {label}"], method) for label in COLUMNS for method in METHODS)]
        for name in dict.fromkeys(cell.name.partition(";")[0] for cell in cells)
    ]
    header = [heading for label in COLUMNS for heading in (f"{label}: {METHODS[0]}", *METHODS[1:])]
    return {"series": table(["size / power", *header], rows)}
