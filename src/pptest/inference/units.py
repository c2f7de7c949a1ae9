"""Between the user's coefficients and the standardised model's.

A user's vector has an entry for each name of the design, then the intercept. The model's has one for each
kept column, then one for the intercept at the columns' means.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pptest.arrays import Floats, Indices, Mask
from pptest.data import Design
from pptest.inference.uncertainty import effective_rows
from pptest.nulls import Columns


@dataclass(frozen=True, eq=False)
class Layout:
    """How the design's names map to model columns. It depends on X alone."""

    design: Design

    @cached_property
    def matrix(self) -> Floats:
        design = self.design
        matrix = np.ones((design.n, len(design.kept) + design.intercept), order="F")
        matrix[:, : len(design.kept)] = design.matrix
        return matrix

    @cached_property
    def penalized(self) -> Mask:
        penalized = ~np.isin(self.design.kept, self.design.controls)
        return np.append(penalized, False) if self.design.intercept else penalized

    @cached_property
    def column_rows(self) -> Floats:
        """For each model column, the effective number of rows that carry it; 0 if one does alone."""
        return effective_rows(self.matrix**2, None)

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
    def columns(self) -> Columns:
        design = self.design
        names = design.names
        if design.intercept:
            intercept = "Intercept"
            while intercept in names:
                intercept += "_"
            names = (*names, intercept)
        return Columns(
            names=names,
            n_columns=design.n_columns,
            counted=tuple(np.setdiff1d(np.arange(design.n_columns), design.controls).tolist()),
            groups=design.groups,
            intercept=len(design.names) if design.intercept else None,
        )

    def original(self) -> Floats:
        """X's columns in the user's units."""
        design, shown = self.design, slice(self.design.n_columns)
        standard = design.matrix[:, self.places[shown]] * (design.copy_sign * (self.places >= 0))[shown]
        return standard * design.spread[shown] + design.center[shown]


@dataclass(frozen=True, eq=False)
class Units:
    """The model's response is (y − shift) / scale."""

    layout: Layout
    shift: float
    scale: float

    @cached_property
    def factors(self) -> Floats:
        """For each model column but the intercept, the user's units in one of the model's."""
        design = self.layout.design
        return self.scale / design.spread[design.kept]

    def to_user(self, coef: Floats) -> Floats:
        """A class of copies puts its whole effect on its first member."""
        design = self.layout.design
        user = np.zeros(len(design.names) + design.intercept)
        user[design.kept] = coef[: len(design.kept)] * self.factors
        if design.intercept:
            user[-1] = self.shift + self.scale * coef[-1] - user[:-1] @ design.center
        return user

    def to_model(self, slopes: Floats) -> Floats:
        """From an entry for each of the first names; the intercept is left at 0."""
        layout, shown = self.layout, slice(len(slopes))
        places, design = layout.places[shown], layout.design
        standard = slopes * design.copy_sign[shown] * design.spread[shown] / self.scale
        return np.bincount(places[places >= 0], standard[places >= 0], minlength=len(layout.penalized)).astype(float)

    def model_weights(self, weights: Floats) -> tuple[Floats, float] | None:
        """Write aᵀβ as wᵀ(model's β) + constant. None if it depends on how copies or constants share an effect."""
        design, places = self.layout.design, self.layout.places
        on_intercept = weights[-1] if design.intercept else 0.0
        given, moved = weights[: len(places)], on_intercept * design.center
        standard = (given - moved) / design.spread * design.copy_sign
        implied = np.where(places >= 0, standard[design.representative], 0.0)
        if (np.abs(standard - implied) > 1e-8 * (np.abs(given) + np.abs(moved)) / design.spread).any():
            return None
        model = np.append(standard[design.kept], [on_intercept] * design.intercept)
        return self.scale * model, on_intercept * self.shift
