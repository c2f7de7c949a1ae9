"""Many hypotheses at once, with family-wise error control."""

from collections.abc import Sequence

import numpy as np

from pptest.arrays import Floats
from pptest.methods.bootstrap import resampled_tail
from pptest.methods.model import Model
from pptest.nulls import Linear, Null
from pptest.procedures.tests.binding import bind
from pptest.procedures.tests.box import informative
from pptest.procedures.tests.evidence import Evidence
from pptest.procedures.tests.registry import evidence_against
from pptest.procedures.tests.verdict import verdict, with_pvalue
from pptest.results.test_result import TestResult


def _resampled_pvalues(model: Model, null: Null, evidence: Evidence) -> Floats | None:
    """The p-value that each bootstrap draw would get, if the test is a maximum over coordinates."""
    one_value = isinstance(null, Linear) and len(null.involved) == 1 and np.array_equal(null.lower, null.upper)
    if evidence.procedure != "box" and not (one_value and evidence.procedure == "linear combination"):
        return None
    resampled = model.coefficients.resampled(informative(null, model.coefficients.estimates(null)))[0]
    return resampled.tail(resampled.maxima)


def familywise_pvalues(model: Model, nulls: Sequence[Null], evidence: Sequence[Evidence]) -> Floats:
    """Step down through the hypotheses: how often would any that remain reach this p-value by chance?

    The shared bootstrap answers for those that the box decides, so overlapping ones cost nothing extra. The
    others are added by the union bound, as in Holm's rule. Bounds on the sparsity of all columns are nested, and
    count as one.
    """
    adjusted, order = np.ones(len(nulls)), np.argsort([found.pvalue for found in evidence], kind="stable")
    smallest: Floats = np.empty(0)
    distinct: set[bytes] = set()
    others: set[int | str] = set()
    for number in order[::-1]:
        pvalue, draws = evidence[number].pvalue, _resampled_pvalues(model, nulls[number], evidence[number])
        if draws is None:
            others.add("sparsity" if evidence[number].procedure == "sparsity" else int(number))
        else:
            smallest = np.minimum(smallest, draws) if distinct else draws
            distinct.add(draws.tobytes())
        shared = float(resampled_tail(np.sort(-smallest), -pvalue))
        adjusted[number] = min(max(shared, pvalue), len(distinct) * pvalue) + len(others) * pvalue
    adjusted[order] = np.maximum.accumulate(adjusted[order])
    return np.minimum(adjusted, 1.0)


def run_tests(model: Model, hypotheses: Sequence[object], alpha: float, statistic: str = "max") -> list[TestResult]:
    """Bind each hypothesis, run its procedure, and adjust for their number."""
    nulls = [bind(model, hypothesis, statistic) for hypothesis in hypotheses]
    evidence = [evidence_against(model.naming(null.involved), null, statistic) for null in nulls]
    if len(nulls) > 1:
        evidence = list(map(with_pvalue, evidence, familywise_pvalues(model, nulls, evidence)))
    pairs = zip(nulls, evidence, strict=True)
    return [verdict(model.naming(null.involved), null, found, alpha, len(nulls)) for null, found in pairs]
