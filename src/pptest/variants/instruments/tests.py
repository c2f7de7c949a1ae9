"""Tests of one value of the effect: Moreira's (2003) for few instruments, and one that chooses among many.

Let g be the instruments' scores for y − ad, with the covariance V. Let π be their scores for d, less what follows g.
Then g and π are independent under the null, and r = πᵀ(cov π)⁻¹π measures the instruments' strength.

    AR = gᵀV⁻¹g,    K = (gᵀV⁻¹π)² / πᵀV⁻¹π,    LR = (AR − r + √((AR + r)² − 4 (AR − K) r)) / 2.

LR is referred to its law given r. With one instrument it is AR, Anderson and Rubin's statistic.

Instruments that are chosen because they follow d also follow the noise that d shares with y. So for a tested value a
they are chosen on d less its regression on y − ad. Under the null, its scores are independent of those of y − ad, and
any choice that rests on them leaves the test exact (Moreira 2003). The chosen ones form one index, as in Kleibergen's
(2002) statistic.

Far from the truth that choice can lose the instruments' signal. So a share of α goes to the largest of all their
scores (Belloni et al. 2012) and to their sum of squares (Anderson and Rubin 1949), and all of it if none is chosen.
"""

from functools import cached_property

import numpy as np
from scipy import special

from pptest.arrays import Floats, Indices
from pptest.solvers.reduced import REDUNDANT
from pptest.uncertainty.confidence import f_tail, normal_scores
from pptest.uncertainty.score_tests import summed_pvalue
from pptest.variants.instruments.reduced_form import Instrumented, index_angle, mixes

# The share of α that goes to the index of the chosen instruments.
INDEX_SHARE = 0.9
# Many small effects count once their sum of squares passes its mean by this many standard deviations.
CLEAR_EXCESS = 2.0
ROUNDS = 10
AGREEING, TRIED_ANGLES = 0.25, np.linspace(-np.pi / 2, np.pi / 2, 31)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(128)


def conditional_pvalue(ratio: float, strength: float, count: int, dof: float) -> float:
    """The integral of Andrews, Moreira and Stock (2007), with Hotelling's law in place of χ² on `count` degrees."""
    angles, spare = (_NODES + 1) * np.pi / 4, max(dof - count + 1, 1.0)
    bounds = np.full(len(angles), ratio)
    if count > 1 and ratio > 0:
        bounds = (strength + ratio) / (1 + strength * np.sin(angles) ** 2 / ratio)
    tails = f_tail(bounds * spare / max(dof, spare), count, spare)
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
        mix = mixes(index_angle(self.index, form.responses))[0]
        terms = np.hstack([model.unit_scores(one, mix) for one in np.eye(2)])
        covariance = (terms.T @ terms).reshape(2, count, 2, count)
        law = model.law(form.directions, mix)
        factors = law.stderr / np.sqrt(np.einsum("a,ajbj,b->j", mix, covariance, mix))
        # A series' working model leaves one scale in doubt, and not a whole matrix. `_discount` allows for that.
        dofs = model.dependence.effective_units(form.directions**2) if model.dependence.is_series else law.dof
        return covariance * factors[:, None, None] * factors, float(dofs.min())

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
        # Two forms of LR, each free of cancellation where it is used.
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


