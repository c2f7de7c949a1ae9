"""Counts with a log link. The dispersion is estimated, so errors survive overdispersion."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pptest.arrays import Floats
from pptest.errors import InputError
from pptest.families.base import Family, as_numbers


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


POISSON = Family(
    name="poisson",
    loss=lambda y, eta: _mean(eta) - y * eta,
    gradient=lambda y, eta: _mean(eta) - y,
    curvature=lambda y, eta: _mean(eta),
    encode=_encode,
    simulate=lambda eta, rng: rng.poisson(np.exp(np.minimum(eta, 30.0))).astype(float),
)
