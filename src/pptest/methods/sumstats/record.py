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
from pptest.messages import count, quote_few
from pptest.methods.column_map import ColumnMap
from pptest.methods.design_cache import DesignCache
from pptest.methods.model import Model, fit_model
from pptest.methods.settings import Settings
from pptest.methods.sumstats.mismatch import POOR_RIDGE, Mismatch, clear_effects, estimate_mismatch, unexplained_share
from pptest.parallel import Workers

SPARE_ROWS = 1000
# s is a mean over differences that come from a few rare haplotypes, and a few of those are much larger. A test of
# one variant given all others rests on just such a difference, so it takes s this many times.
TAIL_FACTOR = 10.0
# A variant adds nothing to the matrix's rank if the others leave less than this of its variance.
RANK_TOLERANCE = 1e-5
# A large s draws a warning if the log likelihood ratio passes this for each variant.
POOR_RATIO = 0.5
# Real z-scores have at least this standard deviation, among this many variants.
LEAST_SPREAD, MANY_VARIANTS = 0.3, 20
EVEN_NOISE = "Summary statistics show nothing of single rows, so this assumes independent rows with even noise."
TAKEN_AS_OWN = (
    "The matrix is taken to be that of the rows behind the z-scores. If it is a panel's, give in_sample=False "
    "(--no-in-sample), or p-values may be far too small."
)
NOT_ITS_OWN = (
    "The z-scores do not look as if they came from the rows of this matrix. If they did not, findings may be false: "
    "leave out in_sample=True."
)
FROM_A_PANEL = (
    "The matrix is not that of the rows behind the z-scores. That is allowed for, but tests of single variants given "
    "all others are then approximate."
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


@dataclass(frozen=True, eq=False)
class Sumstats:
    """`in_sample` is what the user said of the matrix, if anything. It stands where a `Model` does."""

    statistics: SummaryStatistics
    settings: Settings
    in_sample: bool | None
    mismatch: Mismatch
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    response_name: str = "the response"

    @cached_property
    def usable(self) -> Indices:
        return np.setdiff1d(np.arange(len(self.statistics.z)), self.mismatch.conflicts)

    @property
    def is_from_a_panel(self) -> bool:
        return self.mismatch.is_clear if self.in_sample is None else not self.in_sample

    def products(self, variants: Indices, ridge: float | None) -> tuple[Floats, Floats]:
        """The Gram matrix and the scores of least squares: R and u, or by the model in `mismatch.py` RWR and RWu.

        W is a multiple of (R + sI)⁻¹, so that differences which the panel may have missed carry no information.
        s is the `ridge`, which is None for the rows' own matrix.
        """
        correlation, scores = self.statistics.correlation, self.statistics.scores[variants]
        if len(variants) < len(correlation):
            correlation = correlation[np.ix_(variants, variants)]
        if ridge is None:
            return correlation, scores
        ridge, inverse = _ridged_inverse(correlation, ridge)
        scores = (1 + self.mismatch.ridge) * (scores - ridge * inverse @ scores)
        # R (R + sI)⁻¹ R = R − sI + s² (R + sI)⁻¹, in place.
        inverse *= ridge**2
        inverse += correlation
        inverse[np.diag_indices(len(inverse))] -= ridge
        inverse *= 1 + self.mismatch.ridge
        return inverse, scores

    def _factor(self, *, from_a_panel: bool) -> tuple[Floats, Floats]:
        """An F with FᵀF the Gram matrix, and a w with Fᵀw the scores over √(n − 1)."""
        ridge = self.mismatch.ridge + (TAIL_FACTOR - 1) * min(self.mismatch.ridge, POOR_RIDGE)
        gram, scores = self.products(self.usable, ridge if from_a_panel else None)
        if from_a_panel:
            # What the panel cannot tell apart gets wide intervals, and does not make every variant collinear.
            gram[np.diag_indices(len(gram))] += 2 * RANK_TOLERANCE
        upper, order, rank, _ = linalg.lapack.dpstrf(gram, tol=RANK_TOLERANCE)
        upper, factor = np.triu(upper[:rank]), np.zeros((rank, len(self.statistics.z)))
        factor[:, self.usable[order - 1]] = upper
        fitted = linalg.solve_triangular(upper[:, :rank], scores[order[:rank] - 1], trans="T")
        return factor, fitted / np.sqrt(self.statistics.n - 1)

    @cached_property
    def _products(self) -> tuple[Floats, Floats, float | None]:
        """F, w, and the noise's variance; None if the matrix is the rows' own, so that w leaves the rest of y."""
        if not self.is_from_a_panel:
            factor, fitted = self._factor(from_a_panel=False)
            spare = self.statistics.n - 1 - len(factor)
            if spare >= 0 and (fitted @ fitted < 1 or (spare == 0 and fitted @ fitted < 1.01)):
                return factor, fitted, None
        return *self._factor(from_a_panel=True), self.mismatch.noise

    @cached_property
    def rows(self) -> Model:
        """The fit of the rows that stand for the statistics."""
        (factor, fitted, noise), n = self._products, self.statistics.n - 1
        (rank, p), is_own = factor.shape, noise is None
        height = min(n, rank + SPARE_ROWS) if is_own else rank + SPARE_ROWS
        limits.require_design(height, p, "Testing from these summary statistics")
        noise = max(1 - float(fitted @ fitted), 0.0) * n / max(n - rank, 1) if noise is None else noise
        table, rng = np.zeros((height, p + 1)), self.settings.generator("rows")
        table[:rank] = np.column_stack([factor, fitted])
        table[rank:, -1] = np.sqrt(noise / n)
        # An orthogonal map that spreads each column evenly over the rows.
        table = scipy.fft.dct(
            table[rng.permutation(height)] * rng.choice([-1.0, 1.0], (height, 1)), axis=0, norm="ortho"
        )
        table *= np.sqrt(height)
        dataset = prepare(dict(zip(self.statistics.names, table.T[:-1], strict=True)), table[:, -1], intercept=False)
        design = replace(dataset.design, notes=(), warnings=(), stands_for=n)
        settings = self.settings
        if settings.assume_sparse is None and not is_own and p >= n:
            settings = replace(settings, assume_sparse=True)
        model = fit_model(DesignCache(ColumnMap(design)), dataset.y, self.response_name, settings, Workers())[0]
        of_the_matrix = [TAKEN_AS_OWN] * (self.in_sample is None) if is_own else [FROM_A_PANEL]
        return replace(model, provenance=(EVEN_NOISE, *of_the_matrix))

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


def _cautions(statistics: SummaryStatistics, mismatch: Mismatch) -> list[PPTestWarning]:
    raised: list[PPTestWarning] = []
    causes = {
        "The sign is wrong, as when the alleles are swapped": mismatch.flipped,
        "A name may be wrong, or the samples may differ between variants": mismatch.outlying,
    }
    for cause, variants in causes.items():
        if names := [statistics.names[j] for j in sorted(variants)]:
            raised.append(
                DataWarning(
                    f"Left out {count(len(names), 'variant')} whose z-score conflicts with the correlation matrix: "
                    f"{quote_few(names)}. {cause}. "
                    "If the matrix is from the same samples, give in_sample=True (--in-sample)."
                )
            )
    p = len(statistics.z)
    if p >= MANY_VARIANTS and statistics.z.std() < LEAST_SPREAD:
        raised.append(DataWarning("These hardly vary, so may be no z-scores. Give each estimate over its error."))
    if mismatch.is_clear and p >= MANY_VARIANTS and statistics.correlation.min() >= 0:
        raised.append(
            ValidityWarning("No correlation is negative. If the matrix has r² and not r, findings may be false.")
        )
    if mismatch.ridge > POOR_RIDGE and mismatch.log_ratio > POOR_RATIO * p:
        raised.append(
            ValidityWarning(
                "The z-scores agree poorly with the correlation matrix, so findings may be false. Check that the "
                "alleles and the order match, and that the panel is from the same population."
            )
        )
    return raised


def fit_statistics(
    statistics: SummaryStatistics, settings: Settings, in_sample: bool | None
) -> tuple[Sumstats, list[PPTestWarning]]:
    scores, correlation = statistics.scores, statistics.correlation
    mismatch = estimate_mismatch(scores, correlation, statistics.n)
    raised: list[PPTestWarning] = []
    if in_sample:
        raised += [ValidityWarning(NOT_ITS_OWN)] * (mismatch.is_clear or bool(mismatch.conflicts))
        explained = clear_effects(scores, correlation, np.arange(len(scores)), 0.0, 1.0)[1]
        mismatch = Mismatch(0.0, unexplained_share(explained, statistics.n))
    raised += _cautions(statistics, mismatch)
    return Sumstats(statistics, settings, in_sample, mismatch, statistics.notes, tuple(map(str, raised))), raised
