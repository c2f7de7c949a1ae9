"""Effects, curves and predictions as `Estimates`: what they are called, and how they are printed and drawn."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pptest.arrays import Indices
from pptest.checks import require_choice, require_count
from pptest.errors import HypothesisError
from pptest.fitting.class_contrasts import ClassFunctionals
from pptest.fitting.functionals import Functionals
from pptest.fitting.log_ratios import LogRatios, in_logarithms
from pptest.fitting.model import Model
from pptest.inference.estimates import Estimates
from pptest.inference.evidence import Evidence
from pptest.inference.intervals import Ends, Inversion
from pptest.inference.procedures import evidence_against
from pptest.nulls import Null, Quantity, quote
from pptest.nulls.columns import LevelOrder
from pptest.nulls.sets.shapes import Shape
from pptest.questions.coefficients import ASSUMES_SPARSITY
from pptest.results.layout import Passage, in_words
from pptest.results.table import quantities_passage, spread_over
from pptest.results.test_result import TestResult

# More predictions than this are drawn in the order of their size, without their names.
NAMED_ROWS = 40
IN_LOGARITHMS = "The ratios are compared by their logarithms."


class FunctionalEstimates(Estimates):
    """`title` says what they are, and `what` does so in a few words. An average is `among` some rows.

    A curve runs `along` a variable, `at` these values or levels of it. Levels have an `order`. The effects of a factor
    run along it too: each value but the `baseline` has a row for each of the `groups`, which may be grades.
    The effects of subgroups have `counts`, such as their rows.
    """

    def __init__(
        self,
        model: Model,
        quantities: Functionals,
        title: str,
        what: str,
        notes: tuple[str, ...],
        *,
        among: str | None = None,
        counts: pd.DataFrame | None = None,
        along: str | None = None,
        at: Any = None,
        order: LevelOrder | None = None,
        baseline: str | None = None,
        groups: tuple[str, ...] = ("",),
    ) -> None:
        assumptions = (ASSUMES_SPARSITY,) if not model.debiased.classical else ()
        self.cautions = (*notes, *assumptions, *model.provenance)
        weighted = "" if model.design.weights is None else ", under their weights,"
        population = f"This is an average over the population that {among}{weighted} were drawn from."
        super().__init__(quantities, self.cautions if among is None else (population, *self.cautions))
        self.model, self.title, self.what, self.among = model, title, what, among
        self.along, self.at, self._order = along, at, order
        self._baseline, self._groups = baseline, groups
        self._counts = pd.DataFrame(index=list(self.names)) if counts is None else counts
        self.are_effects = quantities.by_scores
        self._log_ratios = LogRatios(quantities)
        self.extrapolates = any(any(one.allowance) for one in quantities.functionals)
        self.outcomes = quantities.classes if isinstance(quantities, ClassFunctionals) else None

    def _with_backticks(self, typed: object) -> object:
        """A name such as dose=5 may be typed as it is printed."""
        if not isinstance(typed, str):
            return typed
        names = sorted((name for name in self.columns.names if "=" in name and name in typed), key=len, reverse=True)
        pattern = "|".join([r"`[^`]*`", r'"[^"]*"', *(rf"(?<![\w.])({re.escape(name)})(?![\w.*?])" for name in names)])
        return re.sub(pattern, lambda found: quote(found[0]) if found.lastindex else found[0], typed)

    def bind(self, hypothesis: object, statistic: str = "max") -> Null:
        return super().bind(self._with_backticks(hypothesis), statistic)

    def parse(self, quantity: object) -> Quantity:
        return super().parse(self._with_backticks(quantity))

    def require_testable(self, null: Null, statistic: str) -> None:
        super().require_testable(null, statistic)
        if isinstance(null, Shape) and self._order is not None and np.array_equal(null.coordinates, self._order.places):
            # To list every row is to state their order.
            is_listed = isinstance(null.selection, list | tuple) and len(null.selection) == len(null.coordinates)
            self._order.used(ordered=not is_listed)
        if isinstance(null, Shape) and self._baseline is not None and len(null.coordinates) == len(self.names):
            raise HypothesisError(
                f"These effects leave out the level {quote(self._baseline)}, against which they are taken. For the "
                "shape of all levels, test the variable's curve."
            )

    def _logarithms(self, coordinates: Indices) -> LogRatios | None:
        are_ratios = self.quantities.neutral == 1
        return self._log_ratios if are_ratios and self._log_ratios.can_stand_for(coordinates) else None

    def evidence(self, null: Null, statistic: str = "max") -> Evidence:
        logarithms = self._logarithms(null.involved)
        if logarithms is None or (same := in_logarithms(null, self.columns)) is None:
            return super().evidence(null, statistic)
        found = evidence_against(logarithms, same, statistic)
        projection = None if found.projection is None else np.exp(found.projection)
        return replace(found, projection=projection, notes=(IN_LOGARITHMS, *found.notes))

    def ends(self, quantity: Quantity, alpha: float) -> Ends:
        """A quotient of two ratios is the exponential of a difference."""
        logarithms, sides = self._logarithms(quantity.involved), (quantity.numerator, quantity.denominator)
        terms = [side for side in sides if side and len(side.involved) == 1 and not side.constant]
        factors = np.ravel([term.weights for term in terms])
        is_plain = len(quantity.involved) == (factors > 0).sum() == 2
        if logarithms is None or not is_plain:
            return super().ends(quantity, alpha)
        weights = np.bincount([term.involved[0] for term in terms], [1, -1], len(self.columns.names)).astype(float)
        found = Inversion(logarithms, self.evidence, alpha).combination(weights, np.log(factors[0] / factors[1]))
        with np.errstate(over="ignore"):
            low, high, value = np.exp([found.low, found.high, found.estimate or 0.0])
        return Ends(low, high, value, found.notes)

    def result(self, null: Null, evidence: Evidence, alpha: float, family_size: int) -> TestResult:
        result = super().result(null, evidence, alpha, family_size)
        notes = tuple(note for note in result.notes if note in self.cautions or note not in self.notes)
        return replace(result, about=self.what, notes=notes)

    def table_passage(self, table: pd.DataFrame, top: int, alpha: float) -> Passage:
        """Every effect is shown. Of a curve, `top` points are, from end to end; of predictions, the first."""
        shown = table
        if top and not self.are_effects and self._order is None:
            shown = table.head(top) if self.along is None else spread_over(table, top, len(self._groups))
        return quantities_passage(self.title, shown, self.status, self._counts, self.are_effects, alpha, self.notes)

    @property
    def _has_levels(self) -> bool:
        return self.at is not None and self.at.dtype == object

    @property
    def _is_crowd(self) -> bool:
        return self.along is None and not self.are_effects and len(self.names) > NAMED_ROWS

    def plot_height(self, top: int | None = None) -> float:
        from pptest.plots.effects import stand_across

        if self._has_levels and not stand_across(self.at):
            return 1.4 + 0.2 * (len(self.at) + len(self.names))
        if self.along is not None or (self._is_crowd and top is None):
            return 3.8
        return 1.4 + 0.3 * len(self.names[:top])

    def plot(self, ax: Any = None, *, top: int | None = None, alpha: float = 0.05, scale: str = "auto") -> Any:
        from pptest.plots import effects as plots
        from pptest.plots.axes import one_axes

        require_choice("scale for effects, curves and predictions", scale, ("auto", "original"))
        if top is not None:
            require_count("top", top, 1)
        table, neutral = self.table(alpha), self.quantities.neutral
        values = plots.ValueAxis(self.what, alpha, neutral if self.are_effects or neutral else None)
        ax = one_axes(ax, self.plot_height(top))
        if self.along is not None and self._has_levels:
            groups = [group.replace("=", " = ", 1) for group in self._groups]
            plots.plot_levels(ax, table, self.along, list(self.at), self._baseline, groups, values)
        elif self.along is not None and len(self.at) > 1:
            plots.plot_curve(ax, table, self.along, self.at, self._groups, values)
        elif self._is_crowd and top is None:
            ranks = np.arange(1.0, len(table) + 1)
            plots.plot_curve(
                ax, table.sort_values("estimate"), "rows, in the order of their predictions", ranks, [""], values
            )
        else:
            plots.plot_rows(ax, table[:top], list(map(in_words, self.names[:top])), values, self._counts.get("n"))
        return ax
