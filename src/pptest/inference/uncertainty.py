"""Debiased estimates and their standard errors, along any direction."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from scipy import special

from pptest.arrays import Floats, Indices
from pptest.estimators.linearized import Linearized
from pptest.estimators.splits import cluster_sums

# A direction spread over fewer effective rows than this is never given less than the pooled variance.
FEW_ROWS = 10.0
# Past this share of a direction, one row's noise cannot be told from an effect.
LONE_ROW = 0.9
MOST_LEVERAGE = 0.9
FARTHEST = 100.0
# Degrees of freedom are rounded down to this grid, so that few t quantiles are needed.
_DOF_GRID = np.concatenate([np.arange(1.0, 12.0), 12.0 * 1.15 ** np.arange(70)])


@dataclass(frozen=True)
class Estimates:
    """One entry a direction.

    `below` and `above` stretch the intervals on that side, where the loss flattens: u standard errors count
    as u / (1 + stretch × u). `at_zero` is the share of `stderr` that would remain if the truth were zero;
    between the estimate and zero the error is interpolated.
    """

    value: Floats
    stderr: Floats
    dof: Floats
    below: Floats
    above: Floats
    at_zero: Floats

    @classmethod
    def single(cls, value: float, stderr: float) -> "Estimates":
        """A value that is known exactly, or not at all."""
        return cls(
            np.full(1, value),
            np.full(1, stderr),
            dof=np.ones(1),
            below=np.zeros(1),
            above=np.zeros(1),
            at_zero=np.ones(1),
        )

    def parts(self) -> tuple[Floats, ...]:
        return tuple(getattr(self, entry.name) for entry in fields(self))

    def take(self, places: Indices) -> "Estimates":
        return Estimates(*(part[places] for part in self.parts()))

    @cached_property
    def _levels(self) -> tuple[Floats, Indices]:
        return np.unique(self.dof, return_inverse=True)

    @cached_property
    def _ratios(self) -> Floats:
        return np.maximum(np.abs(self.value) / np.maximum(self.stderr, 1e-150), 1e-100)

    def _quantiles(self, score: float) -> Floats:
        levels, which = self._levels
        return np.clip(-special.stdtrit(levels, special.ndtr(-score)), 1e-12, 1e8)[which]

    def margins(self, score: float) -> Floats:
        """Half-widths, before any stretch, of the intervals that reach `score` on the normal scale."""
        return self._quantiles(score) * self.stderr

    def reaches(self, score: float, most: float = np.inf) -> tuple[Floats, Floats]:
        """How far those intervals go down and up. A stretch widens them by a factor of at most `most`."""
        quantiles = self._quantiles(score)
        inward = np.maximum(1 / (1 + quantiles * (1 - self.at_zero) / self._ratios), self.at_zero)
        with np.errstate(divide="ignore"):
            down, up = (
                quantiles * self.stderr * np.where(toward, inward, 1.0) / np.maximum(1 - stretch * quantiles, 1 / most)
                for stretch, toward in ((self.below, self.value > 0), (self.above, self.value < 0))
            )
        return down, up

    def ends(self, score: float) -> tuple[Floats, Floats]:
        down, up = self.reaches(score)
        return self.value - down, self.value + up

    def box(self, score: float) -> tuple[Floats, Floats]:
        """The centres and half-widths of those intervals; finite, so that a null can measure from them."""
        down, up = self.reaches(score, FARTHEST)
        known = np.isfinite(self.stderr)
        return self.value + np.subtract(up, down, where=known, out=np.zeros(len(known))) / 2, (up + down) / 2

    def scores(self, null_value: float | Floats = 0.0) -> Floats:
        """The signed distances from `null_value`, carried from t to the normal scale."""
        ratios = np.clip((self.value - null_value) / self.stderr, -1e150, 1e150)
        stretch = np.where(ratios > 0, self.below, self.above)
        inward = np.clip(np.sign(self.value) * ratios / self._ratios, 0.0, 1.0)
        widths = (1 + stretch * np.abs(ratios)) * (1 - inward * (1 - self.at_zero))
        return normal_scores(ratios / widths, self.dof)


def normal_scores(ratios: Floats, dof: Floats) -> Floats:
    tails = np.maximum(special.stdtr(dof, -np.abs(ratios)), 1e-299)
    return np.abs(special.ndtri(tails)) * np.sign(ratios)


def effective_rows(squares: Floats, clusters: Indices | None) -> Floats:
    """Kish's count of the rows, or clusters, that carry each column of `squares`; 0 if one does alone."""
    shares = cluster_sums(squares, clusters)
    totals = shares.sum(axis=0)
    spread_out = shares.max(axis=0, initial=0.0) < LONE_ROW * totals
    return totals**2 / np.where(spread_out, np.einsum("ij,ij->j", shares, shares), np.inf)


