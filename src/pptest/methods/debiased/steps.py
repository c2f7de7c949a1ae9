"""The steps that the classical and the sparse fit have in common."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from pptest.arrays import Floats, Indices
from pptest.errors import InputError
from pptest.estimators import Problem
from pptest.methods.bootstrap import Multipliers
from pptest.methods.choices import initial_estimate
from pptest.methods.debiased.uncertainty import Uncertainty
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

    def center(self, problem: Problem, usual: Floats) -> Floats:
        """The initial estimate: the user's choice, or else the fit's own."""
        choice = self.settings.initial
        return usual if choice is None else initial_estimate(choice, problem, self.units, self.settings)

    def multipliers(self, problem: Problem) -> Multipliers:
        return self.cache.shared(problem, "multipliers", partial(Multipliers, self.settings))


def require_noise(uncertainty: Uncertainty) -> None:
    if not uncertainty.noise.dispersion > NO_NOISE * np.mean(uncertainty.response**2):
        raise InputError(
            "The response has no noise: the columns reproduce it exactly, so there is nothing to test. "
            "Is the response, or something computed from it, among the columns?"
        )


def is_exact(choice: Any) -> bool:
    return isinstance(choice, str) and choice == "exact"
