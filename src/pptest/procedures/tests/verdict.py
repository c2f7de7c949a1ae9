"""From the evidence against a null to the result that a user reads."""

from dataclasses import replace

import numpy as np
from scipy import special

from pptest.arrays import Floats, Indices
from pptest.messages import quote_few
from pptest.methods.model import Model
from pptest.nulls import Null
from pptest.procedures.assumptions import sparsity_note
from pptest.procedures.tests.box import informative
from pptest.procedures.tests.evidence import Evidence, from_pvalue
from pptest.procedures.tests.twins import twin_notes
from pptest.results.test_result import Conflict, TestResult

MOST_CONFLICTS = 10
SEARCHED = "Not certified: the best models came from a search. If it missed a better one, the p-value is too small."
BY_ONE_PART = (
    "These parts cannot be solved together, so the p-value may be larger than it need be. The nearest values that are "
    "given satisfy the farthest part, and perhaps not the others."
)
NOT_CERTIFIED = (
    "The distance to this null came from a local search and is not certified. If the search missed a nearer "
    "member, the p-value is too small."
)


def projected_estimate(model: Model, null: Null) -> Floats:
    """What this fit's method projects onto `null`."""
    if model.paper is not None:
        return model.paper.project(null)[0]
    return model.naming(null.involved).coefficients.estimates(null).value


def verdict(model: Model, null: Null, evidence: Evidence, alpha: float, family_size: int = 1) -> TestResult:
    column_map, reject = model.column_map, bool(evidence.pvalue <= alpha)
    if model.paper is None:
        found = model.coefficients.estimates(null)
        estimate, scale, stderr = found.value, found.stderr, found.stderr
        projection, notes = evidence.projection, _blind_spots(model, null, informative(null, found))
        if projection is None:
            projection = null.relaxed(estimate, scale).project(estimate, scale)
            notes += [] if null.has_projection else [BY_ONE_PART]
        notes += [] if reject else twin_notes(model, null)
    else:
        estimate, projection, scale = model.paper.project(null)
        stderr, notes = model.coefficients.estimates(null).stderr, []
    critical = evidence.critical_value(alpha)
    if not np.isfinite(critical):
        notes.append(f"Too few resamples to reject at alpha = {alpha:g}. Raise n_resamples.")
    culprits = _culprits(evidence, np.abs(estimate - projection) / scale, critical) if reject else np.empty(0, int)
    if not column_map.wanted.any():
        culprits = culprits[:0]
    names, shown = column_map.columns.names, slice(column_map.design.n_columns)
    return TestResult(
        statistic=float(evidence.statistic),
        critical_value=float(critical),
        pvalue=float(evidence.pvalue),
        reject=reject,
        alpha=float(alpha),
        null=null,
        method=model.method,
        procedure=evidence.procedure,
        certified=bool(null.certified and evidence.certified),
        family_size=family_size,
        conflicts=tuple(
            Conflict(names[j], float(estimate[j]), float(stderr[j]), float(projection[j])) for j in culprits
        ),
        notes=(
            *null.cautions,
            *evidence.notes,
            *sparsity_note(model) * evidence.needs_sparsity,
            *notes,
            *[NOT_CERTIFIED] * (not null.certified),
            *[SEARCHED] * (not evidence.certified),
        ),
        names=names[shown],
        estimate=estimate[shown],
        projection=projection[shown],
        reference=evidence.reference,
    )


def _culprits(evidence: Evidence, gaps: Floats, critical: float) -> Indices:
    chosen = evidence.culprits
    if chosen is None or not len(chosen):
        # A test of several parts has no critical score of its own; the union bound's stands in.
        joint = -special.ndtri(0.025 / len(gaps)) if evidence.procedure in ("sparsity", "global", "group") else np.inf
        bar = critical if evidence.procedure == "box" else joint
        chosen = np.flatnonzero(gaps >= bar if gaps.max() >= bar else gaps > gaps.max() / 2)
        chosen = chosen if gaps.max() >= bar else chosen[np.argsort(-gaps[chosen])[: MOST_CONFLICTS // 2]]
    return chosen[np.argsort(-gaps[chosen], kind="stable")[:MOST_CONFLICTS]]


def _blind_spots(model: Model, null: Null, coordinates: Indices) -> list[str]:
    column_map = model.column_map
    if len(coordinates) or not len(null.involved) or not column_map.wanted.any():
        return []
    names = quote_few([column_map.columns.names[j] for j in null.involved])
    return [f"The data say nothing about {names} alone: see the fit's warnings."]


def with_pvalue(evidence: Evidence, pvalue: float) -> Evidence:
    """The same finding under an adjusted p-value."""
    adjusted = from_pvalue(f"family-wise {evidence.procedure}", pvalue, evidence.culprits, evidence.notes)
    return replace(
        adjusted, certified=evidence.certified, needs_sparsity=evidence.needs_sparsity, projection=evidence.projection
    )
