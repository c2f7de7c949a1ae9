"""From a null to a result: choose the test by the kind of null, before looking at y."""

from dataclasses import dataclass

import numpy as np

from pptest.arrays import Floats, Indices
from pptest.errors import HypothesisError
from pptest.inference.betamin import betamin_test
from pptest.inference.box import box_test, group_test, informative, l2_test
from pptest.inference.evidence import Evidence, from_pvalue
from pptest.inference.functionals import linear_test, risk_ratio_test
from pptest.inference.groups import twin_groups
from pptest.inference.norms import norm_test
from pptest.inference.results import Conflict, TestResult
from pptest.inference.view import View
from pptest.inference.zhu_bradic import ZhuBradic
from pptest.messages import quote_few
from pptest.nulls import BetaMin, Linear, Norm, Null, Point, RiskRatio, Sparsity, Union, Zero, as_null

MOST_CONFLICTS = 10
FEW_COORDINATES = 3
NOT_CERTIFIED = (
    "The distance to this null came from a local search and is not certified. If the search missed a nearer "
    "member, the p-value is too small."
)


@dataclass(frozen=True, eq=False)
class Tester:
    """`paper` is the state of the paper's method, when that is the fit's method."""

    view: View
    paper: ZhuBradic | None
    binary: bool

    @property
    def method(self) -> str:
        return "debiased" if self.paper is None else "zhu-bradic"

    def bind(self, hypothesis: object) -> Null:
        null = as_null(hypothesis, self.view.layout.columns)
        self.require_measured(null.involved)
        if isinstance(null, RiskRatio) and not self.binary:
            raise HypothesisError('A risk ratio needs a logistic model: fit with family="binomial".')
        if self.paper is None and not null.has_distance:
            null.distance(np.zeros(len(self.view.layout.columns.names)))  # Raises, naming what is lacking.
        return null

    def require_measured(self, involved: Indices) -> None:
        layout = self.view.layout
        named = involved[involved < len(layout.wanted)]
        if len(outside := named[~layout.wanted[named]]):
            raise HypothesisError(
                f"The hypothesis involves {quote_few([layout.design.names[j] for j in outside])}, but the fit "
                "was made for other targets. Add them to targets=, or leave targets out."
            )

    def evidence(self, null: Null, statistic: str = "max") -> Evidence:
        view = self.view
        if self.paper is not None:
            return self.paper.test(null, statistic)
        if isinstance(null, Linear) and null.A.shape[0] == 1:
            return linear_test(view, null)
        if isinstance(null, Union):
            # A union is rejected only when every part is, so no part pays for the others.
            weakest = max((self.evidence(part, statistic) for part in null.parts), key=lambda e: e.pvalue)
            return from_pvalue("union", weakest.pvalue, weakest.culprits)
        if statistic == "l2":
            return l2_test(view, null)
        if isinstance(null, Zero | Point):
            return group_test(view, null)
        if isinstance(null, Sparsity) and null.s == 0:
            return group_test(view, Zero(null.involved).bind(view.layout.columns))
        if isinstance(null, BetaMin):
            return betamin_test(view, null)
        if isinstance(null, Norm):
            return norm_test(view, null)
        if isinstance(null, RiskRatio):
            return risk_ratio_test(view, null)
        return box_test(view, null)

    def estimate(self, null: Null) -> Floats:
        """What this fit's method projects onto `null`."""
        return self.view.estimates(null).value if self.paper is None else self.paper.project(null)[0]

    def result(self, null: Null, evidence: Evidence, alpha: float, family_size: int = 1) -> TestResult:
        layout, reject = self.view.layout, bool(evidence.pvalue <= alpha)
        if self.paper is None:
            found = self.view.estimates(null)
            estimate, scale, stderr = found.value, found.stderr, found.stderr
            projection = null.project(estimate, scale)
            notes = [*evidence.notes, *self._blind_spots(null, informative(null, found))]
            notes += [] if reject else self._twin_advice(null)
        else:
            estimate, projection, scale = self.paper.project(null)
            stderr, notes = self.view.estimates(null).stderr, list(evidence.notes)
        critical = evidence.critical_value(alpha)
        if not np.isfinite(critical):
            notes.append(f"Too few resamples to reject at alpha = {alpha:g}. Raise n_resamples.")
        culprits = (
            self._culprits(evidence, np.abs(estimate - projection) / scale, critical) if reject else np.empty(0, int)
        )
        names, shown = layout.columns.names, slice(layout.design.n_columns)
        return TestResult(
            statistic=float(evidence.statistic),
            critical_value=float(critical),
            pvalue=float(evidence.pvalue),
            reject=reject,
            alpha=float(alpha),
            null=null,
            method=self.method,
            procedure=evidence.procedure,
            certified=bool(null.certified),
            family_size=family_size,
            conflicts=tuple(
                Conflict(names[j], float(estimate[j]), float(stderr[j]), float(projection[j])) for j in culprits
            ),
            notes=(*notes, *([] if null.certified else [NOT_CERTIFIED])),
            names=names[shown],
            estimate=estimate[shown],
            projection=projection[shown],
            reference=evidence.reference,
        )

    def _culprits(self, evidence: Evidence, gaps: Floats, critical: float) -> Indices:
        chosen = evidence.culprits
        if chosen is None or not len(chosen):
            bar = critical if evidence.procedure in ("box", "group") else np.inf
            chosen = np.flatnonzero(gaps >= bar if gaps.max() >= bar else gaps > gaps.max() / 2)
            chosen = chosen if gaps.max() >= bar else chosen[np.argsort(-gaps[chosen])[: MOST_CONFLICTS // 2]]
        return chosen[np.argsort(-gaps[chosen], kind="stable")[:MOST_CONFLICTS]]

    def _blind_spots(self, null: Null, coordinates: Indices) -> list[str]:
        layout = self.view.layout
        if len(coordinates) or not len(null.involved):
            return []
        names = quote_few([layout.columns.names[j] for j in null.involved])
        return [f"The data say nothing about {names} alone: see the fit's warnings."]

    def _twin_advice(self, null: Null) -> list[str]:
        """Say why intervals are wide, for the few columns asked about, or else for the fit's leading ones."""
        layout, uncertainty = self.view.layout, self.view.state.uncertainty
        named = null.involved[null.involved < len(layout.places)]
        asked = len(named) <= FEW_COORDINATES
        if not asked:
            found = self.view.estimates()
            weight = np.where(layout.places[named] >= 0, uncertainty.inclusion[layout.places[named]], 0.0)
            weight *= np.abs(found.value[named]) < 4 * found.stderr[named]
            leaders = np.argsort(-weight, kind="stable")[:2]
            named = named[leaders[weight[leaders] >= 0.1]]
        caveat = "" if asked else " The data chose this group, so take its p-value as a lead, not a finding."
        return [
            f"{len(group)} columns are so correlated that the data can hardly tell them apart, which makes each "
            f"one's interval wide. To test them together: {Zero(group).bind(layout.columns)}.{caveat}"
            for group in twin_groups(self.view, named)
            if not (asked and np.isin(group, null.involved).all())
        ]


def with_pvalue(evidence: Evidence, pvalue: float) -> Evidence:
    """The same finding under an adjusted p-value."""
    return from_pvalue(f"family-wise {evidence.procedure}", pvalue, evidence.culprits, evidence.notes)
