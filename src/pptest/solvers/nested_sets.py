"""Sums over nested sets of rows: the risk sets of a Cox model, and the sets of a matched study."""

from dataclasses import dataclass

import numpy as np

from pptest.arrays import Floats, Indices, Mask
from pptest.solvers.kernels import kernel


@kernel
def _running(values: Floats, restarts: Mask) -> Floats:
    sums = np.zeros(values.shape)
    for i in range(1, len(values)):
        if not restarts[i]:
            for k in range(values.shape[1]):
                sums[i, k] = sums[i - 1, k] + values[i - 1, k]
    return sums


def sums_before(values: Floats, firsts: Mask) -> Floats:
    """For each row, the sum of the earlier ones in its stratum. `firsts` marks where the strata begin."""
    return _running(np.ascontiguousarray(values.reshape(len(values), -1), float), firsts).reshape(values.shape)


def sums_after(values: Floats, firsts: Mask) -> Floats:
    return sums_before(values[::-1], np.roll(firsts, -1)[::-1].copy())[::-1]


@dataclass(frozen=True, eq=False)
class Root:
    """T, for a Hessian TᵀT that adds up covariances under the `sizes` over nested sets.

    A set's covariance is a sum over its rows, each against the mean of those after it. So T has a row for each,
    and costs no more than the data. `reach` is the weight of all the sets that hold a row, over their total size.
    The arrays are in the sets' `order`; vectors come and go in the rows' own.
    """

    order: Indices
    firsts: Mask
    sizes: Floats
    reach: Floats

    def _parts(self) -> tuple[Floats, Floats]:
        after = sums_after(self.sizes, self.firsts)
        return np.maximum(after, 1e-300), np.sqrt(self.reach * self.sizes * after / (self.sizes + after))

    def _restored(self, values: Floats) -> Floats:
        restored = np.empty(values.shape)
        restored[self.order] = values
        return restored

    def times(self, columns: Floats) -> Floats:
        (after, roots), ordered = self._parts(), columns[self.order].T
        return self._restored(((ordered - sums_after((ordered * self.sizes).T, self.firsts).T / after) * roots).T)

    def preimage(self, columns: Floats) -> Floats:
        """For each column z, the v with vᵀr = zᵀ`solved`(r)."""
        after, roots = self._parts()
        scaled = columns[self.order].T / np.where(roots > 0, roots, np.inf)
        return self._restored((scaled + sums_after((scaled * self.sizes / (self.sizes + after)).T, self.firsts).T).T)

    def solved(self, residuals: Floats) -> Floats:
        """The u with Tᵀu = `residuals`, which sum to zero in each stratum."""
        (after, roots), ordered = self._parts(), residuals[self.order]
        scaled = ordered + self.sizes * sums_before(ordered, self.firsts) / (self.sizes + after)
        return self._restored(scaled / np.where(roots > 0, roots, np.inf))


@kernel
def _tilted(eta: Floats, cases: int) -> Floats:
    """Log odds that differ from `eta` by a constant, under which `cases` are expected."""
    low, high = -eta.max() - 40.0, -eta.min() + 40.0
    for _ in range(20):
        middle, expected = (low + high) / 2, 0.0
        for value in eta:
            expected += 1 / (1 + np.exp(-value - middle))
        low, high = (middle, high) if expected < cases else (low, middle)
    return eta + (low + high) / 2


@kernel
def conditioned(eta: Floats, starts: Indices, cases: Indices) -> tuple[Floats, Floats, Floats]:
    """For independent outcomes given each stratum's number of `cases`: tilted log odds, each row's chance of being
    a case, and for each stratum the log chance of that number under the tilted odds.
    """
    odds, chances, logs = np.empty(len(eta)), np.empty(len(eta)), np.empty(len(cases))
    for s, k in enumerate(cases):
        start, m = starts[s], starts[s + 1] - starts[s]
        tilted = _tilted(eta[start : start + m], k)
        # counts[i, j] is the chance of j cases among the first i rows; later[j], among the rows after i.
        counts, later = np.zeros((m + 1, k + 1)), np.zeros(k + 1)
        counts[0, 0] = later[0] = 1.0
        for i in range(m):
            p, q = 1 / (1 + np.exp(-tilted[i])), 1 / (1 + np.exp(tilted[i]))
            for j in range(k + 1):
                counts[i + 1, j] = q * counts[i, j] + (p * counts[i, j - 1] if j else 0.0)
        for i in range(m - 1, -1, -1):
            p, q, rest = 1 / (1 + np.exp(-tilted[i])), 1 / (1 + np.exp(tilted[i])), 0.0
            for j in range(k):
                rest += counts[i, j] * later[k - 1 - j]
            odds[start + i], chances[start + i] = tilted[i], p * rest / counts[m, k]
            for j in range(k, -1, -1):
                later[j] = q * later[j] + (p * later[j - 1] if j else 0.0)
        logs[s] = np.log(counts[m, k])
    return odds, chances, logs
