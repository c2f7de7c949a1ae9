import numpy as np
import pytest
from numba import njit
from scipy import sparse

from pptest.solvers.kernels import aligned_rows, remainder
from pptest.solvers.products import add_product, sparse_times, subtract_rows, used_columns


@njit
def added(target, left, right):
    add_product(target, left, right)


@njit
def left_over(target, whole, matrix, rows, coef, size):
    remainder(target, whole, matrix, rows, coef, size)


@njit
def padded(count, width):
    return aligned_rows(count, width)


@pytest.mark.parametrize("layout", ["csr", "csc"])
@pytest.mark.parametrize("part", [slice(None), slice(3, 11), slice(25, 99), slice(4, 4)])
def test_a_sparse_product_is_the_dense_one(layout, part):
    rng = np.random.default_rng(0)
    dense, matrix = rng.standard_normal((30, 9)) * (rng.random((30, 9)) < 0.3), rng.standard_normal((13, 9)).T
    assert {0, 1, 2, 3} <= set(np.count_nonzero(dense, axis=1))
    found = sparse_times(sparse.coo_array(dense).asformat(layout), matrix, part)
    np.testing.assert_allclose(found, dense[part] @ matrix, atol=1e-14)


@pytest.mark.parametrize("size", range(10))
def test_rows_that_go_four_at_a_time_leave_none_out(size):
    rng = np.random.default_rng(size)
    matrix, coef, rows = rng.standard_normal((12, 37)), rng.standard_normal((3, 12)), rng.permutation(12)
    start, used = rng.standard_normal((3, 37)), rows[:size]
    product, found = coef[:, used] @ matrix[used], start.copy()
    added(found, np.ascontiguousarray(coef[:, used]), matrix[used])
    np.testing.assert_allclose(found, start + product, atol=1e-13)
    left_over(found[0], start[0], matrix, rows, coef[0], size)
    np.testing.assert_allclose(found[0], start[0] - product[0], atol=1e-13)


def test_rows_are_subtracted_in_place():
    target = np.ones((4, 2))
    subtract_rows(target[1:3], np.array([2.0, -1.0]), np.array([[1.0, 2.0], [3.0, 4.0]]))
    assert target.tolist() == [[1, 1], [-1, -3], [4, 5], [1, 1]]


def test_used_columns_are_those_of_any_matrix():
    assert used_columns(sparse.csr_array([[0, 0, 0, 2, 0]]), sparse.csr_array([[0, 1, 0, 1, 0]])).tolist() == [1, 3]
    assert used_columns(sparse.csr_array((2, 5))).tolist() == []


@pytest.mark.parametrize(("width", "room"), [(1, 8), (8, 8), (500, 504)])
def test_aligned_rows_start_on_cache_lines_and_end_in_zeros(width, room):
    rows = padded(3, width)
    assert rows.shape == (3, room)
    assert rows.ctypes.data % 64 == 0
    assert not rows[:, width:].any()
