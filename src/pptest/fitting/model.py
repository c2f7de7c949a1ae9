"""A fitted model, and the way to one: choose the path, fit, and gather what the user must be told."""

import functools
import warnings
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pptest.arrays import Floats, Indices
from pptest.data import Dataset
from pptest.data.design import with_event, with_grades
from pptest.errors import DataWarning, InputError, PPTestWarning, ValidityWarning
from pptest.estimators.problem import Problem
from pptest.families.base import BaseFamily
from pptest.families.choosing import require_takes
from pptest.families.links import Link
from pptest.fitting.algorithm_1 import ZhuBradic, fit_zhu_bradic, is_off_its_ground
from pptest.fitting.base import OnDesign, Remembering, event_of
from pptest.fitting.cautions import cautions, endless_sides, separation_notes, unclaimed_warnings, with_one_bound
from pptest.fitting.classical import classical_fit, unpenalized_fit
from pptest.fitting.coefficients import Coefficients
from pptest.fitting.columns import FEW_TARGETS, ColumnMap, Units
from pptest.fitting.debiased import Debiased, Steps
from pptest.fitting.design_cache import DesignCache
from pptest.fitting.few_columns import naming
from pptest.fitting.mixed_model import MixedModel
from pptest.fitting.refusals import require_answerable, require_supported, require_unbiased_lags
from pptest.fitting.settings import Settings
from pptest.fitting.sparse import estimated, sparse_fit
from pptest.fitting.standardizing import encoded, scaled_problem, standardized
from pptest.fitting.unstated import RowOrder, clustered_by_absorbed, in_order_given, trend_notes
from pptest.parallel import Patience, Workers, single_blas

# A saved fit keeps the event that its family chose only in this note.
REFITTED = (
    "An earlier release saved this fit. Its table is as it was saved; this answer is from a refit of its data, "
    "and may differ from that table."
)


# Past this much work, which takes some minutes, a summary does without the table.
LONG_WORK = 1e12
# Least squares is the default with this many spare rows, and this share: errors are then at most 3.2 times those
# with few columns. On request it is used down to `FEWEST_SPARE`.
SPARE_ROWS, SPARE_SHARE, FEWEST_SPARE = 20, 0.1, 5
# Other losses are not exact, and need this many rows a column, or half as many events: by default, and on request.
ROWS_PER_COLUMN, FEWEST_ROWS_PER_COLUMN = 20, 10


class Deferred(NamedTuple):
    """The `cache` of every column, whose estimates are yet to be made."""

    cache: DesignCache
    patience: Patience


