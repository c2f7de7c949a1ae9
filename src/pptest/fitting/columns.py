"""Between the user's names and units, and the columns of the standardised model.

A user's vector has an entry for each name of the design, then the intercept. The model's has one for each
kept column, then one for the intercept at the columns' means.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from pptest.arrays import Floats, Indices, Mask, blocks_of
from pptest.data import Design
from pptest.data.scaling import with_ones
from pptest.dependence import Absorbed, Dependence, Even, Independent, Related, dependence_of
from pptest.nulls import Columns, Null, Point, Sparsity, Zero
from pptest.nulls.columns import BASELINE, CurvePoints, LevelOrder
from pptest.solvers.reduced import REDUNDANT

# Up to this many targets count as named, and are guarded in full against confounders.
FEW_TARGETS = 10
# Two columns can exclude each other by chance. If they are dummies, each one's sparse score holds the other.
FEWEST_DUMMIES = 3
FIRST_ROWS = 8


def within(absorbed: Absorbed, matrix: Floats) -> Floats:
    """A column that the effects determine becomes exactly zero."""
    within = absorbed.removed(matrix)
    return within * (np.einsum("ij,ij->j", within, within) > len(matrix) * REDUNDANT**2)


@dataclass(frozen=True, eq=False)
class ColumnMap:
    """How the design's names map to model columns. It depends on X alone."""

    design: Design

    @cached_property
    def matrix(self) -> Floats:
        design = self.design
        matrix = design.matrix if self.absorbed is None else within(self.absorbed, design.matrix)
        return with_ones(matrix) if design.intercept else np.array(matrix, order="F")

    @cached_property
    def weights(self) -> Floats:
        """The user's, for each row."""
        return np.ones(self.design.n) if self.design.weights is None else self.design.weights

    @cached_property
    def trial_weights(self) -> Floats:
        """Those with which rows count in an average: the user's, times any trials."""
        return self.weights if self.design.trials is None else self.weights * self.design.trials

    @cached_property
    def absorbed(self) -> Absorbed | None:
        return None if self.design.absorbed is None else Absorbed(self.design.absorbed, self.weights)

    @cached_property
    def dependence(self) -> Dependence:
        design = self.design
        if design.stands_for is not None:
            return Even(design.n, design.stands_for)
        if design.kinship is not None:
            return Related.of(design.kinship)
        return dependence_of(design.n, design.shared_clusters, design.second_clusters, design.time, self.absorbed)

    @cached_property
    def level_sums(self) -> Any:
        return level_sums(self.design)

    @cached_property
    def penalized(self) -> Mask:
        penalized = ~np.isin(self.design.kept, self.design.controls)
        return np.append(penalized, False) if self.design.intercept else penalized

    @cached_property
    def column_rows(self) -> Floats:
        """For each model column, the effective number of rows that carry it; 0 if one does alone."""
        rows = Independent(self.design.n)
        blocks = (self.matrix[:, at] for at in blocks_of(self.matrix.shape[1], self.design.n))
        return np.concatenate([rows.effective_units(block**2 * self.weights[:, None]) for block in blocks])

    @cached_property
    def places(self) -> Indices:
        """For each name, its model column, which copies share; −1 for a constant."""
        representative = self.design.representative
        return np.where(representative >= 0, np.searchsorted(self.design.kept, representative), -1)

    def columns_of(self, names: Indices) -> Indices:
        """The distinct model columns of these names."""
        places = self.places[names]
        return np.unique(places[places >= 0])

    @cached_property
    def class_sizes(self) -> Indices:
        """For each model column, how many names it stands for."""
        return np.bincount(self.places[self.places >= 0])

    @cached_property
    def wanted(self) -> Mask:
        """The names on which inference was asked for."""
        every = np.arange(len(self.design.names))
        return every >= 0 if self.design.targets is None else np.isin(every, self.design.targets)

    @cached_property
    def measured(self) -> Indices:
        return self.columns_of(np.flatnonzero(self.wanted))

    @cached_property
    def named(self) -> Mask:
        """The model columns that the user singled out: the controls, and the targets if they are few."""
        named = ~self.penalized
        if self.design.targets is not None and len(self.design.targets) <= FEW_TARGETS:
            named[self.measured] = True
        return named

    @cached_property
    def columns(self) -> Columns:
        return coordinates_of(self.design)

    def original(self) -> Floats:
        """X's columns in the user's units."""
        return self.design.original(np.arange(self.design.n_columns))


def coordinates_of(design: Design) -> Columns:
    names = design.names
    if design.intercept:
        intercept = "Intercept"
        while intercept in names:
            intercept += "_"
        names = (*names, intercept)
    crossed = {name for term in design.terms.values() if len(term.variables) > 1 for name in term.variables}
    return Columns(
        names=names,
        n_columns=design.n_columns,
        counted=tuple(np.setdiff1d(np.arange(design.n_columns), design.controls).tolist()),
        groups=design.groups,
        intercept=len(design.names) if design.intercept else None,
        levels={name: _level_order(design, name) for name in design.levels},
        bases=design.bases,
        curves={name: _curve_points(design, name, name in crossed) for name in design.curves},
    )


def _curve_points(design: Design, variable: str, is_crossed: bool) -> CurvePoints:
    terms, at, values = design.curves[variable]
    coordinates = tuple(j for term in terms for j in design.term_columns[term])
    return CurvePoints(variable, terms, coordinates, at, values, is_crossed)


def _level_order(design: Design, name: str) -> LevelOrder:
    levels, places = design.levels[name], list(design.groups[name])
    if levels.baseline is not None:
        places.insert(levels.baseline, BASELINE)
    order = levels.order()
    return LevelOrder(name, tuple(levels.labels[k] for k in order), tuple(places[k] for k in order), levels.stated)


