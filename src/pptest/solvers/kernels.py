"""Compiling with Numba, and the few loops that all the solvers share.

Kernels use plain loops: a first call pays seconds for each NumPy function, such as a sort, that they name.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numba import int64, njit
from numba.core import event

from pptest.arrays import Floats, Indices
from pptest.solvers.compiling import CompilingNotice

event.register("numba:compile", CompilingNotice())

# Doubles in a cache line.
LINE = 8
# A counter that starts as the literal 0 would have all that it is passed to compiled twice.
_COUNTERS = dict.fromkeys(("size", "count"), int64)
# Without "arcp", the compiler turns a product with 1 / a back into a division at every step of a loop.
_FAST_MATH = {"reassoc", "arcp", "contract", "nsz"}
_compiled = partial(njit, fastmath=_FAST_MATH, error_model="numpy", no_cfunc_wrapper=True, locals=_COUNTERS)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use. Where no folder for the cache can be written, that happens in every process."""
    try:
        return _compiled(nogil=True, cache=True)(function)
    except RuntimeError:
        return _compiled(nogil=True, cache=False)(function)


def inner(function: Callable[..., Any]) -> Any:
    """A part of a kernel, which Python cannot call.

    It is inlined: kernels would otherwise share the copy that was loaded first, and copies round differently.
    """
    return _compiled(no_cpython_wrapper=True, _nrt=False, forceinline=True)(function)


def allocating_inner(function: Callable[..., Any]) -> Any:
    """An `inner` that makes arrays."""
    return _compiled(no_cpython_wrapper=True, forceinline=True)(function)


@inner
def dot(a: Floats, b: Floats, size: int) -> float:
    total = 0.0
    for i in range(size):
        total += a[i] * b[i]
    return total


@inner
def subtract(target: Floats, factor: float, source: Floats, size: int) -> None:
    for i in range(size):
        target[i] -= factor * source[i]


@inner
def remainder(target: Floats, whole: Floats, matrix: Floats, rows: Indices, coef: Floats, size: int) -> None:
    """Write `whole` less the first `size` of these `rows` of `matrix`, each times its entry in `coef`."""
    if not size:
        for k in range(len(target)):
            target[k] = whole[k]
        return
    # Four rows go in each pass. The first takes the odd ones, and fills up with weights of zero.
    odd = (size - 1) % 4 + 1
    a, b, c, d = rows[0], rows[min(1, odd - 1)], rows[min(2, odd - 1)], rows[odd - 1]
    of_a, of_b, of_c, of_d = coef[a], coef[b] * (odd > 1), coef[c] * (odd > 2), coef[d] * (odd > 3)
    first, second, third, fourth = matrix[a], matrix[b], matrix[c], matrix[d]
    for k in range(len(target)):
        target[k] = whole[k] - (of_a * first[k] + of_b * second[k] + of_c * third[k] + of_d * fourth[k])
    for i in range(odd, size, 4):
        a, b, c, d = rows[i], rows[i + 1], rows[i + 2], rows[i + 3]
        of_a, of_b, of_c, of_d = coef[a], coef[b], coef[c], coef[d]
        first, second, third, fourth = matrix[a], matrix[b], matrix[c], matrix[d]
        for k in range(len(target)):
            target[k] -= of_a * first[k] + of_b * second[k] + of_c * third[k] + of_d * fourth[k]


@allocating_inner
def aligned_rows(count: int, width: int) -> Floats:
    """Empty rows, padded with zeros to whole cache lines. A vector that straddles two takes twice as long."""
    padded = width + -width % LINE
    room = np.empty(count * padded + LINE)
    start = -np.int64(room.ctypes.data // room.itemsize) % LINE
    rows = room[start : start + count * padded].reshape(count, padded)
    for i in range(count):
        for k in range(width, padded):
            rows[i, k] = 0.0
    return rows
