"""The test of a risk ratio under a logistic model."""

import numpy as np
import scipy
from scipy import special

from pptest.methods.bootstrap import LARGEST_SCORE
from pptest.methods.model import Model
from pptest.nulls import (
    RiskRatio,
)
from pptest.procedures.tests.evidence import Evidence, from_pvalue
from pptest.procedures.tests.linear import combination_notes, row_weights
from pptest.procedures.tests.registry import tests


@tests(RiskRatio)
def risk_ratio_test(model: Model, null: RiskRatio) -> Evidence:
    """One-sided bounds, at α/2 each, on the difference of the two linear predictors and on the second."""
    first, second = row_weights(model, null.A, null.involved)
    difference, base = model.coefficients.combination(first - second)[0], model.coefficients.combination(second)[0]
    notes = combination_notes(model, base, len(null.involved))
    if not np.isfinite(difference.stderr[0] + base.stderr[0]):
        return from_pvalue("risk ratio", 1.0, notes=combination_notes(model, difference, 0) or notes)

    def log_ratio(score: float) -> float:
        gap = max(difference.ends(score)[0][0], -1e6)
        level = np.clip(np.ravel(base.ends(score)), -1e6, 1e6)
        return float((special.log_expit(level + gap) - special.log_expit(level)).min())

    bound = float(np.log(null.at_most))
    notes = (f"The risk ratio is estimated at {np.exp(min(log_ratio(0.0), 700)):.3g}.", *notes)
    if log_ratio(0.0) <= bound or log_ratio(LARGEST_SCORE) > bound:
        return from_pvalue("risk ratio", float(log_ratio(0.0) <= bound), notes=notes)
    score = scipy.optimize.brentq(lambda score: log_ratio(score) - bound, 0.0, LARGEST_SCORE)
    return from_pvalue("risk ratio", 2 * special.ndtr(-score), notes=notes)
