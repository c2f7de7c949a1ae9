import dataclasses
import json

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.linear_model import Lasso
from statsmodels.stats.multitest import multipletests

import pptest as pp
from pptest.estimators import propensity
from tests.samples import correlated, regression

NULLS = [
    "sparsity <= 2", "sparsity <= 3", "sparsity <= 0", "betamin >= 1.2", "norm <= 1.5", "1 <= norm <= 2", "x0 == 0.8",
    "zero(x3:x50)", "decreasing(x0:x9)", "x0 / x1 <= 1", "x0 == 0 or x9 == 0", "sum(x*) <= 2", "l1 <= 1",
]  # fmt: skip


@pytest.fixture(scope="module", params=["debiased", "zhu-bradic", "binomial"])
def fit(request):
    if request.param == "binomial":
        return pp.fit(*regression(200, 220, "binomial", 0.3), family="binomial")
    return pp.fit(*regression(120, 150, rho=0.3), method=request.param)


@pytest.mark.parametrize("null", NULLS)
def test_verdict_pvalue_and_critical_value_agree(fit, null):
    pvalue = fit.test(null).pvalue
    for alpha in (0.01, 0.05, 0.3, *([pvalue, pvalue * 0.99] if 0.001 < pvalue < 1 else [])):
        result = fit.test(null, alpha=alpha)
        assert result.reject == (result.pvalue <= alpha)
        if abs(result.statistic - result.critical_value) > 1e-6:
            assert result.reject == (result.statistic > result.critical_value)
        assert bool(result.conflicts) == result.reject
    assert result.null.distance(np.append(result.projection, 0)) < 1e-6
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["pvalue"] == pvalue


def test_fits_and_results_are_immutable(fit):
    result = fit.test("sparsity <= 1")
    for owner, name in ((fit, "coef"), (result, "pvalue")):
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(owner, name, 0)
    for array in (fit.coef, fit.stderr, fit.names, result.projection):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0


def test_refit_is_a_new_fit(fit):
    X, y = fit.model.column_map.original(), np.roll(fit.y, 1)
    again, new = fit.refit(y), pp.fit(X, y, family=fit.family, method=fit.method)
    pd.testing.assert_frame_equal(again.table(), new.table(), rtol=1e-5)
    assert again.test("x0 == 0.2").pvalue == pytest.approx(new.test("x0 == 0.2").pvalue)


def test_table_agrees_with_itself(fit):
    for alpha in (0.05, 0.5):
        table = fit.table(alpha)
        assert ((table["pvalue"] <= alpha) == ((table["low"] > 0) | (table["high"] < 0))).all()
        assert ((table["pvalue_adjusted"] <= alpha) == ((table["band_low"] > 0) | (table["band_high"] < 0))).all()
    stepped = fit.table(adjust="step-down")["pvalue_adjusted"]
    assert (table["pvalue"] <= stepped).all() and (stepped <= table["pvalue_adjusted"] + 1e-3).all()


@pytest.mark.parametrize(
    ("quantity", "below", "above"),
    [("x0", "x0 == {}", "x0 == {}"), ("x0 - x1", "x0 - x1 == {}", "x0 - x1 == {}"), ("betamin", None, "betamin >= {}")],
)
@pytest.mark.usefixtures("short_betamin_search")
def test_an_interval_ends_where_its_test_turns(fit, quantity, below, above):
    low, high = fit.interval(quantity, level=0.9)
    for text, end, outward in ((below, low, -1e-3), (above, high, 1e-3)):
        if text and np.isfinite(end):
            assert fit.test(text.format(end + outward), alpha=0.1).reject
            assert not fit.test(text.format(end - outward), alpha=0.1).reject
    assert np.isfinite(high) or fit.family == "binomial"


def test_sparsity_bound_is_the_first_count_not_rejected(fit):
    low, high = fit.interval("sparsity")
    assert high == np.inf and 0 <= low <= 3 and not fit.test(pp.Sparsity(low)).reject
    assert all(fit.test(pp.Sparsity(s)).reject for s in range(low))


def test_ratio_is_fiellers_interval():
    X, y = regression(2000, 4)
    fit = pp.fit(X, y)
    design = np.column_stack([X, np.ones(2000)])
    inverse = np.linalg.pinv(design)
    b = inverse @ y
    V = (inverse * (y - design @ b) ** 2) @ inverse.T * 1.96**2
    roots = np.roots([b[1] ** 2 - V[1, 1], -2 * (b[0] * b[1] - V[0, 1]), b[0] ** 2 - V[0, 0]])
    np.testing.assert_allclose(list(fit.interval("x0 / x1")), np.sort(roots), rtol=1e-3)
    assert list(fit.interval("x0 / x3")) == [-np.inf, np.inf]


def test_testing_many_costs_no_more_than_holm(fit):
    nulls = ["sparsity <= 2", "x5 == 0", "nonnegative(x*)", "norm <= 1.4"]
    alone, together = [fit.test(null).pvalue for null in nulls], fit.test_many(nulls)
    for single, result, holm in zip(alone, together, multipletests(alone, method="holm")[1], strict=True):
        assert single <= result.pvalue <= holm * (1 + 1e-9)
    assert {result.family_size for result in together} == {4}


def test_many_share_the_bootstrap():
    """Independent hypotheses get Šidák's adjustment; those on the same coordinates get none."""
    fit = pp.fit(*regression(4000, 30), n_resamples=40_000)
    nulls = [f"x{j} == 0" for j in range(3, 23)]
    least = min(fit.test(null).pvalue for null in nulls)
    assert min(result.pvalue for result in fit.test_many(nulls)) == pytest.approx(1 - (1 - least) ** 20, abs=0.01)
    assert fit.test_many(["sparsity <= 3", "sparsity <= 4"])[0].pvalue == fit.test("sparsity <= 3").pvalue


