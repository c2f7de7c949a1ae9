"""`InstrumentedFit`: the questions about one endogenous treatment."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from pptest.arrays import Floats
from pptest.checks import require_choice, require_probability
from pptest.fits.limited import LimitedFit
from pptest.fitted import read_only
from pptest.messages import count
from pptest.methods.instruments.record import Instrumented
from pptest.nulls import parse_quantity, quote
from pptest.parallel import single_blas
from pptest.procedures.findings.adjusting import ADJUSTMENTS
from pptest.procedures.findings.heading import heading
from pptest.procedures.instruments.effect import Effect
from pptest.results.instruments import FirstStage, InstrumentSummary
from pptest.results.interval import Interval
from pptest.results.passage import Passage
from pptest.results.table import table_passage
from pptest.results.test_result import TestResult
from pptest.storage.saving import save_instrumented

PLOTTED_VALUES = 101


@dataclass(frozen=True, eq=False, repr=False)
class InstrumentedFit(LimitedFit):
    """The fit that `endogenous=` and `instruments=` give. Its tests and intervals are about the treatment's effect.

    They hold however weak the instruments are, so an interval may be unbounded.

    Examples:
        >>> z, noise = rng.normal(size=(2, 100))
        >>> d = 2 * z + noise
        >>> iv = pp.fit({"d": d, "z": z}, 3 * d + noise + X[:, 0], endogenous="d", instruments="z")
        >>> 3 in iv.interval("d")
        True

    References:
        Anderson and Rubin (1949), Annals of Mathematical Statistics 20, 46–63.
        Moreira (2003), Econometrica 71, 1027–1048.
    """

    model: Instrumented
    kind = "a fit with instruments"
    instead = "It answers summary, table, test and interval, about the endogenous treatment."

    @cached_property
    def _effect(self) -> Effect:
        return Effect(self.model)

    @property
    def endogenous(self) -> str:
        """The treatment's name."""
        return self._effect.name

    @property
    def first_stage(self) -> FirstStage:
        with single_blas():
            return self._effect.first_stage

    @cached_property
    def coef(self) -> Floats:
        """The treatment's estimate, and the other columns' given it. An instrument has 0."""
        with single_blas():
            return read_only(self._effect.coefficients[: self.p])

    @cached_property
    def stderr(self) -> Floats:
        """The treatment's means little if the instruments are weak. The others are infinite: no claim is made."""
        with single_blas():
            return read_only(np.where(self.names == self.endogenous, self._effect.stderr, np.inf))

    @property
    def intercept(self) -> float:
        with single_blas():
            return (
                float(self._effect.coefficients[-1]) if self.design.intercept and self.design.absorbed is None else 0.0
            )

    @property
    def status(self) -> pd.Series:
        status = pd.Series("not a target", pd.Index(self.names, name="name"), dtype=object, name="status")
        status.iloc[np.asarray(self.design.instruments)] = "instrument"
        status.iloc[self.model.treatment] = ""
        return status

    def test_many(self, nulls: Iterable[Any], *, alpha: float = 0.05, statistic: str | None = None) -> list[TestResult]:
        """Each p-value is the largest over the null's values, so that of a one-sided null is conservative."""
        require_probability("alpha", alpha)
        require_choice("statistic for a fit with instruments", statistic or "max", ("max",))
        listed = [nulls] if isinstance(nulls, str) else list(nulls)
        with single_blas():
            return [self._effect.test(null, alpha, len(listed)) for null in listed]

    def interval(self, quantity: Any, *, level: float = 0.95) -> Interval:
        """From the least to the largest effect that the test does not reject. `quantity` is the treatment's name."""
        require_probability("level", level)
        with single_blas():
            return self._effect.interval(quantity, float(level))

    def table(self, alpha: float = 0.05, *, adjust: str = "single-step") -> pd.DataFrame:
        """One row, for the treatment."""
        require_choice("adjustment", adjust, ADJUSTMENTS)
        found = self.summary(alpha)
        (low, high), pvalue = found.interval, found.pvalue
        row = {"estimate": found.estimate, "stderr": found.stderr, "pvalue": pvalue, "low": low, "high": high}
        row |= {"pvalue_adjusted": pvalue, "band_low": low, "band_high": high}
        return pd.DataFrame(row, index=pd.Index([self.endogenous], name="name"))

    def summary(self, alpha: float = 0.05) -> InstrumentSummary:  # type: ignore[override]
        """The effect, its interval, and the strength of the first stage."""
        require_probability("alpha", alpha)
        interval, effect = self.interval(quote(self.endogenous), level=1 - alpha), self._effect
        with single_blas():
            return InstrumentSummary(
                response=self.response_name,
                treatment=self.endogenous,
                alpha=float(alpha),
                estimate=effect.estimate,
                stderr=effect.stderr,
                interval=interval,
                pieces=tuple(effect.pieces(alpha)),
                pvalue=effect.pvalue(0.0),
                procedure=effect.procedure.name,
                first_stage=effect.first_stage,
                warnings=self.warnings,
                overidentification=effect.overidentification,
            )

    def plot_pvalue(self, quantity: str, ax: Any = None, *, values: Any = None, alpha: float = 0.05) -> Any:
        """The p-value of each value of the effect."""
        from pptest.results.plots.pvalues import plot_pvalues

        require_probability("alpha", alpha)
        found, effect = self.interval(quantity, level=1 - alpha), self._effect
        with single_blas():
            if values is None:
                ends = [end for piece in effect.pieces(alpha) for end in piece if np.isfinite(end)]
                known = [effect.estimate, *ends]
                reach = np.ptp(known) / 2 if np.isfinite([*found]).all() else np.ptp(known) + 4 * self.model.form.scale
                values = np.linspace(min(known) - reach, max(known) + reach, PLOTTED_VALUES)
            pvalues = np.array(list(map(effect.pvalue, np.ravel(values))))
        return plot_pvalues(parse_quantity(quantity, self.model.columns), np.ravel(values), pvalues, ax, alpha)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit, with its data, as arrays and JSON. `pptest.load` reads it back."""
        save_instrumented(self.model, path)

    def heading(self) -> Passage:
        passage, instruments = heading(self.model), count(len(np.asarray(self.design.instruments)), "instrument")
        return replace(passage, lines=(*passage.lines, f"{quote(self.endogenous)} is endogenous, with {instruments}."))

    def table_passage(self, table: pd.DataFrame, top: int, alpha: float) -> Passage:
        notes, spreads = (*self.first_stage.remarks(), *self._effect.notes), pd.Series(np.nan, table.index)
        passage = table_passage(table, self.status, spreads, self.family, top=top, alpha=alpha, notes=notes)
        return replace(passage, lines=self.first_stage.lines())
