"""Scales that differ by many orders of magnitude, free coordinates, and sizes past the contract suite's."""

import itertools

import cvxpy as cp
import numpy as np
import pytest

from pptest import nulls
from pptest.nulls import Columns, as_null, parse
from tests.nulls.references import Conic


def cost(member, v, scale):
    return np.sum(np.abs(member - v) / scale)


def problems(size, count, decades):
    rng = np.random.default_rng(0)
    for _ in range(count):
        scale = 10 ** rng.uniform(-decades, decades, size)
        yield 3 * scale * rng.normal(size=size), scale


@pytest.mark.parametrize(
    "make",
    [
        lambda A: nulls.Linear(A, -0.1, 0.2),
        lambda A: nulls.Linear(A[0], equals=9),
        lambda A: nulls.Norm(0.5, Q=A),
        lambda A: nulls.Norm(at_least=30, Q=A),
        lambda A: nulls.RiskRatio(A[0], A[1], 0.3),
        lambda A: nulls.RiskRatio(A[0], A[1], 1.01),
        lambda A: nulls.Convex(lambda b: [cp.norm(A @ b) <= 0.5]),
        lambda A: nulls.Sparsity(2) & "x0 >= 0",
    ],
)
def test_a_change_of_units_changes_nothing(make):
    rng = np.random.default_rng(0)
    A, scale, units = rng.normal(size=(3, 6)), np.exp(rng.normal(size=6)), 10.0 ** np.linspace(-10, 10, 6)
    v = A[0] - A[1]
    plain, converted = make(A), make(A / units)
    assert plain.distance(v, scale) > 0
    assert converted.distance(v * units, scale * units) == pytest.approx(plain.distance(v, scale), rel=1e-5)
    member = converted.project(v * units, scale * units) / units
    assert cost(member, v, scale) == pytest.approx(cost(plain.project(v, scale), v, scale), rel=1e-5)


def test_linear_programs_match_the_monotone_closed_forms_across_twenty_decades():
    program = nulls.Linear(np.diff(np.eye(5), axis=0), lower=0).bind(Columns.default(5))
    for v, scale in problems(5, 20, 10):
        pairs = itertools.combinations_with_replacement(range(5), 2)
        expected = max((v[i] - v[j]) / (scale[i] + scale[j]) for i, j in pairs)
        assert nulls.Increasing().distance(v, scale) == pytest.approx(expected, rel=1e-9)
        assert program.distance(v, scale) == pytest.approx(expected, rel=1e-4)
        least = cost(nulls.Increasing().project(v, scale), v, scale)
        assert cost(program.project(v, scale), v, scale) == pytest.approx(least, rel=1e-4)


def test_convex_sequence_matches_every_chord_across_twenty_decades():
    for v, scale in problems(7, 30, 10):
        ratios = [
            (v[j] * (k - i) - v[i] * (k - j) - v[k] * (j - i))
            / (scale[j] * (k - i) + scale[i] * (k - j) + scale[k] * (j - i))
            for i, j, k in itertools.combinations(range(7), 3)
        ]
        assert nulls.ConvexSequence().distance(v, scale) == pytest.approx(max(0, *ratios), rel=1e-9)


def test_a_loose_coordinate_between_tight_ones_does_not_inflate_the_distance():
    v, scale = [0.0, 5e6, 2e8, 0.0], [1.0, 3e6, 4e7, 8e-8]
    null = parse("x0 <= x1 <= x2 and x2 >= x3 and x0 >= x3 + 1")
    assert null.distance(v, scale) == pytest.approx(1, rel=1e-6)


def test_a_tight_coordinate_moves_when_the_loose_one_cannot():
    null = nulls.Linear([[1, 1], [1, 0]], lower=[1, -np.inf], upper=[np.inf, 0])
    assert null.distance([0, 0], [1e10, 1e-10]) == pytest.approx(1e10)
    np.testing.assert_allclose(null.project([0, 0], [1e10, 1e-10]), [0, 1])


def test_rounding_in_redundant_equalities_is_not_a_distance():
    rng = np.random.default_rng(0)
    null = nulls.Linear(rng.normal(size=(6, 2)) @ rng.normal(size=(2, 5)), equals=0).bind(Columns.default(5))
    for size in 10.0 ** np.arange(-16, -8):
        assert null.distance(null.project(rng.normal(size=5)) + size * rng.uniform(-1, 1, 5)) <= size + 1e-14


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("sparsity <= 2", [0, 2, 3]),
        ("sparsity <= 1", [0, 0, 3]),
        ("norm <= 5", [0, 2, 3]),
        ("l1 <= 4", [0, 1, 3]),
        ("increasing(x*)", [0, 2, 3]),
        ("x2 <= 1 and x0 <= x1 <= x2 + 5", [0, 2, 1]),
        ("hierarchy(x1, x2) >= 1", [0, 2, 3]),
    ],
)
def test_a_free_coordinate_moves_only_as_far_as_it_must(text, expected):
    np.testing.assert_allclose(parse(text).project([0, 2, 3], [1, np.inf, 1]), expected, atol=1e-9)


@pytest.mark.parametrize(
    ("text", "expressions"),
    [
        ("norm <= 2", lambda b: [cp.norm(b) - 2]),
        ("l1 <= 2", lambda b: [cp.norm1(b) - 2]),
        ("decreasing(x*)", lambda b: [cp.diff(b)]),
        ("concave(x*)", lambda b: [cp.diff(b, 2)]),
        ("norm <= 2 and each(x0:x9) >= 0.3", lambda b: [cp.norm(b) - 2, 0.3 - b[:10]]),
        ("Q", None),
    ],
)
def test_convex_sets_in_a_hundred_dimensions_match_cvxpy(text, expressions):
    Q = np.random.default_rng(1).normal(size=(10, 100))
    null = as_null(nulls.Norm(1, Q=Q) if text == "Q" else text, Columns.default(100))
    reference = Conic(expressions or (lambda b: [cp.norm(Q @ b) - 1]))
    for v, scale in problems(100, 1, 0.5):
        assert null.distance(v, scale) == pytest.approx(reference.least(v, scale, np.inf), rel=1e-5)
        member = null.project(v, scale)
        assert reference.violation(member) <= 1e-7
        assert cost(member, v, scale) == pytest.approx(reference.least(v, scale, 1), rel=1e-5)


@pytest.mark.parametrize("rank", [1, 4])
def test_the_bound_for_a_large_q_from_inside_errs_low(rank):
    rng = np.random.default_rng(0)
    Q, v, scale = rng.normal(size=(rank, 16)), rng.normal(size=16), np.exp(rng.normal(size=16))
    null = nulls.Norm(at_least=30, Q=Q)
    corners = np.array(list(itertools.product([-1, 1], repeat=16))) * scale

    def farthest(time):
        return np.linalg.norm((v + time * corners) @ Q.T, axis=1).max()

    bound = null.distance(v, scale)
    assert farthest(bound) <= 30 + 1e-9 < farthest(bound * (1.0001 if rank == 1 else 1.5))
    assert np.linalg.norm(Q @ null.project(v, scale)) == pytest.approx(30)


@pytest.mark.parametrize("size", [1e-4, 1e-11, 1e-16])
def test_a_convex_set_is_found_from_a_tiny_box(size):
    v, scale = np.array([-0.1, 1.2, 0.02, 0.04]), np.array([0.01, 5.0, 6.0, 0.02])
    cone = nulls.Convex(lambda b: [cp.norm(b[1:]) <= b[0]])
    assert cone.distance(v, size * scale) * size == pytest.approx(cone.distance(v, scale), rel=1e-4)