@dataclass(frozen=True, eq=False)
class Model(OnDesign, Remembering):
    """`paper` is Algorithm 1's record, where that is the method. `binary` says that the model is logistic.

    An `outdated` model was saved by a release with another method. It keeps its estimates and its table.
    `doubts` are those of the `warnings` that concern the p-values' level. `provenance` is a note for every answer.
    `stated` is the cache of the design as the user gave it, if this response made the fit assume more.
    A `deferred` model has no targets itself, and measures the columns that a question needs.
    """

    settings: Settings
    cache: DesignCache
    coefficients: Coefficients
    paper: ZhuBradic | None
    y: Floats
    binary: bool
    response_name: str
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    outdated: bool = False
    doubts: tuple[str, ...] = ()
    provenance: tuple[str, ...] = ()
    stated: DesignCache | None = None
    deferred: Deferred | None = None
    _answers: dict[str, Any] = field(default_factory=dict)

    @property
    def method(self) -> str:
        return "debiased" if self.paper is None else "zhu-bradic"

    @property
    def assumes_sparsity(self) -> bool:
        return self.paper is not None or not self.debiased.classical

    @property
    def has_intercept(self) -> bool:
        design = self.design
        has_baseline = design.survival or self.settings.family.has_grades
        return design.intercept and not has_baseline and design.strata is None and design.absorbed is None

    @property
    def event(self) -> str:
        return event_of(self.design, self.notes)

    @property
    def debiased(self) -> Debiased:
        return self.coefficients.debiased

    @property
    def units(self) -> Units:
        return self.coefficients.units

    @property
    def initial(self) -> Floats:
        """β̂u of the fit's method, in the user's units."""
        return self.units.to_user(self.debiased.initial if self.paper is None else self.paper.initial)

    @cached_property
    def problem(self) -> Problem:
        """The standardised regression, as it was before the family learnt any scale."""
        return scaled_problem(self.units, self.y, self.settings.family)

    @property
    def link(self) -> Link:
        """How the response's mean follows the linear predictor."""
        family = self.settings.family.examined(self.y)
        if family.link is None:
            raise InputError(
                f"The loss of the family {family.name!r} does not fix a mean of the response. "
                'predict(X, scale="linear") gives the linear predictor.'
            )
        return family.link

    @property
    def refits_small_models(self) -> bool:
        """Whether score tests do. A user's family keeps the fit's expansion, which is saved where its code is not."""
        return self.settings.family.is_built_in and not self.settings.family.location

    @cached_property
    def doubts_the_paper(self) -> bool:
        """Whether the method is Algorithm 1, in a setting where that rejects true nulls."""
        return self.paper is not None and is_off_its_ground(self.paper, self.debiased.reduced, self.settings)

    @cached_property
    def without_paper(self) -> "Model":
        """The default method's model."""
        return self if self.paper is None else replace(self, paper=None, _answers={})

    def naming(self, coordinates: Indices) -> "Model":
        """The model for a question about these coordinates. To ask about a few columns is to name them as targets."""
        places = self.column_map.places[coordinates[coordinates < len(self.column_map.places)]]
        places = np.intersect1d(places, self.debiased.measured)
        is_few = 0 < len(coordinates) <= FEW_TARGETS and len(coordinates) < len(self.columns.counted)
        if not (is_few and self.debiased.names_on_request) or self.debiased.named[places].all():
            return self

        def named() -> Model:
            return replace(self, coefficients=Coefficients(naming(self.debiased, places), self.units), _answers={})

        # Only the last one is kept: each holds a copy of the directions.
        if self._answers.get("named", (None,))[0] != places.tolist():
            self._answers["named"] = places.tolist(), named()
        return self._answers["named"][1]

    def refit(self, response: Any, name: str, workers: Workers) -> tuple["Model", list[PPTestWarning]]:
        cache, patience = self.deferred or (self.cache, None)
        return fit_model(self.stated or cache, response, name, self.settings, workers, self, patience)

    @property
    def as_a_whole(self) -> "Model":
        """The model for a question that needs no single column's estimate."""
        return self.current if self.deferred is None else self

    def working(self) -> AbstractContextManager[Workers]:
        return super().working() if self.deferred is None else self.deferred.patience.working()

    @property
    def has_slow_table(self) -> bool:
        return self.deferred is not None and self.deferred.cache.work > LONG_WORK

    @property
    def latest(self) -> "Model":
        """This model, or its completion if that has been made."""
        return self if self.deferred is None else vars(self).get("current", self)

    def measuring(self, coordinates: Indices) -> "Model":
        """A model with an estimate for each of these coordinates, and for few others if that saves work."""
        targets = coordinates[coordinates < len(self.design.names)]
        if self.deferred is None or 2 * len(targets) > len(self.design.names):
            return self.current
        if self._answers.get("measured", (None,))[0] != targets.tolist():
            self._answers["measured"] = targets.tolist(), self._completed(self.cache.for_targets(targets))
        return self._answers["measured"][1]

    def _completed(self, cache: DesignCache) -> "Model":
        """With the estimates of that cache's targets. What they add to the warnings is raised now."""
        regression, expansion = self.debiased.regression, self.debiased.expansion
        assert self.deferred and expansion and isinstance(regression, MixedModel)
        cache.require_room(self.settings, is_sparse=True)
        with self.deferred.patience.working() as workers, single_blas():
            steps = Steps(self.units, self.cache, self.settings, workers).for_cache(cache)
            debiased, sides = estimated(*expansion, regression, steps), endless_sides(self.problem, self.design)
            coefficients = Coefficients(with_one_bound(debiased, sides), steps.units)
            found = [*cache.precision_warnings, *unclaimed_warnings(coefficients)]
        raised = {str(warning): warning for warning in found if str(warning) not in self.warnings}
        for warning in raised.values():
            warnings.warn(warning, stacklevel=2)
        notes, said = (*self.notes, *separation_notes(self.design, debiased, sides)), (*self.warnings, *raised)
        return replace(
            self, cache=cache, coefficients=coefficients, notes=notes, warnings=said, deferred=None, _answers={}
        )

    @cached_property
    def current(self) -> "Model":
        """The model that answers any question: a deferred one's completion, or an outdated one's refit.

        Algorithm 1 has not changed, and is kept.
        """
        if self.deferred is not None:
            return self._completed(self.deferred.cache)
        if not self.outdated:
            return self
        settings = self.settings if self.paper is None else _for_default_method(self.settings)
        try:
            refitted = fit_model(self.cache, self.y, self.response_name, settings, Workers())[0]
        except InputError as error:
            note = f"An earlier release saved this fit, and this answer rests on its estimates. A refit failed: {error}"
            return replace(self, outdated=False, notes=(*self.notes, note), provenance=(note,))
        notes = (*self.notes, REFITTED)
        return replace(refitted, settings=self.settings, paper=self.paper, notes=notes, provenance=(REFITTED,))


