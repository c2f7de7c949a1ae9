"""Many hypotheses at once, with family-wise error control."""

from collections.abc import Sequence

import numpy as np

from pptest.arrays import Floats
from pptest.inference.box import box_score, informative
from pptest.inference.evidence import Evidence
from pptest.inference.testing import Tester
from pptest.nulls import Null


def familywise_pvalues(tester: Tester, nulls: Sequence[Null], evidence: Sequence[Evidence]) -> Floats:
    """Step down through the hypotheses, the most significant first.

    Those that the box decides share one bootstrap, over the coordinates that the remaining ones involve, so
    overlapping hypotheses cost nothing extra. That family and each other hypothesis share α as in Holm's rule.
    """
    view = tester.view
    boxed = {}
    for number, (null, found) in enumerate(zip(nulls, evidence, strict=True)):
        single = found.procedure == "linear combination" and len(null.involved) == 1
        if found.procedure == "box" or single:
            estimates = view.estimates(null)
            boxed[number] = box_score(null, estimates), informative(null, estimates)
    remaining, adjusted, level = list(range(len(nulls))), np.ones(len(nulls)), 0.0
    while remaining and level < 1:
        shared = [number for number in remaining if number in boxed]
        pvalues = {number: evidence[number].pvalue for number in remaining}
        if len(shared) > 1:
            resampled = view.resampled(np.unique(np.concatenate([boxed[number][1] for number in shared])))[0]
            pvalues |= {number: max(float(resampled.tail(boxed[number][0])), pvalues[number]) for number in shared}
        best = min(remaining, key=pvalues.__getitem__)
        level = max(level, min((len(remaining) - max(len(shared) - 1, 0)) * pvalues[best], 1.0))
        adjusted[best] = level
        remaining.remove(best)
    return adjusted
