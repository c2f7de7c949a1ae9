"""Fits with several outcomes. Their table, sets and summary are about any of them, and say which."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from pptest.arrays import Floats
from pptest.checks import require_count, require_probability
from pptest.errors import InputError
from pptest.fits.base import read_only
from pptest.fits.effects import Averaging, Locating
from pptest.fits.regression import Fit
from pptest.fitting.class_contrasts import ClassCoefficients
from pptest.fitting.classes import Classes
from pptest.fitting.outcomes import Outcomes
from pptest.inference.estimates import Estimates
from pptest.inference.joint import JointTests
from pptest.messages import quote, quote_few
from pptest.nulls import quote as as_typed
from pptest.parallel import single_blas
from pptest.questions.coefficients import ASSUMES_SPARSITY
from pptest.questions.fitted_values import predict_classes
from pptest.questions.joint_columns import each_alone, given_all_others
from pptest.questions.joint_estimates import OutcomeEstimates, ResponseEstimates, column_statuses, summarize_outcomes
from pptest.questions.locate import Request
from pptest.questions.methods import methods_of_outcomes
from pptest.questions.shared_sets import shared_sets
from pptest.results.joint import joint_marginal_passage, joint_table_passage, plural
from pptest.results.layout import Passage
from pptest.results.methods import Methods
from pptest.results.signals import Signals
from pptest.results.summary import Summary
from pptest.storage.model import save_outcomes


class UnknownOutcomeError(InputError, LookupError):
    """A name that is none of the fit's outcomes."""


def _acts_on(tests: JointTests, alpha: float) -> dict[str, tuple[str, ...]]:
    return dict(zip(tests.names, tests.acts_on(alpha), strict=True))


def _with_signs(tests: JointTests, alpha: float) -> dict[str, tuple[str, ...]]:
    """A spline has no one direction."""
    signs = np.where(np.reshape(tests.unsigned, (-1, 1)), "", np.where(tests.scores > 0, "+", "−"))
    return {
        name: tuple(f"{row[tests.outcomes.index(one)]}{as_typed(one)}" for one in outcomes)
        for name, row, outcomes in zip(tests.names, signs, tests.acts_on(alpha), strict=True)
    }


