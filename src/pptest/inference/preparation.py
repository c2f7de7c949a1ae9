"""From a checked data set to the standardised problem, its initial estimate and its precision rows."""

import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from pptest.arrays import Floats, Mask
from pptest.errors import InputError, LimitError, PPTestWarning
from pptest.estimators import ESTIMATORS, Problem
from pptest.estimators.splits import assign_folds
from pptest.families import FAMILIES, Family
from pptest.inference.settings import Settings
from pptest.inference.units import Layout, Units
from pptest.limits import require_memory
from pptest.parallel import Workers
from pptest.precision import PRECISIONS, Request
from pptest.precision.functional import functional_direction
from pptest.solvers.reduced import ReducedColumns

# Rows × columns × targets. The limit is about 18 hours of one core, on the easiest designs.
MAX_WORK = 2e14
SPARE_ROWS = 5
# Exposures that differ by a factor of e⁴⁰ are not real.
WIDEST_OFFSET = 40
OFFSET_ADVICE = "An offset is added to the linear predictor. For an exposure, give its logarithm, or use --log-offset."


@dataclass(frozen=True, eq=False)
class Groundwork:
    """What depends on X alone, made when first needed and shared by every refit."""

    layout: Layout
    precision_warnings: list[PPTestWarning] = field(default_factory=list)

    def warnings_for(self, problem: Problem) -> list[PPTestWarning]:
        """Where a precision estimator's warnings go. A location family's hold for every refit too."""
        return self.precision_warnings if problem.family.location else problem.warnings

    @property
    def with_gram(self) -> bool:
        """A Gram matrix is kept only where it is small, or where long columns make it pay."""
        n, p = self.layout.design.matrix.shape
        most = len(self.layout.measured) > p / 4
        return p <= 600 or (most and (p <= 1500 or (n >= 400 and p <= 12_000)))

    @cached_property
    def unweighted(self) -> ReducedColumns:
        layout = self.layout
        return ReducedColumns.of(layout.matrix, layout.penalized, np.ones(layout.design.n), with_gram=self.with_gram)

    def check_size(self, n_resamples: int) -> None:
        design = self.layout.design
        (n, p), targets = design.matrix.shape, len(self.layout.measured)
        if n * p * targets > MAX_WORK:
            raise LimitError(
                f"Inference on {targets:,} of {p:,} columns with {n:,} rows takes at least "
                f"{18 * n * p * targets / MAX_WORK:,.0f} hours of one core; the limit is rows × columns × targets "
                f"= {MAX_WORK:.0e}. Name the columns of interest with targets=."
            )
        if n - len(design.controls) - design.intercept < SPARE_ROWS:
            raise InputError(f"{len(design.controls)} controls leave fewer than {SPARE_ROWS} of the {n} rows free.")
        needed = 36 * n * p + 40 * n * targets + 8 * p * p * self.with_gram + 8000 * (n + p) + 64 * n_resamples
        require_memory(needed, f"A fit of {n:,} rows and {p:,} columns")


def scaled_problem(units: Units, y: Floats, family: Family) -> Problem:
    layout, design = units.layout, units.layout.design
    offset = np.zeros(design.n) if design.offset is None else design.offset / units.scale
    return Problem(layout.matrix, layout.penalized, (y - units.shift) / units.scale, offset, family, design.clusters)


def standardized(layout: Layout, y: Floats, family: Family) -> tuple[Problem, Units]:
    """`y` is already encoded. Only a loss that takes its scale from the data may have y rescaled."""
    design = layout.design
    offset = np.zeros(design.n) if design.offset is None else design.offset
    if family is not FAMILIES.get(family.name):
        family = family.examined(y)
    if not family.location and np.ptp(offset) > WIDEST_OFFSET:
        raise InputError(f"The offset runs from {offset.min():.4g} to {offset.max():.4g}. {OFFSET_ADVICE}")
    shift, scale = 0.0, 1.0
    if family.location and design.intercept:
        shift = float(np.median(y - offset))
    if family.quadratic or family.rescale is not None:
        sizes = np.abs(y - offset - shift)
        scale = float(np.median(sizes[sizes > 0])) if sizes.any() else 1.0
    units = Units(layout, shift, scale)
    problem = scaled_problem(units, y, family)
    if family.dispersion is None and not family.location and len(np.unique(y)) == 2:
        # Two outcomes fix their own variance; an estimate would collapse as the fit separates them.
        eta = problem.matrix @ problem.null_fit()
        dispersion = float((problem.loss.gradient(eta) ** 2).sum() / problem.loss.curvature(eta).sum())
        problem = replace(problem, family=replace(family, dispersion=dispersion))
    return problem, units


