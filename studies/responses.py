"""Responses from a linear predictor."""

from collections.abc import Callable

import numpy as np
from scipy.special import expit

from pptest.arrays import Floats
from studies.cells import Draw

Respond = Callable[[np.random.Generator, Floats], Floats]


def normal(rng: np.random.Generator, eta: Floats) -> Floats:
    return eta + rng.standard_normal(len(eta))


def heavy_tailed(rng: np.random.Generator, eta: Floats) -> Floats:
    """t noise on 3 degrees of freedom, with unit variance."""
    return eta + rng.standard_t(3, len(eta)) / np.sqrt(3)


def logistic(rng: np.random.Generator, eta: Floats) -> Floats:
    return 1.0 * (rng.random(len(eta)) < expit(eta))


def poisson(rng: np.random.Generator, eta: Floats) -> Floats:
    return 1.0 * rng.poisson(np.exp(eta))


RESPONSES = {"gaussian": normal, "binomial": logistic, "poisson": poisson}


def fixed(beta: Floats, respond: Respond) -> Callable[[np.random.Generator, Floats], Draw]:
    return lambda rng, X: Draw(beta, respond(rng, X @ beta))
