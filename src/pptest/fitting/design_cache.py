"""What depends on X alone, made when first needed and shared by every refit: reduced columns and propensity scores."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from pptest.arrays import Floats, Indices, by_columns
from pptest.dependence import Absorbed
from pptest.errors import InputError, LimitError, PPTestWarning
from pptest.estimators.precision import Request
from pptest.estimators.problem import Problem
from pptest.estimators.propensity import (
    Nodewise,
    Propensities,
    combination_propensities,
    nodewise_propensities,
    stacked,
)
from pptest.fitting.collinear import Collinear, small_collinear
from pptest.fitting.columns import FEW_TARGETS, ColumnMap, within
from pptest.fitting.settings import Settings
from pptest.limits import available_memory, require_memory
from pptest.parallel import Workers
from pptest.solvers.reduced import SMALL_GRAM, ReducedColumns
from pptest.uncertainty.bootstrap import RESAMPLE_BLOCK

# Rows × columns × targets. The limit is about 18 hours of one core, on the easiest designs.
MAX_WORK = 2e14
# Past this much, which takes a few seconds, the work waits for a question that needs it. Fewer rows than `SHORT` save
# little time.
DEFERRED_WORK, SHORT = 5e9, 200
SPARE_ROWS = 5
Part = TypeVar("Part")


def _within_strata(matrix: Floats, strata: Indices | None, weights: Floats) -> Floats:
    return matrix if strata is None else by_columns(partial(within, Absorbed(strata[:, None], weights)), matrix)


@dataclass(frozen=True, eq=False)
class DesignCache:
    column_map: ColumnMap
    precision_warnings: list[PPTestWarning] = field(default_factory=list)
    _kept: dict[str, Any] = field(default_factory=dict)
    # By whether they are within strata, and have a Gram matrix. The caches for other targets share them.
    _reduced: dict[tuple[bool, bool], ReducedColumns] = field(default_factory=dict)

    def kept(self, name: str, make: Callable[[], Part]) -> Part:
        """`make()`, kept for every refit."""
        if name not in self._kept:
            self._kept[name] = make()
        return self._kept[name]

    def of_columns_alone(self) -> dict[str, Any]:
        """What it has kept that holds for the same columns under any offset."""
        return {name: part for name, part in self._kept.items() if name.startswith(("propensities", "multipliers"))}

    def take_up(self, parts: dict[str, Any]) -> None:
        self._kept.update(parts)

    def shared(self, problem: Problem, name: str, make: Callable[[], Part]) -> Part:
        """The same, if the family weighs all rows alike."""
        return self.kept(name, make) if problem.family.location else make()

    def warnings_for(self, problem: Problem) -> list[PPTestWarning]:
        """Where a precision estimator's warnings go. A location family's hold for every refit too."""
        return self.precision_warnings if problem.family.location else problem.warnings

    @cached_property
    def with_gram(self) -> bool:
        """Whether Lassos work from a Gram matrix: where it is small, or where long columns make it pay."""
        n, p = self.column_map.design.matrix.shape
        return p <= 1500 or (n >= 400 and p <= SMALL_GRAM)

    @cached_property
    def with_nodewise_gram(self) -> bool:
        """The Lassos of many targets pay for a larger one, if memory is ample."""
        (n, p), many = self.column_map.design.matrix.shape, len(self.column_map.measured) > FEW_TARGETS
        return self.with_gram or (many and n >= 400 and p <= 12_000 and 32 * p * p < available_memory())

    def _reduced_within(self, strata: Indices | None) -> ReducedColumns:
        column_map, key = self.column_map, (strata is not None, self.with_nodewise_gram)
        if key not in self._reduced:
            make_matrix = partial(_within_strata, column_map.matrix, strata, column_map.weights)
            self._reduced[key] = ReducedColumns(
                make_matrix,
                column_map.penalized,
                np.sqrt(column_map.weights),
                self.with_nodewise_gram,
                column_map.level_sums,
                lost_dof=column_map.dependence.absorbed_dof + (0 if strata is None else int(strata.max())),
            )
        return self._reduced[key]

    @property
    def unweighted(self) -> ReducedColumns:
        """Under the user's weights alone."""
        return self._reduced_within(None)

    @property
    def within_strata(self) -> ReducedColumns:
        """`unweighted`, less the means of any strata or matched sets, which the likelihood conditions away."""
        return self._reduced_within(self.column_map.design.strata)

    def trusted(self, scores: Propensities) -> Propensities:
        """A panel has no dense scores. They would fit its chance correlations, and so inflate each effect."""
        if not self.column_map.design.from_a_panel:
            return scores
        return replace(scores, dense_scores=sparse.csr_array(scores.dense_scores.shape), mix=np.zeros_like(scores.mix))

    @property
    def work(self) -> float:
        """That of the measured columns' Lassos, in the units of `MAX_WORK`."""
        n, p = self.column_map.design.matrix.shape
        return float(max(n, SHORT) * p * len(self.column_map.measured))

    @property
    def is_worth_deferring(self) -> bool:
        return self.column_map.design.targets is None and self.work > DEFERRED_WORK

    def for_targets(self, targets: Indices) -> "DesignCache":
        """Those of the design's names. The large arrays are shared."""
        column_map = ColumnMap(replace(self.column_map.design, targets=targets))
        for name in ("matrix", "absorbed", "dependence", "level_sums", "column_rows", "columns"):
            vars(column_map)[name] = getattr(self.column_map, name)
        return DesignCache(column_map, _reduced=self._reduced)

    @cached_property
    def without_targets(self) -> "DesignCache":
        return self.for_targets(np.empty(0, np.intp))

    def require_spare_rows(self) -> None:
        design, lost = self.column_map.design, self.column_map.dependence.absorbed_dof
        if design.n - len(design.controls) - design.intercept - lost < SPARE_ROWS:
            absorbed = f" and {lost:,} absorbed effects" if lost else ""
            raise InputError(
                f"{len(design.controls)} controls{absorbed} leave fewer than {SPARE_ROWS} of the {design.n} rows free."
            )

    def bytes_needed(self, settings: Settings, *, is_sparse: bool) -> float:
        """At the fit's peak, beyond the design itself. The factors were measured."""
        design, family = self.column_map.design, settings.family
        (n, p), targets = design.matrix.shape, len(self.column_map.measured)
        is_plain = family.quadratic and self.column_map.dependence.independent and self.column_map.penalized[:p].all()
        copies = 1 if is_plain else 4
        if not is_sparse:
            return 8 * n * (copies * p + p + targets + 30) + 40 * p * p + 64 * settings.n_resamples
        gram = 8 * p * p if p <= SMALL_GRAM or self.with_nodewise_gram else 0
        multipliers = 4 * n * min(settings.n_resamples, RESAMPLE_BLOCK) + 64 * settings.n_resamples
        return 8 * n * (copies * p + 7 * targets) + gram + multipliers + 500 * p + 4000 * targets

    def require_room(self, settings: Settings, *, is_sparse: bool) -> None:
        """Refuse a fit that would take too long, or more memory than there is. Algorithm 1 measures every column."""
        n, p = self.column_map.design.matrix.shape
        targets = p if settings.method == "zhu-bradic" else len(self.column_map.measured)
        if n * p * targets > MAX_WORK:
            raise LimitError(
                f"Inference on {targets:,} of {p:,} columns with {n:,} rows takes at least "
                f"{18 * n * p * targets / MAX_WORK:,.0f} hours of one core; the limit is rows × columns × targets "
                f"= {MAX_WORK:.0e}. Name the columns of interest with targets=."
            )
        require_memory(self.bytes_needed(settings, is_sparse=is_sparse), f"A fit of {n:,} rows and {p:,} columns")


