"""A series' spectrum against matrices and closed forms; slow drifts; and which orders of the rows pass for a series."""

from itertools import count

import numpy as np
import pandas as pd
import pytest
from scipy import fft, linalg, signal, stats
from statsmodels.tsa.stattools import levinson_durbin

import pptest as pp
from pptest.dependence import Autoregressive
from pptest.dependence.spectrum import Bands, Cosines, autoregressive_spectrum, by_levinson
from studies.kinds import persistent
from tests.level import too_liberal

pytestmark = pytest.mark.filterwarnings("ignore::pptest.PPTestWarning")


def slow(rng, correlation, *shape):
    return persistent(rng.standard_normal(shape), correlation)


def is_noted(fit):
    return any("Neighbouring rows" in note for note in fit.notes)


def test_an_autoregression_is_that_of_statsmodels_and_has_its_filters_spectrum():
    covariances = np.array([[2.0, 1.2, 0.9, 0.3], [1.0, -0.4, 0.3, 0.1]])
    frequencies = np.linspace(0, np.pi, 20)
    partials, variances = by_levinson(covariances, 0.99)
    for row, spectrum in enumerate(autoregressive_spectrum(partials, frequencies)):
        variance, weights, wanted, *_ = levinson_durbin(covariances[row], 3, isacov=True)
        np.testing.assert_allclose([variances[row], *partials[row]], [variance, *wanted[1:]])
        np.testing.assert_allclose(spectrum, np.abs(signal.freqz(1, np.append(1, -weights), frequencies)[1]) ** 2)


def test_bands_keep_the_likelihood_of_all_the_rows():
    rng, n = np.random.default_rng(0), 1500
    basis, y, bands = np.linalg.qr(slow(rng, 0.9, n, 2))[0], slow(rng, 0.5, n), Bands.of(n)
    spectrum, waves = rng.lognormal(size=len(bands.counts)), fft.dct(np.eye(n), axis=0, norm="ortho")
    precision = waves.T / np.repeat(spectrum, bands.counts) @ waves
    information, scores = basis.T @ precision @ basis, basis.T @ precision @ y
    squares = y @ precision @ y - scores @ linalg.solve(information, scores)
    wanted = np.linalg.slogdet(information)[1] - np.linalg.slogdet(precision)[1] + (n - 2) * np.log(squares)
    assert bands.counts.max() > 12
    np.testing.assert_allclose(Cosines(basis, y)._fit(spectrum), [wanted, squares / (n - 2)])


@pytest.mark.parametrize("quick", [0.0, 0.6])
def test_a_long_series_shows_both_of_its_time_scales(quick):
    rng, n, cosines = np.random.default_rng(0), 40_000, np.array([40, 100, 400, 4000, 30_000])
    # One estimate has an error of an eighth at the slowest of these.
    noises = slow(rng, quick, n, 8) + 0.5 * slow(rng, 0.99, n, 8)
    found = np.mean([Autoregressive(n, np.arange(n)).estimated(one)._spectrum[cosines] for one in noises.T], axis=0)
    parts = ((1 - rho**2) / (1 + rho**2 - 2 * rho * np.cos(np.pi * cosines / n)) for rho in (quick, 0.99))
    np.testing.assert_allclose(found, np.dot([0.8, 0.2], list(parts)), rtol=0.25)


@pytest.mark.parametrize("n", [6, 40, 3000])
def test_the_parameters_hold_the_whole_working_model(n):
    rng, blank = np.random.default_rng(0), Autoregressive(n, np.arange(n))
    for found in (blank.estimated(slow(rng, 0.8, n)), Autoregressive(n, np.arange(n), (0.5,), 3)):
        again, direction = blank.with_parameters(found.parameters), rng.standard_normal((n, 1))
        assert again.span == found.span and again.working_dof(direction) == found.working_dof(direction)
        np.testing.assert_array_equal(again.whiten(direction), found.whiten(direction))


def test_a_step_is_not_made_by_a_drift_that_quick_noise_covers():
    rng, after = np.random.default_rng(0), 1.0 * (np.arange(300) >= 150)
    fit = pp.fit(after[:, None], 4 * after + slow(rng, 0.5, 300), time=np.arange(300), n_resamples=99)
    fits = (fit.refit(slow(rng, 0.5, 300) + 0.5 * slow(rng, 0.98, 300)) for _ in count())
    assert fit.test("x0 == 0").reject
    assert not too_liberal(fits, {"step": lambda one: one.test("x0 == 0").reject})


