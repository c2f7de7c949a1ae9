"""z-scores and a correlation matrix, checked and matched by name."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from pptest import limits
from pptest.arrays import Floats
from pptest.data.inputs.names import label_text, repeated
from pptest.errors import InputError
from pptest.messages import count, quote, quote_few

# What rounding may leave of an asymmetry, and of a correlation past 1.
ROUNDING = 0.011
# Rounding and missing calls give negative eigenvalues, which grow with the root of the number of variants.
LEAST_SLACK, SLACK_A_ROOT = 0.1, 0.01


@dataclass(frozen=True, eq=False)
class SummaryStatistics:
    """`z` has each variant's t statistic from its own regression on `n` rows. `correlation` is in the same order."""

    names: tuple[str, ...]
    z: Floats
    correlation: Floats
    n: int
    notes: tuple[str, ...]

    @property
    def scores(self) -> Floats:
        """√(n − 1) times each variant's correlation with the response."""
        return self.z * np.sqrt((self.n - 1) / (self.z**2 + self.n - 2))


def _labels(index: pd.Index, what: str) -> list[str] | None:
    if index.equals(pd.RangeIndex(len(index))):
        return None
    names = list(map(label_text, index.tolist()))
    if twice := repeated(names):
        raise InputError(f"{what} name a variant more than once: {quote_few(twice)}.")
    return names


def _numbers(values: Any, what: str) -> Floats:
    try:
        return np.array(values, dtype=float, order="C")
    except (TypeError, ValueError):
        raise InputError(f"{what} must hold numbers only.") from None


def _read_scores(z: Any) -> tuple[Floats, list[str] | None]:
    z = pd.Series(z) if isinstance(z, dict) else z
    z = z.iloc[:, 0] if isinstance(z, pd.DataFrame) and z.shape[1] == 1 else z
    if np.ndim(z) != 1 or not len(z):
        raise InputError(
            f"z must have one z-score for each variant, as a Series or a vector; its shape is {np.shape(z)}."
        )
    return _numbers(z, "z"), _labels(z.index, "The z-scores") if isinstance(z, pd.Series) else None


def _read_matrix(correlation: Any) -> tuple[Floats, list[str] | None]:
    is_frame = isinstance(correlation, pd.DataFrame)
    if is_frame and correlation.shape[1] == len(correlation) + 1 and correlation.dtypes.iloc[0].kind == "O":
        correlation = correlation.set_index(correlation.columns[0])
    if np.ndim(correlation) != 2 or len(correlation) != np.shape(correlation)[1]:
        raise InputError(f"The correlation matrix must be square, but has the shape {np.shape(correlation)}.")
    limits.require_design(len(correlation), len(correlation), "The correlation matrix")
    matrix = _numbers(correlation, "The correlation matrix")
    if not is_frame:
        return matrix, None
    rows, columns = (
        _labels(correlation.index, "The matrix's rows"),
        _labels(correlation.columns, "The matrix's columns"),
    )
    if rows is None or columns is None or rows == columns:
        return matrix, columns or rows
    if strays := [name for name in rows if name not in {*columns}]:
        raise InputError(f"The matrix's rows and columns must have the same names; no column is {quote_few(strays)}.")
    return matrix[pd.Index(rows).get_indexer(columns)], columns


def _require_correlations(matrix: Floats, names: list[str]) -> None:
    if not np.isfinite(matrix).all():
        gaps = (~np.isfinite(matrix)).sum(axis=1)
        listed = quote_few([names[j] for j in np.flatnonzero(gaps == gaps.max())])
        raise InputError(f"Some correlations are missing, most of all those of {listed}. Leave such variants out.")
    if len(odd := np.flatnonzero(np.abs(np.diag(matrix) - 1) > ROUNDING)):
        raise InputError(
            f"A correlation matrix has ones on its diagonal, but that of {quote(names[odd[0]])} is "
            f"{matrix[odd[0], odd[0]]:.4g}. If these are covariances, divide them by the standard deviations."
        )
    gaps = matrix - matrix.T
    j, k = np.unravel_index(gaps.argmax(), gaps.shape)
    if gaps[j, k] > ROUNDING:
        raise InputError(
            f"The correlation matrix is not symmetric: for {quote(names[j])} and {quote(names[k])} it has both "
            f"{matrix[j, k]:.4g} and {matrix[k, j]:.4g}."
        )
    matrix -= gaps / 2
    np.fill_diagonal(matrix, 1.0)
    slack, shifted = max(LEAST_SLACK, SLACK_A_ROOT * np.sqrt(len(matrix))), matrix.astype(np.float32)
    np.fill_diagonal(shifted, 1 + slack)
    if (size := max(matrix.max(), -matrix.min())) > 1 + ROUNDING:
        raise InputError(f"The matrix has an entry of size {size:.4g}, which is no correlation.")
    if failed := linalg.lapack.spotrf(shifted.T, overwrite_a=True, clean=False)[1]:
        raise InputError(
            f"The correlation matrix is not positive semi-definite, nor near it: it has an eigenvalue under "
            f"−{slack:.2g}, first at {quote(names[failed - 1])}. Compute all of it from one set of samples."
        )


def summary_statistics(z: Any, correlation: Any, n: Any) -> SummaryStatistics:
    if isinstance(n, bool) or not isinstance(n, int | float | np.number) or not limits.MIN_ROWS <= n < np.inf:
        raise InputError(f"n is the number of samples behind the z-scores, and at least {limits.MIN_ROWS}; not {n!r}.")
    (scores, names), (matrix, known) = _read_scores(z), _read_matrix(correlation)
    notes = []
    if names is None or known is None:
        if len(scores) != len(matrix):
            raise InputError(f"There are {len(scores):,} z-scores, but the matrix has {len(matrix):,} variants.")
        notes += ["Only one of the two names its variants, so they are matched by position."] * bool(names or known)
        names = names or known or [f"x{j}" for j in range(len(scores))]
    elif names != known:
        places = pd.Index(known).get_indexer(names)
        if absent := [names[j] for j in np.flatnonzero(places < 0)]:
            raise InputError(
                f"The correlation matrix lacks {count(len(absent), 'variant')} of the z-scores: {quote_few(absent)}. "
                f"Its own names begin with {quote_few(known[:3])}."
            )
        unused = [known[j] for j in np.setdiff1d(np.arange(len(known)), places)]
        notes += [
            f"Left out of the matrix {count(len(unused), 'variant')} with no z-score: {quote_few(unused)}."
        ] * bool(unused)
        matrix = matrix[np.ix_(places, places)]
    if gaps := [names[j] for j in np.flatnonzero(~np.isfinite(scores))]:
        raise InputError(f"The z-score is missing or infinite for {quote_few(gaps)}. Drop these (--missing drop).")
    _require_correlations(matrix, names)
    return SummaryStatistics(tuple(names), scores, matrix, round(float(n)), tuple(notes))
