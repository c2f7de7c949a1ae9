"""Huber's loss: least squares near the fit, absolute error for outliers."""

from functools import partial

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


def _loss(corner: float, y: Floats, eta: Floats) -> Floats:
    size = np.abs(y - eta)
    inner = np.minimum(size, corner)
    return inner * (size - 0.5 * inner)


def _gradient(corner: float, y: Floats, eta: Floats) -> Floats:
    return np.clip(eta - y, -corner, corner)


def _curvature(corner: float, y: Floats, eta: Floats) -> Floats:
    return (np.abs(y - eta) <= corner).astype(float)


def _simulate(eta: Floats, rng: np.random.Generator) -> Floats:
    return eta + rng.standard_t(3, len(eta)) / np.sqrt(3)


def huber(corner: float) -> Family:
    """The loss that turns from quadratic to linear at residuals of size `corner`."""
    return Family(
        name="huber",
        loss=partial(_loss, corner),
        gradient=partial(_gradient, corner),
        curvature=partial(_curvature, corner),
        simulate=_simulate,
        location=True,
        rescale=_rescale,
        corner=corner,
    )


HUBER = huber(TUNING)
