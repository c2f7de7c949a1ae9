"""Huber's loss: least squares near the fit, absolute error for outliers."""

import numpy as np

from pptest.arrays import Floats
from pptest.errors import InputError
from pptest.families.base import Family

# 95 % efficient under normal noise.
TUNING = 1.345
NORMAL_MEDIAN_DEVIATION = 0.6744897501960817


def _rescale(residuals: Floats) -> Family:
    scale = float(np.median(np.abs(residuals))) / NORMAL_MEDIAN_DEVIATION
    if scale <= 1e-9 * np.abs(residuals).max():
        raise InputError(
            "Huber's loss has no scale here: over half of the rows are fitted exactly, as when most "
            'responses are equal. Use family="gaussian".'
        )
    return huber(TUNING * scale)


def huber(corner: float) -> Family:
    """The loss that turns from quadratic to linear at residuals of size `corner`."""

    def loss(y: Floats, eta: Floats) -> Floats:
        size = np.abs(y - eta)
        inner = np.minimum(size, corner)
        return inner * (size - 0.5 * inner)

    return Family(
        name="huber",
        loss=loss,
        gradient=lambda y, eta: np.clip(eta - y, -corner, corner),
        curvature=lambda y, eta: (np.abs(y - eta) <= corner).astype(float),
        simulate=lambda eta, rng: eta + rng.standard_t(3, len(eta)) / np.sqrt(3),
        location=True,
        rescale=_rescale,
        corner=corner,
    )


HUBER = huber(TUNING)
