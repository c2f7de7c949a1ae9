"""`InstrumentedFit`: the questions about one endogenous treatment."""

from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike

import numpy as np

from pptest.arrays import Floats
from pptest.checks import require_probability
from pptest.fits.base import BaseFit
from pptest.fits.regression import Fit
from pptest.inference.estimates import Estimates
from pptest.messages import BY_GROUP, count
from pptest.nulls import quote
from pptest.parallel import single_blas
from pptest.results.instruments import FirstStage, InstrumentSummary
from pptest.results.layout import Passage
from pptest.results.methods import Methods
from pptest.storage.model import save_instrumented
from pptest.variants.instruments.effect import Effect
from pptest.variants.instruments.estimates import EffectEstimates
from pptest.variants.instruments.methods import instrument_methods
from pptest.variants.instruments.reduced_form import Instrumented


@Fit.register
@dataclass(frozen=True, eq=False, repr=False)
class InstrumentedFit(BaseFit):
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
    offers = (
        "It answers summary, table, test and interval, about the endogenous treatment. They give its effect on those "
        f"whom the instruments move.{BY_GROUP}"
    )

    @cached_property
    def _effect(self) -> Effect:
        return Effect(self.model)

    def coefficients(self) -> Estimates:
        """The treatment's effect. `coef` has the other columns' too, given that effect, but with no claim."""
        return EffectEstimates(self._effect)

    @property
    def y(self) -> Floats:
        return self.model.y

    @property
    def endogenous(self) -> str:
        """The treatment's name."""
        return self._effect.name

    @property
    def first_stage(self) -> FirstStage:
        with single_blas():
            return self._effect.first_stage

    @property
    def intercept(self) -> float:
        with single_blas():
            return (
                float(self._effect.coefficients[-1]) if self.design.intercept and self.design.absorbed is None else 0.0
            )

    def summary(self, alpha: float = 0.05) -> InstrumentSummary:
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

    def methods(self) -> Methods:
        """What a report says of how the fit was made."""
        with single_blas():
            return instrument_methods(self._effect)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit, with its data, as arrays and JSON. `pptest.load` reads it back."""
        save_instrumented(self.model, path)

    def heading(self) -> Passage:
        passage, instruments = super().heading(), count(len(np.asarray(self.design.instruments)), "instrument")
        return replace(passage, lines=(*passage.lines, f"{quote(self.endogenous)} is endogenous, with {instruments}."))
