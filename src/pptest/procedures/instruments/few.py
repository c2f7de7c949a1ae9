"""The conditional likelihood ratio test, for few instruments (Moreira 2003), with robust errors (Kleibergen 2005).

Let g be the instruments' scores for y − ad, with the covariance V. Let π be their scores for d, less what follows g.
Then g and π are independent under the null, and r = πᵀ(cov π)⁻¹π measures the instruments' strength.

    AR = gᵀV⁻¹g,    K = (gᵀV⁻¹π)² / πᵀV⁻¹π,    LR = (AR − r + √((AR + r)² − 4 (AR − K) r)) / 2.

LR is referred to its law given r. With one instrument it is AR, Anderson and Rubin's statistic.
"""

from functools import cached_property

import numpy as np
from scipy import special

from pptest.arrays import Floats
from pptest.methods.instruments.record import Instrumented, index_angle, mixes
from pptest.variance.estimates import normal_scores

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(128)


def conditional_pvalue(ratio: float, strength: float, count: int, dof: float) -> float:
    """The integral of Andrews, Moreira and Stock (2007), with Hotelling's law in place of χ² on `count` degrees."""
    angles, spare = (_NODES + 1) * np.pi / 4, max(dof - count + 1, 1.0)
    bounds = np.full(len(angles), ratio)
    if count > 1 and ratio > 0:
        bounds = (strength + ratio) / (1 + strength * np.sin(angles) ** 2 / ratio)
    tails = special.fdtrc(count, spare, bounds * spare / (max(dof, spare) * count))
    return float(np.average(tails, weights=_WEIGHTS * np.cos(angles) ** max(count - 2, 0)))


class FewInstruments:
    def __init__(self, model: Instrumented) -> None:
        self.model, self.form = model, model.form
        self.chosen = np.arange(len(self.form.instruments))
        self.name = "conditional likelihood ratio" if len(self.chosen) > 1 else "Anderson–Rubin"

    @cached_property
    def index(self) -> Floats:
        """That of two-stage least squares."""
        return self.form.directions @ np.linalg.lstsq(self.form.directions, self.form.responses[:, 1], rcond=None)[0]

    @cached_property
    def _covariance_and_dof(self) -> tuple[Floats, float]:
        """The sandwich of the scores, by response and instrument twice. Its corrections are those at the estimate."""
        model, form, count = self.model, self.form, len(self.chosen)
        terms = np.hstack([model.dependence.unit_scores(form.directions, one) for one in model.adjusted_residuals.T])
        covariance = (terms.T @ terms).reshape(2, count, 2, count)
        mix = mixes(index_angle(self.index, form.responses))[0]
        law = model.law(form.directions, mix)
        factors = law.stderr / np.sqrt(np.einsum("a,ajbj,b->j", mix, covariance, mix))
        return covariance * factors[:, None, None] * factors, float(law.dof.min())

    def _statistics(self, angle: float) -> tuple[float, float, float]:
        (mix, rest), covariance = mixes(angle), self._covariance_and_dof[0]
        own, cross, of_rest = (
            np.einsum("a,ajbk,b->jk", a, covariance, b) for a, b in ((mix, mix), (rest, mix), (rest, rest))
        )
        scores, inverse = self.form.scores @ mix, np.linalg.pinv(own, hermitian=True)
        first_stage = self.form.scores @ rest - cross @ inverse @ scores
        # Where the instruments determine the treatment, its scores have no noise.
        left = of_rest - cross @ inverse @ cross.T + 1e-12 * np.trace(own + of_rest) * np.eye(len(own))
        along = (scores @ inverse @ first_stage) ** 2 / max(first_stage @ inverse @ first_stage, 1e-300)
        return float(scores @ inverse @ scores), along, first_stage @ np.linalg.solve(left, first_stage)

    def _discount(self, angle: float, total: float) -> float:
        """The share that the reference law leaves of AR, the squared t statistic of one combination of the scores."""
        (mix, _), (covariance, dof) = mixes(angle), self._covariance_and_dof
        own, scores = np.einsum("a,ajbk,b->jk", mix, covariance, mix), self.form.scores @ mix
        weights = np.linalg.pinv(own, hermitian=True) @ scores
        score = self.model.law(self.form.directions @ weights[:, None], mix).scores(np.array([weights @ scores]))[0]
        plain = normal_scores(np.sqrt(np.array([total])), np.array([dof]))[0]
        return float(min(score / plain, 1.0) ** 2) if plain > 0 else 1.0

    def pvalue(self, angle: float) -> float:
        total, along, strength = self._statistics(angle)
        root = np.sqrt((total - strength) ** 2 + 4 * along * strength)
        ratio = (total - strength + root) / 2 if total >= strength else 2 * along * strength / (root + strength - total)
        return conditional_pvalue(
            ratio * self._discount(angle, total), strength, len(self.chosen), self._covariance_and_dof[1]
        )

    def relevance(self) -> float:
        """The p-value of the hypothesis that no instrument moves the treatment."""
        total = self._statistics(np.pi / 2)[0] if self.form.residuals[:, 1].std() > 1e-9 else np.inf
        return conditional_pvalue(min(total, 1e300), 0.0, len(self.chosen), self._covariance_and_dof[1])

    def agreement(self, angle: float) -> float:
        """The p-value of Hansen's (1982) J test, that all instruments point to this one effect."""
        total, along, _ = self._statistics(angle)
        count = len(self.chosen) - 1
        return conditional_pvalue(max(total - along, 0.0), 0.0, count, self._covariance_and_dof[1]) if count else 1.0
