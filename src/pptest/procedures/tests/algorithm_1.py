"""The statistic of Algorithm 1. Equation numbers are the paper's."""

import numpy as np

from pptest.arrays import Floats
from pptest.errors import HypothesisError
from pptest.methods.bootstrap import Resampled
from pptest.methods.zhu_bradic.record import ZhuBradic
from pptest.nulls import (
    Intersection,
    Linear,
    Norm,
    Null,
    Union,
)
from pptest.procedures.tests.evidence import Evidence, sum_evidence


def adds_up(null: Null) -> bool:
    """Whether the null bounds a norm or a long sum, whose ℓ1 projection moves one coordinate for all."""
    if isinstance(null, Union | Intersection):
        return any(map(adds_up, null.parts))
    if isinstance(null, Linear):
        return int((null.A != 0).sum(axis=1).max()) > 2
    return isinstance(null, Norm) and len(null.involved) > 2


def paper_evidence(gaps: Floats, bias: Floats, cutoff: float, resampled: Resampled, n: int, statistic: str) -> Evidence:
    """(4.1) from β̂u − β̂d and δ_SP, or the ℓ2 form of section 3.1."""
    if np.isinf(cutoff) and not np.isfinite(bias).all():
        raise HypothesisError("The loss overflows at the null set's nearest point. Keep the cut-off on.")
    gaps = np.sqrt(n) * (gaps - bias if np.abs(bias).max(initial=0.0) <= cutoff else gaps)
    if statistic == "l2":
        return sum_evidence(float(gaps @ gaps), resampled.sums, "Algorithm 1, l2")
    return sum_evidence(float(np.abs(gaps).max(initial=0.0)), resampled.maxima, "Algorithm 1")


def algorithm_1(paper: ZhuBradic, null: Null, statistic: str) -> Evidence:
    gaps, bias, resampled = paper.terms(null)
    return paper_evidence(gaps, bias, paper.cutoff, resampled, paper.problem.n, statistic)
