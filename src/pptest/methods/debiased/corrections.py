"""The steps from a robust variance to a standard error and its degrees of freedom, one correction each."""

import numpy as np

from pptest.arrays import Floats

# A direction spread over fewer effective rows than this is never given less than the pooled variance.
FEW_ROWS = 10.0
# The least share of the way toward the fully adjusted direction, and of an effect that an estimate recovers.
LEAST_ADJUSTMENT, LEAST_RECOVERY = 0.5, 0.4
# Under 1, so that ordinary errors stay exactly HC2's.
UNEVEN_SHARE = 0.95
# Degrees of freedom are rounded down to this grid, so that few t quantiles are needed.
_DOF_GRID = np.concatenate([np.arange(1.0, 4.0, 0.25), np.arange(4.0, 12.0, 0.5), 12.0 * 1.1 ** np.arange(100)])


def pooled_floor(pooled: Floats, effective_rows: Floats) -> Floats:
    """The least variance allowed, since a few residuals can all be small by chance."""
    return pooled * np.minimum(FEW_ROWS / effective_rows, 1.0)


def confounding_share(gaps: Floats, variances: Floats) -> Floats:
    """How far to go from the efficient direction to the fully adjusted one, given the gap between their estimates.

    The gap estimates the first one's bias. Past the least share, this is the non-negative garrote of it.
    """
    return np.maximum(1 - variances / np.maximum(gaps**2, 1e-300), LEAST_ADJUSTMENT)


def recovered_share(absorbed: Floats) -> Floats:
    """Other columns in the models absorb part of an effect that the models miss; dividing by this restores it.

    It is the degrees-of-freedom adjustment of Bellec and Zhang, for one direction at a time.
    """
    return np.clip(1 - absorbed, LEAST_RECOVERY, 1.0)


def felt_curvature(directions: Floats, curvatures: Floats) -> Floats:
    """A robust loss's curvature on the rows that carry each direction, over its mean. Noisier rows have less."""
    squares = directions**2
    felt = (curvatures @ squares) / np.maximum(curvatures.mean() * squares.sum(axis=0), 1e-300)
    return np.clip(felt, LEAST_RECOVERY, 1.0)


def left_out_density(fitted: Floats, left_out: Floats) -> float:
    """The share of a kernel's mean density that remains once each row is left out of its own fit."""
    return float(np.clip(left_out.mean() / fitted.mean(), LEAST_RECOVERY, 1.0))


def remaining_bias(own: Floats, cross: Floats, removed: Floats) -> Floats:
    """The variance, over the plausible models, of the combination less what debiasing removes."""
    return np.maximum(own - 2 * cross + removed, 0.0)


def shared_error(cross: Floats, removed: Floats) -> Floats:
    """The same noise moves the initial estimate and the correction, so their errors can add up."""
    return 2 * np.maximum(cross - removed, 0.0)


def satterthwaite(variances: Floats, leverages: Floats) -> Floats:
    """Bell and McCaffrey's degrees of freedom, from each unit's share of each variance and its leverage.

    The exact ones take the covariance of every two units' residuals. Here those are spread evenly, in
    proportion to h(1 − h), which keeps their sum for each unit.
    """
    total, own = variances.sum(axis=0), np.einsum("ij,ij->j", variances, variances)
    spread = np.maximum(np.einsum("ij,ij->j", leverages, 1 - leverages), 1e-12)
    between = np.einsum("ij,ij->j", variances, leverages) ** 2 / spread
    return np.minimum(total**2 / np.maximum(own + between, 1e-300), total**2 / np.maximum(own, 1e-300) - 1)


def floored_dof(effective_rows: Floats) -> Floats:
    """Under the pooled floor, three rows get 9 df: enough for their noise to differ from the rest as t noise would."""
    return effective_rows**2


def excess_dof(total: Floats, excess: Floats, dof: Floats) -> Floats:
    """Welch's, where only the `excess` of a `total` variance rests on the robust estimate and its `dof`."""
    return dof * (total / np.maximum(excess, np.maximum(1e-6 * total, 1e-300))) ** 2


def observed_dof(squares: Floats) -> Floats:
    """From the squared terms of each robust variance. Uneven or heavy-tailed noise leaves it to few of them."""
    return 3 * squares.sum(axis=0) ** 2 / np.maximum(np.einsum("ij,ij->j", squares, squares), 1e-300)


def uneven_noise(squares: Floats, pooled: float, leverage: Floats) -> Floats:
    """Each row's variance from its unshrunk squared residual.

    That is unbiased for even noise, but a row's excess over the `pooled` variance is shrunk a second time.
    """
    return UNEVEN_SHARE * (pooled + (squares - pooled) / np.maximum(1 - leverage, 0.1))


def on_grid(dofs: Floats) -> Floats:
    return _DOF_GRID[np.searchsorted(_DOF_GRID, np.maximum(dofs, 1.0) + 1e-6, side="right") - 1]
