"""A model's coefficients as `Estimates`. Its rows allow sharper tests of some nulls than the estimates alone do."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from pptest.arrays import Floats, Indices
from pptest.checks import require_probability
from pptest.errors import HypothesisError
from pptest.fitting.cautions import statuses
from pptest.fitting.columns import two_valued
from pptest.fitting.model import Model
from pptest.inference.estimates import Estimates, status_series
from pptest.inference.evidence import Evidence
from pptest.inference.intervals import Ends, Inversion, edge_of
from pptest.messages import quote_few
from pptest.nulls import (
    BetaMin,
    Columns,
    Linear,
    Norm,
    Null,
    Point,
    Quantity,
    RiskRatio,
    Sparsity,
    Zero,
    as_null,
    parse_quantity,
)
from pptest.parallel import single_blas
from pptest.questions.betamin import betamin_test
from pptest.questions.explained import explained, linear_signal
from pptest.questions.norms import NormEstimate, NormOfFew, estimate_norm, estimate_signal, largest_signal, norm_test
from pptest.questions.sparsity import sparsity_test, zero_test
from pptest.questions.stand_ins import twin_notes
from pptest.results.interval import Interval
from pptest.results.layout import Passage
from pptest.results.table import table_passage
from pptest.results.test_result import TestResult
from pptest.uncertainty.confidence import two_sided_score

SIGNAL, EXPLAINED = "signal", "explained"
ASSUMES_SPARSITY = "This assumes that far fewer columns than rows have an effect."
AS_A_TARGET = (
    "A column that you name is guarded more fully against confounders than in the table, so the two can differ. If you "
    "chose it beforehand, report this result. If the table led you to it, report the table's adjusted one."
)


def whole_fit_quantity(text: str, columns: Columns) -> str | None:
    """ "signal" or "explained", if the text is one. A column of that name wins over the bare word."""
    word = text.strip().removesuffix("()")
    return word if word in (SIGNAL, EXPLAINED) and text.strip() not in columns.positions else None


def is_global(null: Null, columns: Columns) -> bool:
    """Whether it says that no column matters."""
    empty = (isinstance(null, Sparsity) and null.s == 0) or (isinstance(null, Zero) and not null.values.any())
    return empty and np.array_equal(null.involved, columns.counted_indices)


def model_for_nulls(model: Model, nulls: list[Any], statistic: str) -> Model:
    """A deferred model measures only the columns that the nulls involve. The global test needs none."""
    if model.deferred is None:
        return model.current
    bound = [as_null(null, model.columns) for null in nulls]
    if statistic == "max" and all(is_global(null, model.columns) for null in bound):
        return model
    return model.measuring(np.unique(np.concatenate([np.empty(0, int), *(null.involved for null in bound)])))


def model_for_quantity(model: Model, quantity: Any) -> Model:
    if model.deferred is None:
        return model.current
    if not isinstance(quantity, str):
        return model_for_nulls(model, [Linear(quantity, equals=0.0)], "max")
    if word := whole_fit_quantity(quantity, model.columns):
        return model if word == EXPLAINED else model.current
    return model.measuring(parse_quantity(quantity, model.columns).involved)


class CoefficientEstimates(Estimates):
    def __init__(self, model: Model, notes: tuple[str, ...] = ()) -> None:
        super().__init__(model.coefficients, (*notes, *model.provenance))
        self.model = model
        self.ratio_name = model.settings.family.ratio_name
        self.default_statistic = model.settings.statistic
        self.assumptions = (ASSUMES_SPARSITY,) if model.assumes_sparsity else ()

    @property
    def status(self) -> pd.Series:
        return status_series(statuses(self.model.coefficients), self.columns.names[: self.columns.n_columns])

    @property
    def spreads(self) -> Floats:
        return self.model.design.spread[: self.columns.n_columns]

    def table_passage(self, table: pd.DataFrame, top: int, alpha: float) -> Passage:
        design, matrix = self.model.design, self.model.design.matrix
        # The natural step of a column with two values is from one to the other.
        spreads = np.append(np.where(two_valued(matrix), np.nan, matrix.std(axis=0)), np.nan)
        steps = pd.Series(spreads[self.model.column_map.places] * design.spread, design.names)
        notes = (*self.assumptions, *self.notes)
        return table_passage(table, self.status, steps, self.ratio_name, top=top, alpha=alpha, notes=notes)

    def about(self, coordinates: Indices) -> Estimates:
        named = self.model.naming(coordinates)
        return self if named is self.model else CoefficientEstimates(named, (AS_A_TARGET,))

    def require_measured(self, involved: Indices) -> None:
        wanted = self.quantities.asked
        named = involved[involved < len(wanted)]
        if len(outside := named[~wanted[named]]):
            raise HypothesisError(
                f"The hypothesis involves {quote_few([self.columns.names[j] for j in outside])}, but the fit was made "
                f"for {'other' if wanted.any() else 'no'} targets. Add them to targets=, or leave targets out."
            )

    def require_testable(self, null: Null, statistic: str) -> None:
        scores_suffice = statistic == "max" and is_global(null, self.columns)
        if self.quantities.asked.any() or not scores_suffice:
            self.require_measured(null.involved)
        if isinstance(null, RiskRatio) and not self.model.binary:
            raise HypothesisError('A risk ratio needs a logistic model: fit with family="binomial".')
        if self.columns.intercept in null.involved[-1:] and not self.model.has_intercept:
            raise HypothesisError(
                "This model has no intercept: the baseline, the strata or the absorbed effects hold it."
            )

    def evidence(self, null: Null, statistic: str = "max") -> Evidence:
        match null if statistic == "max" else None:
            case Zero() | Point() as point:
                return zero_test(self.model, point)
            case Sparsity() as count:
                return sparsity_test(self.model, count)
            case BetaMin() as least:
                return betamin_test(self.model, least)
            case Norm() as norm:
                return norm_test(self.model, norm)
        return super().evidence(null, statistic)

    def result(self, null: Null, evidence: Evidence, alpha: float, family_size: int) -> TestResult:
        notes = [*evidence.notes, *(self.assumptions if evidence.needs_sparsity else ())]
        if evidence.pvalue > alpha:
            notes += twin_notes(self.model, null)
        result = super().result(null, replace(evidence, notes=tuple(notes)), alpha, family_size)
        return result if self.quantities.asked.any() else replace(result, conflicts=())

    def interval(self, quantity: Any, *, level: float = 0.95) -> Interval:
        if isinstance(quantity, str) and (word := whole_fit_quantity(quantity, self.columns)):
            return self.of_whole_fit(word, level)
        return super().interval(quantity, level=level)

    def of_whole_fit(self, word: str, level: float) -> Interval:
        """The interval for `SIGNAL` or `EXPLAINED`."""
        require_probability("level", level)
        with single_blas():
            ends = self._signal(1 - level) if word == SIGNAL else explained(self.model, 1 - level)
        return self.as_interval(word, word, ends, level)

    def _signal(self, alpha: float) -> Ends:
        model, design = self.model, self.model.design
        self.require_measured(self.columns.counted_indices)
        if model.settings.family.quadratic and not len(design.controls) and design.weights is None:
            return linear_signal(model, alpha)
        ends = self._norm_of_many(estimate_signal(model), alpha, 2)
        # Far enough out to add almost nothing to the other bound's error rate.
        return ends._replace(high=min(ends.high, largest_signal(model, -special.ndtri(alpha / 20))))

    def ends(self, quantity: Quantity, alpha: float) -> Ends:
        inversion = Inversion(self.quantities, self.evidence, alpha, self.model.units.scale)
        null = quantity.null_at(1.0) if quantity.kind == "norm" else None
        if isinstance(null, Norm) and (few := NormOfFew.of(self.model, null)):
            ends = _norm_of_few(few, alpha, inversion.size(quantity))
        elif isinstance(null, Norm) and (many := estimate_norm(self.model, null)):
            ends = self._norm_of_many(many, alpha, 1)
        else:
            ends = inversion.of(quantity)
        return ends._replace(notes=(*self.assumptions, *ends.notes))

    def _norm_of_many(self, found: NormEstimate, alpha: float, power: int) -> Ends:
        low, high = found.lower(alpha / 2), found.upper(two_sided_score(alpha))
        return Ends(low**power, high**power, found.value**power, found.assumptions(self.model.design.n))


def _norm_of_few(norm: NormOfFew, alpha: float, step: float) -> Ends:
    plain = float(np.linalg.norm(norm.few.metric.center))
    low = edge_of(lambda c: norm.pvalue_at_most(c) <= alpha / 2, plain, -plain, 0.0)
    return Ends(low, edge_of(lambda c: norm.pvalue_at_least(c) <= alpha / 2, low, step), norm.value)
