"""Debiased estimates and their standard errors, along any direction."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse, special

from pptest.arrays import Floats, Indices
from pptest.estimators.linearized import Linearized

# A direction spread over fewer effective rows than this is never given less than the pooled variance.
FEW_ROWS = 10.0
# Past this share of a direction, one row's noise cannot be told from an effect.
LONE_ROW = 0.9
MOST_LEVERAGE = 0.9
# Degrees of freedom are rounded down to this grid, so that few t quantiles are needed.
_DOF_GRID = np.concatenate([np.arange(1.0, 12.0), 12.0 * 1.15 ** np.arange(70)])


@dataclass(frozen=True)
class Estimates:
    """One entry a direction. `bias_share` is the part of the variance that stands for leftover bias."""

    value: Floats
    stderr: Floats
    dof: Floats
    effective_rows: Floats
    bias_share: Floats

    def parts(self) -> tuple[Floats, ...]:
        return self.value, self.stderr, self.dof, self.effective_rows, self.bias_share

    def take(self, places: Indices) -> "Estimates":
        return Estimates(*(part[places] for part in self.parts()))

    @cached_property
    def _levels(self) -> tuple[Floats, Indices]:
        return np.unique(self.dof, return_inverse=True)

    def margins(self, score: float) -> Floats:
        """Half-widths of the intervals that reach `score` on the normal scale."""
        levels, which = self._levels
        quantiles = np.clip(-special.stdtrit(levels, special.ndtr(-score)), 1e-12, 1e8)
        return quantiles[which] * self.stderr

    def scores(self, null_value: float | Floats = 0.0) -> Floats:
        """The signed distances from `null_value`, carried from t to the normal scale."""
        return normal_scores((self.value - null_value) / self.stderr, self.dof)


def normal_scores(ratios: Floats, dof: Floats) -> Floats:
    tails = np.maximum(special.stdtr(dof, -np.abs(ratios)), 1e-299)
    return np.abs(special.ndtri(tails)) * np.sign(ratios)


def cluster_sums(values: Floats, clusters: Indices | None) -> Floats:
    if clusters is None:
        return values
    rows = np.arange(len(clusters))
    return sparse.csr_array((np.ones(len(rows)), (clusters, rows))) @ values


def effective_rows(squares: Floats, clusters: Indices | None) -> Floats:
    """Kish's count of the rows, or clusters, that carry each column of `squares`; 0 if one does alone."""
    shares = cluster_sums(squares, clusters)
    totals = shares.sum(axis=0)
    spread_out = shares.max(axis=0, initial=0.0) < LONE_ROW * totals
    return totals**2 / np.where(spread_out, np.einsum("ij,ij->j", shares, shares), np.inf)


