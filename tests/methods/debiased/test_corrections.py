"""Each correction to a standard error, alone."""

import numpy as np
import pytest

from pptest.methods.debiased import corrections


def test_leverage_makes_squared_residuals_unbiased():
    rng = np.random.default_rng(0)
    basis, noise = np.linalg.qr(rng.standard_normal((12, 6)))[0], rng.standard_normal((20_000, 12))
    errors = corrections.leverage_corrected(noise - noise @ basis @ basis.T, (basis**2).sum(axis=1))
    np.testing.assert_allclose(errors.var(axis=0), 1, rtol=0.04)


def test_a_lone_rows_fit_counts_as_noise():
    assert corrections.with_lone_rows(np.array([-3.0, 1]), np.array([4.0, 0])).tolist() == [-5, 1]


def test_the_pooled_floor_fades_as_more_rows_carry_a_direction():
    rows = np.array([3.0, 10, 100])
    np.testing.assert_allclose(corrections.pooled_floor(np.ones(3), rows, in_full=False), [1, 1, 0.1])
    np.testing.assert_allclose(corrections.pooled_floor(np.ones(3), rows, in_full=True), 1)


def test_bias_and_shared_error_complete_the_variance_of_a_sum():
    rng = np.random.default_rng(0)
    removed = rng.standard_normal((500, 1))
    leftover = 0.5 * removed + rng.standard_normal((500, 1))
    leftover -= leftover.mean()
    added = corrections.remaining_bias(leftover) + corrections.shared_error(leftover, removed)
    assert removed.var() + added[0] == pytest.approx((removed + leftover).var())
    assert corrections.shared_error(-leftover, removed)[0] == 0


def test_degrees_of_freedom_are_the_square_of_the_rows_up_to_a_limit():
    assert corrections.degrees_of_freedom(np.array([1.0, 3, 50]), 11).tolist() == [1, 9, 11]
