"""The steps that the classical and the sparse fit have in common."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from pptest.arrays import Floats, Indices
from pptest.errors import InputError
from pptest.estimators import Problem
from pptest.methods.bootstrap import Multipliers
from pptest.methods.choices import initial_estimate
from pptest.methods.debiased.regression import Regression
from pptest.methods.design_cache import DesignCache
from pptest.methods.settings import Settings
from pptest.methods.units import Units
from pptest.parallel import Workers

NO_NOISE = 1e-11


@dataclass(frozen=True, eq=False)
class Steps:
    units: Units
    cache: DesignCache
    settings: Settings
    workers: Workers

    @property
    def measured(self) -> Indices:
        return self.cache.column_map.measured

    @property
    def exact(self) -> bool:
        """Whether the user asked for the exact inverse."""
        return isinstance(self.settings.precision, str) and self.settings.precision == "exact"

    @property
    def chose_precision(self) -> bool:
        """Whether the user asked for approximate directions other than the default ones."""
        return not self.exact and (self.settings.precision is not None or self.settings.eta is not None)

    def initial(self, problem: Problem, usual: Floats) -> Floats:
        """The initial estimate: the user's choice, or else the fit's own."""
        choice = self.settings.initial
        return usual if choice is None else initial_estimate(choice, problem, self.units, self.settings)

    @property
    def multipliers(self) -> Multipliers:
        return self.cache.kept("multipliers", partial(Multipliers, self.settings))


def require_noise(model: Regression) -> None:
    if not model.noise.dispersion > NO_NOISE * np.mean(model.response**2):
        raise InputError(
            "The response has no noise: the columns reproduce it exactly, so there is nothing to test. "
            "Is the response, or something computed from it, among the columns?"
        )
