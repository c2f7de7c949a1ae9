"""Numbered classes are never fitted as amounts."""

import numpy as np
import pandas as pd
import pytest

import pptest as pp
from pptest.data import load_dataset
from pptest.sklearn import Selector

X = np.random.default_rng(0).normal(size=(30, 2))
GRADES = pd.Series([0, 1, 2] * 10, dtype="category")


@pytest.mark.parametrize(
    "fit",
    [
        lambda: pp.fit(X, GRADES),
        lambda: pp.fit(X, GRADES.cat.as_ordered(), family="poisson"),
        lambda: pp.fit_formula("y ~ x", {"y": GRADES.array, "x": X[:, 0]}),
        lambda: pp.fit(X[:, 0], X[:, 1]).refit(GRADES),
        lambda: Selector().fit(X, GRADES),
    ],
)
def test_a_categorical_response_is_refused(fit):
    with pytest.raises(pp.InputError, match="classes '0', '1', '2'"):
        fit()


def test_a_factor_of_a_file_is_refused_but_one_class_can_be_the_event(tmp_path):
    pd.DataFrame({"y": GRADES, "x": X[:, 0]}).to_csv(tmp_path / "d.csv", index=False)
    dataset = load_dataset(tmp_path / "d.csv", response="y", factors=["y"])
    with pytest.raises(pp.InputError, match="classes"):
        pp.fit_dataset(dataset)
    np.testing.assert_array_equal(pp.fit_dataset(dataset, family="binomial", event=2).y, GRADES == 2)