def first_half(problem: Problem, settings: Settings) -> Mask:
    if settings.split == "random":
        return assign_folds(problem, 2, settings.generator("halves")) == 0
    if problem.clusters is None:
        return np.arange(problem.n) < problem.n // 2
    first_rows = np.unique(problem.clusters, return_index=True)[1]
    return first_rows[problem.clusters] < np.sort(first_rows)[len(first_rows) // 2]


def _numbers(values: Any, shape: tuple[int, ...], what: str, names: tuple[str, ...]) -> Floats:
    """An array of this shape; pandas labels, if they are the columns' names, put it in order."""
    if hasattr(values, "loc") and set(map(str, values.index)) == set(names):
        values = values.rename(str).loc[list(names)]
        values = values.rename(columns=str).reindex(columns=list(names)) if values.ndim == 2 else values
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be a name or an array of numbers, not {type(values).__name__}.") from None
    if len(shape) == 1 and array.shape == (1, *shape):
        array = array[0]
    if array.shape != shape or not np.isfinite(array).all():
        raise InputError(f"{what} must hold finite numbers in the shape {shape}; its shape is {array.shape}.")
    return array


def frozen_inputs(settings: Settings, layout: Layout) -> Settings:
    """Take private copies of a given vector, matrix or estimator."""
    names = layout.design.names[: layout.design.n_columns]
    initial, precision = settings.initial, settings.precision
    if hasattr(initial, "fit"):
        initial = copy.deepcopy(initial)
    elif initial is not None and not isinstance(initial, str):
        initial = _numbers(getattr(initial, "coef_", initial), (len(names),), "initial", names)
    if precision is not None and not isinstance(precision, str):
        precision = _numbers(precision, (len(names), len(names)), "precision", names)
    return replace(settings, initial=initial, precision=precision)


def initial_estimate(choice: Any, problem: Problem, units: Units, settings: Settings) -> Floats:
    """β̂u from a name, a vector in the user's units, or an estimator with `fit` and `coef_`."""
    if isinstance(choice, str):
        return ESTIMATORS[choice](problem, settings.generator("initial"))
    if hasattr(choice, "fit"):
        choice = _fitted_coefficients(copy.deepcopy(choice), problem, units)
    coef = units.to_model(choice) * problem.penalized
    return coef + replace(problem, offset=problem.offset + problem.matrix @ coef).null_fit()


def _fitted_coefficients(estimator: Any, problem: Problem, units: Units) -> Floats:
    design = units.layout.design
    if design.offset is not None and not problem.family.location:
        raise InputError("An estimator given as initial= cannot be told the offset. Fit it first, and give its coef_.")
    estimator.fit(units.layout.original(), (problem.y - problem.offset) * units.scale + units.shift)
    if not hasattr(estimator, "coef_"):
        raise InputError(f"The initial estimator {type(estimator).__name__} lacks `coef_` after `fit`.")
    names = design.names[: design.n_columns]
    return _numbers(estimator.coef_, (len(names),), "The initial estimator's coef_", names)


def precision_rows(
    choice: Any,
    design: ReducedColumns,
    layout: Layout,
    halves: Mask,
    settings: Settings,
    workers: Workers,
    warnings: list[PPTestWarning],
) -> Floats:
    """√W X Θ̂ᵀ for the measured model columns."""
    measured = layout.measured
    penalized = layout.penalized[measured]
    places = design.places[measured[penalized]]
    rows = np.zeros((design.n, len(measured)), order="F")
    if len(places) and isinstance(choice, str):
        request = Request(design, places, halves, settings.eta, settings.mu, workers, warnings)
        rows[:, penalized] = PRECISIONS[choice](request) / design.lengths[places]
    elif len(places):
        names = layout.design.kept[layout.penalized[: len(layout.design.kept)]]
        spread = layout.design.spread[names]
        lengths = np.where(np.isfinite(design.lengths), design.lengths, 0.0)
        theta = choice[np.ix_(names[places], names)] * np.outer(spread[places], spread * lengths)
        rows[:, penalized] = design.lasso.columns.T @ theta.T
    exact = isinstance(choice, str) and choice == "exact"
    for place in np.flatnonzero(~penalized):
        weights = (np.arange(len(layout.penalized)) == measured[place]).astype(float)
        rows[:, place] = design.n * functional_direction(design, weights, exact=exact)
    return rows
