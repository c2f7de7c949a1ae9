"""The least ℓ1 norm under bounds on LᵀXθ, on HiGHS: the LP behind CLIME and the Dantzig selector.

Few rows bind and few coefficients are non-zero, so both are generated as they are needed. The LP stays
tiny, and the answer is optimal for the full one.
"""

from dataclasses import dataclass

import highspy
import numpy as np
from numpy.typing import NDArray

from pptest.arrays import Floats, Indices
from pptest.errors import SolverError

TOLERANCE = 1e-7
BATCH = 8


@dataclass(frozen=True)
class L1Solution:
    """`widening` is what had to be added to the elastic bounds; 0 when the LP is feasible as posed."""

    coef: Floats
    widening: float


def _worst(excess: Floats, present: Indices) -> Indices:
    excess[present] = 0.0
    over = np.flatnonzero(excess > TOLERANCE)
    room = max(BATCH, len(present) // 2)
    return over if len(over) <= room else over[np.argpartition(-excess[over], room)[:room]]


def _compressed(block: Floats) -> tuple[int, NDArray[np.int32], NDArray[np.int32], NDArray[np.float64]]:
    """The rows of a dense block in the compressed form that HiGHS takes."""
    count, length = block.shape
    starts = np.arange(count, dtype=np.int32) * length
    return block.size, starts, np.tile(np.arange(length, dtype=np.int32), count), np.asarray(block, np.float64).ravel()


class LeastL1:
    """Minimise ‖θ‖₁ subject to |left @ matrix @ θ − target| ≤ bounds, for many targets.

    The first `elastic` bounds may all widen by one amount, at `widening_cost` in ‖θ‖₁ for each unit. That keeps
    every restricted LP feasible.
    """

    def __init__(self, left: Floats, matrix: Floats, elastic: int, widening_cost: float = 1e6) -> None:
        self.left, self.matrix, self.elastic, self.widening_cost = left, matrix, elastic, widening_cost
        self.highs = highspy.Highs()
        for option, value in (("output_flag", False), ("presolve", "off"), ("solver", "simplex")):
            self.highs.setOptionValue(option, value)

    def solve(self, target: Floats, bounds: Floats, first_columns: Indices) -> L1Solution:
        highs, stretch = self.highs, (np.arange(len(target)) < self.elastic).astype(float)
        highs.clearModel()
        highs.addCol(self.widening_cost, 0.0, highspy.kHighsInf, 0, np.empty(0, np.int32), np.empty(0))
        rows, signs, columns = np.empty(0, int), np.empty(0), np.empty(0, int)
        # Each generated row is one side of a bound; sides are numbered 2 × row + (0 above, 1 below).
        sides = np.empty(0, int)
        values, widening, gap, entering = np.empty(0), 0.0, -target, first_columns
        while True:
            limit = bounds + widening * stretch
            new_sides = _worst(np.column_stack([gap - limit, -gap - limit]).ravel(), sides)
            if not len(new_sides) and (not len(entering) or not len(sides)):
                coef = np.zeros(self.matrix.shape[1])
                coef[columns] = values
                return L1Solution(coef, widening)
            if len(entering):
                block = (self.left[rows] @ self.matrix[:, entering]).T * signs
                self._add_columns(np.stack([block, -block], axis=1).reshape(2 * len(entering), len(rows)))
                columns = np.concatenate([columns, entering])
            if len(new_sides):
                new_rows, new_signs = new_sides // 2, 1.0 - 2.0 * (new_sides % 2)
                block = (self.left[new_rows] @ self.matrix[:, columns]) * new_signs[:, None]
                block = np.stack([block, -block], axis=2).reshape(len(new_rows), -1)
                upper = bounds[new_rows] + new_signs * target[new_rows]
                lower = np.full(len(new_rows), -highspy.kHighsInf)
                highs.addRows(len(upper), lower, upper, *_compressed(np.column_stack([-stretch[new_rows], block])))
                sides, signs = np.concatenate([sides, new_sides]), np.concatenate([signs, new_signs])
                rows = sides // 2
            primal, dual = self._run()
            widening, values = primal[0], primal[1::2] - primal[2::2]
            gap = self.left @ (self.matrix[:, columns] @ values) - target
            entering = _worst(np.abs(((dual * signs) @ self.left[rows]) @ self.matrix) - 1.0, columns)

    def _add_columns(self, block: Floats) -> None:
        count = len(block)
        ones, top = np.ones(count), np.full(count, highspy.kHighsInf)
        self.highs.addCols(count, ones, np.zeros(count), top, *_compressed(block))

    def _run(self) -> tuple[Floats, Floats]:
        for _ in range(2):
            self.highs.run()
            status = self.highs.getModelStatus()
            if status == highspy.HighsModelStatus.kOptimal:
                solution = self.highs.getSolution()
                return np.array(solution.col_value), np.array(solution.row_dual)
            self.highs.clearSolver()  # A warm start can stall on a degenerate basis.
        raise SolverError(f"HiGHS did not solve a linear program: {self.highs.modelStatusToString(status)}.")
