"""How much a loss flattens beyond an estimate.

Once every row of a rare 0/1 column has the same outcome, a larger coefficient changes nothing, and the data
cannot bound it. A symmetric interval would claim otherwise. So each coefficient is moved away from zero, and
the interval on that side is stretched by as much as the estimate would fail to follow.
"""

import numpy as np

from pptest.arrays import Floats, Indices
from pptest.estimators import Problem
from pptest.methods.estimates import Estimates

# The move, in standard errors: about as far as a simultaneous band reaches.
PROBE = 4.0
LARGEST_STRETCH = 2.0
BLOCK = 256


def far_stretch(problem: Problem, point: Floats, scores: Floats, measured: Indices, found: Estimates) -> Floats:
    """κ for each measured column: u standard errors beyond the estimate count as u / (1 + κu).

    `point` is where the loss was expanded, and `scores` carries each row's gradient into each estimate.
    """
    eta, known = problem.matrix @ point + problem.offset, np.isfinite(found.stderr)
    step = np.where(found.value < 0, -1.0, 1.0) * np.where(known, found.stderr, 1.0)
    moves, before = found.value + PROBE * step - point[measured], problem.family.gradient(problem.y, eta)
    expected = point[measured]
    for start in range(0, len(measured), BLOCK):
        block = slice(start, start + BLOCK)
        columns = problem.matrix.T[measured[block]]
        # About its middle value, a 0/1 column moves its rarer rows alone.
        columns -= np.partition(columns, problem.n // 2, axis=1)[:, [problem.n // 2]]
        moved = (eta + columns * moves[block, None]).ravel()
        with np.errstate(over="ignore"):
            after = problem.family.gradient(np.tile(problem.y, len(columns)), moved).reshape(columns.shape)
        expected[block] += np.einsum("ji,ij->j", np.clip(after - before, -1e100, 1e100), scores[:, block])
    reached = np.clip((expected - found.value) / step, 1 / LARGEST_STRETCH, PROBE)
    return np.where(known, 1 / reached - 1 / PROBE, 0.0)