def with_coded_response(dataset: Dataset, family: BaseFamily, event: Any) -> Dataset:
    """As grades; or as whether it is the `event`, where one is given or the order of two labels implies it."""
    if event is None and "event" in family.takes and len(dataset.order) == 2:
        event = dataset.order[1]
    if family.has_grades:
        dataset = with_grades(dataset)
    if event is None:
        return dataset
    require_takes(family, ["event"])
    return with_event(dataset, event)


def _for_default_method(settings: Settings) -> Settings:
    """Algorithm 1 tests sets only; `coef` and `table` come from the default method, with its usual choices."""
    return replace(settings, method="debiased", initial=None, precision=None, eta=None, mu=None)


class Fitted(NamedTuple):
    problem: Problem
    units: Units
    debiased: Debiased


def _default_fit(cache: DesignCache, y: Floats, settings: Settings, workers: Workers, may_defer: bool) -> Fitted:
    problem, units = standardized(cache.column_map, y, settings.family)
    require_answerable(cache.column_map.design, problem)
    if settings.method == "zhu-bradic":
        cache.require_room(settings, is_sparse=True)
        settings, may_defer = _for_default_method(settings), False
    debiased = debias(problem, Steps(units, cache, settings, workers, may_defer))
    return Fitted(problem, replace(units, column_map=debiased.cache.column_map), debiased)


def _series_fit(
    cache: DesignCache, plain: Fitted, y: Floats, settings: Settings, workers: Workers, may_defer: bool
) -> tuple[DesignCache, Fitted] | None:
    """The fit of the rows as a series, or in blocks of time, if they seem to be one; and its design."""
    design, takes = cache.column_map.design, plain.problem.family.takes
    order = RowOrder(design, plain.problem, y, plain.debiased.regression.residuals)

    @functools.cache
    def refitted() -> tuple[DesignCache, Fitted]:
        if "time" in takes:
            serial = cache.kept("in order", lambda: DesignCache(ColumnMap(in_order_given(design))))
        else:
            serial = DesignCache(ColumnMap(order.in_blocks()))
        return serial, _default_fit(serial, y, settings, workers, may_defer)

    def residuals() -> Floats:
        return refitted()[1].debiased.regression.residuals

    is_series = "clusters" in takes and order.is_series(None if plain.debiased.classical else residuals)
    return refitted() if is_series else None