def two_valued(matrix: Floats) -> Mask:
    """The columns with at most two values. The first rows rule out most of the others."""
    found = np.ones(matrix.shape[1], bool)
    for rows in (matrix[:FIRST_ROWS], matrix):
        left = rows if found.all() else rows[:, found]
        found[found] = ((left == left.min(axis=0)) | (left == left.max(axis=0))).all(axis=0)
    return found


def _coded_by_hand(design: Design) -> Iterator[list[int]]:
    """Runs of neighbouring two-valued columns that never meet in a row, and together hold most rows but not all."""
    if not (is_dummy := two_valued(design.matrix)).any():
        return
    high = design.matrix == design.matrix.max(axis=0)
    is_dummy &= ~np.isin(design.kept, [j for members in design.factors.values() for j in members])
    stop = 0
    for start in np.flatnonzero(is_dummy).tolist():
        if start < stop:
            continue
        stop, held = start, np.zeros(design.n, bool)
        while stop < len(is_dummy) and is_dummy[stop] and not (held & high[:, stop]).any():
            held |= high[:, stop]
            stop += 1
        if stop - start >= FEWEST_DUMMIES and 0.5 < held.mean() < 1:
            yield design.kept[start:stop].tolist()


def level_sums(design: Design) -> Any:
    """A sparse column over the model's columns for each penalised factor of three levels or more; or None.

    If the first level alone differs, every dummy has a coefficient, and a sparse truth looks dense. The sum of the
    dummies stands for that level. The sampler may use it as a column, and directions are cleared of it. That holds for
    dummies that the user made, too.
    """
    sums = []
    for members in [*design.factors.values(), *_coded_by_hand(design)]:
        names = np.setdiff1d([j for j in members if design.representative[j] == j], design.controls).astype(int)
        places = np.searchsorted(design.kept, names)
        if len(names) > 1:
            shape = len(design.kept) + design.intercept, 1
            weights = design.spread[names] / design.spread[names].max()
            sums.append(sparse.csc_array((weights, (places, np.zeros(len(names), int))), shape))
    return sparse.hstack(sums, format="csc") if sums else None


@dataclass(frozen=True, eq=False)
class Units:
    """The model's response is (y − shift) / scale."""

    column_map: ColumnMap
    shift: float
    scale: float

    @cached_property
    def factors(self) -> Floats:
        """For each model column but the intercept, the user's units in one of the model's."""
        design = self.column_map.design
        return self.scale / design.spread[design.kept]

    def to_user(self, coef: Floats) -> Floats:
        """A class of copies puts its whole effect on its first member."""
        design = self.column_map.design
        user = np.zeros(len(design.names) + design.intercept)
        user[design.kept] = coef[: len(design.kept)] * self.factors
        if design.intercept:
            user[-1] = self.shift + self.scale * coef[-1] - user[:-1] @ design.center
        return user

    def rows_to_user(self, rows: Any) -> Any:
        """The same for sparse rows of coefficients, without the intercept."""
        design = self.column_map.design
        shape = len(self.column_map.penalized), len(design.names)
        return rows @ sparse.csr_array((self.factors, (np.arange(len(design.kept)), design.kept)), shape)

    def to_model(self, slopes: Floats) -> Floats:
        """From an entry for each of the first names; the intercept is left at 0."""
        column_map, shown = self.column_map, slice(len(slopes))
        places, design = column_map.places[shown], column_map.design
        standard = slopes * design.copy_sign[shown] * design.spread[shown] / self.scale
        is_kept = places >= 0
        return np.bincount(places[is_kept], standard[is_kept], minlength=len(column_map.penalized)).astype(float)

    def model_weights(self, weights: Floats) -> tuple[Floats, float] | None:
        """Write aᵀβ as wᵀ(model's β) + constant. None if it depends on how copies or constants share an effect."""
        design, places = self.column_map.design, self.column_map.places
        on_intercept = weights[-1] if design.intercept else 0.0
        given, moved = weights[: len(places)], on_intercept * design.center
        standard = (given - moved) / design.spread * design.copy_sign
        implied = np.where(places >= 0, standard[design.representative], 0.0)
        if (np.abs(standard - implied) > 1e-8 * (np.abs(given) + np.abs(moved)) / design.spread).any():
            return None
        model = np.append(standard[design.kept], on_intercept) if design.intercept else standard[design.kept]
        return self.scale * model, on_intercept * self.shift


def identified(null: Null | None, units: Units, values: Floats) -> tuple[Floats, Mask]:
    """Which of the user's coordinates carry a claim under `null`, and `values` as the null should see them.

    No copy does alone. When a null that counts or fixes coefficients involves a whole class of copies, the
    class's first member speaks for their shared effect.
    """
    column_map = units.column_map
    design, places = column_map.design, column_map.places
    usable = np.zeros(len(values), bool)
    first = (design.representative == np.arange(len(places))) & column_map.wanted
    whole = column_map.class_sizes == 1
    if not whole.all() and isinstance(null, Sparsity | Zero | Point):
        named = null.involved[null.involved < len(places)]
        named = named[places[named] >= 0]
        whole = whole | (np.bincount(places[named], minlength=len(whole)) == column_map.class_sizes)
        if not isinstance(null, Sparsity):
            fixed = np.zeros(len(values))
            fixed[null.involved] = null.values
            others = np.where(first, 0.0, fixed[: len(places)])
            values = values.copy()
            values[design.kept] -= units.to_model(others)[: len(design.kept)] * units.factors
    usable[: len(places)] = first & whole[places]
    return values, usable
