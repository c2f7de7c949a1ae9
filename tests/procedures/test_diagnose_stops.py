import numpy as np
import pytest
from scipy import stats

import pptest as pp
from pptest.procedures.diagnostics.diagnose import MOST_RUNS, STEP, _too_high, is_clear
from tests.samples import correlated


def chance_of_passing(rate, alpha=0.05):
    """Exactly, over every path of the count of errors."""
    going, passed = np.ones(1), 0.0
    for runs in range(STEP, MOST_RUNS + 1, STEP):
        going = np.convolve(going, stats.binom.pmf(np.arange(STEP + 1), STEP, rate))
        for errors in range(runs + 1):
            if is_clear(errors, runs, alpha) or runs == MOST_RUNS:
                passed += going[errors] * (not _too_high(errors, runs, alpha))
                going[errors] = 0.0
    return passed


def test_stopping_early_passes_a_valid_test_and_catches_one_that_errs_four_times_as_often():
    assert chance_of_passing(0.05) > 0.98
    assert chance_of_passing(0.2) < 0.05


@pytest.mark.filterwarnings("ignore::pptest.PPTestWarning")
def test_the_default_stops_and_says_so_and_a_given_number_is_run_in_full():
    X, rng = correlated(80, 6)
    fit = pp.fit(X, X[:, 0] + rng.standard_normal(80))
    default, given = fit.diagnose(), fit.diagnose(n_runs=60)
    assert default.trusted and default.n_runs < MOST_RUNS and "0.2 was ruled out" in default.verdict
    assert given.n_runs == 60 and "ruled out" not in given.verdict
