"""Algorithm 1 of Zhu and Bradic. Equation numbers are the paper's."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pptest.arrays import Floats, Indices, Mask
from pptest.errors import HypothesisError, ValidityWarning
from pptest.estimators import Problem
from pptest.estimators.linearized import linearize
from pptest.estimators.scaled_lasso import root_mean_square
from pptest.estimators.splits import cluster_sums
from pptest.inference.bootstrap import Multipliers, Resampled
from pptest.inference.box import sum_evidence
from pptest.inference.debiasing import robust_scale
from pptest.inference.evidence import Evidence
from pptest.inference.preparation import Groundwork, first_half, initial_estimate, precision_rows
from pptest.inference.settings import Settings
from pptest.inference.units import Units
from pptest.inference.view import identified
from pptest.nulls import Intersection, Linear, Norm, Null, Union
from pptest.parallel import Workers
from pptest.precision.clime import default_eta
from pptest.precision.functional import functional_direction

# Past this, CLIME's Θ̂ is nearer to zero than to an inverse.
LOOSE_ETA = 0.5
# The initial and precision estimators, for a location family and for the others.
USUAL_CHOICES = {True: ("scaled-lasso", "clime"), False: ("cv-lasso", "nodewise-halves")}
SHRINKAGE = (
    "Algorithm 1 does not hold its level here: the initial estimate is shrunk toward zero, and this null adds "
    "that shrinkage up over many coefficients. Use the default method."
)


def adds_up(null: Null) -> bool:
    """Whether the null bounds a norm or a long sum, whose ℓ1 projection moves one coordinate for all."""
    if isinstance(null, Union | Intersection):
        return any(map(adds_up, null.parts))
    if isinstance(null, Linear):
        return int((null.A != 0).sum(axis=1).max()) > 2
    return isinstance(null, Norm) and len(null.involved) > 2


def half_weights(first_half: Mask) -> Floats:
    """1/m on the first half and −1/m on the second, each with its own m."""
    return np.where(first_half, 1 / first_half.sum(), -1 / (~first_half).sum())


def resample_terms(terms: Floats, multipliers: Multipliers, clusters: Indices | None) -> Resampled:
    """(4.4), from the rows R̂_i / n of (4.5)."""
    return multipliers.resample(cluster_sums(terms - terms.mean(axis=0), clusters) * np.sqrt(len(terms)))


def paper_evidence(gaps: Floats, bias: Floats, cutoff: float, resampled: Resampled, n: int, statistic: str) -> Evidence:
    """(4.1) from β̂u − β̂d and δ_SP, or the ℓ2 form of section 3.1."""
    if np.isinf(cutoff) and not np.isfinite(bias).all():
        raise HypothesisError("The loss overflows at the null set's nearest point. Keep the cut-off on.")
    gaps = np.sqrt(n) * (gaps - bias if np.abs(bias).max(initial=0.0) <= cutoff else gaps)
    if statistic == "l2":
        return sum_evidence(float(gaps @ gaps), resampled.sums, "Algorithm 1, l2")
    return sum_evidence(float(np.abs(gaps).max(initial=0.0)), resampled.maxima, "Algorithm 1")


@dataclass(frozen=True, eq=False)
class ZhuBradic:
    """`theta` holds Θ̂x_i in row i, for the measured model columns and then the intercept.

    `noise` is the unit in which coefficients are measured: σ̂ for a location family, else 1.
    """

    problem: Problem
    units: Units
    initial: Floats
    theta: Floats
    first_half: Mask
    noise: float
    cutoff: float
    multipliers: Multipliers

    @cached_property
    def columns(self) -> Indices:
        layout = self.units.layout
        return np.append(layout.measured, [len(self.initial) - 1] * layout.design.intercept).astype(int)

    @cached_property
    def _row_weights(self) -> Floats:
        return half_weights(self.first_half) / self.noise

    @cached_property
    def _score(self) -> Floats:
        return self.problem.score(self.initial)

    def _resample(self, slots: Mask) -> Resampled:
        terms = self.theta[:, slots] * (self._row_weights * self._score)[:, None]
        return resample_terms(terms, self.multipliers, self.problem.clusters)

    @cached_property
    def _usual_slots(self) -> Mask:
        return self.problem.penalized[self.columns]

    @cached_property
    def resampled(self) -> Resampled:
        return self._resample(self._usual_slots)

    def project(self, null: Null) -> tuple[Floats, Floats, Floats]:
        """β̂u and β̂d in the user's units, and the scales in which (2.2) measures their distance."""
        layout, design = self.units.layout, self.units.layout.design
        initial, usable = identified(null, self.units, self.units.to_user(self.initial))
        scale = np.append(
            1 / design.spread, [np.hypot(1, np.linalg.norm(design.center / design.spread))] * design.intercept
        )
        usable[: len(design.names)] &= layout.column_rows[layout.places] > 0
        usable[len(design.names) :] = True
        scale = np.where(usable, scale * self.units.scale * self.noise, np.inf)
        return initial, null.project(initial, scale), scale

    def test(self, null: Null, statistic: str) -> Evidence:
        """The maximum runs over all penalised columns; the ℓ2 form over those that the null involves."""
        layout, n = self.units.layout, self.problem.n
        design, count = layout.design, len(layout.places)
        initial, projection, scale = self.project(null)
        moved = np.where(np.isfinite(scale), projection - initial, 0.0)
        shift = self.units.to_model(moved[:count])
        involved = np.zeros(len(shift), bool)
        places = layout.places[null.involved[null.involved < count]]
        involved[places[places >= 0]] = True
        if layout.columns.intercept in null.involved[-1:]:
            shift[-1], involved[-1] = (moved[-1] + moved[:count] @ design.center) / self.units.scale, True
        slots = involved[self.columns] if statistic == "l2" else self._usual_slots | involved[self.columns]

        with np.errstate(over="ignore", invalid="ignore"):
            scores = np.where(self.first_half, self._score, self.problem.score(self.initial + shift))
            bias = ((self._row_weights * scores) @ self.theta)[slots]
        resampled = self.resampled if np.array_equal(slots, self._usual_slots) else self._resample(slots)
        gaps = -shift[self.columns[slots]] / self.noise
        evidence = paper_evidence(gaps, bias, self.cutoff, resampled, n, statistic)
        if adds_up(null):
            grown = 1.001 * initial
            if np.abs((null.project(grown, scale) - grown) / scale).sum() < np.abs(moved / scale).sum():
                return replace(evidence, notes=(SHRINKAGE,))
        return evidence


