"""Weights, fixed effects, time, survival, matched sets, counts and quantiles, against statsmodels where n ≫ p."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import signal
from scipy.special import expit
from statsmodels.discrete.conditional_models import ConditionalLogit

import pptest as pp
from tests.samples import correlated

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::pptest.DataWarning")
BETA = np.array([0.5, -0.3, 0, 0.2])


def tall(n=3000):
    X, rng = correlated(n, 4)
    return X * [1, 2, 0.5, 1] + 1, X * [1, 2, 0.5, 1] @ BETA, rng


def persistent(rng, shape, rho):
    return signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.standard_normal(shape), axis=0)


def assert_agrees(fit, params, errors, rtol, atol=1e-6):
    np.testing.assert_allclose(fit.coef, params, atol=atol)
    np.testing.assert_allclose(fit.stderr, errors, rtol=rtol)
    assert not fit.assumes_sparsity


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_weights(family):
    X, eta, rng = tall()
    w, theirs = rng.uniform(0.2, 3, 3000), getattr(sm.families, family.capitalize())()
    y = {
        "gaussian": eta + rng.normal(size=3000),
        "binomial": 1.0 * (rng.logistic(size=3000) < eta),
        "poisson": rng.poisson(np.exp(eta)),
    }[family]
    fit, reference = (
        pp.fit(X, y, family=family, weights=w),
        sm.GLM(y, sm.add_constant(X), theirs, var_weights=w).fit(cov_type="HC0"),
    )
    assert_agrees(fit, reference.params[1:], reference.bse[1:], 0.04)
    pd.testing.assert_frame_equal(pp.fit(X, y, family=family, weights=1e4 * w).table(), fit.table(), rtol=1e-6)


def test_trials():
    X, eta, rng = tall()
    trials = rng.integers(1, 30, 3000)
    y = rng.binomial(trials, expit(eta))
    reference = sm.GLM(np.column_stack([y, trials - y]), sm.add_constant(X), sm.families.Binomial()).fit()
    fit = pp.fit(X, y, family="binomial", trials=trials)
    assert_agrees(fit, reference.params[1:], reference.bse[1:], 0.06)
    np.testing.assert_allclose(fit.fitted, reference.fittedvalues * trials, rtol=1e-5)


@pytest.mark.parametrize("factors", [1, 2])
@pytest.mark.parametrize("weighted", [False, True])
def test_absorbed_effects_are_their_dummies(factors, weighted):
    X, eta, rng = tall(600)
    levels = pd.DataFrame({"firm": np.arange(600) // 4, "year": rng.integers(8, size=600)}).iloc[:, :factors]
    dummies = pd.get_dummies(levels.astype("category"), drop_first=True).to_numpy(float)
    y, w = (
        eta + dummies @ rng.normal(size=dummies.shape[1]) + rng.normal(size=600),
        rng.uniform(0.5, 2, 600) ** weighted,
    )
    reference = sm.WLS(y, np.column_stack([X, np.ones(600), dummies]), w).fit(cov_type="HC2")
    fit = pp.fit(X, y, absorb=levels, clusters=np.arange(600), weights=w if weighted else None)
    assert_agrees(fit, reference.params[:4], reference.bse[:4], 0.03)
    np.testing.assert_allclose(fit.residuals, reference.resid, atol=1e-6)


def test_effects_nested_in_clusters_and_a_column_that_they_determine():
    X, eta, rng = tall()
    firm = np.arange(3000) // 3
    y = eta + rng.normal(size=1000)[firm] + rng.normal(size=3000)
    within = (pd.DataFrame(part).groupby(firm).transform(lambda v: v - v.mean()).to_numpy() for part in (y, X))
    reference = sm.OLS(*within).fit(cov_type="cluster", cov_kwds={"groups": firm})
    assert_agrees(pp.fit(X, y, absorb=firm, clusters=firm), reference.params, reference.bse, 0.02)
    with pytest.warns(pp.DataWarning, match="'x4': each is determined by the absorbed"):
        fit = pp.fit(np.column_stack([X, firm % 7]), y, absorb=firm)
    assert fit.status.tolist() == [""] * 4 + ["absorbed"] and fit.test("x4 == 9").pvalue == 1
    with pytest.raises(pp.HypothesisError, match="no intercept"):
        fit.interval("Intercept")


def test_two_way_clusters():
    X, eta, rng = tall(6400)
    groups = np.column_stack(np.divmod(np.arange(6400), 80))
    shared = rng.normal(size=(80, 5))[groups[:, 0]] + rng.normal(size=(80, 5))[groups[:, 1]]
    X, y = X + shared[:, :4], eta + shared @ [*BETA, 1] + rng.normal(size=6400)
    reference = sm.OLS(y, sm.add_constant(X)).fit(cov_type="cluster", cov_kwds={"groups": groups})
    assert_agrees(pp.fit(X, y, clusters=groups), reference.params[1:], reference.bse[1:], 0.06)


def test_a_time_series_in_any_order_of_rows():
    rng = np.random.default_rng(0)
    X, order = persistent(rng, (8000, 4), 0.6), rng.permutation(8000)
    y = X @ BETA + persistent(rng, 8000, 0.6)
    reference = sm.OLS(y, sm.add_constant(X)).fit(cov_type="HAC", cov_kwds={"maxlags": 30})
    fit = pp.fit(X, y, time=np.arange(8000))
    assert_agrees(fit, reference.params[1:], reference.bse[1:], 0.12)
    np.testing.assert_allclose(pp.fit(X[order], y[order], time=order).stderr, fit.stderr)


@pytest.mark.parametrize("strata", [None, np.arange(2000) % 5])
@pytest.mark.parametrize("tied", [False, True])
def test_cox(strata, tied):
    X, eta, rng = tall(2000)
    time, event = rng.exponential(size=2000) / np.exp(eta), rng.random(2000) < 0.7
    time = np.ceil(20 * time) if tied else time
    reference = sm.PHReg(time, X, event, strata=strata, ties="efron").fit()
    fit = pp.fit(X, np.column_stack([time, event]), family="cox", strata=strata)
    assert_agrees(fit, reference.params, reference.bse, 0.06)
    np.testing.assert_allclose(fit.predict(X[:5]), np.exp((X[:5] - X.mean(axis=0)) @ reference.params), rtol=1e-5)
    assert "hazard ratio" in str(fit) and abs(fit.residuals.sum()) < 1e-6


@pytest.mark.parametrize("size", [2, 6])
def test_matched_sets(size):
    X, eta, rng = tall(1200)
    sets = np.arange(1200) // size
    y = rng.logistic(size=1200) < eta + rng.normal(size=1200)[sets]
    with pytest.warns(UserWarning, match="Dropped"):
        reference = ConditionalLogit(y, X, groups=sets).fit(method="newton", disp=0)
    assert_agrees(pp.fit(X, y, family="binomial", strata=sets), reference.params, reference.bse, 0.1)


def test_negative_binomial():
    X, eta, rng = tall()
    y = rng.poisson(np.exp(1 + eta) * rng.gamma(2, 0.5, 3000))
    reference = sm.NegativeBinomial(y, sm.add_constant(X)).fit(disp=0, gtol=1e-9, maxiter=200, cov_type="HC0")
    assert_agrees(pp.fit(X, y, family="negative-binomial"), reference.params[1:-1], reference.bse[1:-1], 0.03, 1e-5)


@pytest.mark.parametrize("level", [0.5, 0.8])
def test_quantiles_under_uneven_noise(level):
    X, eta, rng = tall(20_000)
    y = eta + np.exp(0.1 * X[:, 0]) * rng.normal(size=20_000)
    reference = sm.QuantReg(y, sm.add_constant(X)).fit(level)
    assert_agrees(pp.fit(X, y, family="quantile", quantile=level), reference.params[1:], reference.bse[1:], 0.15, 0.01)


N = 160
ROWS = np.arange(N)
WIDE = {
    "weights": {"weights": 1 + ROWS % 3},
    "trials": {"family": "binomial", "trials": 5 + ROWS % 3},
    "absorb": {"absorb": np.column_stack([ROWS // 8, ROWS % 8]), "clusters": ROWS // 4},
    "time": {"time": ROWS},
    "panel": {"time": ROWS % 10, "clusters": ROWS // 10},
    "two-way": {"clusters": np.column_stack([ROWS // 10, ROWS % 16])},
    "cox": {"family": "cox", "strata": ROWS % 2},
    "matched": {"family": "binomial", "strata": ROWS // 8},
    "negative-binomial": {"family": "negative-binomial"},
    "quantile": {"family": "quantile", "quantile": 0.3},
}


def wide_response(kind, eta, rng):
    if kind == "cox":
        return np.column_stack([rng.exponential(size=N) / np.exp(eta), rng.random(N) < 0.8])
    if kind in ("trials", "matched"):
        return rng.binomial(WIDE[kind].get("trials", 1), expit(1.5 * eta))
    return (
        rng.poisson(np.exp(0.5 * eta) * rng.gamma(3, 1, N)) if kind == "negative-binomial" else eta + rng.normal(size=N)
    )


@pytest.mark.parametrize("kind", WIDE)
def test_everything_works_with_more_columns_than_rows(kind, tmp_path, request):
    X, rng = correlated(N, 170, 0.3)
    y = wide_response(kind, 1.5 * X[:, 0] - X[:, 9], rng)
    fit = pp.fit(X, y, n_resamples=199, **WIDE[kind])
    summary = fit.summary()
    assert fit.assumes_sparsity and summary.pvalue < 0.01 and summary.signals[0].names == ("x0",)
    assert (
        0 < summary.explained.low <= summary.explained.high <= 1 and not fit.test("sparsity <= 2", alpha=0.005).reject
    )
    assert fit.test("x0 <= 0").reject and not fit.test("zero(x20:x99)", alpha=0.005).reject
    for null in ("norm <= 1", "betamin >= 3", "increasing(x0:x3)", "sum(x*) == 0", "x0 / x9 <= 1"):
        assert 0 < fit.test(null).pvalue <= 1
    assert fit.interval("signal").high > 0 and np.corrcoef(fit.residuals, fit.fitted)[0, 1] < 0.6
    fit.save(tmp_path / "fit")
    for copy in (pp.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit))):
        assert copy.test("x0 - x9 == 2").pvalue == pytest.approx(fit.test("x0 - x9 == 2").pvalue)
        pd.testing.assert_frame_equal(copy.refit(y).table(), fit.table(), rtol=1e-5)
    request.getfixturevalue("short_chains")
    pp.write_report(tmp_path / "report.html", fit, [fit.diagnose(n_runs=2, effect=1, n_effects=1)])
    assert "We fitted" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"trials": np.full(N, 9)}, 'trials needs family="binomial"'),
        ({"strata": ROWS // 2}, 'strata needs family="binomial" or "cox"'),
        ({"family": "binomial", "absorb": ROWS // 4}, "absorb needs.*Use strata"),
        ({"family": "binomial", "strata": ROWS // 4, "weights": 1 + ROWS}, "both strata and weights"),
        ({"time": ROWS, "method": "zhu-bradic"}, "Algorithm 1.*time"),
        ({"quantile": 0.3}, 'needs family="quantile"'),
        ({"family": "quantile", "quantile": 1}, "between 0 and 1"),
    ],
)
def test_other_combinations_are_refused_by_name(options, message):
    with pytest.raises(pp.InputError, match=message):
        pp.fit(correlated(N, 5)[0], ROWS % 2, **options)


def test_serial_correlation_is_allowed_for_unasked_but_sorted_rows_are_ordinary():
    rng = np.random.default_rng(0)
    X, y = persistent(rng, (200, 20), 0.7), persistent(rng, 200, 0.7)
    unasked, stated = pp.fit(X, y), pp.fit(X, y, time=np.arange(200))
    pd.testing.assert_frame_equal(unasked.table(), stated.table())
    assert "Neighbouring rows" in unasked.notes[-1] and unasked.refit(np.sort(y)).design.time is None
    assert pp.fit(X[np.argsort(y)], np.sort(y)).design.time is None
    columns = np.column_stack([X, np.arange(200), np.arange(200) > 100])
    assert "The response and 'x20' wander" in pp.fit(columns, np.cumsum(y + 0.5), time=np.arange(200)).notes[-1]


def test_a_tail_quantile_of_strong_effects_starts_near_them():
    X, beta = correlated(160, 60)[0], np.r_[3.0, -3.0, 3.0, np.zeros(57)]
    y = X @ beta + np.random.default_rng(0).normal(size=160)
    fit = pp.fit(X, y, family="quantile", quantile=0.8)
    assert np.abs(fit.coef - beta)[:3].max() < 0.5 and np.mean(y > fit.fitted) == pytest.approx(0.2, abs=0.05)


def test_a_quantile_needs_rows_beyond_it_and_few_ties():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(290, 20)), rng.exponential(size=290)
    with pytest.raises(pp.InputError, match="Fewer than 10 of the 290 rows lie beyond"):
        pp.fit(X, y, family="quantile", quantile=0.99)
    assert np.abs(pp.fit(X, y, family="quantile", quantile=0.96).coef).max() < 2
    with pytest.raises(pp.InputError, match="Many responses near the quantile"):
        pp.fit(X, rng.poisson(4, 290), family="quantile")
    assert np.isfinite(pp.fit(X, y * (y > 0.2), family="quantile").stderr).all()


def test_own_lags_beside_unit_effects_are_refused():
    X, rng = correlated(N, 3)
    y = rng.normal(size=N)
    with pytest.raises(pp.InputError, match="own lag 'y_lag1' is biased"):
        pp.fit(X, y, clusters=ROWS // 10, time=ROWS % 10, absorb=ROWS // 10, lags=1)
    by_hand = pd.DataFrame({"before": np.roll(y, 1), "firm": pd.Categorical(ROWS // 10)})
    for options in ({"absorb": "firm"}, {"controls": "firm"}):
        with pytest.raises(pp.InputError, match="own lag 'before' is biased"):
            pp.fit(by_hand, y, **options)
    assert "y_lag1" in pp.fit(X, y, clusters=ROWS // 10, time=ROWS % 10, absorb=ROWS % 10, lags=1).names


def test_a_cox_model_has_no_intercept_to_miss():
    X, rng = correlated(N, 3)
    y = rng.normal(size=N)
    frame = pd.DataFrame(X).assign(site=pd.Categorical(ROWS % 3))
    fit = pp.fit(frame, np.column_stack([np.exp(y), ROWS % 5 > 0]), family="cox", intercept=False)
    assert not any("first level" in text for text in fit.warnings)


def test_a_response_that_the_absorbed_effects_determine_is_refused():
    with pytest.raises(pp.InputError, match="absorbed effects determine the response"):
        pp.fit(correlated(N, 3)[0], 1.1 * (ROWS // 10), absorb=ROWS // 10)
