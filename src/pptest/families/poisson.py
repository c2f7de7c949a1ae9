"""Counts with a log link. The dispersion is estimated, so errors survive overdispersion."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray
from scipy import special

from pptest.arrays import Floats
from pptest.errors import InputError
from pptest.families.base import Events, Family, as_numbers
from pptest.solvers.likelihoods import Likelihood, logistic_likelihood

LARGEST_EXCESS = 10.0


def _mean(eta: Floats) -> Floats:
    # A trial step may overshoot; the line search must see a huge loss, not an overflow.
    return np.exp(np.minimum(eta, 300.0))


def _encode(y: NDArray[Any]) -> tuple[Floats, str | None]:
    counts, _ = as_numbers(y)
    if (counts < 0).any():
        raise InputError(
            f"A Poisson response cannot be negative, but {(counts < 0).sum()} rows are, down to {counts.min():g}."
        )
    whole = (counts == np.round(counts)).all()
    return counts, None if whole else "The response is not whole numbers; it is fitted as quasi-Poisson."


def excess_of(y: Floats, eta: Floats, spare: float) -> float:
    """The a for which the variance is μ + aμ², by Breslow's moment equation."""
    mean = np.maximum(_mean(eta), 1e-3 * y.mean())

    def surplus(log_excess: float) -> float:
        return float(((y - mean) ** 2 / (mean * (1 + np.exp(log_excess) * mean))).sum() - spare)

    least, most = -np.log(1e3 * mean.max()), np.log(LARGEST_EXCESS / min(float(np.median(mean)), 1.0))
    if surplus(least) <= 0 or surplus(most) >= 0:
        return float(np.exp(least if surplus(least) <= 0 else most))
    return float(np.exp(scipy.optimize.brentq(surplus, least, most)))


def _loss(excess: float, y: Floats, eta: Floats) -> Floats:
    return (y + 1 / excess) * np.logaddexp(0.0, eta + np.log(excess)) - y * eta


def _gradient(excess: float, y: Floats, eta: Floats) -> Floats:
    return (_mean(eta) - y) / (1 + excess * _mean(eta))


def _curvature(excess: float, y: Floats, eta: Floats) -> Floats:
    return _information(excess, y, eta) * (1 + excess * y) / (1 + excess * _mean(eta))


def _information(excess: float, y: Floats, eta: Floats) -> Floats:
    return _mean(eta) / (1 + excess * _mean(eta))


def _likelihood(excess: float, y: Floats, weights: Floats) -> Likelihood:
    return logistic_likelihood(weights * y, weights * (y + 1 / excess), float(np.log(excess)))


def with_excess(family: Family, excess: float) -> Family:
    """The negative binomial's loss."""
    return replace(
        family,
        loss=partial(_loss, excess),
        gradient=partial(_gradient, excess),
        curvature=partial(_curvature, excess),
        information=partial(_information, excess),
        likelihood=partial(_likelihood, excess),
    )


def _reweigh(y: Floats, eta: Floats, spare: float) -> Family:
    """Under Poisson weights, a few overdispersed large counts would carry the fit."""
    return with_excess(POISSON, excess_of(y, eta, spare))


def _like(y: Floats, fitted: Floats, spare: float, eta: Floats, normal: Floats, rng: np.random.Generator) -> Floats:
    """Poisson counts whose rates have the gamma spread that `y` shows."""
    shape = 1 / excess_of(y, fitted, spare)
    rates = np.exp(np.minimum(eta, 30.0)) * special.gammaincinv(shape, special.ndtr(normal)) / shape
    return rng.poisson(rates).astype(float)


POISSON = Family(
    name="poisson",
    loss=lambda y, eta: _mean(eta) - y * eta,
    gradient=lambda y, eta: _mean(eta) - y,
    curvature=lambda y, eta: _mean(eta),
    encode=_encode,
    simulate=lambda eta, rng: rng.poisson(np.exp(np.minimum(eta, 30.0))).astype(float),
    reweigh=_reweigh,
    like=_like,
    events=Events("counts above zero", np.count_nonzero),
    has_link=True,
)


def with_poisson_remedies(family: Family, y: Floats) -> Family:
    """A user's own copy of the Poisson loss, known by its gradient, needs the weights for overdispersion as much."""
    eta = np.linspace(-1, 1, len(y))
    if family.dispersion is not None or not np.allclose(family.gradient(y, eta), POISSON.gradient(y, eta)):
        return family
    return replace(family, reweigh=family.reweigh or POISSON.reweigh, events=POISSON.events)