def fit_model(
    cache: DesignCache,
    response: Any,
    name: str,
    settings: Settings,
    workers: Workers,
    earlier: Model | None = None,
    patience: Patience | None = None,
    *,
    is_sorted: bool = False,
) -> tuple[Model, list[PPTestWarning]]:
    """The model of a checked response, and the warnings that its user must see. With `patience` it may be deferred.

    Rows that are known to be sorted by the response are not taken for a series.
    """
    design, stated = cache.column_map.design, None
    require_supported(design, settings)
    if (clustered := clustered_by_absorbed(design)) is not design:
        design, cache = clustered, DesignCache(ColumnMap(clustered))
    y, remark = encoded(design, settings.family, response)
    require_unbiased_lags(design, y)
    with single_blas():
        fitted = _default_fit(cache, y, settings, workers, patience is not None)
        if not is_sorted and (serial := _series_fit(cache, fitted, y, settings, workers, patience is not None)):
            stated, (cache, fitted) = cache, serial
        design, (problem, units, debiased) = cache.column_map.design, fitted
        deferred = None if patience is None or debiased.cache is cache else Deferred(cache, patience)
        cache, sides = debiased.cache, endless_sides(problem, design)
        coefficients, paper = Coefficients(with_one_bound(debiased, sides), units), None
        if settings.method == "zhu-bradic":
            before = earlier.paper if earlier and earlier.cache is cache else None
            paper = fit_zhu_bradic(problem, units, cache, settings, workers, before)
        found = [*map(DataWarning, design.warnings), *cache.precision_warnings, *problem.warnings]
        found += cautions(problem, coefficients)
        if deferred:
            debiased.reduced.release()
    raised = list({str(warning): warning for warning in found}.values())
    y = np.array(y)
    y.flags.writeable = False
    binary = problem.family.is_logistic
    notes = (*design.notes, *filter(None, [remark]), *separation_notes(design, debiased, sides))
    notes += tuple(trend_notes(design, debiased))
    doubts = tuple(str(warning) for warning in raised if isinstance(warning, ValidityWarning))
    described = y, binary, name, notes, tuple(map(str, raised))
    model = Model(settings, cache, coefficients, paper, *described, doubts=doubts, stated=stated, deferred=deferred)
    return model, raised


def row_shortage(problem: Problem, *, requested: bool) -> str | None:
    """Why there are too few rows for the classical fit, if there are."""
    family = problem.family
    n = problem.n - problem.dependence.absorbed_dof
    p = len(problem.penalized)
    if family.quadratic:
        needed = FEWEST_SPARE if requested else min(p, max(SPARE_ROWS, SPARE_SHARE * n))
        return None if n - p >= needed else f"{needed:g} more rows than coefficients, and these are {n:,} for {p:,}"
    needed = FEWEST_ROWS_PER_COLUMN if requested else ROWS_PER_COLUMN
    return family.shortage(problem.y, n, p, needed)


def no_classical_fit(shortage: str | None, outcomes: str) -> InputError:
    cause = f"needs {shortage}" if shortage else f"has no finite estimate here: some columns separate the {outcomes}"
    return InputError(f"A fit that does not assume sparsity {cause}. Leave out assume_sparse, or some columns.")


def debias(problem: Problem, steps: Steps) -> Debiased:
    assume_sparse = steps.settings.assume_sparse
    if assume_sparse or not (steps.settings.precision is None or steps.exact):
        return sparse_fit(problem, steps)
    must_be_classical = assume_sparse is not None
    shortage = row_shortage(problem, requested=must_be_classical or (steps.exact and problem.family.quadratic))
    if not shortage:
        steps.cache.require_room(steps.settings, is_sparse=False)
        if (plain := unpenalized_fit(problem, steps.cache)) is not None:
            return classical_fit(*plain, steps)
    if must_be_classical:
        raise no_classical_fit(shortage, "outcomes")
    return sparse_fit(problem, steps)
