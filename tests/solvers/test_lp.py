from itertools import product

import numpy as np
import pytest

from pptest.solvers.lp import best_choice


@pytest.mark.parametrize("seed", range(5))
def test_the_best_choice_is_that_of_brute_force_and_prints_nothing(seed, capfd):
    rng = np.random.default_rng(seed)
    gains, budgets = rng.random(10), np.array([1.0, 1, 1, 0])
    costs = np.vstack([rng.random((3, 10)) < 0.3, rng.uniform(-0.1, 0.3, 10)])
    choices = np.array(list(product((0, 1), repeat=10)))
    best = choices[np.where((choices @ costs.T <= budgets).all(axis=1), choices @ gains, -1).argmax()]
    np.testing.assert_array_equal(best_choice(gains, costs, budgets, gap=0.0, most_nodes=10_000), best)
    assert capfd.readouterr().out == ""
