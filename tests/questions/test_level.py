"""Quick simulations that catch a broken level. The full ones are in studies/."""

from itertools import count

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pptest as pp
from pptest.estimators import propensity
from pptest.questions import simulation
from tests.level import too_liberal
from tests.samples import correlated

BETA = np.pad([1.0, 1, 1], (0, 147))


def refits(X, noise, **options):
    fit = pp.fit(X, X @ BETA + noise(), n_resamples=399, n_jobs=1, **options)
    return (fit.refit(X @ BETA + noise()) for _ in count())


def rejects(null):
    return lambda fit: fit.test(null).reject


def missed_by_the_table(fit):
    rows = fit.table()
    return ((rows["low"] > BETA) | (rows["high"] < BETA)).mean()


@pytest.mark.parametrize(("size", "fewest", "most"), [(0.05, 0, 3), (0.10, 180, 200)])
def test_the_judge_tells_a_size_of_a_tenth_from_the_level(size, fewest, most):
    """Of 200 verdicts, at most 0.4 are expected to be wrong at the level, and at most 10 at a tenth."""
    rng = np.random.default_rng(0)
    verdicts = [too_liberal(rng.random(1000), {"size": lambda draw: draw < size}) for _ in range(200)]
    assert fewest <= sum(map(len, verdicts)) <= most


@pytest.mark.parametrize("rho", [0.5, 0.99])
def test_true_nulls_are_rarely_rejected(rho):
    X, rng = correlated(100, 150, rho)
    nulls = {"truth": pp.Point(BETA), "norm": pp.Norm(at_most=3**0.5)}
    nulls |= {text: text for text in ("sparsity <= 3", "betamin >= 1", "sum(x*) == 3", "x0 == x1")}
    questions = {name: rejects(null) for name, null in nulls.items()} | {"table": missed_by_the_table}
    assert too_liberal(refits(X, lambda: rng.standard_normal(100)), questions) == []


@pytest.mark.filterwarnings("ignore::pptest.ValidityWarning")
def test_clusters_restore_the_level():
    X, rng = correlated(160, 150)
    clusters = np.arange(160) // 4
    X = 0.5 * X + X[clusters]

    def noise():
        return rng.standard_normal(40)[clusters] + 0.5 * rng.standard_normal(160)

    truth = {"truth": rejects(pp.Point(BETA))}
    assert too_liberal(refits(X, noise, clusters=clusters), truth | {"table": missed_by_the_table}) == []
    # In their own order, the rows would show that they are alike.
    rows = rng.permutation(160)
    assert too_liberal(refits(X[rows], lambda: noise()[rows]), truth) == ["truth"]


def test_diagnose_reports_the_level_and_the_smallest_effect():
    X, rng = correlated(100, 120, 0.0)
    fit = pp.fit(X, rng.standard_normal(100))
    found = fit.diagnose(n_runs=80, n_jobs=1)
    assert found.error_rate * 80 <= stats.binom.ppf(0.999, 80, 0.05) and found.power > 0.99 and found.trusted
    assert found.false_set_share < 0.1 < found.n_sets and "No error rate was clearly above" in str(found)
    # Known support and noise would need (critical value + 0.84) / √n = 0.44.
    assert 0.44 < found.smallest_effect < 0.75
    assert fit.diagnose(n_runs=6, n_jobs=1) == fit.diagnose(n_runs=6, n_jobs=2)


@pytest.mark.usefixtures("short_chains")
def test_diagnose_exposes_a_setting_that_fails(monkeypatch):
    monkeypatch.setattr("pptest.fitting.model.is_off_its_ground", lambda *_: False)
    X, rng = correlated(60, 120, 0.95)
    fit = pp.fit(X, rng.standard_normal(60), method="zhu-bradic")
    found = fit.diagnose(n_runs=30, effect=3)
    assert found.error_rate > 0.3 and "too small" in found.verdict
    assert not found.trusted and found.verdict.startswith("Do not trust")


def test_diagnose_measures_the_power_of_the_fits_own_method():
    X, rng = correlated(120, 40, 0.0)
    fits = [pp.fit(X, rng.standard_normal(120), method=method) for method in ("debiased", "zhu-bradic")]
    default, paper = (fit.diagnose(n_runs=10, effect=0.5).power for fit in fits)
    assert paper < 0.5 < default


def test_diagnose_says_no_where_only_a_hard_truth_fails(monkeypatch):
    # Locating would take half the time, and no hard truth uses it.
    monkeypatch.setattr(simulation, "located", lambda *_: [])
    X, rng = correlated(150, 160, 0.0)
    X[:, 0] += 0.7 * X[:, 1:6].sum(axis=1)
    y = rng.standard_normal(150)
    assert pp.fit(X, y, targets=["x0"]).diagnose(n_runs=80, n_jobs=1).trusted
    # Without its propensity scores, a column is open to confounding.
    scores = propensity._on_model_columns
    monkeypatch.setattr(propensity, "_on_model_columns", lambda *parts: 0 * scores(*parts))
    found = pp.fit(X, y, targets=["x0"]).diagnose(n_runs=80, n_jobs=1)
    assert found.error_rate < 0.15 and "weak confounders" in found.verdict and not found.trusted


@pytest.mark.usefixtures("short_chains")
def test_diagnose_tries_a_factors_first_level_and_a_control_as_target():
    X, rng = correlated(60, 70)
    frame = pd.DataFrame(X).assign(site=pd.Categorical(np.arange(60) % 6)).rename(columns=str)
    found = pp.fit(frame, rng.poisson(3, 60), family="poisson", controls=["0"], targets=["0"]).diagnose(n_runs=4)
    assert "a first level that differs" in [truth.name for truth in found.hard_truths]


def test_the_global_test_holds_with_crossed_clusters_and_many_columns():
    rng, groups = np.random.default_rng(0), np.column_stack(np.divmod(np.arange(169), 13))

    def shared(*shape):
        first, second = (rng.standard_normal((13, *shape))[codes] for codes in groups.T)
        return rng.standard_normal((169, *shape)) + (first + second) / np.sqrt(2)

    fits = (pp.fit(shared(100), shared(), clusters=groups, targets=[]) for _ in count())
    assert too_liberal(fits, {"global": rejects("sparsity <= 0")}) == []


@pytest.mark.filterwarnings("ignore::pptest.DataWarning")
def test_a_short_sum_is_no_surer_than_its_parts():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((80, 100))
    X[:, 0], X[:, 1] = np.arange(80) == 0, np.arange(80) % 20 == 1
    fit = pp.fit(X, X[:, 1] + rng.standard_normal(80) * (1 + 5 * X[:, 1]), family="huber")
    assert fit.test("x0 + x2 == 100").pvalue == 1
    alone, total = fit.interval("x1"), fit.interval("x1 + 0.01 * x2")
    assert total.high - total.low >= 0.98 * (alone.high - alone.low)
