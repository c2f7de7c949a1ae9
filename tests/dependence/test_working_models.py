"""The working models of time series, two-way clusters and panels, against their matrices."""

import numpy as np
import pytest
from scipy import linalg, signal

import pptest as pp
from pptest.dependence import Autoregressive, Exchangeable, TwoWay, dependence_of

N = 400
ROWS = np.arange(N)


def test_a_series_is_whitened_as_by_its_autoregression():
    order = np.random.default_rng(0).permutation(N)
    working = Autoregressive(N, order, (0.6,)).power(np.eye(N), 1.0)
    inside = (order > 20) & (order < N - 20)
    np.testing.assert_allclose(working[inside], linalg.toeplitz(0.6**ROWS)[np.ix_(order, order)][inside], atol=0.015)


@pytest.mark.parametrize("columns", [1, 150])
def test_the_autoregression_is_learnt_however_many_columns_absorb_it(columns):
    rng, found = np.random.default_rng(0), []
    basis = np.linalg.qr(signal.lfilter([1], [1, -0.8], rng.standard_normal((N, columns)), axis=0))[0]
    for _ in range(20):
        noise = signal.lfilter([1], [1, -0.3, -0.5], rng.standard_normal(N))
        found.append(Autoregressive(N, ROWS).estimated_given(noise - basis @ (noise @ basis), basis).partials[:2])
    np.testing.assert_allclose(np.mean(found, axis=0), [0.6, 0.5], atol=0.1)


def test_two_shares_add_up():
    first, second = ROWS % 7, np.sqrt(ROWS).astype(int)
    working = TwoWay.of(Exchangeable(N, first), Exchangeable(N, second)).with_parameters([0.2, 0.3])
    wanted = 0.5 * np.eye(N) + 0.2 * np.equal.outer(first, first) + 0.3 * np.equal.outer(second, second)
    np.testing.assert_allclose(working.whiten(working.whiten(wanted)), np.eye(N), atol=1e-9)
    assert working.log_determinant == pytest.approx(np.linalg.slogdet(wanted)[1])


@pytest.mark.parametrize(
    ("periods", "units", "words"), [(4, 100, "So few periods"), (20, 10, "20 periods"), (100, 10, "so few units")]
)
def test_a_panel_says_what_it_allows_for(periods, units, words):
    found = dependence_of(N, ROWS // periods, None, ROWS % periods, None)
    assert words in found.description() and found.n_units == units


@pytest.mark.parametrize("columns", [0, 40])
def test_a_panels_shares_are_learnt_together(columns):
    rng, (units, periods) = np.random.default_rng(0), np.divmod(np.arange(900), 30)
    panel = dependence_of(900, units, None, periods, None)
    basis = np.linalg.qr(rng.standard_normal((900, columns)) + 0.3 * rng.standard_normal((30, columns))[periods])[0]
    found = []
    for _ in range(60):
        parts = ((0.1, periods // 3), (0.3, units), (0.2, periods), (0.4, np.arange(900)))
        noise = sum(np.sqrt(share) * rng.standard_normal(900)[codes] for share, codes in parts)
        found.append(panel.estimated_given(noise - basis @ (noise @ basis), basis).parameters)
    np.testing.assert_allclose(np.mean(found, axis=0), [0.1, 0.3, 0.2], atol=0.035)


def test_the_shortfall_of_a_series_is_that_of_its_matrices():
    rng = np.random.default_rng(0)
    series = Autoregressive(N, rng.permutation(N), (0.7,))
    basis = np.linalg.qr(series.correlate(rng.standard_normal((N, 200))))[0]
    directions = basis @ rng.standard_normal((200, 3))
    # Each column of `residuals` is what one independent shock leaves, so their variances add up to the mean.
    residuals = (np.eye(N) - basis @ basis.T) @ series.correlate(np.eye(N))
    mean = sum(series.sandwich(directions, np.sqrt(2) * shock) for shock in residuals.T)
    ratios = (series.correlate(directions) ** 2).sum(axis=0) / mean
    assert ratios.min() > 1.2
    np.testing.assert_allclose(series.sandwich_inflation(basis)(directions, np.sqrt(2) * directions), ratios)


@pytest.mark.filterwarnings("ignore::pptest.ValidityWarning")
def test_absorbed_years_do_not_hide_the_correlation_of_months():
    rng, months = np.random.default_rng(0), np.arange(600)
    X, y = np.split(signal.lfilter([1.0], [1, -0.85], rng.standard_normal((600, 3)), axis=0), [2], axis=1)
    found = pp.fit(X, y[:, 0], time=months, absorb=months // 12).model.debiased.regression.noise.dependence
    assert found.partials[0] == pytest.approx(0.85, abs=0.07)


@pytest.mark.parametrize("noun", ["unit", "period"])
def test_a_small_panel_allows_for_shocks_along_its_short_way(noun):
    rng, (few, many) = np.random.default_rng(0), np.divmod(np.arange(120), 30)
    X, y = (rng.standard_normal((120, *shape)) + 2 * rng.standard_normal((4, *shape))[few] for shape in ((5,), ()))
    panel = {"clusters": few, "time": many} if noun == "unit" else {"clusters": many, "time": few}
    fit, by_many = pp.fit(X[:, :1], y, **panel), pp.fit(X[:, :1], y, clusters=many)
    assert fit.stderr[0] > 2 * by_many.stderr[0] and fit.model.debiased.estimates.dof[0] < 4
    assert "So few periods" not in str(pp.fit(X, y, absorb=few, **panel))


def test_columns_do_not_hide_the_share_of_a_way_that_is_not_absorbed():
    rng, (firms, years) = np.random.default_rng(0), np.divmod(np.arange(800), 40)
    X, groups, shares = rng.standard_normal((40, 30))[years], np.column_stack([firms, years]), []
    X += 0.2 * rng.standard_normal(X.shape)
    for _ in range(10):
        y = rng.standard_normal(800) + rng.standard_normal(40)[years]
        shares.append(pp.fit(X, y, clusters=groups, absorb=firms).model.debiased.regression.noise.dependence.parameters)
    np.testing.assert_allclose(np.mean(shares, axis=0), [0, 0.5], atol=0.12)