def test_box_statistic_and_critical_value_on_orthogonal_columns():
    """Independent estimates have Šidák's critical value."""
    X, rng = correlated(4000, 20, 0.0)
    fit = pp.fit(X, 0.06 * X[:, :3].sum(axis=1) + rng.standard_normal(4000), n_resamples=40_000)
    result = fit.test("sparsity(x0:x18) <= 1")
    scores = fit.coef / np.maximum(fit.stderr, fit.residuals.std() / np.sqrt(4000) / X.std(axis=0))
    assert result.statistic == pytest.approx(np.sort(np.abs(scores))[-2], rel=0.01)
    assert result.critical_value == pytest.approx(3.000, abs=0.02)
    summed = fit.test("zero(x3:x12)", statistic="l2")
    assert summed.statistic == pytest.approx((scores[3:13] ** 2).sum(), rel=0.01)
    assert summed.critical_value == pytest.approx(18.31, rel=0.02)


def test_targets_cost_only_their_own_nodewise_fits(monkeypatch):
    X, y = regression()
    everything, asked, original = pp.fit(X, y).table(), [], propensity._block
    monkeypatch.setattr(propensity, "_block", lambda *parts: asked.extend(parts[1]) or original(*parts))
    fit = pp.fit(X, y, targets=list(range(0, 55, 5)))
    # The targets' own predictors are fitted too, in case one is a total that holds a target; and the likely columns.
    assert set(range(0, 55, 5)) <= set(asked) and len(set(asked)) < X.shape[1]
    pd.testing.assert_frame_equal(fit.table().iloc[:, :5], everything.iloc[:55:5, :5])
    with pytest.raises(pp.HypothesisError, match="other targets"):
        fit.test("x1 == 0")


@pytest.mark.parametrize("method", ["debiased", "zhu-bradic"])
def test_controls_are_adjusted_for_and_not_counted(method):
    X, y = regression(150, 160)
    extra = np.random.default_rng(1).standard_normal((150, 2))
    fit = pp.fit(X, y, controls=extra, method=method)
    shifted = pp.fit(X, y + extra @ [50, -3], controls=extra, method=method)
    np.testing.assert_allclose(shifted.coef, fit.coef, atol=1e-6)
    inside = pp.fit(X, y, controls=["x0"], method=method)
    assert inside.interval("sparsity").low == 2 and 1 in inside.interval("x0")


@pytest.mark.parametrize("method", ["debiased", "zhu-bradic"])
def test_given_initial_and_precision_are_in_the_users_units(method):
    X, y = regression(200, 30)
    X *= np.linspace(0.5, 20, 30)
    estimator = Lasso(0.1)
    by_object = pp.fit(X, y, initial=estimator, precision="exact", method=method)
    assert not hasattr(estimator, "coef_")
    given = pp.fit(X, y, initial=estimator.fit(X, y).coef_, precision=np.linalg.inv(np.cov(X.T, ddof=0)), method=method)
    np.testing.assert_allclose(by_object.initial, estimator.coef_, atol=1e-8)
    np.testing.assert_allclose(given.coef, by_object.coef, atol=1e-8)
    if method == "zhu-bradic":
        assert given.test("x0 == 1").statistic == pytest.approx(by_object.test("x0 == 1").statistic)


def test_formulas_and_polars_reach_the_same_fit():
    X, y = regression(90, 100)
    frame = pd.DataFrame(X).add_prefix("g").assign(region=np.array(["n", "s", "w"] * 30))
    y = y + 3 * (frame["region"] == "w").to_numpy()
    fit = pp.fit(frame, y)
    np.testing.assert_allclose(pp.fit_formula("y ~ . - id", frame.assign(y=y, id=range(90))).coef, fit.coef)
    np.testing.assert_allclose(pp.fit(pl.DataFrame(frame.to_dict("list")), y).coef, fit.coef)
    assert fit.test("zero(region)").reject


def test_columns_that_cannot_be_told_apart_are_found_as_a_group():
    X, y = regression(100, 120)
    X[:, 2:8] = X[:, [2]] + 0.02 * X[:, 10:16] ** 3
    fit = pp.fit(X, y)
    alone = fit.test("x2 == 0")
    assert not alone.reject and "zero(x2:x7)" in alone.notes[-2] and "than in the table" in alone.notes[-1]
    assert fit.test("zero(x2:x7)").pvalue < 1e-4


def test_a_signal_shared_by_all_columns_rejects_the_global_null():
    X, rng = correlated(60, 200, 0.97)
    assert pp.fit(X, X[:, 100] + rng.standard_normal(60)).test("sparsity <= 0").pvalue < 1e-3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "lasso"}, "Unknown method"),
        ({"initial": "ridge"}, "Unknown initial"),
        ({"initial": np.ones(3)}, r"shape \(120,\)"),
        ({"precision": np.full((120, 120), np.nan)}, "finite"),
        ({"n_resamples": 5}, "at least 99"),
        ({"n_resamples": 10**9}, "the limit is"),
        ({"eta": -1}, "eta"),
        ({"rng": "a"}, "rng"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"targets": ["x999"]}, "x999"),
        ({"famly": "poisson"}, "famly"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(pp.InputError, match=message):
        pp.fit(*regression(), **options)


def test_bad_questions_are_named(fit):
    for ask, message in (
        (lambda: fit.test("sparsity <= 1", alpha=5), "alpha"),
        (lambda: fit.test("x0 >= 1 and x0 <= 0"), "empty"),
        (lambda: fit.interval("x0", level=95), "level"),
        (lambda: fit.refit(fit.y[1:]), "rows"),
    ):
        with pytest.raises(pp.InputError, match=message):
            ask()
