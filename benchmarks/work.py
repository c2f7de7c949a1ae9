"""The pieces of work that are timed. Each function prepares one, untimed, and returns it."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pptest as pp
from benchmarks.timing import THREAD_LIMITS, Work
from pptest.arrays import Floats
from studies.designs import toeplitz
from studies.responses import RESPONSES

# The paper's design in this shape, or a file whose first column is the response.
Source = tuple[int, int] | Path
PAPER = (200, 500)
NULL = "sparsity <= 3"
BEFORE_MARKERS = 8
PANEL = 500


def _data(source: Source, family: str = "gaussian", seed: int = 0) -> tuple[Floats, Floats]:
    if isinstance(source, Path):
        values = pd.read_csv(source).to_numpy(float)
        return values[:, 1:], values[:, 0]
    rng = np.random.default_rng(seed)
    X = toeplitz(rng, *source)
    return X, RESPONSES[family](rng, X[:, :4].sum(axis=1))


def command(folder: Path, source: Path, cache: Path | None) -> Work:
    """The README's summary, as a process, from the package in `source`. Without a `cache`, it compiles."""

    def work() -> object:
        with tempfile.TemporaryDirectory() as empty:
            variables = {"PYTHONPATH": str(source), "NUMBA_CACHE_DIR": str(cache or empty)} | dict.fromkeys(
                THREAD_LIMITS, "1"
            )
            line = [sys.executable, "-m", "pptest", "summary", "data.csv", "--response", "y", "--jobs", "1"]
            return subprocess.run(line, cwd=folder, env=os.environ | variables, capture_output=True, check=True)

    return work


def true_sparsity(source: Source, count: int) -> Work:
    """On `count` data sets. The null is true, so the search for its best model is not cut short."""
    problems = [_data(source, seed=seed) for seed in range(count)]
    return lambda: [pp.fit(X, y, n_jobs=1).test("sparsity <= 4") for X, y in problems]


def fit(source: Source, options: dict[str, Any] | None = None) -> Work:
    options = {"n_jobs": 1, **(options or {})}
    family = options.get("family", "gaussian")
    for width in (70, 1600) if source != PAPER else (70,):
        pp.fit(*_data((60, width), family), **options).test("x0 == 0")
    X, y = _data(source, family)
    return lambda: pp.fit(X, y, **options).test("x0 == 0" if "targets" in options else NULL)


def refit(source: Source) -> Work:
    X, y = _data(source)
    fitted = pp.fit(X, y, n_jobs=1)
    return lambda: fitted.refit(y).test(NULL)


def save(source: Source, path: Path) -> Work:
    fitted = pp.fit(*_data(source))
    return lambda: fitted.save(path)


def stored_test(path: Path, null: str) -> Work:
    fitted = pp.load(path)
    return lambda: fitted.test(null)


def _mice(path: Path, markers: slice = slice(None)) -> tuple[pd.DataFrame, pd.Series, pd.DataFrame]:
    """The markers, the first response, and all that precedes the markers. `path` holds a pickled frame."""
    frame = pd.read_pickle(path)
    return frame.iloc[:, BEFORE_MARKERS:].iloc[:, markers], frame.iloc[:, 0], frame.iloc[:, :BEFORE_MARKERS]


def mice(path: Path, markers: slice) -> Work:
    """All the markers are fitted with cages as clusters, and sex as a control."""
    fit((60, 70))()
    X, y, rest = _mice(path, markers)
    options = {} if markers.stop else {"controls": rest[["GENDER"]], "clusters": rest["cage"]}
    return lambda: pp.fit(X, y, n_jobs=1, **options).table()


def mice_product(path: Path, markers: slice) -> Work:
    X = _mice(path, markers)[0].to_numpy(float)
    return lambda: X.T @ X


def mice_located(path: Path) -> Work:
    pp.fit(*_data((60, 1600)), targets=[]).locate()
    X, y, _ = _mice(path)
    return lambda: pp.fit(X, y, targets=[], n_jobs=1).locate()


def mice_statistics(path: Path, markers: int) -> tuple[Floats, Floats, int]:
    """The z-scores of three planted effects, the correlations among other mice, and the number behind the first."""
    X, rng = _mice(path, slice(markers))[0].to_numpy(float), np.random.default_rng(0)
    panel, X = np.split(rng.permutation(X), [PANEL])
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    y = 0.25 * X[:, rng.choice(markers, 3, replace=False)].sum(axis=1) + rng.standard_normal(len(X))
    r = (y - y.mean()) @ X / (len(y) * y.std())
    return r * np.sqrt((len(y) - 2) / (1 - r**2)), np.corrcoef(panel.T), len(y)