def _with_controls(cache: DesignCache, places: Indices, of_penalized: Propensities) -> Propensities:
    """In the order of `places`."""
    reduced = cache.within_strata
    width, penalized = len(reduced.penalized), reduced.penalized[places]
    if penalized.all():
        return of_penalized
    reduced.release()
    of_controls = [
        cache.kept(f"propensities of {j}", partial(combination_propensities, reduced, 1.0 * (np.arange(width) == j)))
        for j in places[~penalized]
    ]
    order = np.argsort(np.append(places[penalized], places[~penalized]))
    return stacked([of_penalized, *of_controls], width).take(order)


def propensities_for(cache: DesignCache, places: Indices) -> Propensities:
    """Those of a few sorted columns."""
    reduced = cache.within_strata
    own = nodewise_propensities(Request(reduced, reduced.places[places[reduced.penalized[places]]]))
    return cache.trusted(_with_controls(cache, places, own.propensities))


def _indirect_scores(reduced: ReducedColumns, measured: Indices, solved: Indices, sparse_scores: Any) -> Any:
    """For each measured column, the sparse score of its closest predictor, without the column itself.

    A column that confounds a treatment is predicted by that treatment. Adjusting for it ties the column to the other
    confounders, and they are in the treatment's score. `sparse_scores` has a row for each of the `solved` columns.
    """
    width = len(reduced.penalized)
    by_column = sparse.csr_array((np.ones(len(solved)), (solved, np.arange(len(solved)))), (width, len(solved)))
    by_column = by_column @ sparse_scores
    own = by_column[measured].tocoo()
    strengths = np.abs(own.data) * reduced.lengths[reduced.places[own.col]]
    by_strength = np.lexsort((own.col, -strengths))
    rows, first = np.unique(own.row[by_strength], return_index=True)
    closest = sparse.csr_array((np.ones(len(rows)), (rows, own.col[by_strength[first]])), own.shape)
    scores = closest @ by_column
    scores.data[scores.indices == np.repeat(measured, np.diff(scores.indptr))] = 0.0
    scores.eliminate_zeros()
    return scores


