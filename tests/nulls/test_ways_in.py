"""Nulls that users define: their own objects, functions and CVXPY constraints."""

import subprocess
import sys
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest

from pptest import nulls
from pptest.errors import HypothesisError, SolverError
from pptest.nulls import Columns, as_null

COLUMNS = Columns(("a", "b", "Intercept"), 2, (0, 1), intercept=2)


class Rounded(nulls.Null):
    def project(self, v, scale=None):
        return np.round(v, out=v)


def test_a_null_with_only_project_sees_only_the_columns_of_x():
    null, v = as_null(Rounded(), COLUMNS), np.array([0.2, 1.7, 0.4])
    assert null.project(v).tolist() == [0, 2, 0.4]
    assert v.tolist() == [0.2, 1.7, 0.4]
    for lacking in (null, as_null(Rounded() | "a >= 5", COLUMNS)):
        assert not lacking.has_distance
        with pytest.raises(HypothesisError, match=r'Rounded has no `distance`.*method="zhu-bradic"'):
            lacking.distance(v)


@pytest.mark.parametrize(
    ("method", "answer", "message"),
    [
        ("project", [1.0], "shape"),
        ("project", [1.0, np.nan], "NaN"),
        ("project", "text", "numbers"),
        ("distance", -1.0, "one finite number"),
        ("distance", None, "one finite number"),
        ("distance", [1.0, 2.0], "one finite number"),
    ],
)
def test_answers_are_checked(method, answer, message):
    source = SimpleNamespace(project=lambda v, scale: answer, distance=lambda v, scale: answer)
    with pytest.raises(HypothesisError, match=message):
        getattr(as_null(source, COLUMNS), method)(np.ones(3))


def test_a_method_must_take_the_scale():
    with pytest.raises(HypothesisError, match="scale=None"):
        as_null(SimpleNamespace(project=lambda v: v), COLUMNS)


@pytest.mark.parametrize(
    ("psi", "same"),
    [
        (lambda b: np.abs(b).sum() - 1, "l1 <= 1"),
        (lambda b: b.max() - 0.2, "each() <= 0.2"),
        (lambda b: np.count_nonzero(b) - 2, "sparsity <= 2"),
        (lambda b: abs(b[0] - b[1]), "x0 == x1"),
        (lambda b: b[0] * b[2], "x0 / x2 <= 0"),
    ],
)
def test_the_search_solves_rough_and_non_convex_sets_of_known_shape(psi, same):
    v, scale = np.array([1.0, -2, 0.5, 1.5, 0.1]), np.array([1, 0.5, 2, 0.7, 1])
    null, exact = nulls.Functional(psi), nulls.parse(same)
    assert not null.certified
    assert not (null | "x0 >= 0").certified
    assert null.distance(v, scale) == pytest.approx(exact.distance(v, scale), rel=1e-3)
    assert psi(null.project(v, scale)) <= 1e-9


@pytest.mark.parametrize(
    ("psi", "error", "message"),
    [
        (lambda b: b, HypothesisError, "one number"),
        (lambda b: b[0] > 0, HypothesisError, "one number"),
        (lambda b: np.nan, HypothesisError, "NaN"),
        (lambda b: b @ b + 1, SolverError, "may be empty"),
    ],
)
def test_bad_functions(psi, error, message):
    with pytest.raises(error, match=message):
        nulls.Functional(psi).distance([1.0, 2.0])


def test_convex_takes_constraints_on_a_variable():
    b = cp.Variable(2)
    null = as_null(nulls.Convex([cp.sum(b) <= 1]), COLUMNS)
    assert 1 - 1e-5 < null.distance([1, 2, 9]) <= 1
    with pytest.raises(HypothesisError, match="for 3 coefficients"):
        null.bind(Columns.default(3))
    with pytest.raises(HypothesisError, match="not convex"):
        as_null(nulls.Convex([cp.norm(b) >= 1]), COLUMNS)


def test_convex_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    with pytest.raises(HypothesisError, match="`convex` extra"):
        nulls.Convex(lambda b: [])


def test_closed_forms_load_no_solver_and_no_parser():
    program = (
        "import sys; from pptest import nulls; nulls.Norm(1).distance([1, 2]);"
        "print([name for name in ('cvxpy', 'highspy', 'lark') if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "[]"
