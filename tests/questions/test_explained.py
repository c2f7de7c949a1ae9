"""What could pass for signal does not raise the lower end of `explained`; a real signal still does."""

import numpy as np
import pytest
from scipy import linalg, stats

import pptest as pp
from pptest.uncertainty.variance_components import population_variances
from studies.many_effects import HARD_SHARES
from tests.samples import correlated

pytestmark = pytest.mark.filterwarnings("ignore::pptest.PPTestWarning")


@pytest.mark.parametrize("rho", [0.0, 0.8])
def test_population_variances_are_those_along_the_sample_axes(rho):
    X, _ = correlated(200, 400, rho)
    _, values, axes = np.linalg.svd(X, full_matrices=False)
    true = np.einsum("ij,ij->i", axes @ linalg.toeplitz(rho ** np.arange(400)), axes)
    found = population_variances(values**2, 200)
    assert np.log(found / true).std() < 0.15


@pytest.mark.parametrize(
    ("name", "runs", "least_low"),
    [
        ("200 × 400, ρ = 0.8; all effects equal", 12, 0.3),
        ("120 × 200; noise that grows with a row's length", 8, 0.0),
        ("120 × 90; noise that grows with a row's length", 30, 0.0),
        ("300 × 10; a dummy of four very noisy rows", 60, 0.08),
        ("100 × 300, rare columns; lognormal noise", 10, 0.03),
        ("300 × 120, columns down to one row; noise grows with the mean", 15, 0.15),
        ("300 × 120, columns down to one row; effects multiply", 15, 0.0),
        ("150 × 200, columns down to one row; effects multiply", 8, 0.0),
    ],
)
def test_the_interval_covers_and_still_shows_the_signal(name, runs, least_low):
    rng, case = np.random.default_rng(0), HARD_SHARES[name]
    X = case.design(rng)
    fit, missed, lows = pp.fit(X, rng.standard_normal(len(X)), targets=[], n_resamples=99), 0, []
    for _ in range(runs):
        draw = case.draw(rng, X)
        beta, y = draw.beta, draw.y
        found, signal = fit.refit(y).interval("explained"), (X @ beta).var()
        missed += signal / (signal + (y - X @ beta).var()) not in found
        lows.append(found.low)
    assert missed <= stats.binom.ppf(0.95, runs, 0.05) and np.mean(lows) >= least_low
