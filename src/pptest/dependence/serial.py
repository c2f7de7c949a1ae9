"""Rows that are correlated over time.

The working model is an autoregression with a slow drift: see `spectrum.py`. Whitening by it leaves little
correlation, and sums over short blocks of rows allow for the rest (after Andrews and Monahan 1992).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import scipy

from pptest.arrays import Floats, Indices, Mask
from pptest.dependence.base import Dependence
from pptest.dependence.spectrum import (
    LONGEST_FITTED_LAG,
    Bands,
    Cosines,
    Drift,
    autoregressive_spectrum,
    by_burg,
    most_persistence,
)

FEWEST_BLOCKS = 10
# Up to this share of the rows, columns leave the residuals' correlation as it was, unless the series has fewer
# than so many times 1 / (1 − ρ) rows.
FEW_COLUMNS, MANY_MEMORIES = 0.02, 100
# Directions that together take up more than this share of so many slowest cosines can hide a drift.
SLOWEST_WAVES, MOST_TAKEN = 8, 0.2


@dataclass(frozen=True, eq=False)
class Autoregressive(Dependence):
    """`ranks` orders the rows. A block has `span` rows, or n^(1/3) / 2 if that is more."""

    robust_to = "heteroskedasticity- and autocorrelation"
    is_series = True
    needs_whitening = True

    ranks: Indices
    partials: tuple[float, ...] = ()
    span: int = 0
    drift: Drift | None = None

    @cached_property
    def _order(self) -> Indices:
        return np.argsort(self.ranks)

    @cached_property
    def _span(self) -> int:
        return max(min(max(self.span, round(self.n ** (1 / 3) / 2)), self.n // FEWEST_BLOCKS), 1)

    @property
    def units(self) -> Indices:
        return self.ranks // self._span

    def sums(self, terms: Floats) -> Floats:
        return np.add.reduceat(terms[self._order], np.arange(0, self.n, self._span), axis=0)

    @cached_property
    def _spectrum(self) -> Floats:
        """Ω's eigenvalues. Cosines are its eigenvectors, but for the ends of the series."""
        spectrum = autoregressive_spectrum(np.array(self.partials), np.pi * np.arange(self.n) / self.n)
        if self.drift:
            spectrum = spectrum * np.exp(Bands.of(self.n).for_each_cosine(self.drift.log_factors))
        # Residuals have no mean, so their variance is that of the other frequencies.
        return spectrum / spectrum[1:].mean()

    def power(self, columns: Floats, exponent: float) -> Floats:
        if not (any(self.partials) or self.drift) or not columns.size:
            return columns
        cosines = scipy.fft.dct(columns[self._order], axis=0, norm="ortho")
        return scipy.fft.idct((cosines.T * self._spectrum**exponent).T, axis=0, norm="ortho")[self.ranks]

    def unit_scores(self, directions: Floats, residuals: Floats) -> Floats:
        return super().unit_scores(self.correlate(directions), self.whiten(residuals))

    def _with_span(self, white: Floats) -> "Autoregressive":
        """Andrews' (1991) span, for the correlation that is left in the whitened residuals, in order of time."""
        left = max(float(abs(white[lag:] @ white[:-lag]) / (white @ white + 1e-300)) for lag in (1, 2))
        return replace(self, span=round(1.15 * (4 * left**2 * self.n / (1 - left**2) ** 2) ** (1 / 3)))

    def estimated(self, residuals: Floats) -> "Autoregressive":
        return self.estimated_given(residuals, np.full((self.n, 1), self.n**-0.5))

    def estimated_given(self, residuals: Floats, basis: Floats) -> "Autoregressive":
        """Many columns absorb the slow part of the noise. REML allows for that."""
        basis, series = self.with_absorbed(basis)[self._order], residuals[self._order]
        if not np.ptp(series):
            return self.whitened()
        cosines, partials = Cosines(basis, series), by_burg(series - series.mean())
        is_short = self.n * (1 - partials[0]) < MANY_MEMORIES and len(partials) <= LONGEST_FITTED_LAG
        has_few_columns = basis.shape[1] <= max(FEW_COLUMNS * self.n, 1)
        if is_short or not has_few_columns:
            partials = cosines.autoregression()
        found = replace(self, partials=partials, drift=cosines.drift(partials))
        return found._with_span(found.whiten(residuals)[self._order]) if has_few_columns else found

    def sandwich_inflation(self, basis: Floats) -> Callable[[Floats, Floats], Floats | float]:
        """Whitened residuals have the covariance I − acᵀ − caᵀ, of which the blocks on the diagonal are needed."""
        a, correlated = (self.power(self.with_absorbed(basis), exponent)[self._order] for exponent in (-0.5, 0.5))
        c, blocks = correlated - a @ (correlated.T @ correlated) / 2, np.arange(self.n) // self._span
        bands = []
        for lag in range(self._span):
            early, late = slice(self.n - lag), slice(lag, None)
            lost = np.einsum("ij,ij->i", a[early], c[late]) + np.einsum("ij,ij->i", c[early], a[late])
            bands.append(-2 * lost * (blocks[early] == blocks[late]) if lag else 1 - lost)
        return partial(self._inflation, bands)

    def _inflation(self, bands: list[Floats], directions: Floats, adjusted: Floats) -> Floats:
        correlated = self.correlate(adjusted)[self._order]
        kept = sum(band @ (correlated[: len(band)] * correlated[lag:]) for lag, band in enumerate(bands))
        return np.maximum((self.correlate(directions) ** 2).sum(axis=0) / np.maximum(kept, 1e-300), 1.0)

    @property
    def parameters(self) -> list[float]:
        return [self.span, *self.partials, *np.ravel(self.drift or []).tolist()]

    def with_parameters(self, parameters: Sequence[float]) -> "Autoregressive":
        """A drift has two for each band, and comes last."""
        span, *others = parameters
        start = len(others) - 2 * len(Bands.of(self.n).counts)
        if start <= 0:
            return replace(self, span=int(span), partials=tuple(others), drift=None)
        drift = Drift(*np.reshape(others[start:], (2, -1)))
        return replace(self, span=int(span), partials=tuple(others[:start]), drift=drift)

    def whitened(self) -> "Autoregressive":
        return replace(self, partials=(), drift=None)

    def candidates(self) -> list[Dependence]:
        first, *others = self.partials or (0.0,)
        steps = np.array([-4, -2, -1, 0, 1, 2, 4, 8]) / np.sqrt(self.n)
        moved = np.minimum(np.tanh(np.arctanh(first) + steps), most_persistence(self.n))
        return [replace(self, partials=(float(value), *others)) for value in np.unique(moved)]

    @property
    def log_determinant(self) -> float:
        return float(np.log(self._spectrum).sum())

    def folds(self, count: int, y: Floats, rng: np.random.Generator) -> Indices:
        """Stretches of time."""
        return self.ranks * count // self.n

    def leading_half(self) -> Mask:
        return self.ranks < self.n // 2

    def simulate_like(self, residuals: Floats, rng: np.random.Generator) -> Floats:
        return self.correlate(Dependence.simulate_like(self.whitened(), self.whiten(residuals), rng))

    def working_dof(self, directions: Floats) -> Floats | float:
        """A variance whose log has the spread s counts as a χ² on 2 / s² + 1. Each cosine gives its share of s."""
        if self.drift is None:
            return np.inf
        parts = scipy.fft.dct(directions[self._order], axis=0, norm="ortho").T ** 2 * self._spectrum
        spreads = parts @ Bands.of(self.n).for_each_cosine(self.drift.spreads) / (parts.sum(axis=1) + 1e-300)
        return 1 + 2 / (spreads**2 + 1e-12)

    def can_hide_noise(self, directions: Floats) -> bool:
        waves = scipy.fft.dct(np.linalg.qr(directions)[0][self._order], axis=0, norm="ortho")
        return bool((waves[1 : 1 + SLOWEST_WAVES] ** 2).sum() > MOST_TAKEN * SLOWEST_WAVES)

    def description(self) -> str:
        return "The rows are taken as a series, in which neighbours may be alike."
