"""Quantile regression, by the check loss smoothed with a normal kernel (Fernandes, Guerre and Horta 2021)."""

from functools import partial

import numpy as np
from scipy import special

from pptest.arrays import Floats
from pptest.errors import InputError
from pptest.families.base import Events, Family
from pptest.families.huber import NORMAL_MEDIAN_DEVIATION as QUARTILE

# The kernel's width is this, times the noise's scale and n^(−1/4).
WIDTH = 1.2
# The estimate comes from a loss whose kernel is this much narrower, since smoothing biases it under skewed noise.
SHARPNESS = 4.0


def _density(width: float, y: Floats, eta: Floats) -> Floats:
    return np.exp(-0.5 * ((y - eta) / width) ** 2) / (width * np.sqrt(2 * np.pi))


def _gradient(level: float, width: float, y: Floats, eta: Floats) -> Floats:
    return special.ndtr((eta - y) / width) - level


def _loss(level: float, width: float, y: Floats, eta: Floats) -> Floats:
    return width**2 * _density(width, y, eta) + (eta - y) * _gradient(level, width, y, eta)


def at_scale(level: float, residuals: Floats, sharpness: float = 1.0) -> Family:
    scale = float(np.median(np.abs(residuals - np.median(residuals)))) / QUARTILE
    if scale <= 1e-9 * np.abs(residuals).max():
        raise InputError("Quantile regression needs a continuous response, but over half of these rows are alike.")
    # In a long tail the rows lie further apart than a normal's, and too few would fall under the kernel.
    around = np.quantile(residuals, special.ndtr(special.ndtri(level) + np.array([-1, 1]) * QUARTILE))
    scale = max(scale, float(np.ptp(around)) / (2 * QUARTILE))
    return at_quantile(level, WIDTH * scale * len(residuals) ** -0.25, sharpness)


def density_at_quantile(level: float, residuals: Floats) -> float:
    """φ(z) 2h over the distance between the quantiles at Φ(z ± h), where Φ(z) is the `level`.

    This is Siddiqui's (1960) quotient on normal scores, with Hall and Sheather's (1988) bandwidth. A kernel would
    overrate the density in a long tail, where the rows on one side lie much closer than on the other.
    """
    score = special.ndtri(level)
    height = np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi)
    half = (1.5 * special.ndtri(0.975) ** 2 / (len(residuals) * height * (2 * score**2 + 1))) ** (1 / 3)
    distance = float(np.ptp(np.quantile(residuals, special.ndtr([score - half, score + half]))))
    return 2 * half * height / distance if distance else np.inf


def _simulate(level: float, eta: Floats, rng: np.random.Generator) -> Floats:
    return eta + rng.standard_normal(len(eta)) - special.ndtri(level)


def _rows_beyond(level: float, y: Floats) -> int:
    return round(len(y) * min(level, 1 - level))


def at_quantile(level: float, width: float = 1.0, sharpness: float = 1.0) -> Family:
    """The density is taken with a kernel of this `width`, and the loss with one that is `sharpness` times narrower."""
    return Family(
        name="quantile",
        loss=partial(_loss, level, width / sharpness),
        gradient=partial(_gradient, level, width / sharpness),
        curvature=partial(_density, width / sharpness),
        information=partial(_density, width),
        simulate=partial(_simulate, level),
        location=True,
        rescale=partial(at_scale, level),
        quantile=level,
        events=Events("rows beyond the quantile", partial(_rows_beyond, level)),
    )


QUANTILE = at_quantile(0.5)
