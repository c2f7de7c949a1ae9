"""An exact Lasso on a small Gram matrix, by the primal active-set method.

It minimises ½γᵀGγ − cᵀγ + λ‖γ‖₁. On a fixed support with fixed signs the minimiser has a closed form,
and so has the scaled Lasso's λ = rate × (root mean square residual). The method walks from one such face
to the next, and so ends exactly, however correlated the columns are; coordinate descent crawls on spectra.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numba import njit

from pptest.arrays import Floats, Indices

_compiled = partial(njit, nogil=True, fastmath={"reassoc", "contract", "nsz"}, error_model="numpy")


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use. Where no folder for the cache can be written, that happens in every process."""
    try:
        return _compiled(cache=True)(function)
    except RuntimeError:
        return _compiled(cache=False)(function)


# A column whose squared sine to the span of the support is below this is taken to lie in it.
DEPENDENT = 1e-11
# Optimality holds to this share of λ.
TOLERANCE = 1e-9


@kernel
def dot(a: Floats, b: Floats, size: int) -> float:
    total = 0.0
    for i in range(size):
        total += a[i] * b[i]
    return total


@kernel
def subtract(target: Floats, factor: float, source: Floats, size: int) -> None:
    for i in range(size):
        target[i] -= factor * source[i]


@kernel
def back_substitute(factor: Floats, vector: Floats, size: int) -> None:
    for i in range(size - 1, -1, -1):
        vector[i] /= factor[i, i]
        subtract(vector, vector[i], factor[i], i)


@kernel
def extend(gram: Floats, factor: Floats, support: Indices, size: int, column: int) -> float:
    """Write the Cholesky row of `column` below the others; return its squared pivot."""
    row = factor[size]
    for i in range(size):
        row[i] = (gram[column, support[i]] - dot(factor[i], row, i)) / factor[i, i]
    return gram[column, column] - dot(row, row, size)


@kernel
def _admit(factor: Floats, solved: Floats, size: int, pivot: float, covariance: float, sign: float) -> None:
    """Finish the row that `extend` began, and extend L⁻¹c and L⁻¹s (the rows of `solved`)."""
    root = np.sqrt(pivot)
    factor[size, size] = root
    solved[0, size] = (covariance - dot(factor[size], solved[0], size)) / root
    solved[1, size] = (sign - dot(factor[size], solved[1], size)) / root


@kernel
def _remove(factor: Floats, solved: Floats, support: Indices, size: int, place: int) -> None:
    """Drop one member of the support, and restore the triangle with Givens rotations."""
    for i in range(place, size - 1):
        support[i] = support[i + 1]
        for k in range(i + 2):
            factor[i, k] = factor[i + 1, k]
    for i in range(place, size - 1):
        length = np.sqrt(factor[i, i] ** 2 + factor[i, i + 1] ** 2)
        cos, sin = factor[i, i] / length, factor[i, i + 1] / length
        for k in range(i, size - 1):
            left, right = factor[k, i], factor[k, i + 1]
            factor[k, i], factor[k, i + 1] = cos * left + sin * right, cos * right - sin * left
        for k in range(2):
            left, right = solved[k, i], solved[k, i + 1]
            solved[k, i], solved[k, i + 1] = cos * left + sin * right, cos * right - sin * left


@kernel
def _face_penalty(solved: Floats, size: int, energy: float, rate: float, floor: float) -> float:
    if rate == 0.0:
        return floor
    unexplained = max(energy - dot(solved[0], solved[0], size), 0.0)
    slack = 1.0 - rate * rate * dot(solved[1], solved[1], size)
    if slack < 1e-12:  # The face has no minimiser: head far along it, until a sign changes.
        return 1e6 * (rate * np.sqrt(energy) + floor)
    return max(rate * np.sqrt(unexplained / slack), floor)


@kernel
def _advance(
    coef: Floats, signs: Floats, support: Indices, size: int, move: Floats, longest: float
) -> tuple[float, int]:
    """Go along `move` until a coefficient reaches zero. Return the step and its place, or −1."""
    step, place = longest, -1
    for i in range(size):
        if move[i] * signs[support[i]] < 0.0:
            reach = max(-coef[support[i]] / move[i], 0.0)
            if reach < step:
                step, place = reach, i
    if np.isfinite(step):
        for i in range(size):
            coef[support[i]] += step * move[i]
    if place >= 0:
        coef[support[place]] = 0.0
        signs[support[place]] = 0.0
    return step, place


@kernel
def solve_on_gram(
    gram: Floats, covariance: Floats, energy: float, rate: float, floor: float, coef: Floats
) -> tuple[float, bool]:
    """Solve in place from the warm start `coef`, with λ = max(rate × residual size, floor).

    `energy` is the mean square of the response. Returns λ and whether the optimum was reached.
    """
    width = len(coef)
    factor = np.empty((width + 1, width + 1))
    solved = np.empty((2, width + 1))
    support = np.empty(width + 1, np.int64)
    signs = np.sign(coef)
    move, gradient = np.empty(width), np.empty(width)
    size = 0
    for column in range(width):
        if coef[column] != 0.0:
            pivot = extend(gram, factor, support, size, column)
            if pivot > 0.01 * DEPENDENT * gram[column, column]:
                _admit(factor, solved, size, pivot, covariance[column], signs[column])
                support[size] = column
                size += 1
            else:
                coef[column] = signs[column] = 0.0

    penalty = floor
    rounding = 1e-13 * np.sqrt(energy)
    for _ in range(50 * width + 100):
        penalty = _face_penalty(solved, size, energy, rate, floor)
        for i in range(size):
            move[i] = solved[0, i] - penalty * solved[1, i]
        back_substitute(factor, move, size)
        for i in range(size):
            move[i] -= coef[support[i]]
        _, place = _advance(coef, signs, support, size, move, 1.0)
        if place >= 0:
            _remove(factor, solved, support, size, place)
            size -= 1
            continue

        for k in range(width):
            gradient[k] = covariance[k]
        for i in range(size):
            subtract(gradient, coef[support[i]], gram[support[i]], width)
        worst, entering = penalty * (1.0 + TOLERANCE) + rounding, -1
        for k in range(width):
            if abs(gradient[k]) > worst and signs[k] == 0.0:
                worst, entering = abs(gradient[k]), k
        if entering < 0:
            return penalty, True

        sign = np.sign(gradient[entering])
        pivot = extend(gram, factor, support, size, entering)
        while pivot <= DEPENDENT * gram[entering, entering]:
            # The newcomer adds nothing to the span: trade it for a member, keeping the fit.
            for i in range(size):
                move[i] = -sign * factor[size, i]
            back_substitute(factor, move, size)
            step, place = _advance(coef, signs, support, size, move, np.inf)
            if place < 0:
                return penalty, False
            coef[entering] += sign * step
            _remove(factor, solved, support, size, place)
            size -= 1
            pivot = extend(gram, factor, support, size, entering)
        _admit(factor, solved, size, pivot, covariance[entering], sign)
        signs[entering] = sign
        support[size] = entering
        size += 1
    return penalty, False
