"""Choosing columns, the attributes of a bound null, and bad input."""

import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from pptest import nulls
from pptest.errors import HypothesisError, InputError
from pptest.nulls import Columns, as_null, parse
from tests.nulls.references import Conic

COLUMNS = Columns(("a", "b", "c", "a:b", "age", "Intercept"), 4, (0, 1, 2, 3), {"pair": (1, 2)}, 5)


@pytest.mark.parametrize(
    ("selection", "involved"),
    [
        (None, [0, 1, 2, 3]),
        (2, [2]),
        ("a:b", [3]),
        ("a:c", [0, 1, 2]),
        ("c:a:b", [2, 3]),
        ("a*", [0, 3]),
        ("pair", [1, 2]),
        (["Intercept", 0, "pair", "b"], [0, 1, 2, 5]),
        (np.array([True, False, False, True]), [0, 3]),
        (pd.Series({"c": True, "a": False}), [2]),
        (pd.Index(["c", "a"]), [0, 2]),
        (range(5), [0, 1, 2, 3, 4]),
    ],
)
def test_selections(selection, involved):
    null = nulls.Zero(selection).bind(COLUMNS)
    assert null.involved.tolist() == as_null(str(null), COLUMNS).involved.tolist() == involved
    assert null.values.tolist() == [0] * len(involved)


def test_numbers_follow_their_columns_into_involved_order():
    assert nulls.Point(pd.Series({"c": 1, "a": 2})).bind(COLUMNS).values.tolist() == [2, 1]
    assert nulls.Norm(1, Q=[[1, 0, 2]], columns=["c", "b", "a"]).bind(COLUMNS).Q.tolist() == [[2, 1]]
    assert nulls.Linear(pd.DataFrame({"age": [1], "b": [2]}), 0).bind(COLUMNS).A.tolist() == [[2, 1]]
    assert nulls.Norm(within=[(3, 4), (-1, 1), (0.5, 2)]).intervals == ((0, 2), (3, 4))


def test_binding_copies_and_can_be_repeated():
    null = nulls.Point({"a": 1, "b": 2}) & "c >= a"
    bound = pickle.loads(pickle.dumps(null.bind(COLUMNS)))
    again = bound.bind(Columns(("c", "b", "a"), 3, (0, 1, 2)))
    assert again.project(np.zeros(3)).tolist() == [1, 2, 1]
    assert bound.project(np.zeros(6)).tolist() == [1, 2, 1, 0, 0, 0]
    with pytest.raises(HypothesisError, match="after bind"):
        _ = null.involved


def test_default_groups_are_the_factors_and_the_single_columns():
    assert as_null("groups() <= 1", COLUMNS).project([3, 2, 2, 1, 7, 7]).tolist() == [0, 2, 2, 0, 7, 7]


@pytest.mark.parametrize("limit", [0.5, 2])
def test_risk_ratio_includes_the_intercept(limit):
    null = nulls.RiskRatio({"a": 1}, [0, 1, 0, 0], at_most=limit).bind(COLUMNS)
    assert (null.involved.tolist(), null.A.tolist()) == ([0, 1, 5], [[1, 0, 1], [0, 1, 1]])
    for v in 2 * np.random.default_rng(0).normal(size=(30, 6)):
        holds = expit(v[5] + v[0]) <= limit * expit(v[5] + v[1])
        assert (null.distance(v) == 0) == holds


def test_a_free_intercept_leaves_a_bound_on_the_odds_ratio():
    null = nulls.RiskRatio({"a": 1}, {"b": 1}, at_most=0.5).bind(COLUMNS)
    assert null.distance(np.zeros(6), [1, 1, 1, 1, 1, np.inf]) == pytest.approx(np.log(2) / 2)


def test_an_intersection_with_no_exact_solution_is_bounded_from_below():
    null = as_null("norm <= 1 and x0 + x1 >= 1", Columns.default(5))
    reference = Conic(lambda b: [cp.norm(b) - 1, 1 - b[0] - b[1]])
    v = np.array([-1.0, 0, 2, 2, 0])
    assert null.certified
    assert not null.has_projection
    assert 1 < null.distance(v) <= reference.least(v, np.ones(5), np.inf)
    with pytest.raises(HypothesisError, match="cannot be computed exactly"):
        null.project(v)
    np.testing.assert_allclose(null.project([2, 2, 0, 0, 0]), [0.5**0.5, 0.5**0.5, 0, 0, 0])


