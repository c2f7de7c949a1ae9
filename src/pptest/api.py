"""The ways to make a `Fit`, and to diagnose one."""

import numbers
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from pptest import data as datasets
from pptest.data import Dataset
from pptest.errors import InputError
from pptest.families import Family, as_family
from pptest.inference import diagnose as simulation
from pptest.inference.fit import Fit, make_fit
from pptest.inference.results import Diagnosis
from pptest.inference.settings import Settings, as_seed, require_count, require_probability
from pptest.parallel import Progress, Workers

_DATA_OPTIONS = ("intercept", "controls", "targets", "clusters", "offset", "missing")


@contextmanager
def _workers(n_jobs: int | None, progress: bool | Progress) -> Iterator[Workers]:
    if n_jobs is not None and (not isinstance(n_jobs, numbers.Integral) or n_jobs == 0):
        raise InputError(f"n_jobs must be a whole number other than 0, or None for all cores, not {n_jobs!r}.")
    if callable(progress) or not progress:
        yield Workers(n_jobs, progress if callable(progress) else None)
        return
    from pptest.report.progress import terminal_progress

    with terminal_progress() as report:
        yield Workers(n_jobs, report)


def _require_known(options: Mapping[str, Any]) -> None:
    if unknown := sorted(options.keys() - (fit_dataset.__kwdefaults__ or {}).keys()):
        raise InputError(f"There is no option named {unknown[0]!r}. See help(pptest.fit).")


def fit(
    X: Any,
    y: Any,
    *,
    family: str | Family = "gaussian",
    method: str = "debiased",
    intercept: bool = True,
    controls: Any = None,
    targets: Any = None,
    clusters: Any = None,
    offset: Any = None,
    groups: Mapping[str, Any] | None = None,
    missing: str = "raise",
    **options: Any,
) -> Fit:
    """Fit a regression of `y` on `X`, ready to test any hypothesis about its coefficients.

    Args:
        X: an array, a SciPy sparse matrix, or a pandas or polars frame. Text columns become factors.
        y: the response.
        family: "gaussian", "binomial", "poisson", "huber" or a `Family`.
        method: "debiased", or "zhu-bradic" for the paper's Algorithm 1.
        intercept: whether to fit one. It is never penalised.
        controls: columns of X, or separate data, that are always adjusted for and never penalised.
        targets: the columns to make inference on; the others cost almost nothing.
        clusters: a label for each row, where rows are not independent.
        offset: a term of the linear predictor whose coefficient is 1, such as a log exposure.
        groups: named sets of columns, for use in hypotheses.
        missing: "raise", or "drop" to remove incomplete rows.
        **options: those of `fit_dataset`: `initial`, `precision`, `statistic`, `eta`, `mu`, `cutoff`, `split`,
            `n_resamples`, `rng`, `n_jobs` and `progress`.
    """
    _require_known(options)
    dataset = datasets.prepare(
        X, y, intercept=intercept, controls=controls, targets=targets, clusters=clusters,
        offset=offset, missing=missing, groups=groups,
    )  # fmt: skip
    return fit_dataset(dataset, family=family, method=method, **options)


def fit_formula(formula: str, data: Any, **options: Any) -> Fit:
    """`fit`, from a formula such as "y ~ . - id" and a frame. A formula is code: use only one you trust."""
    for_data = {name: options.pop(name) for name in _DATA_OPTIONS if name in options}
    _require_known(options)
    return fit_dataset(datasets.prepare_formula(formula, data, **for_data), **options)


def fit_dataset(
    dataset: Dataset,
    *,
    family: str | Family = "gaussian",
    method: str = "debiased",
    initial: Any = None,
    precision: Any = None,
    statistic: str = "max",
    eta: float | None = None,
    mu: float | None = None,
    cutoff: bool | float = True,
    split: str = "random",
    n_resamples: int = 1999,
    rng: Any = 0,
    n_jobs: int | None = None,
    progress: bool | Progress = False,
) -> Fit:
    """`fit`, from a data set that `pptest.data` has checked.

    Args:
        initial: β̂u. "scaled-lasso", "cv-lasso", "dantzig", "scad", "mcp", a vector in the user's units, or
            an estimator with `fit` and `coef_`. By default the mean of the plausible sparse models; under
            the paper's method, its own choice for the family.
        precision: Θ̂. "nodewise", "nodewise-halves", "clime", "minimum-variance", "exact", or a matrix in the
            user's units. By default "nodewise", or "exact" where p is small beside n.
        statistic: "max", or "l2" for the sum of squares.
        eta: the nodewise penalty, or the tolerance of CLIME or the minimum-variance program.
        mu: CLIME's bound on ‖Xθ‖∞.
        cutoff: the paper's cut-off on its bias term: True for n^(−1/4), False for none, or a number.
        split: the halves: "random", or "ordered" for the first and second half of the rows.
        n_resamples: the number of bootstrap draws.
        rng: a seed or a NumPy generator. The same seed gives the same answer with any number of workers.
        n_jobs: the number of threads; None for all cores.
        progress: True for a progress bar on a terminal, or a function of (stage, done, total).
    """
    settings = Settings(
        as_family(family),
        method,
        statistic,
        initial,
        precision,
        eta,
        mu,
        cutoff,
        split,
        n_resamples,
        as_seed(rng),
    )
    with _workers(n_jobs, progress) as workers:
        return make_fit(dataset, settings, workers)


def diagnose(
    fitted: Fit,
    *,
    n_runs: int = 200,
    effect: float | None = None,
    n_effects: int = 4,
    alpha: float = 0.05,
    rng: Any = 0,
    n_jobs: int | None = None,
    progress: bool | Progress = False,
) -> Diagnosis:
    """See `Fit.diagnose` and `Diagnosis`. `effect` is 1 by default, and 0.25 for counts."""
    require_count("n_runs", n_runs, 1)
    require_count("n_effects", n_effects, 1)
    require_probability("alpha", alpha)
    if effect is not None and not (isinstance(effect, numbers.Real) and 0 < float(effect) < float("inf")):
        raise InputError(f"effect must be a positive number, not {effect!r}.")
    with _workers(fitted.n_jobs if n_jobs is None else n_jobs, progress) as workers:
        return simulation.diagnose(fitted, n_runs, effect, n_effects, alpha, as_seed(rng), workers)
