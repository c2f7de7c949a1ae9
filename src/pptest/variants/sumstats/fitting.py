"""A fit from summary statistics, and rows that stand for them.

A linear model with even noise depends on its rows only through XᵀX, Xᵀy and yᵀy. So any rows with those products give
the same tests, and the default method runs on such rows. Where n is large they are fewer, with noise that is smaller
in proportion, which keeps every estimate and error.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy
from scipy import linalg

from pptest import limits
from pptest.arrays import Floats, Indices
from pptest.data import Design, prepare
from pptest.data.sumstats import SummaryStatistics
from pptest.errors import DataWarning, PPTestWarning, ValidityWarning
from pptest.fitting.columns import ColumnMap
from pptest.fitting.design_cache import DesignCache
from pptest.fitting.model import Model, fit_model
from pptest.fitting.settings import Settings
from pptest.messages import count, quote_few
from pptest.parallel import Workers
from pptest.variants.sumstats.mismatch import (
    IMPLAUSIBLE_FACTOR,
    LEAST_RIDGE,
    POOR_RIDGE,
    RANK_TOLERANCE,
    Mismatch,
    clear_effects,
    effect_sizes,
    estimate_mismatch,
    least_panel,
    unexplained_share,
)

SPARE_ROWS, FEW_ROWS = 1000, 20
# Least squares on all variants needs a panel with this many more people for each of them.
SPARE_PEOPLE = 1.5
# s is a mean over differences that come from a few rare haplotypes, and a few of those are much larger. A test of
# one variant given all others rests on just such a difference, so it takes s this many times.
TAIL_FACTOR = 10.0
# How near to all of y the variants must explain, where they span the rows.
WHOLE = 0.01
# A variant with a smaller share of the samples says less of its own effect than its neighbours may.
NEARLY_ALL = 0.9
EVEN_NOISE = "Summary statistics show nothing of single rows, so this assumes independent rows with even noise."
FROM_A_PANEL = (
    "The matrix is taken to be a reference panel's, and its errors are allowed for. If it is from the samples behind "
    "the z-scores, in_sample=True (--in-sample) gives sharper tests."
)
NOT_ITS_OWN = (
    "The z-scores do not fit the matrix as they would if it were from exactly the same samples, so its errors are "
    "allowed for, as a panel's are."
)
SWAPPED_OR_REAL = (
    "The z-score of {} would fit the matrix with the other sign. No method can tell from these data whether its "
    "alleles are swapped, or it has an effect of just that size. It is taken as given: check the alleles."
)


def _ridged_inverse(correlation: Floats, ridge: float) -> tuple[float, Floats]:
    """s and (R + sI)⁻¹. Where R has negative eigenvalues, s grows until it outweighs them."""
    while True:
        shifted = correlation.copy()
        shifted[np.diag_indices(len(shifted))] += ridge
        factor, failed = linalg.lapack.dpotrf(shifted.T, overwrite_a=True)
        if not failed:
            inverse = linalg.lapack.dpotri(factor, overwrite_c=True)[0].T
            return ridge, inverse + np.tril(inverse, -1).T
        ridge = max(4 * ridge, 1e-4)


def _factor(gram: Floats, scores: Floats) -> tuple[Floats, Floats]:
    """An F with FᵀF the Gram matrix, and a w with Fᵀw the scores."""
    upper, order, rank, _ = linalg.lapack.dpstrf(gram, tol=RANK_TOLERANCE)
    upper = np.triu(upper[:rank])
    fitted = linalg.solve_triangular(upper[:, :rank], scores[order[:rank] - 1], trans="T")
    return upper[:, np.argsort(order)], fitted


def _own_factor(statistics: SummaryStatistics) -> tuple[Floats, Floats]:
    return _factor(statistics.correlation, statistics.scores / np.sqrt(statistics.n - 1))


@dataclass(frozen=True, eq=False)
class Sumstats:
    """`in_sample` is what the user said of the matrix, if anything. It stands where a `Model` does."""

    statistics: SummaryStatistics
    settings: Settings
    in_sample: bool | None
    is_from_a_panel: bool
    mismatch: Mismatch
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    response_name: str = "the response"

    @cached_property
    def usable(self) -> Indices:
        return np.setdiff1d(np.arange(len(self.statistics.z)), self.mismatch.conflicts)

    @cached_property
    def scores(self) -> Floats:
        """With the signs of the flipped variants turned."""
        is_flipped = np.isin(np.arange(len(self.statistics.z)), self.mismatch.flipped)
        return np.where(is_flipped, -self.statistics.scores, self.statistics.scores)

    def _clear_effects(self, variants: Indices) -> list[int]:
        covariance, noise = self.statistics.covariance, self.mismatch.noise
        return clear_effects(self.scores, covariance, variants, LEAST_RIDGE, lambda _: noise)[0]

    def products(self, variants: Indices, ridge: float | None) -> tuple[Floats, Floats, Floats]:
        """The Gram matrix and the scores of least squares: R and u, or by the model in `mismatch.py` RWR and RWu.

        W is a multiple of (R + sI)⁻¹, so that differences which the panel may have missed carry no information.
        s is the `ridge`, which is None for the rows' own matrix. The third part has RW's column for each clear effect.
        """
        correlation = self.statistics.correlation
        scores = np.column_stack([self.scores[variants], variants[:, None] == self._clear_effects(variants)])
        if len(variants) < len(correlation):
            correlation = correlation[np.ix_(variants, variants)]
        if self.statistics.has_uneven_sizes:
            covariance = self.statistics.covariance[np.ix_(variants, variants)]
            weighted = correlation @ _ridged_inverse(covariance, ridge or RANK_TOLERANCE)[1]
            gram: Floats = weighted @ correlation
            scores = weighted @ scores
        elif ridge is None:
            return correlation, scores[:, 0].copy(), scores[:, 1:]
        else:
            ridge, gram = _ridged_inverse(correlation, ridge)
            scores -= ridge * (gram @ scores)
            # R (R + sI)⁻¹ R = R − sI + s² (R + sI)⁻¹, in place.
            gram *= ridge**2
            gram += correlation
            gram[np.diag_indices(len(gram))] -= ridge
        # A panel's matrix cannot say more about an effect than the rows' own would.
        scale = min(1 + self.mismatch.ridge, 1 / np.diag(gram).mean())
        gram *= scale
        return gram, scale * scores[:, 0], scale * scores[:, 1:]

    def undiluted(self, gram: Floats, scores: Floats, variants: Indices) -> Floats:
        """The scores for a sparse model. A small panel's chance correlations dilute an effect, as errors in x do.

        So the clear effects are moved to what their own scores give, which leaves each other variant's score, given
        them, as it was.
        """
        sizes, effects = self.statistics.sizes, self._clear_effects(variants)
        places = np.searchsorted(variants, effects).tolist()
        lost = effect_sizes(self.statistics.correlation, self.scores, effects) - effect_sizes(gram, scores, places)
        return scores + gram[:, places] @ np.where(sizes[effects] >= NEARLY_ALL * sizes.max(), lost, 0.0)

    def _undiluted_for_tests(self, gram: Floats, scores: Floats, variants: Indices, own: Floats) -> Floats:
        """Between two ways to move the clear effects that far, which err in opposite directions.

        After `undiluted`, an effect given its true neighbours is still too small. Raising its u alone, which moves the
        scores along its column in `own`, mends that; but given its chance neighbours it is then too large. That gets
        worse as the m variants outnumber the panel's N people, so the second way has the share N / (N + m).
        """
        places = np.searchsorted(variants, self._clear_effects(variants))
        shift = self.undiluted(gram, scores, variants) - scores
        other, people = own @ np.linalg.lstsq(own[places], shift[places], rcond=1e-4)[0], sum(self._panel)
        return scores + shift + (other - shift) * people / (people + len(variants))

    @cached_property
    def _panel(self) -> tuple[int, float]:
        return least_panel(self.statistics.correlation)

    @property
    def _is_sparse(self) -> bool:
        """As with rows, a fit leans on sparsity where the panel has few people to spare."""
        if self.settings.assume_sparse is not None:
            return self.settings.assume_sparse
        rank, spare = self._panel
        return spare < SPARE_PEOPLE * rank or len(self.scores) >= self.statistics.n - 1

    def _inflation(self, variants: Indices) -> float:
        """1 + κ. Least squares on m variants of N other people inflates every effect by it, with κ = m / (N − m).

        What the clear effects leave has the mean square σ² (1 + κ) + κ λᵀRλ / m in the metric of R⁻¹. That gives κ,
        which is 0 for the rows' own matrix. The panel's least size bounds it.
        """
        (rank, spare), effects = self._panel, self._clear_effects(variants)
        sizes = effect_sizes(self.statistics.correlation, self.scores, effects)
        left, explained = self.scores - sizes @ self.statistics.correlation[effects], sizes @ self.scores[effects]
        whitened = _factor(self.statistics.covariance[np.ix_(variants, variants)], left[variants])[1]
        noise = unexplained_share(float(explained), self.statistics.n)
        return 1 + float(np.clip((whitened @ whitened - rank * noise) / (rank * noise + explained), 0, rank / spare))

    def _panel_factor(self) -> tuple[Floats, Floats]:
        mismatch, flipped = self.mismatch, list(self.mismatch.flipped)
        variants = np.union1d(self.usable, flipped).astype(int)
        tail = (TAIL_FACTOR - 1) * min(mismatch.ridge, POOR_RIDGE) if mismatch.needs_ridge else 0.0
        gram, scores, own = self.products(variants, mismatch.ridge + tail)
        if self._is_sparse:
            scores = self._undiluted_for_tests(gram, scores, variants, own)
        else:
            # This divides each estimate and its error alike.
            inflation = self._inflation(variants)
            gram, scores = gram * inflation**2, scores * inflation
        # What the panel cannot tell apart gets wide intervals, and does not make every variant collinear.
        gram[np.diag_indices(len(gram))] += 2 * RANK_TOLERANCE
        # A flipped variant that has an effect is adjusted for, or its neighbours would be credited with it.
        for place in np.searchsorted(variants, np.intersect1d(self._clear_effects(variants), flipped)):
            slopes = gram[place] / gram[place, place]
            gram, scores = gram - np.outer(slopes, gram[place]), scores - slopes * scores[place]
        kept = np.searchsorted(variants, self.usable)
        upper, fitted = _factor(gram[np.ix_(kept, kept)], scores[kept] / np.sqrt(self.statistics.n - 1))
        factor = np.zeros((len(upper), len(self.statistics.z)))
        factor[:, self.usable] = upper
        return factor, fitted

    @cached_property
    def _products(self) -> tuple[Floats, Floats, float | None]:
        """F, w, and the noise's variance; None if the matrix is the rows' own, so that w leaves the rest of y."""
        if not self.is_from_a_panel:
            factor, fitted = _own_factor(self.statistics)
            spare = self.statistics.n - 1 - len(factor)
            if spare >= 0 and fitted @ fitted < (1 if spare else 1 + WHOLE):
                return factor, fitted, None
        return *self._panel_factor(), self.mismatch.noise

    def _spare_rows(self) -> tuple[int, float]:
        """How many rows hold noise alone, and the square of y in each."""
        (factor, fitted, noise), n = self._products, self.statistics.n - 1
        rank = len(factor)
        if noise is None:
            return min(n - rank, SPARE_ROWS), max(1 - float(fitted @ fitted), 0.0) / max(n - rank, 1)
        if not self._is_sparse:
            return SPARE_ROWS, noise / n
        # With more rows than the panel has people, its chance correlations would be taken for real ones.
        spare = int(np.clip(self._panel[1], FEW_ROWS, SPARE_ROWS))
        # The sparse fit takes the noise from all rows, so the spare ones make up what the others lack of it.
        effects = factor[:, self._clear_effects(self.usable)]
        left = fitted - effects @ np.linalg.lstsq(effects, fitted, rcond=1e-4)[0]
        return spare, noise / n + max(rank * noise / n - float(left @ left), 0.0) / spare

    @cached_property
    def rows(self) -> Model:
        """The fit of the rows that stand for the statistics."""
        (factor, fitted, noise), (spare, square) = self._products, self._spare_rows()
        rank, p = factor.shape
        height, is_own = rank + spare, noise is None
        limits.require_design(height, p, "Testing from these summary statistics")
        table, rng = np.zeros((height, p + 1)), self.settings.generator("rows")
        table[:rank] = np.column_stack([factor, fitted])
        table[rank:, -1] = np.sqrt(square)
        # An orthogonal map that spreads each column evenly over the rows.
        table = scipy.fft.dct(
            table[rng.permutation(height)] * rng.choice([-1.0, 1.0], (height, 1)), axis=0, norm="ortho"
        )
        table *= np.sqrt(height)
        dataset = prepare(dict(zip(self.statistics.names, table.T[:-1], strict=True)), table[:, -1], intercept=False)
        design = replace(
            dataset.design, notes=(), warnings=(), stands_for=self.statistics.n - 1, from_a_panel=not is_own
        )
        settings = self.settings if is_own else replace(self.settings, assume_sparse=self._is_sparse)
        model = fit_model(DesignCache(ColumnMap(design)), dataset.y, self.response_name, settings, Workers())[0]
        if is_own or self.in_sample is False:
            return replace(model, provenance=(EVEN_NOISE,))
        return replace(model, provenance=(EVEN_NOISE, NOT_ITS_OWN if self.in_sample else FROM_A_PANEL))

    @property
    def design(self) -> Design:
        return self.rows.design

    @property
    def assumes_sparsity(self) -> bool:
        return self.rows.assumes_sparsity

    def share_explained(self, of_rows: float) -> float:
        """From the share in `rows`, whose noise may be smaller than the real one."""
        ratio = self.rows.design.n / (self.statistics.n - 1)
        odds = ratio * of_rows / (1 - of_rows) if of_rows < 1 else np.inf
        return min(odds * self.mismatch.noise, 1.0) if self._products[2] is not None else 1 - 1 / (1 + odds)


def _spans_the_rows(statistics: SummaryStatistics) -> bool:
    """With more variants than rows, the rows' own matrix has the rank n − 1 and explains y exactly. No other does."""
    if len(statistics.z) < statistics.n - 1:
        return False
    factor, fitted = _own_factor(statistics)
    return len(factor) == statistics.n - 1 and abs(float(fitted @ fitted) - 1) < WHOLE


