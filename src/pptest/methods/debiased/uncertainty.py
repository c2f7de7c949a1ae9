"""Debiased estimates and their standard errors, along any direction."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pptest.arrays import Floats, Indices
from pptest.dependence import Dependence
from pptest.methods.debiased import corrections
from pptest.methods.estimates import Estimates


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
    dependence: Dependence
    column_rows: Floats
    inclusion: Floats

    @cached_property
    def plausible_mean(self) -> Floats:
        mean = self.center.copy()
        mean[self.support] += self.gaps.sum(axis=0) / max(len(self.gaps), 1)
        return mean

    def along(self, directions: Floats, centers: Floats, gaps: Floats, most_rows: Floats | float) -> Estimates:
        """Estimate one linear combination for each column z of `directions`.

        `centers` holds the combinations' values at `center`, and `gaps` at each row of `self.gaps`.
        `most_rows` caps the effective number of rows behind each; at 0 there is no estimate.
        """
        squares = directions * directions
        effective = np.minimum(self.dependence.effective_units(squares), most_rows)
        present = effective > 0
        effective = np.where(present, effective, 1.0)
        trusted = self.known_dispersion and self.dependence.independent
        in_full = trusted or (self.known_dispersion and len(self.gaps) > 0)
        floor = corrections.pooled_floor(self.dispersion * squares.sum(axis=0), effective, in_full=in_full)
        noise = np.maximum(self.dependence.variance(directions, self.row_errors), floor)
        removed = self.fit_gaps @ directions
        shared = corrections.shared_error(gaps - removed, removed)
        variance = np.where(present, noise + corrections.remaining_bias(gaps - removed) + shared, np.inf)
        return Estimates(
            value=centers + self.residual @ directions,
            stderr=np.sqrt(variance),
            dof=corrections.degrees_of_freedom(effective, np.inf if trusted else self.dependence.dof(self.dof)),
            below=np.zeros(len(variance)),
            above=np.zeros(len(variance)),
            at_zero=np.sqrt(1 - shared / variance),
        )

    def of_coordinates(self, directions: Floats, coordinates: Indices) -> Estimates:
        """`coordinates` are ascending."""
        gaps, shared = np.zeros((len(self.gaps), len(coordinates))), np.isin(self.support, coordinates)
        gaps[:, np.searchsorted(coordinates, self.support[shared])] = self.gaps[:, shared]
        return self.along(directions, self.center[coordinates], gaps, self.column_rows[coordinates])

    def of_combinations(self, directions: Floats, weights: Floats) -> Estimates:
        """`weights` has one column for each direction, and one row for each column of the model."""
        most_rows = np.where(weights != 0, self.column_rows[:, None], 0.0).sum(axis=0)
        found = self.along(directions, self.center @ weights, self.gaps @ weights[self.support], most_rows)
        return replace(found, at_zero=np.ones(len(found.value)))
