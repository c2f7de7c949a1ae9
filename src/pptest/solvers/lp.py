"""A small driver for linear programs on HiGHS."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pptest.arrays import Floats
from pptest.errors import SolverError


@dataclass(frozen=True)
class Optimum:
    """A minimiser, and the multiplier of each row."""

    x: Floats
    duals: Floats


def minimise(cost: Floats, matrix: Any, rows: tuple[Floats, Floats], bounds: tuple[Floats, Floats]) -> Optimum | None:
    """Minimise cost·x with matrix·x within `rows` and x within `bounds`; None if no x is feasible.

    The objective must be bounded below. Tolerances are absolute, so the caller scales the problem.
    """
    import highspy
    from scipy import sparse

    matrix = sparse.csc_array(matrix)
    model = highspy.HighsLp()
    model.num_row_, model.num_col_ = matrix.shape
    model.col_cost_ = np.asarray(cost, np.float64)
    model.row_lower_, model.row_upper_ = (np.asarray(ends, np.float64) for ends in rows)
    model.col_lower_, model.col_upper_ = (np.asarray(ends, np.float64) for ends in bounds)
    model.a_matrix_.format_ = highspy.MatrixFormat.kColwise
    model.a_matrix_.start_ = matrix.indptr
    model.a_matrix_.index_ = matrix.indices
    model.a_matrix_.value_ = matrix.data

    # Presolve seldom pays at these sizes. It and HiGHS's usual tolerance rescue a model that stalls.
    for presolve, tolerance in (("off", 1e-9), ("on", 1e-9), ("off", 1e-7), ("on", 1e-7)):
        solver = highspy.Highs()
        solver.setOptionValue("output_flag", False)
        solver.setOptionValue("presolve", presolve)
        solver.setOptionValue("primal_feasibility_tolerance", tolerance)
        solver.setOptionValue("dual_feasibility_tolerance", tolerance)
        solver.setOptionValue("small_matrix_value", 1e-12 if presolve == "off" else tolerance)
        solver.passModel(model)
        solver.run()
        status = solver.getModelStatus()
        if status == highspy.HighsModelStatus.kOptimal:
            solution = solver.getSolution()
            return Optimum(np.array(solution.col_value), np.array(solution.row_dual))
        if status in (highspy.HighsModelStatus.kInfeasible, highspy.HighsModelStatus.kUnboundedOrInfeasible):
            return None
    raise SolverError(f"The linear program was not solved: HiGHS reports '{solver.modelStatusToString(status)}'.")
