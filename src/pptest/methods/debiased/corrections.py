"""The steps from a robust variance to a standard error and its degrees of freedom, one correction each."""

import numpy as np

from pptest.arrays import Floats

# A direction spread over fewer effective rows than this is never given less than the pooled variance.
FEW_ROWS = 10.0
# Degrees of freedom are rounded down to this grid, so that few t quantiles are needed.
_DOF_GRID = np.concatenate([np.arange(1.0, 12.0), 12.0 * 1.15 ** np.arange(70)])


def leverage_corrected(errors: Floats, leverage: Floats) -> Floats:
    """A fit pulls each residual toward zero by its leverage (MacKinnon and White's HC2)."""
    return errors / np.sqrt(np.maximum(1 - leverage, 1e-6))


def with_lone_rows(errors: Floats, lone_fit: Floats) -> Floats:
    """What a column on a single row explains may just as well be that row's noise."""
    return np.copysign(np.hypot(errors, lone_fit), errors)


def pooled_floor(pooled: Floats, effective_rows: Floats, *, in_full: bool) -> Floats:
    """The least variance allowed. A few residuals can be small by chance, and near separation all of them are."""
    return pooled * (1.0 if in_full else np.minimum(FEW_ROWS / effective_rows, 1.0))


def remaining_bias(leftover: Floats) -> Floats:
    """The mean square of the bias that would remain if each plausible model were the truth."""
    return np.einsum("ij,ij->j", leftover, leftover) / max(len(leftover), 1)


def shared_error(leftover: Floats, removed: Floats) -> Floats:
    """The same noise moves the initial estimate and the correction, so their errors can add up."""
    draws = max(len(leftover), 1)
    return 2 * np.maximum(np.einsum("ij,ij->j", leftover, removed - removed.sum(axis=0) / draws), 0.0) / draws


def degrees_of_freedom(effective_rows: Floats, most: float) -> Floats:
    """Three rows get 9 df, enough for their noise to differ from the rest as t noise would."""
    dofs = np.clip(effective_rows**2, 1.0, max(most, 1.0))
    return _DOF_GRID[np.searchsorted(_DOF_GRID, dofs + 1e-6, side="right") - 1]
