"""What every test of an endogenous treatment's effect needs.

The model is y = αd + Xβ + ε, where the treatment d may follow ε and the instruments do not. If α = a, then y − ad
follows no instrument once X is adjusted for (Anderson and Rubin 1949). That holds however weak they are.

Values of α are taken as angles, α = center + scale × tan θ, so that a test can reach the infinite ones.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pptest.arrays import Floats, Indices
from pptest.dependence.base import Dependence, Leverage
from pptest.fitting.base import OnDesign
from pptest.fitting.design_cache import DesignCache
from pptest.fitting.mixed_model import MOST_LEVERAGE
from pptest.fitting.settings import Settings
from pptest.solvers.reduced import cleared, orthonormal_basis
from pptest.uncertainty.law import Law
from pptest.uncertainty.standard_errors import Noise
from pptest.uncertainty.unpenalized import ClassicalNoise

# Stands among the instruments for a factor's first level, which has no column.
FIRST_LEVEL = -1
ROWS_AN_INSTRUMENT = 4
# A series' working model is costly, so it is fitted at the nearest of so many angles.
ANGLE_STEPS = 24


def mixes(angle: float) -> tuple[Floats, Floats]:
    """The mix of the two responses that is a multiple of y − αd at this angle, and the mix that is left."""
    return np.array([np.cos(angle), -np.sin(angle)]), np.array([np.sin(angle), np.cos(angle)])


def index_angle(index: Floats, responses: Floats) -> float:
    """The angle at which one index of the instruments has no score: its instrumental-variables estimate."""
    first, second = index @ responses
    return float(np.arctan2(first * np.copysign(1.0, second), abs(second)))


@dataclass(frozen=True, eq=False)
class ReducedForm:
    """Rows are weighted. The two `responses` are y − center × d and d, scaled to uncorrelated residuals of one size.

    `directions` has a column of unit length for each of the `instruments`, adjusted for X; the instruments are indices
    of the design's names. The residuals' hat matrix is FFᵀ, with F the `hat_factor`; it includes the instruments if
    they are `few`. X's random effects have the covariance σ²LLᵀ, with L the `loadings`; the classical fit has none.
    `coefficients` has a row for y and one for d: their coefficients on the design's names, and the intercept.
    """

    instruments: Indices
    directions: Floats
    responses: Floats
    hat_factor: Floats
    loadings: Floats
    coefficients: Floats
    center: float
    scale: float
    few: bool
    classical: bool

    def effect(self, angle: float) -> float:
        return float(self.center + self.scale * np.tan(angle) if abs(angle) < np.pi / 2 else np.copysign(np.inf, angle))

    def angle(self, effect: float) -> float:
        return float(np.arctan((effect - self.center) / self.scale))

    @cached_property
    def scores(self) -> Floats:
        """A row for each instrument, and a column for each response."""
        return self.directions.T @ self.responses

    @cached_property
    def residuals(self) -> Floats:
        return self.responses - self.hat_factor @ (self.hat_factor.T @ self.responses)


@dataclass(frozen=True, eq=False)
class Instrumented(OnDesign):
    """A fit with instruments. It stands where a `Model` does, and has what a `Fit` says of any."""

    settings: Settings
    cache: DesignCache
    form: ReducedForm
    y: Floats
    response_name: str
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    _series_models: dict[int, Dependence] = field(default_factory=dict, init=False, repr=False)

    @property
    def method(self) -> str:
        return self.settings.method

    @property
    def assumes_sparsity(self) -> bool:
        return not self.form.classical

    @property
    def treatment(self) -> int:
        """Its index among the design's names."""
        return int(self.design.endogenous or 0)

    @cached_property
    def leverage(self) -> Leverage:
        leverage = self.dependence.leverage(self.form.hat_factor, self.form.hat_factor)
        return leverage if self.form.classical else leverage.at_most(MOST_LEVERAGE)

    @cached_property
    def adjusted_residuals(self) -> Floats:
        return self.leverage.adjusted(self.form.residuals)

    @cached_property
    def residual_dof(self) -> float:
        """tr (I − FFᵀ)², which is what the residuals keep of the noise."""
        products = self.form.hat_factor.T @ self.form.hat_factor
        return float(self.design.n - self.dependence.absorbed_dof - 2 * np.trace(products) + (products**2).sum())

    def noise(self, mix: Floats) -> Noise:
        """That of this mix of the responses."""
        residuals, form = self.form.residuals @ mix, self.form
        parts = (
            self.adjusted_residuals @ mix,
            float(residuals @ residuals) / self.residual_dof,
            False,
            self.residual_dof,
        )
        if form.classical and form.few:
            return ClassicalNoise(*parts, self._working(mix), self.leverage, basis=form.hat_factor)
        return Noise(*parts, self._working(mix), self.leverage)

    @cached_property
    def _series_basis(self) -> Floats:
        """That of the instruments, if there are rows to spare, and of the other columns in a classical fit."""
        form = self.form
        fixed = form.hat_factor if form.classical else np.ones((self.design.n, 1))
        has_room = ROWS_AN_INSTRUMENT * len(form.instruments) <= self.design.n - fixed.shape[1]
        return orthonormal_basis(np.hstack([fixed, form.directions]) if has_room else fixed)

    def _working_series(self, step: int) -> Dependence:
        """The effect of slow instruments would pass for a drift if it were left in the residuals."""
        if step not in self._series_models:
            residuals = self.form.residuals if self.form.classical else self.adjusted_residuals
            left = cleared(residuals @ mixes(np.pi * step / ANGLE_STEPS)[0], self._series_basis)
            self._series_models[step] = self.dependence.estimated_given(left, self._series_basis)
        return self._series_models[step]

    def _working(self, mix: Floats) -> Dependence:
        form, dependence = self.form, self.dependence
        if dependence.is_series:
            return self._working_series(round(np.arctan2(-mix[1], mix[0]) / np.pi * ANGLE_STEPS) % ANGLE_STEPS)
        if form.classical and form.few:
            return dependence.estimated_given(form.residuals @ mix, form.hat_factor)
        return dependence.estimated(self.adjusted_residuals @ mix)

    def unit_scores(self, mix: Floats, like: Floats) -> Floats:
        """The independent terms of each instrument's score for a `mix`, under the working model of the mix `like`."""
        dependence = self._working(like) if self.dependence.needs_whitening else self.dependence
        return dependence.unit_scores(self.form.directions, self.adjusted_residuals @ mix)

    def law(self, directions: Floats, mix: Floats) -> Law:
        """That of this mix's score along each direction."""
        noise = self.noise(mix)
        bias_variance = noise.dispersion * ((self.form.loadings.T @ directions) ** 2).sum(axis=0)
        return noise.law(directions, bias_variance=bias_variance)
