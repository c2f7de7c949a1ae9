"""Finding standardised columns that are equal up to sign, in about linear time."""

from collections.abc import Sequence

import numpy as np

from pptest.arrays import Floats, Indices, Mask

# Root mean square difference between copies: it covers single precision and files with seven digits.
TOLERANCE = 1e-5
_N_PROBES = 4
# Along a probe, the gap between two copies is normal with a deviation of at most TOLERANCE.
_WINDOW = 8 * TOLERANCE


def find_copies(matrix: Floats, constant: Mask, preferred: Sequence[int]) -> tuple[Indices, Indices]:
    """Each column's representative (−1 if constant) and its sign against that column.

    The representative of a class is its first preferred column, or else its first column.
    """
    n, p = matrix.shape
    representative = np.where(constant, -1, np.arange(p))
    sign = np.ones(p, dtype=np.int64)
    rank = np.arange(p)
    rank[list(preferred)] -= p
    for members in _candidates(matrix, np.flatnonzero(~constant)):
        members = members[np.argsort(rank[members])]
        while len(members) > 1:
            first, others = matrix[:, members[0]], members[1:]
            block = matrix[:, others]
            signs = np.where(first @ block < 0, -1, 1)
            block -= first[:, None] * signs
            same = np.einsum("ij,ij->j", block, block) <= n * TOLERANCE**2
            representative[others[same]] = members[0]
            sign[others[same]] = signs[same]
            members = others[~same]
    return representative, sign


def _candidates(matrix: Floats, columns: Indices) -> list[Indices]:
    """Sets of columns that stay close together along each of a few fixed random directions."""
    n = len(matrix)
    probes = np.random.default_rng(0).standard_normal((_N_PROBES, n)) / np.sqrt(n)
    bucket = np.zeros(len(columns), dtype=np.intp)
    for projection in np.abs(probes @ matrix):
        order = np.lexsort((projection[columns], bucket))
        columns, bucket = columns[order], bucket[order]
        starts = np.ones(len(columns), dtype=bool)
        starts[1:] = (np.diff(projection[columns]) > _WINDOW) | (np.diff(bucket) != 0)
        bucket = np.cumsum(starts)
        shared = np.bincount(bucket)[bucket] > 1
        columns, bucket = columns[shared], bucket[shared]
        if not len(columns):
            return []
    return np.split(columns, np.flatnonzero(np.diff(bucket)) + 1)
