"""Which column of the standardised model stands for each of the user's names.

A user's vector has an entry for each name of the design, then the intercept. The model's has one for each
kept column, then one for the intercept at the columns' means.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pptest.arrays import Floats, Indices, Mask
from pptest.data import Design
from pptest.dependence import Absorbed, Dependence, Even, Independent, dependence_of
from pptest.methods.coordinates import coordinates_of
from pptest.methods.levels import level_sums
from pptest.nulls import Columns
from pptest.solvers.reduced import REDUNDANT

# Up to this many targets count as named, and are guarded in full against confounders.
FEW_TARGETS = 10
BLOCK_CELLS = 2**16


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
        matrix = np.ones((design.n, len(design.kept) + design.intercept), order="F")
        matrix[:, : len(design.kept)] = design.matrix if self.absorbed is None else within(self.absorbed, design.matrix)
        return matrix

    @cached_property
    def weights(self) -> Floats:
        """The user's, for each row."""
        return np.ones(self.design.n) if self.design.weights is None else self.design.weights

    @cached_property
    def absorbed(self) -> Absorbed | None:
        return None if self.design.absorbed is None else Absorbed(self.design.absorbed, self.weights)

    @cached_property
    def dependence(self) -> Dependence:
        design = self.design
        if design.stands_for is not None:
            return Even(design.n, design.stands_for)
        return dependence_of(design.n, design.clusters, design.second_clusters, design.time, self.absorbed)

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
        rows, width = Independent(self.design.n), max(BLOCK_CELLS // self.design.n, 1)
        blocks = (self.matrix[:, start : start + width] for start in range(0, self.matrix.shape[1], width))
        return np.concatenate([rows.effective_units(block**2 * self.weights[:, None]) for block in blocks])

    @cached_property
    def places(self) -> Indices:
        """For each name, its model column, which copies share; −1 for a constant."""
        representative = self.design.representative
        return np.where(representative >= 0, np.searchsorted(self.design.kept, representative), -1)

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
        return np.unique(self.places[self.wanted & (self.places >= 0)])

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
        design, shown = self.design, slice(self.design.n_columns)
        standard = design.matrix[:, self.places[shown]] * (design.copy_sign * (self.places >= 0))[shown]
        return standard * design.spread[shown] + design.center[shown]
