"""Each correction to a standard error, alone."""

import numpy as np
import pytest
from scipy import linalg

from pptest.methods.debiased import corrections


def test_the_pooled_floor_fades_as_more_rows_carry_a_direction():
    np.testing.assert_allclose(corrections.pooled_floor(np.ones(3), np.array([3.0, 10, 100])), [1, 1, 0.1])


def test_a_clear_gap_is_closed_in_full_and_a_doubtful_one_by_half():
    shares = corrections.confounding_share(np.array([0.0, 1, -2, 100]), np.ones(4))
    np.testing.assert_allclose(shares, [0.5, 0.5, 0.75, 1], atol=1e-3)


def test_the_recovered_share_never_narrows_an_interval():
    np.testing.assert_allclose(
        corrections.recovered_share(np.array([-1, 0.2, 5])), [1, 0.8, corrections.LEAST_RECOVERY]
    )


def test_bias_and_shared_error_complete_the_variance_of_a_refitted_coefficient():
    """In a fixed model, the debiased estimate is linear in y, and its variance is known."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((30, 3))
    X[:, 1] += X[:, 0]
    z, inverse = (
        X[:, 0] / (X[:, 0] @ X[:, 0]) - 0.01 * (X[:, 1] - X[:, 0] * (X[:, 0] @ X[:, 1]) / (X[:, 0] @ X[:, 0])),
        np.linalg.pinv(X),
    )
    own, projected = inverse[0], X @ inverse @ z
    moments = [np.array([value]) for value in (own @ own, own @ projected, projected @ projected)]
    added = corrections.remaining_bias(*moments) + corrections.shared_error(*moments[1:])
    assert z @ z + added[0] == pytest.approx(((own + z - projected) ** 2).sum())
    assert corrections.shared_error(np.zeros(1), np.ones(1))[0] == 0


@pytest.mark.parametrize(("n", "p"), [(60, 3), (100, 60), (40, 30)])
def test_degrees_of_freedom_are_near_bell_and_mccaffreys(n, p):
    X = np.random.default_rng(0).standard_normal((n, p))
    directions, maker = np.linalg.pinv(X).T, np.eye(n) - X @ np.linalg.pinv(X)
    values = [linalg.eigvalsh(maker @ np.diag(z**2 / np.diag(maker)) @ maker) for z in directions.T]
    found = corrections.satterthwaite(directions**2, np.tile(1 - np.diag(maker)[:, None], p))
    np.testing.assert_allclose(found, [v.sum() ** 2 / (v @ v) for v in values], rtol=0.25)


def test_degrees_of_freedom_are_rounded_down():
    dofs = corrections.floored_dof(np.array([0.5, 3, 50]))
    assert corrections.on_grid(np.minimum(dofs, 11.2)).tolist() == [1, 9, 11]


def test_only_the_excess_over_the_floor_costs_degrees_of_freedom():
    np.testing.assert_allclose(corrections.excess_dof(np.array([1.0, 2]), np.ones(2), np.full(2, 3.0)), [3, 12])


def test_observed_degrees_of_freedom_count_equal_normal_terms():
    squares = np.random.default_rng(0).standard_normal((50_000, 2)) ** 2
    squares[10_000:, 1] = 0
    np.testing.assert_allclose(corrections.observed_dof(squares), [50_000, 10_000], rtol=0.05)


def test_one_noisy_row_of_high_leverage_gets_its_variance_back():
    rng = np.random.default_rng(0)
    basis, noise = np.linalg.qr(rng.standard_normal((12, 6)))[0], rng.standard_normal((40_000, 12))
    leverage = (basis**2).sum(axis=1)
    noise[:, (row := leverage.argmax())] *= 5
    squares = ((noise - noise @ basis @ basis.T) ** 2 / (1 - leverage)).mean(axis=0)
    assert squares[row] < 12 and corrections.uneven_noise(squares, 1.0, leverage)[row] == pytest.approx(25, rel=0.07)


def test_felt_curvature_is_that_of_the_rows_that_carry_a_direction():
    curvatures = np.array([1.0, 1.0, 1.0, 0.0])
    directions = np.array([[0, 0, 1, -1], [1, 1, 1, 1], [1, -1, 0, 0], [0, 0, 0, 1.0]]).T
    expected = [0.5 / 0.75, 1.0, 1.0, corrections.LEAST_RECOVERY]
    np.testing.assert_allclose(corrections.felt_curvature(directions, curvatures), expected)