@dataclass(frozen=True)
class Uncertainty:
    """What the response says about noise and about the initial estimate's error.

    `residual` belongs to the initial estimate `center`. `row_errors` stand for each row's noise, and
    `dispersion` for its pooled variance. Each row of `gaps` is a plausible coefficient vector less `center`,
    on the columns `support`; `fit_gaps` holds the fits of those rows. `column_rows` counts the effective
    rows of each column, and `inclusion` is the share of the plausible vectors that use it.
    """

    center: Floats
    residual: Floats
    row_errors: Floats
    dispersion: float
    known_dispersion: bool
    dof: float
    support: Indices
    gaps: Floats
    fit_gaps: Floats
    clusters: Indices | None
    column_rows: Floats
    inclusion: Floats

    def along(
        self, directions: Floats, centers: Floats, gaps: Floats, most_rows: Floats | float
    ) -> Estimates:
        """Estimate one linear combination for each column z of `directions`.

        `centers` holds the combinations' values at `center`, and `gaps` at each row of `self.gaps`.
        `most_rows` caps the effective number of rows behind each; at 0 there is no estimate.
        """
        squares = directions * directions
        lengths = squares.sum(axis=0)
        effective = np.minimum(effective_rows(squares, self.clusters), most_rows)
        present = effective > 0
        effective = np.where(present, effective, 1.0)
        if self.clusters is None:
            robust, dof = self.row_errors**2 @ squares, self.dof
        else:
            sums = cluster_sums(directions * self.row_errors[:, None], self.clusters)
            dof = min(len(sums) - 1, self.dof)
            robust = np.einsum("ij,ij->j", sums, sums) * len(sums) / (len(sums) - 1)
        trusted = self.known_dispersion and self.clusters is None
        pooled = self.dispersion * lengths * (1.0 if trusted else np.minimum(FEW_ROWS / effective, 1.0))
        leftover = gaps - self.fit_gaps @ directions
        bias = np.einsum("ij,ij->j", leftover, leftover) / max(len(leftover), 1)
        variance = np.where(present, np.maximum(robust, pooled) + bias, np.inf)
        # Three rows get 9 df, enough for their noise to differ from the rest as t noise would.
        dofs = np.clip(effective**2, 1.0, np.inf if trusted else max(dof, 1.0))
        return Estimates(
            value=centers + self.residual @ directions,
            stderr=np.sqrt(variance),
            dof=_DOF_GRID[np.searchsorted(_DOF_GRID, dofs + 1e-6, side="right") - 1],
            effective_rows=effective,
            bias_share=bias / variance,
        )

    def of_coordinates(self, directions: Floats, coordinates: Indices) -> Estimates:
        gaps = np.zeros((len(self.gaps), len(self.center)))
        gaps[:, self.support] = self.gaps
        return self.along(
            directions, self.center[coordinates], gaps[:, coordinates], self.column_rows[coordinates]
        )

    def of_combinations(self, directions: Floats, weights: Floats) -> Estimates:
        """`weights` has one column for each direction, and one row for each column of the model."""
        most_rows = np.where(weights != 0, self.column_rows[:, None], 0.0).sum(axis=0)
        return self.along(directions, self.center @ weights, self.gaps @ weights[self.support], most_rows)


def assess(
    linear: Linearized,
    models: Floats,
    center: Floats,
    leverage: Floats | None,
    dispersion: float | None,
    clusters: Indices | None,
    column_rows: Floats,
) -> Uncertainty:
    """Read the noise off the plausible `models`. With the exact `leverage` there is one, and no bias."""
    design = linear.design
    weights = design.root**2
    fits = design.fitted(models)
    errors = linear.response - fits.mean(axis=0)
    if leverage is None:
        dof = design.n - design.basis.shape[1] - (models[:, design.penalized] != 0).sum(axis=1).mean()
        spread = fits.var(axis=0)
        free = (design.basis**2).sum(axis=1)
        pooled = dispersion or float(weights @ (errors**2 + spread) / (weights @ (1 - free)))
        leverage = np.minimum(free + spread / pooled, MOST_LEVERAGE)
        gaps = models - center
    else:
        dof = design.n - leverage.sum()
        pooled = dispersion or float(weights @ errors**2 / (weights @ (1 - leverage)))
        gaps = np.empty((0, len(center)))
    support = np.flatnonzero(gaps.any(axis=0))
    # What a column on a single row explains may just as well be that row's noise.
    lone = design.fitted(models.mean(axis=0) * (column_rows == 0))
    row_errors = errors / np.sqrt(np.maximum(1 - leverage, 1e-6))
    return Uncertainty(
        center=center,
        residual=linear.response - design.fitted(center),
        row_errors=np.copysign(np.hypot(row_errors, design.residualize(lone)), errors),
        dispersion=pooled,
        known_dispersion=dispersion is not None,
        dof=float(dof),
        support=support,
        gaps=gaps[:, support],
        fit_gaps=design.fitted(gaps),
        clusters=clusters,
        column_rows=column_rows,
        inclusion=(models != 0).mean(axis=0),
    )
