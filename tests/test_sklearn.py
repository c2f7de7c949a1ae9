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


@parametrize_with_checks([Selector(n_resamples=99, n_jobs=1)])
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
