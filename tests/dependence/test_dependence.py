"""What every kind of dependence must do."""

import numpy as np
import pytest

from pptest.dependence import Clusters, Independent

N = 120
KINDS = {"independent": Independent(N), "clusters": Clusters(N, np.arange(N) % 30)}
each_kind = pytest.mark.parametrize("dependence", KINDS.values(), ids=KINDS)


@each_kind
def test_the_variance_is_that_of_its_own_simulated_noise(dependence):
    rng = np.random.default_rng(0)
    directions = rng.standard_normal((N, 2)) + np.arange(2)
    noise = np.array([dependence.shared_noise(rng.standard_normal(N), rng) for _ in range(4000)])
    estimated = np.mean([dependence.variance(directions, errors) for errors in noise], axis=0)
    np.testing.assert_allclose(estimated, (noise @ directions).var(axis=0), rtol=0.1)
    assert noise.var() == pytest.approx(1, rel=0.02)


@each_kind
def test_folds_and_halves_keep_units_whole(dependence):
    rng = np.random.default_rng(0)
    for parts, count in ((dependence.folds(10, rng.standard_normal(N), rng), 10), (dependence.leading_half(), 2)):
        assert len(set(zip(dependence.units, parts, strict=True))) == dependence.n_units
        assert np.bincount(parts).tolist() == [N // count] * count


def test_folds_spread_events():
    folds = Independent(80).folds(10, 1.0 * (np.arange(80) >= 70), np.random.default_rng(0))
    assert np.bincount(folds[70:]).tolist() == [1] * 10


@each_kind
def test_effective_units_count_those_that_carry_a_column(dependence):
    squares = np.column_stack([np.ones(N), dependence.units < 3, dependence.units == 0]).astype(float)
    np.testing.assert_allclose(dependence.effective_units(squares), [dependence.n_units, 3, 0])
