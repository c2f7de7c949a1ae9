"""Quick simulations that catch a broken level. The full ones are in studies/."""

import numpy as np
import pytest
from scipy import stats

import pptest as pp
from tests.samples import correlated

RUNS = 150
# A valid test exceeds this count once in a thousand seeds.
MOST = stats.binom.ppf(0.999, RUNS, 0.05)
BETA = np.pad([1.0, 1, 1], (0, 147))


def refits(X, noise, **options):
    fit = pp.fit(X, X @ BETA + noise(), **options)
    return (fit.refit(X @ BETA + noise()) for _ in range(RUNS))


@pytest.mark.parametrize("rho", [0.5, 0.99])
def test_true_nulls_are_rarely_rejected(rho):
    X, rng = correlated(100, 150, rho)
    nulls = [pp.Point(BETA), "sparsity <= 3", "betamin >= 1", pp.Norm(at_most=3**0.5), "sum(x*) == 3"]
    # Between near twins a contrast is known to reject too often: see "Where it fails" in docs/validity.md.
    nulls += ["x0 == x1"] * (rho < 0.9)
    rejected = [[fit.test(null).reject for null in nulls] for fit in refits(X, lambda: rng.standard_normal(100))]
    assert np.sum(rejected, axis=0).max() <= MOST


def test_clusters_restore_the_level():
    X, rng = correlated(160, 150)
    clusters = np.arange(160) // 4
    X = 0.5 * X + X[clusters]

    def misses(**options):
        fits = refits(X, lambda: rng.standard_normal(40)[clusters] + 0.5 * rng.standard_normal(160), **options)
        return sum(fit.test(pp.Point(BETA)).reject for fit in fits)

    assert misses(clusters=clusters) <= MOST < misses()


def test_diagnose_reports_the_level_and_the_smallest_effect():
    X, rng = correlated(100, 120, 0.0)
    fit = pp.fit(X, rng.standard_normal(100))
    found = fit.diagnose(n_runs=RUNS)
    assert found.error_rate * RUNS <= MOST and found.power > 0.99
    # Known support and noise would need (critical value + 0.84) / √n = 0.44.
    assert 0.44 < found.smallest_effect < 0.75
    assert fit.diagnose(n_runs=10, n_jobs=1) == fit.diagnose(n_runs=10, n_jobs=2)


def test_diagnose_exposes_a_setting_that_fails():
    X, rng = correlated(60, 120, 0.95)
    with pytest.warns(pp.ValidityWarning):
        fit = pp.fit(X, rng.standard_normal(60), method="zhu-bradic")
    found = fit.diagnose(n_runs=30, effect=3)
    assert found.error_rate > 0.3 and "too small" in found.notes[0]


def test_diagnose_measures_the_power_of_the_fits_own_method():
    X, rng = correlated(120, 40, 0.0)
    fits = [pp.fit(X, rng.standard_normal(120), method=method) for method in ("debiased", "zhu-bradic")]
    default, paper = (fit.diagnose(n_runs=10, effect=0.5).power for fit in fits)
    assert paper < 0.5 < default
