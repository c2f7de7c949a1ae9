"""Many small ridge fits of one loss at once, by Newton's method. They share their columns, and differ in offset."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pptest.arrays import Floats, Indices, Mask
from pptest.solvers.kernels import dot, kernel
from pptest.solvers.triangle import back_substitute, forward_substitute

# Newton's method stops once the minimum is within a hundredth of a standard error.
SMALL_DECREMENT, MOST_STEPS = 1e-4, 60

# From the numbers of some fits and a row of coefficients for each: losses, gradients and Hessians. The last two may
# go on past the coefficients, with entries that the caller wants at the minimum.
Expand = Callable[[Indices, Floats], tuple[Floats, Floats, Floats]]


class Refits(NamedTuple):
    coef: Floats
    gradients: Floats
    hessians: Floats
    converged: Mask


@kernel
def ridge_solved(hessians: Floats, ridges: Floats, fits: Indices, vectors: Floats) -> Floats:
    """(H + diag(ridge))⁻¹v, for each of these `fits` and its row v of `vectors`. H may be larger than v."""
    width = vectors.shape[1]
    solved, factor = vectors.copy(), np.empty((width, width))
    for place, fit in enumerate(fits):
        for i in range(width):
            for j in range(i + 1):
                left = hessians[fit, i, j] - dot(factor[i], factor[j], j)
                factor[i, j] = left / factor[j, j] if j < i else np.sqrt(ridges[fit, i] + max(left, 0.0))
        forward_substitute(factor, solved[place], 0, width)
        back_substitute(factor, solved[place], width)
    return solved


def minimize_each(expand: Expand, ridges: Floats, tilts: Floats, start: Floats, dispersion: float) -> Refits:
    """Minimise loss(γ) − tiltᵀγ + ½ Σ ridge × γ², for each row of the arguments."""
    count, width = start.shape
    coef, trial, best = start.copy(), start.copy(), np.full(count, np.inf)
    running = np.arange(count)
    _, gradients, hessians = new = expand(running, trial)
    for _ in range(MOST_STEPS):
        objective = new[0] + (trial[running] * (ridges[running] * trial[running] / 2 - tilts[running])).sum(axis=1)
        better = objective <= best[running]
        moved, overshot = running[better], running[~better]
        coef[moved], best[moved] = trial[moved], objective[better]
        gradients[moved], hessians[moved] = new[1][better], new[2][better]

        slopes = gradients[moved, :width] - tilts[moved] + ridges[moved] * coef[moved]
        steps = ridge_solved(hessians, ridges, moved, slopes)
        trial[moved] -= steps
        trial[overshot] = (trial[overshot] + coef[overshot]) / 2
        running = np.append(moved[(steps * slopes).sum(axis=1) > SMALL_DECREMENT * dispersion], overshot)
        if not len(running):
            break
        new = expand(running, trial[running])
    return Refits(coef, gradients, hessians, ~np.isin(np.arange(count), running))
