"""Tests along one or two directions: a linear combination, and the risk ratio."""

from typing import Any

import numpy as np
from scipy import optimize, sparse, special

from pptest.arrays import Floats, Indices
from pptest.inference.bootstrap import LARGEST_SCORE
from pptest.inference.evidence import Evidence, from_pvalue, one_sided
from pptest.inference.uncertainty import Estimates
from pptest.inference.view import SHORT_COMBINATION, View
from pptest.nulls import Linear, RiskRatio

LEANS_ON_SPARSITY = "This test assumes that few coefficients are non-zero: many tiny effects could add up unseen."


def row_weights(view: View, rows: Any, involved: Indices) -> Floats:
    """Rows over the `involved` coordinates, as rows over all of them."""
    weights = np.zeros((rows.shape[0], len(view.layout.columns.names)))
    weights[:, involved] = rows.toarray() if sparse.issparse(rows) else rows
    return weights


def combination_notes(view: View, found: Estimates, length: int) -> tuple[str, ...]:
    if not np.isfinite(found.stderr).all():
        return ("The data cannot identify this: it depends on a constant, a copied or a one-row column.",)
    return (LEANS_ON_SPARSITY,) if length > SHORT_COMBINATION and not view.state.exact else ()


def linear_test(view: View, null: Linear) -> Evidence:
    found = view.combination(row_weights(view, null.A, null.involved)[0])[0]
    notes = combination_notes(view, found, len(null.involved))
    if not np.isfinite(found.stderr[0]):
        return from_pvalue("linear combination", 1.0, notes=notes)
    lower, upper = float(np.ravel(null.lower)[0]), float(np.ravel(null.upper)[0])
    if len(null.involved) > 1:
        notes = (
            f"The combination is estimated at {found.value[0]:.4g} (s.e. {found.stderr[0]:.3g}).",
            *notes,
        )
    below, above = -found.scores(lower)[0], found.scores(upper)[0]
    if not (np.isfinite(lower) and np.isfinite(upper)):
        return one_sided("linear combination", below if np.isfinite(lower) else above, notes)
    # On an end of the interval, the estimate can stray this far from its middle on either side.
    pvalue = special.ndtr(-max(below, above)) + special.ndtr(min(below, above))
    return from_pvalue("linear combination", pvalue, notes=notes)


def risk_ratio_test(view: View, null: RiskRatio) -> Evidence:
    """One-sided bounds, at α/2 each, on the difference of the two linear predictors and on the second."""
    first, second = row_weights(view, null.A, null.involved)
    difference, base = view.combination(first - second)[0], view.combination(second)[0]
    notes = combination_notes(view, base, len(null.involved))
    if not np.isfinite(difference.stderr[0] + base.stderr[0]):
        return from_pvalue("risk ratio", 1.0, notes=combination_notes(view, difference, 0) or notes)

    def log_ratio(score: float) -> float:
        gap = max(difference.ends(score)[0][0], -1e6)
        level = np.clip(np.ravel(base.ends(score)), -1e6, 1e6)
        return float((special.log_expit(level + gap) - special.log_expit(level)).min())

    bound = float(np.log(null.at_most))
    notes = (f"The risk ratio is estimated at {np.exp(min(log_ratio(0.0), 700)):.3g}.", *notes)
    if log_ratio(0.0) <= bound or log_ratio(LARGEST_SCORE) > bound:
        return from_pvalue("risk ratio", float(log_ratio(0.0) <= bound), notes=notes)
    score = optimize.brentq(lambda score: log_ratio(score) - bound, 0.0, LARGEST_SCORE)
    return from_pvalue("risk ratio", 2 * special.ndtr(-score), notes=notes)
