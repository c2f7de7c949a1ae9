"""Imputing must not pass the effect of a gappy confounder to the column that it confounds."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import pptest as pp
from pptest.data import prepare, prepare_formula
from tests.samples import correlated

pytestmark = pytest.mark.filterwarnings("ignore::pptest.PPTestWarning")


def confounded(rng, kind="label", gaps="random", share=0.3, effect=0.0, n=300):
    truth = rng.integers(3, size=n) - 1.0 if kind == "label" else rng.normal(size=n)
    x = truth + rng.normal(size=n)
    risk = rng.normal(size=n) + {"random": 0, "by x": x, "by its value": 2 * truth}[gaps]
    w = pd.Series(np.array(list("abc"))[truth.astype(int) + 1] if kind == "label" else truth)
    w = w.mask(risk > np.quantile(risk, 1 - share))
    return pd.DataFrame({"x": x, "w": w, "z": rng.normal(size=n), "y": effect * x + 2 * truth + rng.normal(size=n)})


def of_frame(data, **options):
    return prepare(data.drop(columns="y"), data["y"], missing="impute", **options)


def of_formula(data, **options):
    return prepare_formula("y ~ x + w + z", data, missing="impute", **options)


def unscaled(design):
    return design.matrix * design.spread + design.center


@pytest.mark.parametrize("make", [of_frame, of_formula])
@pytest.mark.parametrize("controls", [None, "x"])
def test_a_label_is_predicted_from_the_other_columns(make, controls):
    data = confounded(np.random.default_rng(0))
    seen, given = data["w"].notna(), sm.add_constant(data[["x", "z"]])
    dummies = pd.get_dummies(data["w"], dtype=float)[["b", "c"]]
    expected = given @ np.linalg.lstsq(given[seen], dummies[seen], rcond=None)[0]
    design = make(data, controls=controls).design
    assert_allclose(unscaled(design)[:, 1:3], np.where(seen.to_numpy()[:, None], dummies, expected), atol=1e-9)
    assert not design.warnings and "assume that those gaps are at random" in str(design.notes)


@pytest.mark.parametrize(
    ("kind", "gaps", "share"),
    [("label", "random", 0.3), ("label", "by x", 0.3), ("number", "by its value", 0.04)],
)
def test_the_confounded_column_is_rarely_rejected(kind, gaps, share):
    rng, runs = np.random.default_rng(1), 100

    def pvalue(effect):
        made = of_frame(confounded(rng, kind, gaps, share, effect))
        return sm.OLS(made.y, sm.add_constant(made.design.matrix)).fit(cov_type="HC2").pvalues[1]

    assert sum(pvalue(0.0) <= 0.05 for _ in range(runs)) <= stats.binom.ppf(0.999, runs, 0.06)
    assert pvalue(0.5) < 0.001


@pytest.mark.parametrize(
    "make",
    [
        lambda data: prepare(data[["x", "w"]], data["y"] > 0, missing="impute"),
        lambda data: of_frame(data, absorb=np.arange(300) % 10),
        lambda data: of_frame(data, controls=np.sin(np.arange(300))),
        lambda data: prepare_formula("y ~ x * w", data, missing="impute"),
    ],
)
def test_many_gaps_are_left_out_where_a_prediction_cannot_match_the_model(make):
    data = confounded(np.random.default_rng(0))
    design = make(data).design
    assert_array_equal(design.rows, np.flatnonzero(data["w"].notna()))
    assert "without bias: 'w'" in str(design.notes)


def test_each_column_of_a_term_is_imputed():
    data = confounded(np.random.default_rng(0), "number", share=0.03)
    seen = data["w"].notna()
    fit = pp.fit_formula("y ~ x * w + I(w**2) + bs(z, df=3)", data, missing="impute")
    columns = pd.DataFrame(unscaled(fit.design), columns=fit.names)
    given = sm.add_constant(columns.filter(regex="^x$|bs"))
    assert fit.n == 300
    for name, values in (("I(w ** 2)", data["w"] ** 2), ("x:w", data["x"] * data["w"])):
        assert_allclose(columns[name], values.where(seen, sm.OLS(values[seen], given[seen]).fit().predict(given)))
    assert_allclose(fit.predict(data[seen]), fit.fitted[seen])


def test_gaps_below_a_limit_of_detection_are_refused_if_few_rows_are_complete():
    X, rng = correlated(100, 40, 0.8)
    X[:, ::5] = np.where(X[:, ::5] < -0.5, np.nan, X[:, ::5])
    y = rng.normal(size=100)
    with pytest.raises(pp.InputError, match=r"not at random.*max_missing=0\.05"):
        prepare(X, y, missing="impute")
    assert prepare(X, y, missing="impute", max_missing=0.05).design.matrix.shape == (100, 32)


@pytest.mark.parametrize("share", [0.02, 0.1, 0.3])
def test_scattered_gaps_are_filled_where_few_rows_are_complete(share):
    X, rng = correlated(80, 120, 0.8)
    gappy = np.where(rng.random(X.shape) < share, np.nan, X)
    assert prepare(gappy, X[:, 0] > 0, missing="impute").design.n == 80
    gappy[:30, 7] = np.nan
    assert share == 0.3 or prepare(gappy, X[:, 0], missing="impute").design.n <= 50


def test_a_sparse_fit_takes_imputed_labels():
    rng = np.random.default_rng(0)
    data = confounded(rng, share=0.1, effect=1.0, n=100).join(pd.DataFrame(rng.normal(size=(100, 110))).add_prefix("n"))
    fit = pp.fit(data.drop(columns="y"), data["y"], missing="impute")
    assert fit.n == 100 and fit.test("zero(w)").reject and fit.test("x <= 0").reject
