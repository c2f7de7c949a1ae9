"""The questions about effects that several kinds of fit answer: where they are, and how large on average."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any

from pptest.data.priors import Named
from pptest.fits.base import BaseFit
from pptest.inference.estimates import Estimates
from pptest.parallel import single_blas
from pptest.questions.effects import curve, effect
from pptest.questions.locate import DEFAULT_LEVEL, Request
from pptest.questions.prediction import predictions
from pptest.results.signals import Signals


class Locating(BaseFit):
    @abstractmethod
    def _located(self, request: Request) -> Signals: ...

    @property
    def prior_columns(self) -> Named:
        return Named.of(self.design)

    def locate(self, level: float = DEFAULT_LEVEL, *, fdr: float | None = None, prior: Any = None) -> Signals:
        """Small sets of similar columns, each of which holds an effect with a probability of at least `level`.

        With `fdr` instead, the sets are as many and as small as can be, and at most that share is expected to be false.
        `prior` holds relative weights for the chance that a column has an effect: one for each column of X, or a
        mapping by name, in which the others weigh 1. The probabilities come from a sparse prior, and are no p-values.
        With several outcomes, the evidence is that of all, and each set has the `outcomes` on which it is shown to act.

        Args:
            level: the least probability of a set; 0.95 by default.
            fdr: the share of the sets that may be false.
            prior: relative weights, in order or by name.

        Examples:
            >>> sorted(signal.lead for signal in fit.locate())
            ['x0', 'x1', 'x2']

        References:
            Spector and Janson (2022), arXiv:2203.17208.
        """
        request, notes = Request.checked(level, fdr, prior, self.prior_columns)
        with single_blas():
            found = self._located(request)
        return replace(found, notes=(*found.notes, *notes))


class Averaging(BaseFit):
    """For a fit of one response. Where that has grades or classes, each has a row for its probability."""

    def effect(
        self, name: str, *, among: Any = None, by: Any = None, scale: str = "response", time: float | None = None
    ) -> Estimates:
        """The average change in the mean as a variable moves, through every term that holds it.

        A variable with two values goes from the first to the second, and a factor from its first level to each other.
        For any other it is the average slope. A Cox model gives hazard ratios, and a matched one odds ratios.

        Args:
            name: a variable, as it was given.
            among: the rows to average over: "treated", "untreated", or true or false for each row. All by default.
            by: a variable of the fit, or a label for each row. Each of its levels gets an effect. A list of several
                gives each one's levels in turn.
            scale: "response" for a difference of means, "ratio" for their ratio, or "linear" for the linear predictor.
            time: for a Cox model, compare the chances to survive to this time.

        Examples:
            >>> treated = X[:, 3] > 0
            >>> trial = pp.fit({"treat": treated, "age": X[:, 0]}, 2 * treated + y)
            >>> 2 in trial.effect("treat", among="treated").interval("treat")
            True

        References:
            Robins (1986), Mathematical Modelling 7, 1393–1512.
            Chernozhukov, Newey and Singh (2022), Econometrica 90, 967–1027.
        """
        with single_blas():
            return effect(self.model.as_a_whole, name, among, by, scale, time)

    def curve(self, name: str, at: Any = None, *, time: float | None = None) -> Estimates:
        """The average prediction if every row had each of some values of a variable, with a simultaneous band.

        Args:
            name: a variable, as it was given.
            at: values within the data's range, or levels. By default its own, or 50 over the range of 98 % of rows.
            time: for a Cox model, give the chance to survive to this time, and not the hazard ratio.

        Examples:
            >>> fit.curve("x0").test("decreasing()").reject
            True
        """
        with single_blas():
            return curve(self.model.as_a_whole, name, at, time)

    def predictions(
        self, X: Any, *, controls: Any = None, offset: Any = None, time: float | None = None, prepared: bool = False
    ) -> Estimates:
        """Each new row's mean or probability. For a measurement, `new_low` and `new_high` bound a new value.

        Args:
            X: the new rows, as in `predict`.
            controls: their separate controls.
            offset: their offset, or its column's name.
            time: for a Cox model, give the chance to survive to this time, and not the hazard ratio.
            prepared: whether the rows are transformed already.

        Examples:
            >>> rows = fit.predictions(X[:3]).table()
            >>> bool((rows["new_low"] < rows["low"]).all())
            True
        """
        with single_blas():
            return predictions(self.model.as_a_whole, X, controls, offset, time, prepared)