@dataclass(frozen=True, eq=False, repr=False)
class OutcomesFit(Locating):
    """What a fit of many responses and a multinomial one have in common."""

    model: Outcomes

    @property
    def outcomes(self) -> tuple[str, ...]:
        """The responses, or the classes."""
        return self.model.shown

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, {len(self.outcomes)} {plural(self.model.noun)}>"

    def _by_column(self, values: Floats) -> Floats:
        count = self.coefficients().columns.n_columns
        return read_only(values[:count].reshape(self.p, -1))

    @cached_property
    def coef(self) -> Floats:
        """The debiased estimates, with a row for each column of X and the outcomes across."""
        with single_blas():
            return self._by_column(self.coefficients().quantities.curves().value)

    @cached_property
    def stderr(self) -> Floats:
        """Those of `coef`; infinite where no claim is made."""
        with single_blas():
            return self._by_column(self.coefficients().quantities.curves().stderr)

    @property
    def status(self) -> pd.Series:
        """For each column of X, why no claim is made about it; empty text where one is, for any outcome."""
        return column_statuses(self.model.current)

    def table(self, alpha: float = 0.05, *, adjust: str = "single-step") -> pd.DataFrame:
        """A row for each column of X, or each target. Its `pvalue` is for no effect on any outcome.

        `strongest` is the outcome with the most evidence. For a column that is found, `outcomes` lists those on which
        it is shown to act. The estimates and their intervals are in `coefficients().table()`.
        The options are those of `Fit.table`.
        """
        require_probability("alpha", alpha)
        with single_blas():
            return given_all_others(self.model.current).table(alpha, adjust)

    def marginal(self, alpha: float = 0.05, *, adjust: str = "single-step", sets: bool = False) -> pd.DataFrame:
        """Which columns follow any outcome, each alone with the controls. It has `follows`, and the columns of `table`.

        `sets` must be False. Named sets are tested on one response's fit.
        """
        require_probability("alpha", alpha)
        if sets:
            raise InputError(f"Named sets are not tested for {self.kind}. {self.offers}")
        with single_blas():
            rows = each_alone(self.model).table(alpha, adjust)
        return rows.assign(follows=rows["pvalue_adjusted"] <= alpha)

    def _located(self, request: Request) -> Signals:
        return shared_sets(self.model, request)

    def summary(self, alpha: float = 0.05) -> Summary:
        """On one screen: whether anything matters, for which outcomes, and where."""
        require_probability("alpha", alpha)
        with single_blas():
            return summarize_outcomes(self.model.current, float(alpha))

    def methods(self, summary: Summary, *, has_averages: bool = False) -> Methods:
        """What a report says of how the fit and its `summary` were made."""
        return methods_of_outcomes(self.model.current, summary)

    def plot(self, ax: Any = None, *, top: int = 20, alpha: float = 0.05, scale: str = "auto") -> Any:
        """A map of the leading columns against the outcomes, on Matplotlib axes. A dot marks each that `table` lists.

        The options are those of `Fit.plot`, but `scale` is ignored: the map is in standard errors.
        """
        return self._map(given_all_others(self.model.current), ax, top, alpha, "z-score, given all other columns")

    def plot_marginal(self, ax: Any = None, *, top: int = 20, alpha: float = 0.05) -> Any:
        """The same map, for `marginal`."""
        return self._map(each_alone(self.model), ax, top, alpha, "z-score, each column alone")

    def _map(self, tests: JointTests, ax: Any, top: int, alpha: float, what: str) -> Any:
        from pptest.plots.score_map import plot_map

        require_count("top", top, 1)
        require_probability("alpha", alpha)
        rows = tests.table(alpha, "single-step")[tests.has_claim].sort_values("pvalue", kind="stable").head(top)
        if rows.empty:
            raise InputError("No column of X is tested, so there is nothing to plot.")
        acts_on = _acts_on(tests, alpha)
        marked = {(name, one) for name in rows.index[rows["pvalue_adjusted"] <= alpha] for one in acts_on[name]}
        scores = pd.DataFrame(tests.scores, tests.names, tests.outcomes)
        return plot_map(scores.loc[rows.index, list(self.outcomes)], marked, what, ax)

    def table_passage(self, table: pd.DataFrame, top: int, alpha: float) -> Passage:
        acts_on = _with_signs(given_all_others(self.model.current), alpha)
        passage = joint_table_passage(table, acts_on, self.status, self.model.noun, top, alpha)
        return replace(passage, notes=(*passage.notes, ASSUMES_SPARSITY)) if self.assumes_sparsity else passage

    def marginal_passage(self, table: pd.DataFrame, top: int, alpha: float) -> Passage:
        return joint_marginal_passage(table, _with_signs(each_alone(self.model), alpha), self.model.noun, top, alpha)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit, with its data, as arrays and JSON. `pptest.load` reads it back."""
        save_outcomes(self.model.current, path)


@Fit.register
@dataclass(frozen=True, eq=False, repr=False)
class ResponsesFit(OutcomesFit):
    """The fit of several responses on the same columns. `fit["name"]` is the `Fit` of one, as it would be alone.

    Examples:
        >>> both = pp.fit(X, {"liver": y, "lung": X[:, 0] + rng.normal(size=100)})
        >>> both.table().query("pvalue_adjusted <= 0.05")["outcomes"].str.contains("lung").tolist()
        [True, False, False]
        >>> both.test("x1@liver == x1@lung").reject
        True
    """

    kind = "a fit of several responses"
    offers = 'Ask it of one: fit["name"], or --response with one name.'

    def __getitem__(self, name: str) -> Fit:
        if name not in self.outcomes:
            raise UnknownOutcomeError(f"There is no response {quote(name)}, only {quote_few(self.outcomes)}.")
        return Fit(self.model.models[self.outcomes.index(name)], self.n_jobs)

    def __iter__(self) -> Iterator[str]:
        return iter(self.outcomes)

    def coefficients(self) -> Estimates:
        """The coefficients as `Estimates`, named `column@response`. A column's own name is the group of all of its."""
        return ResponseEstimates(self.model.current)

    def heading(self) -> Passage:
        passage = super().heading()
        return replace(passage, lines=(f"The responses are {quote_few(self.outcomes)}.", *passage.lines))

    @property
    def intercept(self) -> Floats:
        """One for each response."""
        return np.array([self[name].intercept for name in self])

    def predict(self, X: Any, **options: Any) -> Floats:
        """As `Fit.predict`, with a column for each response."""
        return np.column_stack([self[name].predict(X, **options) for name in self])


@Fit.register
@dataclass(frozen=True, eq=False, repr=False)
class MultinomialFit(OutcomesFit, Averaging):
    """The fit that `family="multinomial"` gives. Only its coefficients depend on which class comes first.

    Examples:
        >>> kinds = np.array(list("abc"))[(2 * X[:, :3] * [0, 1, 1] + rng.gumbel(size=(100, 3))).argmax(axis=1)]
        >>> classes = pp.fit(X[:, :4], kinds, family="multinomial")
        >>> classes.table().query("pvalue_adjusted <= 0.05")["strongest"].to_dict()
        {'x1': 'b', 'x2': 'c'}

    References:
        Holmes and Held (2006), Bayesian Analysis 1, 145–168.
    """

    model: Classes
    kind = "a multinomial fit"
    offers = 'For one class against the rest, give family="binomial" and event= (--event).'

    def coefficients(self) -> Estimates:
        """The log odds ratios of each class against the first, as `Estimates` named `column@class`."""
        classes = self.model.current
        return OutcomeEstimates(classes, classes.remembered("contrasts", partial(ClassCoefficients, classes)))

    @property
    def intercept(self) -> Floats:
        """One for each class but the first."""
        quantities, count = self.coefficients().quantities, len(self.outcomes) - 1
        if not self.design.intercept:
            return np.zeros(count)
        width = len(quantities.columns.names)
        with single_blas():
            return quantities.combinations(np.eye(width, count, count - width)).value

    @cached_property
    def fitted(self) -> Floats:
        """For each kept row, the initial estimate's probability of each class."""
        with single_blas():
            return read_only(self.model.softmax.chances(self.model.initial)[:, self.model.places])

    def predict(self, X: Any, *, controls: Any = None, scale: str = "response", prepared: bool = False) -> Floats:
        """As `Fit.predict`, with each class's probability across; or its log odds against the first."""
        with single_blas():
            return predict_classes(self.model, X, controls, scale, prepared)
