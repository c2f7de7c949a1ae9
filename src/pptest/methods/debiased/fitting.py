"""Choose between the classical and the sparse fit."""

from pptest.errors import InputError
from pptest.estimators import Problem
from pptest.methods.debiased.classical import classical_fit, unpenalized_fit
from pptest.methods.debiased.record import Debiased
from pptest.methods.debiased.sparse import sparse_fit
from pptest.methods.debiased.steps import Steps

# Least squares is the default with this many spare rows, and this share: errors are then at most 3.2 times those
# with few columns. On request it is used down to `FEWEST_SPARE`.
SPARE_ROWS, SPARE_SHARE, FEWEST_SPARE = 20, 0.1, 5
# Other losses are not exact, and need this many rows a column, or half as many events: by default, and on request.
ROWS_PER_COLUMN, FEWEST_ROWS_PER_COLUMN = 20, 10


def row_shortage(problem: Problem, *, requested: bool) -> str | None:
    """Why there are too few rows for the classical fit, if there are."""
    family = problem.family
    n = problem.n - problem.dependence.absorbed_dof
    p = len(problem.penalized)
    if family.quadratic:
        needed = FEWEST_SPARE if requested else min(p, max(SPARE_ROWS, SPARE_SHARE * n))
        return None if n - p >= needed else f"{needed:g} more rows than coefficients, and these are {n:,} for {p:,}"
    needed = FEWEST_ROWS_PER_COLUMN if requested else ROWS_PER_COLUMN
    if family.needs_rows and n < needed * p:
        return f"{needed} rows a coefficient, and these are {n:,} for {p:,}"
    if family.needs_events and 2 * problem.events < needed * p:
        return f"{needed // 2} {family.events.noun} a coefficient, and these are {problem.events:,} for {p:,}"
    return None


def debias(problem: Problem, steps: Steps) -> Debiased:
    assume_sparse = steps.settings.assume_sparse
    if assume_sparse or not (steps.settings.precision is None or steps.exact):
        return sparse_fit(problem, steps)
    must_be_classical = assume_sparse is not None
    shortage = row_shortage(problem, requested=must_be_classical or (steps.exact and problem.family.quadratic))
    plain = None if shortage else unpenalized_fit(problem, steps.cache)
    if plain is not None:
        return classical_fit(*plain, steps)
    if must_be_classical:
        cause = f"needs {shortage}" if shortage else "has no finite estimate here: some columns separate the outcomes"
        raise InputError(f"A fit that does not assume sparsity {cause}. Leave out assume_sparse, or some columns.")
    return sparse_fit(problem, steps)