def _explained(statistics: SummaryStatistics) -> float:
    """The χ² of the clear effects, with the matrix taken at its word."""
    return clear_effects(statistics.scores, statistics.correlation, np.arange(len(statistics.z)), 0.0, lambda _: 1.0)[1]


def _may_be_its_own(statistics: SummaryStatistics, mismatch: Mismatch) -> bool:
    """Many effects swell a too, and one conflict of sign may be an effect, unless it would dwarf every score."""
    if (mismatch.is_clear and mismatch.needs_ridge) or mismatch.outlying or len(mismatch.flipped) > 1:
        return False
    return not mismatch.flipped or _explained(statistics) < IMPLAUSIBLE_FACTOR * float(np.max(statistics.scores**2))


def _about_conflicts(names: tuple[str, ...], mismatch: Mismatch) -> list[PPTestWarning]:
    causes = {
        "The sign is wrong, as when the alleles are swapped. Tests leave it out, and `locate` takes it with the other "
        "sign": mismatch.flipped,
        "A name may be wrong, or the samples may differ between variants. It is left out": mismatch.outlying,
    }
    return [
        DataWarning(
            f"There is no claim about {count(len(variants), 'variant')} whose z-score conflicts with the correlation "
            f"matrix: {quote_few([names[j] for j in sorted(variants)])}. {cause}."
        )
        for cause, variants in causes.items()
        if variants
    ]


def fit_statistics(
    statistics: SummaryStatistics, settings: Settings, in_sample: bool | None
) -> tuple[Sumstats, list[PPTestWarning]]:
    """The matrix is a panel's unless the user or the data show otherwise, and the data do not contradict that."""
    mismatch = estimate_mismatch(statistics)
    raised = _about_conflicts(statistics.names, mismatch)
    if in_sample:
        is_own = _may_be_its_own(statistics, mismatch)
    else:
        is_own = len(statistics.z) == 1 or (in_sample is None and _spans_the_rows(statistics))
    is_own = is_own and not statistics.has_uneven_sizes
    if is_own:
        doubted = [statistics.names[j] for j in mismatch.flipped]
        raised = [ValidityWarning(SWAPPED_OR_REAL.format(quote_few(doubted)))] if doubted and in_sample else []
        mismatch = Mismatch(0.0, unexplained_share(_explained(statistics), statistics.n))
    model = Sumstats(statistics, settings, in_sample, not is_own, mismatch, statistics.notes, tuple(map(str, raised)))
    return model, raised
