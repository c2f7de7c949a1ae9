"""Ordinary questions that are easy to get wrong: how often a true value is rejected, and how often a false one."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

import pptest as pp
from studies.cells import Row, Simulation, rate, repeated
from studies.designs import toeplitz
from studies.kinds import persistent
from studies.page import table

Generator = np.random.Generator
# A fit, a null that is true, and one that is false.
Question = tuple[pp.Fit, object, object]
RUNS, CLOSER_RUNS = 300, 1500
fit = partial(pp.fit, n_jobs=1, n_resamples=999)


def _unstated_order(rho: float, n: int, rng: Generator) -> Question:
    series = persistent(rng.standard_normal((n, 2)), rho) if rho < 1 else rng.standard_normal((n, 2)).cumsum(axis=0)
    return fit(series[:, :1], series[:, 0] + series[:, 1]), "x0 == 1", "x0 == 0"


def _drift(n: int, p: int, rng: Generator, *, stated: bool = True) -> Question:
    """The columns have an autocorrelation of 0.95, and so has a fifth of the noise."""
    slow = persistent(rng.standard_normal((n, p + 1)), 0.95)
    y = 0.7 * slow[:, 0] + np.sqrt(0.2) * slow[:, p] + np.sqrt(0.8) * rng.standard_normal(n)
    found = fit(slow[:, :p], y, time=np.arange(n) if stated else None)
    return found, f"zero(x1:x{p - 1})" if p > 1 else "x0 == 0.7", "x0 == 0"


def _noisy_slow_columns(rng: Generator) -> Question:
    X = persistent(rng.standard_normal((200, 10)), 0.98) + 0.45 * rng.standard_normal((200, 10))
    y = 0.7 * X[:, 0] + 0.5 * persistent(rng.standard_normal(200), 0.95) + rng.standard_normal(200)
    return fit(X, y), "zero(x1:x9)", "x0 == 0"


def _slow_instruments(count: int, rng: Generator) -> Question:
    slow = persistent(rng.standard_normal((300, count + 1)), 0.95)
    noise = 0.5 * slow[:, count] + rng.standard_normal(300)
    dose = pd.Series(slow[:, :count].sum(axis=1) / np.sqrt(count) + 0.5 * noise + rng.standard_normal(300), name="dose")
    found = fit(rng.standard_normal((300, 2)), dose + noise, endogenous=dose, instruments=slow[:, :count])
    return found, "dose == 1", "dose == 0"


def _centres_in_turn(rng: Generator) -> Question:
    """The first column and a frailty belong to the centre."""
    of_centre, own = rng.standard_normal((25, 2))[np.arange(400) // 16], rng.standard_normal(400)
    times, ends = rng.exponential(np.exp(-0.6 * of_centre[:, 1] - 0.3 * own)), rng.exponential(2.0, 400)
    y = np.column_stack([np.minimum(times, ends), times < ends])
    return fit(np.column_stack([of_centre[:, 0], own]), y, family="cox"), "x0 == 0", "x1 == 0"


def _absorbed_firms(rng: Generator) -> Question:
    x, noise = (persistent(rng.standard_normal((20, 40)), 0.9).T.ravel() for _ in range(2))
    return fit(x[:, None], 0.25 * x + noise, absorb=np.arange(800) // 20), "x0 == 0.25", "x0 == 0"


def _few_periods(rng: Generator) -> Question:
    units, periods = np.divmod(np.arange(300), 5)
    x, noise = (rng.standard_normal(300) + rng.standard_normal(5)[periods] for _ in range(2))
    return fit(x[:, None], x + noise, clusters=units, time=periods), "x0 == 1", "x0 == 0"


def _between_units(rng: Generator) -> Question:
    units = np.arange(400) // 4
    between = rng.standard_normal((100, 200))[units]
    y = between[:, 0] + (rng.standard_normal(100)[units] + rng.standard_normal(400)) / np.sqrt(2)
    X = between + rng.standard_normal((400, 200))
    return fit(X, y, clusters=units, assume_sparse=True, targets=range(11)), "x0 == 0.5", "x0 == 0"


def _one_of_many_targets(rng: Generator) -> Question:
    X, weights = toeplitz(rng, 100, 200), 1 / np.arange(1, 201)
    confounder = X @ weights / (X @ weights).std()
    treatment = 2 * confounder + rng.standard_normal(100)
    y = 0.5 * treatment + confounder + rng.standard_normal(100)
    return fit(np.column_stack([treatment, X]), y, targets=range(11)), "x0 == 0.5", "x0 == 0"


def _zero_of_few(rng: Generator) -> Question:
    X = toeplitz(rng, 100, 12, 0.8)
    return fit(X, 0.7 * (X[:, 8] - X[:, 9]) + rng.standard_normal(100)), "zero(x0:x5)", "zero(x6:x11)"


def _misspecified_hazards(rng: Generator) -> Question:
    """The hazard follows the first column's square, so its own coefficient is 0."""
    X = rng.standard_normal((400, 2))
    times = rng.exponential(np.exp(-(X[:, 0] ** 2) * 0.5 + 0.3 * X[:, 1]))
    return fit(X, np.column_stack([times, np.ones(400)]), family="cox"), "x0 == 0", "x1 == 0"


