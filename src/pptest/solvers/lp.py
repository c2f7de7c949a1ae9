"""A small driver for linear and integer programs on HiGHS."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pptest.arrays import Floats, Mask
from pptest.errors import SolverError


@dataclass(frozen=True)
class Optimum:
    """A minimiser, and the multiplier of each row."""

    x: Floats
    duals: Floats


def _model(cost: Floats, matrix: Any, rows: tuple[Floats, Floats], bounds: tuple[Floats, Floats]) -> Any:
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
    return model


def minimise(cost: Floats, matrix: Any, rows: tuple[Floats, Floats], bounds: tuple[Floats, Floats]) -> Optimum | None:
    """Minimise cost·x with matrix·x within `rows` and x within `bounds`; None if no x is feasible.

    The objective must be bounded below. Tolerances are absolute, so the caller scales the problem.
    """
    import highspy

    model = _model(cost, matrix, rows, bounds)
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


def best_choice(gains: Floats, costs: Any, budgets: Floats, *, gap: float, most_nodes: int) -> Mask:
    """The items with the largest sum of `gains` whose columns of `costs` add up to at most the `budgets`.

    The search ends within the share `gap` of the best, or after `most_nodes`. No budget may be negative.
    SciPy's `milp` would do, but its copy of HiGHS prints a stray line into the command's output.
    """
    import highspy

    count = len(gains)
    model = _model(-gains, costs, (np.full(len(budgets), -np.inf), budgets), (np.zeros(count), np.ones(count)))
    model.integrality_ = [highspy.HighsVarType.kInteger] * count
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("presolve", "off")
    solver.setOptionValue("mip_rel_gap", gap)
    solver.setOptionValue("mip_max_nodes", most_nodes)
    solver.passModel(model)
    solver.run()
    if solver.getInfo().primal_solution_status != highspy.kSolutionStatusFeasible:
        status = solver.modelStatusToString(solver.getModelStatus())
        raise SolverError(f"The integer program was not solved: HiGHS reports '{status}'.")
    return np.array(solver.getSolution().col_value) > 0.5