def statistics_located(path: Path, markers: int) -> Work:
    z, correlation, n = mice_statistics(path, markers)
    pp.fit_sumstats(z[:50], correlation[:50, :50], n=n).locate()
    return lambda: pp.fit_sumstats(z, correlation, n=n).locate()


def susie_seconds(path: Path) -> float:
    """R times itself, so that reading is left out."""
    X, y, _ = _mice(path)
    script = (
        f"d <- matrix(readBin('data', 'double', {X.size + len(y)}), {len(y)}); X <- d[, -1]; library(susieR);"
        "cat(system.time(susie(X, d[, 1], L = 10))[['elapsed']])"
    )
    one_thread = os.environ | dict.fromkeys(THREAD_LIMITS, "1")
    with tempfile.TemporaryDirectory() as folder:
        np.column_stack([y, X]).T.tofile(Path(folder, "data"))
        line = ["Rscript", "-e", script]
        done = subprocess.run(line, cwd=folder, env=one_thread, capture_output=True, text=True, check=True)
    return float(done.stdout.split()[-1])


def tabulated(source: Source) -> Work:
    X, y = _data(source)
    return lambda: pp.fit(X, y, n_jobs=1).table()


def statsmodels(source: Source) -> Work:
    from statsmodels.api import OLS, add_constant

    X, y = _data(source)
    return lambda: OLS(y, add_constant(X)).fit(cov_type="HC1").conf_int()


def _panel() -> pd.DataFrame:
    rng = np.random.default_rng(0)
    frame, firm = pd.DataFrame(toeplitz(rng, 20_000, 50)).add_prefix("x"), np.arange(20_000) % 2000
    return frame.assign(y=frame["x0"] + rng.standard_normal(2000)[firm] + rng.standard_normal(20_000), firm=firm)


def _workers_and_firms(n: int) -> pd.DataFrame:
    """Workers of five rows each, who move among n / 20 firms."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(toeplitz(rng, n, 5)).add_prefix("x")
    worker, firm = np.arange(n) // 5, rng.integers(n // 20, size=n)
    effects = rng.standard_normal(n // 5)[worker] + rng.standard_normal(n // 20)[firm]
    return frame.assign(y=frame["x0"] + effects + rng.standard_normal(n), worker=worker, firm=firm)


def _with_effects(crossed_rows: int | None) -> tuple[pd.DataFrame, list[str]]:
    return (_workers_and_firms(crossed_rows), ["worker", "firm"]) if crossed_rows else (_panel(), ["firm"])


def absorbing(crossed_rows: int | None = None) -> Work:
    frame, factors = _with_effects(crossed_rows)
    X, y = frame.drop(columns="y"), frame["y"]
    return lambda: pp.fit(X, y, absorb=factors, n_jobs=1).table()


def pyfixest(crossed_rows: int | None = None) -> Work:
    from pyfixest import feols

    frame, factors = _with_effects(crossed_rows)
    formula = f"y ~ {' + '.join(frame.filter(like='x').columns)} | {' + '.join(factors)}"
    feols(formula, frame, vcov="hetero")
    return lambda: feols(formula, frame, vcov="hetero").tidy()


def product(source: Source) -> Work:
    X = _data(source)[0]
    return lambda: X.T @ X


def _free_gram_after_each_lasso() -> None:
    """hidimstat leaves a copy of the Gram matrix in each column's Lasso: over 500 GB at p = 4,088."""
    from sklearn.linear_model import Lasso

    fit_lasso = Lasso.fit

    def fit_and_free(lasso: Lasso, X: Floats, y: Floats) -> Lasso:
        return fit_lasso(lasso, X, y).set_params(precompute=False)

    Lasso.fit = fit_and_free


def hidimstat(source: Source, seed: int = 0) -> Work:
    from hidimstat import DesparsifiedLasso

    X, y = _data(source, seed=seed)
    if isinstance(source, Path):
        _free_gram_after_each_lasso()
    return lambda: DesparsifiedLasso(preconfigure_model_x_path=None, n_jobs=1).fit_importance(X, y)


def econml(source: Source) -> Work:
    from econml.sklearn_extensions.linear_model import DebiasedLasso

    X, y = _data(source)
    return lambda: DebiasedLasso(n_jobs=1).fit(X, y).coef__interval()
