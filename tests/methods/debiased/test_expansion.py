"""Where the sparse fit expands a loss, against the plain fit of the true model."""

import numpy as np
import pandas as pd
import pytest

import pptest as pp
from pptest.methods.debiased import corrections
from tests.samples import correlated

pytestmark = pytest.mark.filterwarnings("ignore::pptest.PPTestWarning")


@pytest.mark.parametrize("family", ["poisson", "negative-binomial"])
def test_a_level_with_far_lower_counts_is_reached(family):
    X, rng = correlated(120, 150, 0.0)
    level = np.arange(120) % 10
    y = rng.poisson(np.where(level == 0, 1.5, 150.0))
    frame = {"level": pd.Categorical(level), **{f"x{j}": X[:, j] for j in range(150)}}
    fit = pp.fit(pd.DataFrame(frame), y, family=family)
    rows, ratio = fit.table().filter(like="level", axis=0), np.log(y[level > 0].mean() / y[level == 0].mean())
    assert len(rows) == 9 and rows["estimate"].mean() == pytest.approx(ratio, abs=0.1)
    assert ((rows["band_low"] < np.log(100)) & (rows["band_high"] > np.log(100))).all()


def test_a_counts_error_is_never_below_that_of_its_variance_model():
    X, rng = correlated(100, 30, 0.0)
    debiased = pp.fit(X, rng.poisson(3 * rng.gamma(2, 0.5, 100)), family="poisson").model.debiased
    modelled = np.sqrt(debiased.uncertainty.noise.dispersion) * np.linalg.norm(debiased.directions, axis=0)
    assert (debiased.estimates.stderr >= modelled * (1 - 1e-9)).all()


def test_a_quantiles_errors_match_the_spread_of_its_estimates():
    X, rng = correlated(100, 8, 0.0)
    fits = (
        pp.fit(X, X.sum(axis=1) + rng.standard_normal(100), family="quantile", quantile=0.8, n_resamples=99)
        for _ in range(120)
    )
    assert 0.85 < np.std([(fit.coef - 1) / fit.stderr for fit in fits]) < 1.06


def test_leaving_rows_out_never_narrows_an_interval():
    shares = [corrections.left_out_density(np.ones(2), np.full(2, value)) for value in (2, 0.8, 0)]
    assert shares == pytest.approx([1, 0.8, corrections.LEAST_RECOVERY])
