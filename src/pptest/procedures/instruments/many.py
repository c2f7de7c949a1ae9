"""The test for many instruments, which chooses among them without a bias.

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
from pptest.methods.instruments.record import Instrumented, index_angle, mixes
from pptest.methods.scores import summed_pvalue
from pptest.solvers.reduced import REDUNDANT

INDEX_SHARE = 0.9
# Many small effects count once their sum of squares passes its mean by this many standard deviations.
CLEAR_EXCESS = 2.0
ROUNDS = 10
AGREEING, TRIED_ANGLES = 0.25, np.linspace(-np.pi / 2, np.pi / 2, 31)


class ManyInstruments:
    name = "chosen instruments"

    def __init__(self, model: Instrumented) -> None:
        self.model, self.form = model, model.form
        basis, sizes, axes = np.linalg.svd(self.form.directions, full_matrices=False)
        kept = sizes > REDUNDANT * sizes[0]
        # The directions are `_basis` × `_coordinates`, and their Gram matrix has the `_eigenvalues`.
        self._basis, self._coordinates, self._eigenvalues = basis[:, kept], (axes.T * sizes).T[kept], sizes[kept] ** 2
        self._responses = self._basis.T @ self.form.responses
        terms = [model.dependence.unit_scores(self.form.directions, one).ravel() for one in model.adjusted_residuals.T]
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
        summed = summed_pvalue(
            form.scores @ mix, model.dependence.unit_scores(form.directions, model.adjusted_residuals @ mix)
        )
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
