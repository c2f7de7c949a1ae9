"""Counts with a log link and the variance μ + aμ², with a estimated."""

from dataclasses import replace

import numpy as np
import scipy
from scipy import special

from pptest.arrays import Floats
from pptest.families.base import Family
from pptest.families.poisson import POISSON, excess_of, with_excess

# Maximum likelihood takes no account of the fit's degrees of freedom, so it needs this share of the rows spare.
LEAST_SPARE = 0.95


def _reweigh(y: Floats, eta: Floats, spare: float) -> Family:
    mean = np.exp(np.clip(eta, -300.0, 300.0))
    excess = excess_of(y, eta, spare)

    def slope(log_shape: float) -> float:
        shape = np.exp(log_shape)
        return float(
            (
                special.digamma(y + shape)
                - special.digamma(shape)
                - np.log1p(mean / shape)
                + (mean - y) / (mean + shape)
            ).sum()
        )

    if spare >= LEAST_SPARE * len(y) and slope(-8.0) > 0 > slope(10.0):
        excess = float(np.exp(-scipy.optimize.brentq(slope, -8.0, 10.0, xtol=1e-13)))
    return with_excess(NEGATIVE_BINOMIAL, excess)


NEGATIVE_BINOMIAL = replace(POISSON, name="negative-binomial", reweigh=_reweigh, always_reweighs=True)