@dataclass(frozen=True, eq=False)
class Spread:
    """Directions, one a column, and how each is spread over the rows. It does not depend on the response."""

    directions: Floats
    squares: Floats
    lengths: Floats
    rows: Floats

    @classmethod
    def of(cls, directions: Floats, clusters: Indices | None) -> "Spread":
        squares = directions * directions
        return cls(directions, squares, squares.sum(axis=0), effective_rows(squares, clusters))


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

    @cached_property
    def plausible_mean(self) -> Floats:
        mean = self.center.copy()
        mean[self.support] += self.gaps.sum(axis=0) / max(len(self.gaps), 1)
        return mean

    def along(self, spread: Spread, centers: Floats, gaps: Floats, most_rows: Floats | float) -> Estimates:
        """Estimate one linear combination for each direction z of `spread`.

        `centers` holds the combinations' values at `center`, and `gaps` at each row of `self.gaps`.
        `most_rows` caps the effective number of rows behind each; at 0 there is no estimate.
        """
        directions, squares, lengths = spread.directions, spread.squares, spread.lengths
        effective = np.minimum(spread.rows, most_rows)
        present = effective > 0
        effective = np.where(present, effective, 1.0)
        if self.clusters is None:
            robust, dof = self.row_errors**2 @ squares, self.dof
        else:
            sums = cluster_sums(directions * self.row_errors[:, None], self.clusters)
            dof = min(len(sums) - 1, self.dof)
            robust = np.einsum("ij,ij->j", sums, sums) * len(sums) / (len(sums) - 1)
        trusted = self.known_dispersion and self.clusters is None
        # Near separation the residuals vanish, and the robust variance with them; the model's does not.
        floored = trusted or (self.known_dispersion and len(self.gaps) > 0)
        pooled = self.dispersion * lengths * (1.0 if floored else np.minimum(FEW_ROWS / effective, 1.0))
        removed = self.fit_gaps @ directions
        leftover, draws = gaps - removed, max(len(gaps), 1)
        removed -= removed.sum(axis=0) / draws
        # The same noise moves the initial estimate and the correction, so their errors can add up.
        shared = 2 * np.maximum(np.einsum("ij,ij->j", leftover, removed), 0.0) / draws
        bias = np.einsum("ij,ij->j", leftover, leftover) / draws
        variance = np.where(present, np.maximum(robust, pooled) + bias + shared, np.inf)
        # Three rows get 9 df, enough for their noise to differ from the rest as t noise would.
        dofs = np.clip(effective**2, 1.0, np.inf if trusted else max(dof, 1.0))
        return Estimates(
            value=centers + self.residual @ directions,
            stderr=np.sqrt(variance),
            dof=_DOF_GRID[np.searchsorted(_DOF_GRID, dofs + 1e-6, side="right") - 1],
            below=np.zeros(len(dofs)),
            above=np.zeros(len(dofs)),
            at_zero=np.sqrt(1 - shared / variance),
        )

    def of_coordinates(self, spread: Spread, coordinates: Indices) -> Estimates:
        """`coordinates` are ascending."""
        gaps, shared = np.zeros((len(self.gaps), len(coordinates))), np.isin(self.support, coordinates)
        gaps[:, np.searchsorted(coordinates, self.support[shared])] = self.gaps[:, shared]
        return self.along(spread, self.center[coordinates], gaps, self.column_rows[coordinates])

    def of_combinations(self, directions: Floats, weights: Floats) -> Estimates:
        """`weights` has one column for each direction, and one row for each column of the model."""
        most_rows = np.where(weights != 0, self.column_rows[:, None], 0.0).sum(axis=0)
        spread = Spread.of(directions, self.clusters)
        found = self.along(spread, self.center @ weights, self.gaps @ weights[self.support], most_rows)
        return replace(found, at_zero=np.ones(len(found.value)))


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
    weights, centered = design.root**2, design.fitted(center)
    fits, inclusion = design.fitted(models), (models != 0).mean(axis=0)
    errors = linear.response - fits.mean(axis=0)
    fit_gaps: Floats
    gaps: Floats
    if leverage is None:
        dof = design.n - design.basis.shape[1] - inclusion[design.penalized].sum()
        spread = fits.var(axis=0)
        free = (design.basis**2).sum(axis=1)
        pooled = dispersion or float(weights @ (errors**2 + spread) / (weights @ (1 - free)))
        leverage = np.minimum(free + spread / pooled, MOST_LEVERAGE)
        gaps, fit_gaps = models - center, fits - centered
    else:
        dof = design.n - leverage.sum()
        pooled = dispersion or float(weights @ errors**2 / (weights @ (1 - leverage)))
        gaps, fit_gaps = models[:0], fits[:0]
    support = np.flatnonzero(gaps.any(axis=0))
    # What a column on a single row explains may just as well be that row's noise.
    lone = design.fitted(models.mean(axis=0) * (column_rows == 0))
    row_errors = errors / np.sqrt(np.maximum(1 - leverage, 1e-6))
    return Uncertainty(
        center=center,
        residual=linear.response - centered,
        row_errors=np.copysign(np.hypot(row_errors, design.residualize(lone)), errors),
        dispersion=pooled,
        known_dispersion=dispersion is not None,
        dof=float(dof),
        support=support,
        gaps=gaps[:, support],
        fit_gaps=fit_gaps,
        clusters=clusters,
        column_rows=column_rows,
        inclusion=inclusion,
    )
