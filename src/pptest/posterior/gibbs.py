"""A Gibbs sampler over sparse least-squares models.

The prior gives each further column a fixed cost, and its coefficient a normal law whose spread is learnt.
A move sets aside one member or none, then draws one column, or none, from all p at once. So a column
trades places with a near twin in one step, which moves on one coordinate at a time never achieve.

`factor` holds L⁻¹G[support, :], with L the Cholesky factor of the ridged Gram matrix on the support;
`left` and `unexplained` hold each column's covariance with the response, and its variance, given the support.
"""

import numpy as np

from pptest.arrays import Floats, Indices
from pptest.solvers.kernels import dot, inner, kernel, remainder

# Prior odds of a model size against the size below it.
GROWTH = 0.8
# The prior counts as one coefficient of this squared size, in units of the noise.
PRIOR_SQUARE = 0.25
SET_ASIDE = 0.6
# A column this far behind the best in log-likelihood is never drawn.
OUT_OF_REACH = 30.0
# Log weights are raised by this and cut off at zero, since non-negative floats sort as their bits do.
RAISED = 64.0
TAYLOR = tuple(np.float32(1 / factorial) for factorial in (1, 1, 2, 6, 24, 120))


@inner
def weight_of_none(size: int, width: int) -> float:
    """Of adding no column to `size` members, where each of the others among `width` weighs its Bayes factor."""
    return ((1.0 - SET_ASIDE) if size else 1.0) / SET_ASIDE * (width - size) / GROWTH


@inner
def _new_row(
    factor: Floats, size: int, column: int, gram_row: Floats, ridge: float, places: Indices, room: Floats
) -> None:
    row = factor[size]
    for i in range(size):
        room[i] = factor[i, column]
    remainder(row, gram_row, factor, places, room, size)
    row[column] += ridge
    inverse = 1.0 / np.sqrt(max(row[column], ridge))
    for k in range(len(row)):
        row[k] *= inverse


@inner
def _take(row: Floats, value: float, left: Floats, unexplained: Floats, sign: float) -> None:
    """Take away what a member explains, or with a `sign` of −1 give it back."""
    for k in range(len(row)):
        left[k] -= sign * value * row[k]
        unexplained[k] -= sign * row[k] * row[k]


@inner
def _to_last_row(factor: Floats, solved: Floats, support: Indices, size: int, place: int) -> None:
    p = factor.shape[1]
    for i in range(place, size - 1):
        support[i], support[i + 1] = support[i + 1], support[i]
        upper, lower = factor[i], factor[i + 1]
        length = np.hypot(upper[support[i]], lower[support[i]])
        cos, sin = upper[support[i]] / length, lower[support[i]] / length
        for k in range(p):
            a, b = upper[k], lower[k]
            upper[k], lower[k] = cos * a + sin * b, cos * b - sin * a
        a, b = solved[i], solved[i + 1]
        solved[i], solved[i + 1] = cos * a + sin * b, cos * b - sin * a


@inner
def _choose(
    left: Floats,
    unexplained: Floats,
    members: Indices,
    order: Indices,
    log_prior: Floats,
    ridge: float,
    noise: float,
    weights: Floats,
    width: int,
    uniform: float,
) -> int:
    """Draw the column that joins `members`, or −1 for none."""
    p, size = len(left), len(members)
    for k in range(p):
        weights[k] = max(0.5 / noise * left[k] * left[k] / max(unexplained[k], ridge) + log_prior[k] + RAISED, 0.0)
    for k in members:
        weights[k] = 0.0
    # The maximum of integers vectorises.
    bits, top = weights.view(np.int64), 0
    for k in range(p):
        top = max(top, bits[k])
    peak, rivals = np.int64(top).view(np.float64), 0
    for k in range(p):
        rivals += weights[k] > peak - OUT_OF_REACH
    if rivals == 1 and peak > RAISED + OUT_OF_REACH:
        for k in order:
            if weights[k] == peak:
                return k
    for k in range(p):
        # exp(x) as a Taylor polynomial squared six times, which vectorises; it is good to 1e-5 where
        # the weight exceeds 1e-6.
        x = np.float32(max(weights[k] - peak, -48.0) * (1 / 64))
        e = TAYLOR[0] + x * (TAYLOR[1] + x * (TAYLOR[2] + x * (TAYLOR[3] + x * (TAYLOR[4] + x * TAYLOR[5]))))
        for _ in range(6):
            e *= e
        weights[k] = e * np.sqrt(np.float32(ridge) / np.float32(max(unexplained[k], ridge)))
    for k in members:
        weights[k] = 0.0
    none = weight_of_none(size, width) * np.exp(RAISED - peak)
    total = 0.0
    for k in range(p):
        total += weights[k]
    remaining = uniform * (total + none)
    if remaining < total:
        for k in order:
            remaining -= weights[k]
            if remaining < 0.0:
                return k
    return -1