@pytest.mark.parametrize(
    "make",
    [
        lambda: "sparsity <= -1",
        lambda: "norm <= -1",
        lambda: "2 <= norm <= 1",
        lambda: "norm >= 2 and norm <= 1",
        lambda: "abs(a) <= -1",
        lambda: "a >= 1 and a <= 0",
        lambda: "a - a >= 1",
        lambda: "a / a <= 0.5",
        lambda: "1 / a == 0",
        lambda: "a >= b + 1 and b >= c and c >= a",
        lambda: "sum(*) <= -1 and nonnegative(*)",
        lambda: "sparsity <= 1 and a >= 1 and b >= 1",
        lambda: "sparsity <= 0 and a + b >= 1",
        lambda: "betamin >= 1 and 0.2 <= a <= 0.5",
        lambda: "norm <= 1 and a >= 2",
        lambda: "norm <= 1 and a + b >= 2",
        lambda: "l1 <= 1 and a + b >= 1.5",
        lambda: nulls.Box(1, 0),
        lambda: nulls.Linear([[1, 0, 0, 0], [0, 0, 0, 0]], lower=1),
        lambda: nulls.RiskRatio({"a": 1}, {"a": 1}, 0.5),
        lambda: nulls.Convex(lambda b: [b >= 1, b[0] <= 0]),
    ],
)
def test_empty_sets_are_refused(make):
    with pytest.raises(HypothesisError, match="empty"):
        as_null(make(), COLUMNS)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: nulls.Zero("agee"), "Did you mean age"),
        (lambda: nulls.Zero(9), "no column 9"),
        (lambda: nulls.Zero(1.5), "Cannot choose"),
        (lambda: nulls.Zero([]), "no columns"),
        (lambda: nulls.Zero([True, False]), "mask has 2"),
        (lambda: nulls.Sparsity("4"), "must be a number"),
        (lambda: nulls.BetaMin(np.nan), "must be a number"),
        (lambda: nulls.BetaMin(-1), "cannot be -1"),
        (lambda: nulls.Norm(), "needs at_most"),
        (lambda: nulls.Norm(1, Q=np.ones((2, 3))), "3 columns, for 4"),
        (lambda: nulls.Norm(1, Q=np.zeros((2, 4))), "all zeros"),
        (lambda: nulls.Point([1, 2]), "2 entries"),
        (lambda: nulls.Point([1, 2, 3, np.inf]), "infinity"),
        (lambda: nulls.Linear([1, 1, 1, 1]), "finite lower bound"),
        (lambda: nulls.Linear(np.eye(4), [0, 0]), "2 entries, for 4 rows"),
        (lambda: nulls.Increasing(["a", "b", "a"]), "more than once"),
        (lambda: nulls.Concave("pair"), "at least 3"),
        (lambda: nulls.GroupSparsity(1, ["pair", "c"]), "overlap"),
        (lambda: nulls.Hierarchy({"a:b": ["a", "b"]}), "counts as present"),
        (lambda: nulls.Hierarchy({"a": "b", "b": "a"}, 1), "own parent"),
        (lambda: nulls.Sparsity(1) or nulls.Zero(0), "Combine nulls"),
        (lambda: nulls.Sparsity, "Pass an instance"),
        (lambda: np.sum, "use Functional"),
    ],
)
def test_bad_nulls_name_the_cause(make, message):
    with pytest.raises(HypothesisError, match=message):
        as_null(make(), COLUMNS)


@pytest.mark.parametrize(
    ("v", "scale", "message"),
    [
        ([1, np.nan], None, "NaN"),
        ([[1, 2]], None, "vector"),
        ([1, 2, 3], None, "bound to 2"),
        ([1, 2], [1, 0], "positive"),
        ([1, 2], [1, np.nan], "positive"),
        ([1, 2], [1, 1, 1], "shape"),
    ],
)
def test_bad_points_name_the_cause(v, scale, message):
    with pytest.raises(InputError, match=message):
        parse("norm <= 1").bind(Columns.default(2)).distance(v, scale)