def _rare_exposure(rng: Generator) -> Question:
    X = 1.0 * (np.arange(400)[:, None] % 10 == np.arange(2)) * (np.arange(400) < 200)[:, None]
    y = rng.random(400) < special.expit(2 * X[:, 1] - 2.5)
    return fit(X, y, family="binomial"), "x0 == 0", "x1 == 0"


def _few_events(rng: Generator) -> Question:
    X = toeplitz(rng, 100, 4)
    return fit(X, rng.random(100) < special.expit(1.2 * X[:, 0] - 2.6), family="binomial"), "x0 == 1.2", "x0 == 0"


def _first_level_without_events(rng: Generator) -> Question:
    frame, levels = pd.DataFrame(toeplitz(rng, 150, 30)).add_prefix("x"), np.arange(150) % 6
    y = rng.poisson(np.exp(np.where(levels == 0, -4.5, 0.5)))
    found = fit(frame.assign(site=pd.Categorical(levels)), y, family="poisson")
    return found, pp.Linear(np.ones(35), equals=25.0), "sum(site) == 0"


def _few_beyond(rng: Generator) -> Question:
    X = toeplitz(rng, 110, 2)
    return fit(X, 0.6 * X[:, 0] + rng.standard_normal(110), family="quantile", quantile=0.9), "x0 == 0.6", "x0 == 0"


def _few_clusters(rng: Generator) -> Question:
    units = np.arange(150) % 5
    x, noise = (rng.standard_normal(150) + rng.standard_normal(5)[units] for _ in range(2))
    return fit(x[:, None], x + noise, clusters=units), "x0 == 1", "x0 == 0"


def _noisy_outlying_rows(rng: Generator) -> Question:
    X = np.exp(0.8 * toeplitz(rng, 100, 10))
    x = (X[:, 0] - X[:, 0].mean()) / X[:, 0].std()
    return fit(X, X[:, 0] + np.sqrt(1 + x**2) * rng.standard_normal(100)), "x0 == 1", "x0 == 0"


QUESTIONS: dict[str, Callable[[Generator], Question]] = {
    "two series of 200 rows, autocorrelation 0.9, no `time`": partial(_unstated_order, 0.9, 200),
    "two random walks of 200 rows, no `time`": partial(_unstated_order, 1.0, 200),
    "a slow drift under white noise; 200 rows, no `time`": partial(_drift, 200, 1, stated=False),
    "the same; `zero` of nine slow columns": partial(_drift, 200, 10, stated=False),
    "the same with `time`; 500 rows, `zero` of 19 slow columns": partial(_drift, 500, 20),
    "no `time`; `zero` of nine slow columns that are measured with noise": _noisy_slow_columns,
    "no `time`; a slow instrument, and a drift": partial(_slow_instruments, 1),
    "the same, with ten instruments": partial(_slow_instruments, 10),
    "Cox model; 25 centres in turn, and no `clusters`": _centres_in_turn,
    "40 absorbed firms of 20 rows, autocorrelation 0.9, no `clusters`": _absorbed_firms,
    "a panel of five periods, whose shocks all units share": _few_periods,
    "five clusters": _few_clusters,
    "sparse fit with `clusters`; the effect is 1 between units and 0 within": _between_units,
    "one of eleven targets, with confounders 1∕j": _one_of_many_targets,
    "`zero` of six columns, ρ = 0.8": _zero_of_few,
    "Cox model; the hazard follows a square": _misspecified_hazards,
    "logistic; 20 exposed rows of 400, at a risk of 8 %": _rare_exposure,
    "logistic; about 11 events": _few_events,
    "Poisson; a sum over a factor whose first level has almost no events": _first_level_without_events,
    "the quantile 0.9, with 11 rows beyond it": _few_beyond,
    "noise that is largest on a skewed column's outlying rows": _noisy_outlying_rows,
}


def _run(ask: Callable[[Generator], Question], rng: Generator) -> Row:
    try:
        found, true, false = ask(rng)
    except pp.InputError as error:
        return {"refused": str(error), "true": np.nan, "false": np.nan}
    return {"true": found.test(true).pvalue, "false": found.test(false).pvalue}


def cells(*_: object) -> list[Simulation]:
    """The question with the largest size is measured more closely."""
    return [
        Simulation(name, repeated(partial(_run, ask)), CLOSER_RUNS if ask is _noisy_outlying_rows else RUNS)
        for name, ask in QUESTIONS.items()
    ]


def blocks(_: list[Simulation], runs: Mapping[str, pd.DataFrame], __: Path) -> dict[str, str]:
    rows = [[name, rate(frame["true"]), rate(frame["false"]), frame["true"].count()] for name, frame in runs.items()]
    return {"questions": table(["rejected", "a true null", "a false null", "runs not refused"], rows)}