@kernel
def sample_models(
    gram: Floats,
    n: int,
    covariance: Floats,
    energy: float,
    dof: int,
    dispersion: float,
    start: Indices,
    ridge: float,
    order: Indices,
    log_prior: Floats,
    width: int,
    largest: int,
    moves: int,
    count: int,
    rng: np.random.Generator,
) -> tuple[Indices, Indices, Floats, Floats, float]:
    """Run one chain for `count` sweeps of `moves` moves, from the support `start` and this `ridge`.

    `gram`, `covariance` and `energy` are mean products over `n` rows.
    `dispersion` is the noise variance, or 0 to learn it on `dof` degrees of freedom. Columns are
    visited in `order`, so that the draws do not depend on how they are arranged. They have the weights `log_prior`,
    and may be a part of `width` in all.

    Returns the draws as compressed rows (where each ends, its columns, their coefficients), the mean of the
    coefficients given the supports, and the last ridge.
    """
    p = len(gram)
    factor, solved = np.empty((largest, p)), np.empty(largest)
    support, size = np.empty(largest, np.int64), len(start)
    places = np.empty(largest, np.int64)
    for i in range(largest):
        places[i] = i
    for i in range(size):
        support[i] = start[i]
    left, unexplained, weights = np.empty(p), np.empty(p), np.empty(p)
    ends, variances, mean = np.empty(count + 1, np.int64), np.empty(p), np.empty(p)
    ends[0] = 0
    for k in range(p):
        variances[k], mean[k] = gram[k, k], 0.0
    members, values = np.empty(count * largest, np.int64), np.empty(count * largest)
    coef, expected, noise = np.empty(largest), np.empty(largest), 1.0

    for sweep in range(count):
        for k in range(p):
            left[k], unexplained[k] = covariance[k], variances[k] + ridge
        rebuilt, size = size, 0
        for move in range(-rebuilt, moves):
            aside = -1
            if move < 0:
                column = support[size]
            else:
                if move == 0:
                    residual = max(energy - dot(solved, solved, size), 1e-13 * energy)
                    noise = dispersion / n if dispersion > 0.0 else residual / rng.chisquare(dof)
                if size and rng.random() < SET_ASIDE:
                    _to_last_row(factor, solved, support, size, int(rng.random() * size))
                    size -= 1
                    aside = support[size]
                    _take(factor[size], solved[size], left, unexplained, -1.0)
                if size == largest:
                    continue
                column = _choose(
                    left, unexplained, support[:size], order, log_prior, ridge, noise, weights, width, rng.random()
                )
                if column < 0:
                    continue
            if column != aside:
                _new_row(factor, size, column, gram[column], ridge, places, coef)
                solved[size] = left[column] / max(factor[size, column], np.sqrt(ridge))
            _take(factor[size], solved[size], left, unexplained, 1.0)
            support[size] = column
            size += 1

        for i in range(size - 1, -1, -1):
            # Noise takes the sign of the signal, so that flipping a column flips its draws exactly.
            value = solved[i] + ((solved[i] > 0) - (solved[i] < 0)) * np.sqrt(noise) * rng.standard_normal()
            center = solved[i]
            for k in range(i + 1, size):
                value -= factor[i, support[k]] * coef[k]
                center -= factor[i, support[k]] * expected[k]
            coef[i], expected[i] = value / factor[i, support[i]], center / factor[i, support[i]]
            members[ends[sweep] + i], values[ends[sweep] + i] = support[i], coef[i]
            mean[support[i]] += expected[i] / count
        ends[sweep + 1] = ends[sweep] + size
        ridge = max(rng.chisquare(size + 1) / (dot(coef, coef, size) / noise + n * PRIOR_SQUARE), 1e-13)
    return ends, members[: ends[count]], values[: ends[count]], mean, ridge