class ManyInstruments:
    name = "chosen instruments"

    def __init__(self, model: Instrumented) -> None:
        self.model, self.form = model, model.form
        basis, sizes, axes = np.linalg.svd(self.form.directions, full_matrices=False)
        kept = sizes > REDUNDANT * sizes[0]
        # The directions are `_basis` × `_coordinates`, and their Gram matrix has the `_eigenvalues`.
        self._basis = basis[:, kept]
        self._coordinates = sizes[kept, None] * axes[kept]
        self._eigenvalues = sizes[kept] ** 2
        self._responses = self._basis.T @ self.form.responses
        terms = [model.unit_scores(one, np.eye(2)[0]).ravel() for one in np.eye(2)]
        self._covariance = np.inner(terms, terms) / len(self.form.instruments)

    def _forward(self, mix: Floats) -> tuple[list[int], Floats, float]:
        """Forward selection, at the universal threshold: the instruments, what they leave, and its noise's variance."""
        left, columns, chosen = self._responses @ mix, self._coordinates.copy(), list[int]()
        residuals, dof = self.form.residuals @ mix, self.model.residual_dof
        in_span, squares = residuals @ self._basis, float(residuals @ residuals)
        # The robust variance falls in step with the residuals' mean square.
        variance = float(mix @ self._covariance @ mix)
        factor = variance * dof / squares
        while 4 * len(chosen) < dof:
            lengths = np.einsum("ij,ij->j", columns, columns)
            gains = (left @ columns) ** 2 / np.where(lengths > REDUNDANT, lengths, np.inf)
            if gains[best := int(gains.argmax())] <= 2 * np.log(len(gains) + 1) * variance:
                break
            unit = columns[:, best] / np.sqrt(lengths[best])
            left -= unit * (unit @ left)
            columns -= np.outer(unit, unit @ columns)
            chosen.append(best)
            squares = max(squares - (unit @ in_span) ** 2, REDUNDANT**2 * squares)
            variance = factor * squares / (dof - len(chosen))
        return chosen, left, variance

    def _first_stage(self, mix: Floats) -> tuple[Indices, Floats]:
        """The chosen instruments, and the index. The others enter it as random effects, if they show some."""
        chosen, left, variance = self._forward(mix)
        values = self._eigenvalues
        excess = values @ (left**2 / variance - 1) - CLEAR_EXCESS * np.sqrt(2 * values @ values)
        ratios = max(excess, 0.0) / (values @ values) * values
        return np.array(chosen, int), self._basis @ (self._responses @ mix - left / (1 + ratios))

    def _given(self, angle: float) -> tuple[Indices, Floats]:
        mix, rest = mixes(angle)
        return self._first_stage(rest - mix * (rest @ self._covariance @ mix) / (mix @ self._covariance @ mix))

    @cached_property
    def _at_estimate(self) -> tuple[Indices, Floats]:
        """The estimate is the value whose own index has no score. With no index, all instruments are used."""
        chosen, index = self._first_stage(np.array([0.0, 1.0]))
        for _ in range(ROUNDS if index.any() else 0):
            if (again := self._given(index_angle(index, self.form.responses)))[1].any():
                chosen, index = again
        return chosen, index if index.any() else self._basis @ self._responses[:, 1]

    @property
    def chosen(self) -> Indices:
        return self._at_estimate[0]

    @property
    def index(self) -> Floats:
        return self._at_estimate[1]

    def _of_each(self, directions: Floats, mix: Floats) -> Floats:
        return 2 * special.ndtr(-np.abs(self.model.law(directions, mix).scores(self.form.responses @ mix @ directions)))

    def agreement(self, angle: float) -> float:
        """The p-value of all the instruments' scores at this value."""
        model, form, mix = self.model, self.form, mixes(angle)[0]
        largest = len(form.instruments) * self._of_each(form.directions, mix).min()
        terms = model.unit_scores(mix, mix)
        summed = summed_pvalue(float(((form.scores @ mix) ** 2).sum()), terms)
        return min(2 * largest, 2 * summed, 1.0)

    def relevance(self) -> float:
        """The p-value of the hypothesis that no instrument moves the treatment."""
        return self.agreement(np.pi / 2)

    @cached_property
    def _allowance(self) -> float:
        """Instruments that disagree would reject every value. So all p-values rise until the best is `AGREEING`."""
        best = 1e-300
        for angle in (index_angle(self.index, self.form.responses), *TRIED_ANGLES):
            if (best := max(best, self.agreement(angle))) >= AGREEING:
                return 1.0
        return AGREEING / best

    def pvalue(self, angle: float) -> float:
        of_all, index = self.agreement(angle) * self._allowance, self._given(angle)[1]
        if not index.any():
            return min(of_all, 1.0)
        of_index = float(self._of_each(index[:, None], mixes(angle)[0])[0])
        return min(of_index / INDEX_SHARE, of_all / (1 - INDEX_SHARE), 1.0)
