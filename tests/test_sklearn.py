import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

import pptest as pp
from pptest.sklearn import Selector
from tests.samples import correlated

pytestmark = pytest.mark.filterwarnings("ignore::pptest.PPTestWarning", "ignore:No features were selected")


NOISELESS = "Its response is a copy of the columns, which leaves nothing to test."
CANNOT_PASS = {
    "check_sample_weights_shape": NOISELESS,
    "check_sample_weights_not_overwritten": NOISELESS,
    "check_sample_weight_equivalence_on_dense_data": "Weights do not count copies of a row.",
    "check_sample_weight_equivalence_on_sparse_data": "Weights do not count copies of a row.",
}


@parametrize_with_checks([Selector(n_resamples=99, n_jobs=1)], expected_failed_checks=lambda _: CANNOT_PASS)
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)


def test_a_pipeline_keeps_the_tables_discoveries_by_name():
    X, rng = correlated(80, 120)
    frame, y = pd.DataFrame(X).add_prefix("g"), 2 * X[:, 3] - 2 * X[:, 50] + rng.standard_normal(80)
    pipeline = make_pipeline(Selector(), LinearRegression()).fit(frame, y)
    table = pp.fit(frame, y).table()
    assert list(pipeline[0].get_feature_names_out()) == list(table.index[table["pvalue_adjusted"] <= 0.05])
    np.testing.assert_allclose(pipeline[1].coef_, [2, -2], atol=0.4)


def test_the_other_rules_and_families():
    X, rng = correlated(200, 12, 0.8)
    times = rng.exponential(size=200) / np.exp(1.5 * X[:, 4])
    assert Selector(rule="locate").fit(sparse.csr_array(X), np.log(times)).get_support(True).tolist() == [4]
    assert {3, 4, 5} <= {*Selector(rule="marginal").fit(X, np.log(times)).get_support(True)}
    labels, survival = np.where(times > 1, "late", "early"), np.rec.fromarrays([times < 3, np.minimum(times, 3)])
    for family, y in (("binomial", labels), ("cox", survival)):
        assert Selector(family=family).fit(X, y).get_support(True).tolist() == [4]
    with pytest.raises(pp.InputError, match="rule"):
        Selector(rule="best").fit(X, times)


@pytest.mark.parametrize("rule", ["table", "locate", "marginal"])
def test_at_least_keeps_the_strongest_of_nothing(rule):
    X, rng = correlated(200, 6, 0.0)
    frame, y = pd.DataFrame(X).add_prefix("g").astype(pd.SparseDtype(float, 0.0)), rng.standard_normal(200)
    assert not Selector(1e-6, rule=rule).fit(frame, y + 0.2 * X[:, 2]).get_support().any()
    selector = Selector(1e-6, rule=rule, at_least=1, random_state=rng).fit(frame, y + 0.2 * X[:, 2])
    assert selector.get_feature_names_out().tolist() == ["g2"]


def test_sample_weights_give_weighted_least_squares_and_stay_as_they_were():
    X, rng = correlated(80, 3)
    y, weights = X[:, 0] + rng.standard_normal(80), np.r_[0, rng.uniform(1, 3, 79)]
    before = weights.copy()
    pipeline = make_pipeline(Selector(), LinearRegression()).fit(X, y, selector__sample_weight=weights)
    np.testing.assert_allclose(pipeline[0].fit_.coef, LinearRegression().fit(X, y, weights).coef_)
    np.testing.assert_array_equal(weights, before)
    with pytest.raises(pp.InputError, match="weights has 79 rows"):
        Selector().fit(X, y, sample_weight=weights[1:])


def test_the_later_level_of_an_ordered_response_is_the_event():
    X, rng = correlated(80, 3)
    high = X[:, 0] + rng.standard_normal(80) > 0
    y = pd.Series(pd.Categorical(np.where(high, "high", "low"), ["low", "high"], ordered=True))
    for fit in (Selector(family="binomial").fit(X, y).fit_, pp.fit(X, y.to_frame(), family="binomial")):
        np.testing.assert_array_equal(fit.y, high)
