"""Logistic regression within matched sets, given each set's number of cases."""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from pptest.arrays import Floats, Indices
from pptest.errors import InputError
from pptest.families.base import Family
from pptest.families.binomial import BINOMIAL, FEWEST_EVENTS
from pptest.solvers.nested_sets import Root, conditioned


class MatchedSets:
    """The exact conditional likelihood of one data set. A set with one outcome alone says nothing."""

    def __init__(self, y: Floats, strata: Indices) -> None:
        self.order = np.argsort(strata, kind="stable")
        self.sets, self.places = strata[self.order], np.argsort(self.order)
        self.sizes, self.cases = np.bincount(strata), np.bincount(strata, y).astype(np.int64)
        self.starts = np.append(0, np.cumsum(self.sizes))
        self.informative = (self.cases > 0) & (self.cases < self.sizes)

    def _state(self, eta: Floats) -> tuple[Floats, Floats, Floats]:
        return conditioned(np.clip(eta[self.order] - np.median(eta), -300.0, 300.0), self.starts, self.cases)

    def loss(self, y: Floats, eta: Floats) -> Floats:
        odds, _, logs = self._state(eta)
        return (np.logaddexp(0.0, odds) - y[self.order] * odds + (logs / self.sizes)[self.sets])[self.places]

    def gradient(self, y: Floats, eta: Floats) -> Floats:
        return (self._state(eta)[1] - y[self.order])[self.places] * self.informative[self.sets][self.places]

    def curvature(self, y: Floats, eta: Floats) -> Floats:
        chances = self._state(eta)[1].clip(0, 1)
        return (chances * (1 - chances))[self.places]

    def root(self, eta: Floats) -> Root:
        """Exact with one case or one control in a set. Otherwise it is Hájek's form, with the exact trace."""
        chances, cases, sets = self._state(eta)[1].clip(1e-100, 1 - 1e-16), self.cases[self.sets], self.sets
        variances = chances * (1 - chances)
        sizes = np.select([cases == 1, cases == self.sizes[sets] - 1], [chances, 1 - chances], variances)
        total = np.bincount(sets, sizes)
        trace = np.maximum(total - np.bincount(sets, sizes**2) / total, 1e-300)
        reach = np.minimum(np.bincount(sets, variances) / trace, 2.0) * self.informative
        return Root(self.order, np.append(True, sets[1:] != sets[:-1]), sizes, reach[sets])

    def simulate(self, eta: Floats, rng: np.random.Generator) -> Floats:
        """Each set is drawn again until it has its own number of cases."""
        chances, y, wrong = expit(self._state(eta)[0]), np.zeros(len(eta)), np.ones(len(self.cases), bool)
        while wrong.any():
            y = np.where(wrong[self.sets], rng.random(len(y)) < chances, y)
            wrong = np.bincount(self.sets, y) != self.cases
        return y[self.places]


def matched(y: Floats, strata: Indices) -> Family:
    sets = MatchedSets(y, strata)
    if sets.cases[sets.informative].sum() < FEWEST_EVENTS:
        raise InputError(f"The matched sets that hold both outcomes have fewer than {FEWEST_EVENTS} events.")
    return replace(
        BINOMIAL,
        loss=sets.loss,
        gradient=sets.gradient,
        curvature=sets.curvature,
        simulate=sets.simulate,
        root=sets.root,
    )
