"""What every null must do, checked against references that share no code with it."""

import numpy as np
import pytest

from pptest.nulls import Columns, as_null
from tests.nulls.catalogue import CASES
from tests.nulls.references import P

COLUMNS = Columns.default(P)


@pytest.fixture(params=CASES)
def case(request):
    return CASES[request.param]


@pytest.fixture
def null(case):
    return as_null(case.null, COLUMNS)


def points(null, count=4):
    """Points and scales: plain, uneven, and with one free coordinate. All but the last lie outside the null."""
    rng = np.random.default_rng(1)
    for k in range(count):
        scale = np.exp(rng.normal(size=P)) if k else np.ones(P)
        v = rng.normal(size=P) * 1.3
        for _ in range(20 if k < count - 1 else 0):
            if null.distance(v) > 0:
                break
            v = rng.normal(size=P) * 1.3
        if k % 4 == 2:
            scale[rng.integers(P)] = np.inf
        v.flags.writeable = scale.flags.writeable = False
        yield v, scale


def test_projection_is_the_nearest_member(case, null):
    for v, scale in points(null):
        member = null.project(v, scale)
        assert case.reference.violation(member) <= case.tolerance
        least = case.reference.least(v, scale, 1)
        assert np.sum(np.abs(member - v) / scale) == pytest.approx(least, rel=case.tolerance, abs=case.tolerance)
        outside = np.setdiff1d(np.arange(P), null.involved)
        np.testing.assert_array_equal(member[outside], v[outside])


def test_distance_matches_the_reference(case, null):
    distances = []
    for v, scale in points(null):
        distances.append(null.distance(v, scale))
        least = case.reference.least(v, scale, np.inf)
        assert distances[-1] == pytest.approx(least, rel=case.tolerance, abs=case.tolerance)
        assert not null.certified or distances[-1] <= least * (1 + 1e-6) + 1e-7
    assert max(distances) > 0.01


def test_members_stay_where_they_are(case, null):
    for v, scale in points(null, 3):
        member = null.project(v, scale)
        np.testing.assert_allclose(null.project(member, scale), member, atol=case.tolerance)
        assert null.distance(member, scale) == pytest.approx(0, abs=case.tolerance / 100)


def test_a_common_factor_in_the_scales_divides_the_distance(case, null):
    v, scale = list(points(null, 3))[1]
    for factor in (1e-3, 1e3):
        assert null.distance(v, scale * factor) * factor == pytest.approx(null.distance(v, scale), rel=1e-3)


def test_with_every_coordinate_free_the_distance_is_zero(case, null):
    v, _ = next(points(null))
    assert null.distance(v, np.inf) == 0
    assert case.reference.violation(null.project(v, np.inf)) <= case.tolerance


def test_projection_at_most_doubles_the_error(case, null):
    """Lemma 1: for a true null, the projection is within twice the estimate's ℓ1 error of the truth."""
    rng = np.random.default_rng(2)
    for spread in (0.01, 0.3, 3.0):
        truth = null.project(rng.normal(size=P) * 2)
        estimate = truth + rng.normal(size=P) * spread
        error = np.abs(estimate - truth).sum()
        assert np.abs(null.project(estimate) - truth).sum() <= 2 * error + case.tolerance


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if case.typed])
def test_text_parses_back_to_the_same_set(name):
    given = CASES[name].null
    null = as_null(given, COLUMNS)
    for text in {str(null), str(given)}:
        again = as_null(text, COLUMNS)
        np.testing.assert_array_equal(again.involved, null.involved)
        for v, scale in points(null, 2):
            assert again.distance(v, scale) == pytest.approx(null.distance(v, scale), rel=1e-7)