@pytest.mark.parametrize(("n", "p"), [(500, 20), (150, 200)])
def test_a_drift_under_white_noise_does_not_pass_for_effects(n, p):
    rng, runs = np.random.default_rng(0), 30
    X = slow(rng, 0.95, n, p)
    responses = [0.5 * slow(rng, 0.95, n) + rng.standard_normal(n) for _ in range(runs)]
    fit = pp.fit(X, responses[0], time=np.arange(n))
    fits, most = [fit.refit(y) for y in responses], stats.binom.ppf(0.999, runs, 0.05)
    assert sum(one.test("sparsity <= 0").reject for one in fits) <= most
    assert sum((one.table()["pvalue_adjusted"] <= 0.05).any() for one in fits) <= most
    assert fit.refit(responses[0] + 2 * X[:, 0]).table().loc["x0", "pvalue_adjusted"] < 0.05


def test_columns_that_wander_make_a_series_whatever_the_response():
    rng = np.random.default_rng(0)
    white, y = rng.standard_normal((200, 9)), rng.standard_normal(200)
    of_groups = rng.standard_normal((20, 1))[np.arange(200) // 10]
    for columns in (slow(rng, 0.95, 200, 1), slow(rng, 0.98, 200, 9) + 0.45 * rng.standard_normal((200, 9)), of_groups):
        assert is_noted(pp.fit(np.hstack([white, columns]), y))


def test_a_sorted_file_gives_the_result_of_a_shuffled_one():
    rng = np.random.default_rng(0)
    treated, age, noise = rng.random(150) < 0.5, rng.standard_normal(150), rng.standard_normal((3, 150))
    X = np.column_stack([treated, age, age + 0.3 * noise[0], 3 * treated + noise[1], age**2])
    y = age + treated + 0.5 * noise[2]
    wanted = pp.fit(X, y).stderr
    for keys in ([treated], [age], [age, treated], [y], [y, treated]):
        rows = np.lexsort(keys)
        np.testing.assert_allclose(pp.fit(X[rows], y[rows]).stderr, wanted)


def test_a_response_that_only_rises_can_still_be_a_series():
    rng = np.random.default_rng(0)
    money, prices = np.exp(0.8 * slow(rng, 0.9, 200, 2)).cumsum(axis=0).T
    assert is_noted(pp.fit(np.column_stack([money, slow(rng, 0.9, 200)]), prices))


def test_a_cox_model_takes_blocks_of_centres_but_not_of_sorted_times():
    rng, centres = np.random.default_rng(0), np.arange(400) // 16
    X = np.column_stack([rng.standard_normal(25)[centres], rng.standard_normal(400)])
    times = rng.exponential(np.exp(-rng.standard_normal(25)[centres] - X[:, 1]))
    y, rows = np.column_stack([times, rng.random(400) < 0.7]), np.argsort(times)
    fit, by_hand = pp.fit(X, y, family="cox"), pp.fit(X, y, family="cox", clusters=np.arange(400) // 50)
    pd.testing.assert_frame_equal(fit.table(), by_hand.table())
    assert is_noted(fit) and not is_noted(pp.fit(X[rows], y[rows], family="cox"))


@pytest.mark.parametrize("instruments", [1, 10])
def test_slow_instruments_allow_for_a_drift_and_find_an_effect(instruments, tmp_path):
    rng, runs, rejected = np.random.default_rng(0), 12, []
    for _ in range(runs):
        Z, noise = slow(rng, 0.95, 300, instruments), 0.5 * slow(rng, 0.95, 300) + rng.standard_normal(300)
        dose = pd.Series(Z.sum(axis=1) / instruments**0.5 + 0.5 * noise + rng.standard_normal(300), name="dose")
        X, roles = rng.standard_normal((300, 2)), {"endogenous": dose, "instruments": Z}
        fit = pp.fit(X, 2 * dose + noise, **roles)
        rejected.append([fit.test(f"dose == {value}").reject for value in (2, 0)])
    false, found = np.sum(rejected, axis=0)
    assert is_noted(fit) and false <= stats.binom.ppf(0.999, runs, 0.05) < found
    pp.fit(X, 2 * dose + noise, time=np.arange(300), **roles).save(tmp_path / "fit.pptest")
    assert pp.load(tmp_path / "fit.pptest").test("dose == 1.5").pvalue == pytest.approx(fit.test("dose == 1.5").pvalue)
