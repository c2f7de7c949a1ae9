"""What a series' residuals show of its spectrum: the variance of the noise along each cosine.

    f(λ) = σ² × quick(λ) × (1 + c × slow(λ))

`quick` is the spectrum of a short autoregression. `slow` is that of a first-order one with a long memory, a drift,
and is 1 at the slowest cosine. The error of a step or a trend rests on the few slowest cosines, which say little about
c. So f is a posterior mean over c and the memory, and comes with its spread.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
import scipy

from pptest.arrays import Floats, Indices
from pptest.dependence.base import restricted_deviance

LONGEST_LAG, LONGEST_FITTED_LAG = 13, 4
# Estimates of a correlation stop short of a random walk's: at this, or within 1 / n of it.
MOST_PERSISTENCE = 0.98
# A band of cosines is at most this share of those below it, and this share of all.
BAND_GROWTH, WIDEST_BAND = 0.08, 0.01
# A drift's memory runs from so many rows to all n, and c from this to this multiple of n. Both are log-uniform.
SHORTEST_MEMORY, FAINTEST, STRONGEST = 8.0, 0.1, 10.0
GRID_SHAPE = 5, 13
# A grid is too coarse while one point has this much of the posterior.
COARSE, MOST_GRIDS = 0.25, 3
FILLINGS = 4


def most_persistence(n: int) -> float:
    return max(MOST_PERSISTENCE, 1 - 1 / n)


def autoregressive_spectrum(partials: Floats, frequencies: Floats) -> Floats:
    """For innovations of variance 1. The last axis of `partials` runs over the lags."""
    turn = np.exp(1j * frequencies)
    forward = backward = np.ones((*partials.shape[:-1], len(turn)))
    for partial in np.moveaxis(partials, -1, 0)[..., None]:
        forward, backward = forward - partial * turn * backward, turn * backward - partial * forward
    return np.abs(forward) ** -2


def by_burg(series: Floats) -> tuple[float, ...]:
    """The partial autocorrelations of a centred series, up to the order that Schwarz's criterion picks."""
    n, forward, backward = len(series), series[1:], series[:-1]
    partials, costs = [], [0.0]
    for _ in range(min(LONGEST_LAG, max(n // 10, 1))):
        found = 2 * (forward @ backward) / (forward @ forward + backward @ backward + 1e-300)
        forward, backward = (forward - found * backward)[1:], (backward - found * forward)[:-1]
        partials.append(float(np.clip(found, -MOST_PERSISTENCE, most_persistence(n))))
        costs.append(costs[-1] + n * np.log1p(-(partials[-1] ** 2)) + np.log(n))
    # Removing the mean biases the first one by about −(1 + 3ρ) / n (Marriott and Pope 1954).
    partials[0] = min(partials[0] + (1 + 3 * partials[0]) / n, most_persistence(n))
    return tuple(partials[: max(int(np.argmin(costs)), 1)])


def by_levinson(covariances: Floats, most: float) -> tuple[Floats, Floats]:
    """The partial autocorrelations and the innovations' variance, for each row of autocovariances from lag 0."""
    weights, partials, variances = covariances[:, :0], [], covariances[:, 0]
    for lag in range(1, covariances.shape[1]):
        left = covariances[:, lag] - (weights * covariances[:, lag - 1 : 0 : -1]).sum(axis=1)
        partials.append(found := np.clip(left / variances, -most, most))
        weights = np.column_stack([weights - found[:, None] * weights[:, ::-1], found])
        variances = variances * (1 - found**2)
    return np.column_stack(partials), variances


@dataclass(frozen=True, eq=False)
class Bands:
    """Neighbouring cosines, which share a variance. The slow ones stand alone."""

    edges: Indices

    @staticmethod
    @cache
    def of(n: int) -> "Bands":
        edges = [0]
        while edges[-1] < n:
            edges.append(min(edges[-1] + max(int(min(BAND_GROWTH * edges[-1], WIDEST_BAND * n)), 1), n))
        return Bands(np.array(edges))

    @cached_property
    def counts(self) -> Indices:
        return np.diff(self.edges)

    @cached_property
    def _middles(self) -> Floats:
        return (self.edges[:-1] + self.edges[1:] - 1) / 2

    @cached_property
    def frequencies(self) -> Floats:
        return np.pi * self._middles / self.edges[-1]

    def for_each_cosine(self, values: Floats) -> Floats:
        return np.interp(np.arange(self.edges[-1]), self._middles, values)


class Drift(NamedTuple):
    """For each band: the log of the factor by which a drift changes an autoregression's spectrum, and the posterior
    standard deviation of the log spectrum.
    """

    log_factors: Floats
    spreads: Floats


class _Periodogram(NamedTuple):
    """For each band, in a fit that is weighted by the `expected` spectrum: the sum of squares that is `seen` in the
    residuals, and the number of cosines that the columns have `taken` up.
    """

    expected: Floats
    seen: Floats
    taken: Floats


class Cosines:
    """Residuals and the `basis` that they are clear of, both in the order of time, as cosines."""

    def __init__(self, basis: Floats, residuals: Floats) -> None:
        self._n, self._spare = len(basis), max(len(basis) - basis.shape[1], 1)
        self._bands = Bands.of(self._n)
        cosines = scipy.fft.dct(np.column_stack([basis, residuals]), axis=0, norm="ortho")
        # Only a band's cross products matter, and a triangle has the same.
        parts = [cosines[start:end] for start, end in pairwise(self._bands.edges)]
        parts = [np.linalg.qr(part, "r") if len(part) > 4 * part.shape[1] else part for part in parts]
        self._rows, self._band = np.vstack(parts), np.repeat(np.arange(len(parts)), [len(part) for part in parts])

    def _whitened(self, spectrum: Floats) -> Floats:
        return self._rows / np.sqrt(spectrum)[self._band, None]

    def _fit(self, spectrum: Floats) -> tuple[float, float]:
        """The REML deviance of a spectrum's shape, and σ²."""
        pivots = np.diag(np.linalg.qr(self._whitened(spectrum), "r"))
        log_determinant, squares = float(np.log(spectrum) @ self._bands.counts), pivots[-1] ** 2
        return restricted_deviance(log_determinant, pivots[:-1], squares, self._spare), squares / self._spare

    def autoregression(self) -> tuple[float, ...]:
        """Its partial autocorrelations by REML, up to the order that Schwarz's criterion picks."""

        def deviance(partials: Floats) -> float:
            return self._fit(autoregressive_spectrum(partials, self._bands.frequencies))[0]

        partials: tuple[float, ...] = ()
        least, bounds = np.inf, [(-MOST_PERSISTENCE, most_persistence(self._n))]
        for order in range(1, LONGEST_FITTED_LAG + 1):
            options = {"ftol": 1e-6, "eps": 1e-5}
            best = scipy.optimize.minimize(deviance, [*partials, 0.0], bounds=bounds * order, options=options)
            if best.fun > least - np.log(self._n):
                break
            partials, least = tuple(best.x.tolist()), best.fun
        return partials

    def _periodogram(self, spectrum: Floats) -> _Periodogram:
        squares = np.linalg.qr(self._whitened(spectrum))[0].T ** 2
        starts = np.flatnonzero(np.diff(self._band, prepend=-1))
        shares, taken = np.add.reduceat([squares[-1], squares[:-1].sum(axis=0)], starts, axis=1)
        return _Periodogram(spectrum, shares * self._spare * spectrum, taken)

    def drift(self, partials: tuple[float, ...]) -> Drift:
        """`partials` are those of the autoregression that was fitted without a drift."""
        plain = autoregressive_spectrum(np.array(partials), self._bands.frequencies)
        periodogram = self._periodogram(plain)
        whole = bounds = np.log([[min(SHORTEST_MEMORY, self._n), FAINTEST], [self._n, STRONGEST * self._n]])
        for _ in range(MOST_GRIDS):
            axes = [np.linspace(low, high, count) for (low, high), count in zip(bounds.T, GRID_SHAPE, strict=True)]
            grid = np.array(list(product(*axes)))
            shapes, rhos = self._spectra(np.exp(grid), periodogram, len(partials))
            deviances, scales = np.transpose(list(map(self._fit, shapes)))
            weights = scipy.special.softmax(-deviances / 2)
            if weights.max() < COARSE:
                break
            reach = (bounds[1] - bounds[0]) / 4
            bounds = np.clip(grid[weights.argmax()] + [-reach, reach], whole[0], whole[1])
        spectra, cosines = scales[:, None] * shapes, np.cos(self._frequencies)
        # The first partial autocorrelation ρ is in doubt too, with the variance (1 − ρ²) / n.
        of_rho = (2 * (cosines - rhos) / (1 + rhos**2 - 2 * rhos * cosines)) ** 2 * (1 - rhos**2) / self._n
        variances = weights @ ((np.log(spectra) - weights @ np.log(spectra)) ** 2 + of_rho)
        return Drift(np.log(weights @ spectra / plain), np.sqrt(variances))

    @cached_property
    def _frequencies(self) -> Floats:
        """Under a drift, the mean of a finite series varies about as half of the slowest cosine would."""
        return np.maximum(self._bands.frequencies, np.pi / (2 * self._n))

    def _spectra(self, drifts: Floats, periodogram: _Periodogram, order: int) -> tuple[Floats, Floats]:
        """For each memory and c: the spectrum, with the autoregression that is left, and that one's first partial.

        This is Yule and Walker's fit. What the columns took up of the noise is filled in, as by the EM algorithm.
        """
        slow = autoregressive_spectrum(np.exp(-1 / drifts[:, :1]), self._frequencies)
        factors, quick = 1 + drifts[:, 1:] * slow / slow[:, 1:2], periodogram.expected
        waves = np.cos(np.outer(self._frequencies, np.arange(order + 1))) / self._n
        for _ in range(FILLINGS):
            covariances = (periodogram.seen / factors + periodogram.taken * quick) @ waves
            partials, variances = by_levinson(covariances, most_persistence(self._n))
            quick = variances[:, None] * autoregressive_spectrum(partials, self._frequencies)
        return quick * factors, partials[:, :1]
