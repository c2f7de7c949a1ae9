"""What Algorithm 1 keeps of a fit, and its terms for a given null. Equation numbers are the paper's."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pptest.arrays import Floats, Indices, Mask
from pptest.dependence import Dependence
from pptest.estimators import Problem
from pptest.methods.bootstrap import Multipliers, Resampled
from pptest.methods.copies import identified
from pptest.methods.units import Units
from pptest.nulls import Null


def half_weights(first_half: Mask) -> Floats:
    """1/m on the first half and −1/m on the second, each with its own m."""
    return np.where(first_half, 1 / first_half.sum(), -1 / (~first_half).sum())


def resample_terms(terms: Floats, multipliers: Multipliers, dependence: Dependence) -> Resampled:
    """(4.4), from the rows R̂_i / n of (4.5)."""
    return multipliers.resample(dependence.sums(terms - terms.mean(axis=0)) * np.sqrt(len(terms)))


@dataclass(frozen=True, eq=False)
class ZhuBradic:
    """`theta` holds Θ̂x_i in row i, for the `measured` model columns and then the intercept.

    `noise` is the unit in which coefficients are measured: σ̂ for a location family, else 1.
    """

    problem: Problem
    units: Units
    initial: Floats
    measured: Indices
    theta: Floats
    first_half: Mask
    noise: float
    cutoff: float
    multipliers: Multipliers

    @cached_property
    def columns(self) -> Indices:
        column_map = self.units.column_map
        return np.append(self.measured, [len(self.initial) - 1] * column_map.design.intercept).astype(int)

    @cached_property
    def _row_weights(self) -> Floats:
        return half_weights(self.first_half) / self.noise

    @cached_property
    def _score(self) -> Floats:
        return self.problem.score(self.initial)

    def _resample(self, slots: Mask) -> Resampled:
        terms = self.theta[:, slots] * (self._row_weights * self._score)[:, None]
        return resample_terms(terms, self.multipliers, self.problem.dependence)

    @cached_property
    def _usual_slots(self) -> Mask:
        return self.problem.penalized[self.columns]

    @cached_property
    def resampled(self) -> Resampled:
        return self._resample(self._usual_slots)

    def project(self, null: Null) -> tuple[Floats, Floats, Floats]:
        """β̂u and β̂d in the user's units, and the scales in which (2.2) measures their distance."""
        column_map, design = self.units.column_map, self.units.column_map.design
        initial, usable = identified(null, self.units, self.units.to_user(self.initial))
        scale = np.append(
            1 / design.spread, [np.hypot(1, np.linalg.norm(design.center / design.spread))] * design.intercept
        )
        usable[: len(design.names)] &= column_map.column_rows[column_map.places] > 0
        usable[len(design.names) :] = True
        scale = np.where(usable, scale * self.units.scale * self.noise, np.inf)
        return initial, null.project(initial, scale), scale

    def terms(self, null: Null) -> tuple[Floats, Floats, Resampled]:
        """β̂u − β̂d, δ_SP and the bootstrap, over all penalised columns and any other that the null involves."""
        column_map = self.units.column_map
        design, count = column_map.design, len(column_map.places)
        initial, projection, scale = self.project(null)
        moved = np.where(np.isfinite(scale), projection - initial, 0.0)
        shift = self.units.to_model(moved[:count])
        involved = np.zeros(len(shift), bool)
        places = column_map.places[null.involved[null.involved < count]]
        involved[places[places >= 0]] = True
        if column_map.columns.intercept in null.involved[-1:]:
            shift[-1], involved[-1] = (moved[-1] + moved[:count] @ design.center) / self.units.scale, True
        slots = self._usual_slots | involved[self.columns]

        with np.errstate(over="ignore", invalid="ignore"):
            scores = np.where(self.first_half, self._score, self.problem.score(self.initial + shift))
            bias = ((self._row_weights * scores) @ self.theta)[slots]
        resampled = self.resampled if np.array_equal(slots, self._usual_slots) else self._resample(slots)
        gaps = -shift[self.columns[slots]] / self.noise
        return gaps, bias, resampled
