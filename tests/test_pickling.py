import multiprocessing
import pickle
from operator import methodcaller

import numpy as np
import pandas as pd
import pytest

import pptest as pp
from tests.samples import regression

pytestmark = pytest.mark.filterwarnings("ignore::pptest.PPTestWarning")


@pytest.mark.parametrize("method", ["debiased", "zhu-bradic"])
@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson", "huber"])
def test_a_pickled_fit_answers_refits_and_saves(family, method, tmp_path):
    X, y = regression(60, 70, family)
    fit = pp.fit(X, y, family=family, method=method, clusters=np.arange(60) // 2)
    result = fit.test("sparsity <= 1")
    copy = pickle.loads(pickle.dumps(fit))
    assert copy.test("sparsity <= 1").to_dict() == result.to_dict() == pickle.loads(pickle.dumps(result)).to_dict()
    copy.save(tmp_path / "fit")
    pd.testing.assert_frame_equal(pp.load(tmp_path / "fit").refit(y[::-1]).table(), fit.refit(y[::-1]).table())


def test_fits_pass_to_and_from_other_processes():
    X, y = regression()
    fit = pp.fit(X, y)
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        there = pool.apply(methodcaller("refit", y[::-1]), [fit])
    pd.testing.assert_frame_equal(there.table(), fit.refit(y[::-1]).table())