def _with_predictors(
    cache: DesignCache, places: Indices, workers: Workers
) -> tuple[Propensities, Nodewise, Nodewise, Indices]:
    """All three scores of sorted columns; their own Lassos, and their predictors'; and the columns of both."""
    reduced = cache.within_strata
    penalized = places[reduced.penalized[places]]
    request = Request(reduced, reduced.places[penalized], workers=workers, warnings=cache.precision_warnings)
    own = nodewise_propensities(request)
    predictors = np.setdiff1d(own.propensities.used_columns, penalized)
    further = nodewise_propensities(replace(request, columns=reduced.places[predictors]))
    solved = np.append(penalized, predictors)
    of_solved = sparse.vstack([part.propensities.sparse_scores for part in (own, further)], format="csr")
    indirect = _indirect_scores(reduced, places, solved, of_solved)
    scores = cache.trusted(_with_controls(cache, places, own.propensities))
    return replace(scores, indirect_scores=indirect), own, further, solved


def propensities_with_indirect(cache: DesignCache, places: Indices) -> Propensities:
    """Those of a few sorted columns."""
    return _with_predictors(cache, places, Workers(1))[0]


def measured_propensities(cache: DesignCache, workers: Workers) -> tuple[Propensities, Collinear]:
    reduced, measured = cache.within_strata, cache.column_map.measured
    # A target may be part of a total that is no target, and only the total's own fit shows that.
    scores, own, further, solved = _with_predictors(cache, measured, workers)
    collinear = small_collinear(
        reduced,
        own.exact_fits | further.exact_fits,
        reduced.places[solved],
        np.append(own.refit_shares, further.refit_shares),
    )

    return replace(scores, distinct=scores.distinct & ~collinear.members[measured]), collinear