def fit_zhu_bradic(
    problem: Problem,
    units: Units,
    groundwork: Groundwork,
    settings: Settings,
    workers: Workers,
    earlier: ZhuBradic | None = None,
) -> ZhuBradic:
    layout, location, n = units.layout, problem.family.location, problem.n
    p = int(problem.penalized.sum())
    if problem.family.rescale is not None:
        problem = robust_scale(problem, settings, 1.0)[0]
    usual_initial, usual_precision = USUAL_CHOICES[location]
    initial = initial_estimate(
        usual_initial if settings.initial is None else settings.initial, problem, units, settings
    )
    choice = usual_precision if settings.precision is None else settings.precision
    named = choice if isinstance(choice, str) else ""
    if named.startswith("nodewise") and settings.eta is None:
        settings = replace(settings, eta=min(float(np.sqrt(np.log(max(p, 2)) / n)), 0.99))
    if named == "clime" and (eta := settings.eta or default_eta(n, p)) > LOOSE_ETA:
        problem.warnings.append(
            ValidityWarning(
                f"With {n} rows and {p} columns CLIME's tolerance eta is {eta:.2f}, too loose for Algorithm 1 "
                "to hold its level. Prefer the default method."
            )
        )
    curvature = float(problem.loss.curvature(problem.matrix @ initial).mean()) if location else 1.0
    theta: Floats
    if earlier is not None and location:
        halves = earlier.first_half
        theta = earlier.theta * (earlier.problem.loss.curvature(problem.matrix @ earlier.initial).mean() / curvature)
    else:
        halves = first_half(problem, settings)
        shared = groundwork.unweighted if location else None
        design = linearize(problem, initial, shared, with_gram=groundwork.with_gram).design
        theta = precision_rows(choice, design, layout, halves, settings, workers, groundwork.warnings_for(problem))
        if layout.design.intercept:
            last = (np.arange(len(initial)) == len(initial) - 1).astype(float)
            theta = np.column_stack([theta, n * functional_direction(design, last, exact=named == "exact")])
        theta /= design.root[:, None] * curvature
    noise = root_mean_square(problem.score(initial)) / curvature if location else 1.0
    multipliers = Multipliers(settings, problem.independent_units) if earlier is None else earlier.multipliers
    return ZhuBradic(problem, units, initial, theta, halves, noise, settings.cutoff_at(n), multipliers)
