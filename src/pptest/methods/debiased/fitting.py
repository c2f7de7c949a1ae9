"""Choose between the classical and the sparse fit."""

from pptest.errors import InputError
from pptest.estimators import Problem
from pptest.methods.debiased.classical import classical_fit, unpenalized_fit
from pptest.methods.debiased.record import Debiased
from pptest.methods.debiased.sparse import sparse_fit
from pptest.methods.debiased.steps import Steps, is_exact

# Least squares is the default with this many spare rows, and this share: errors are then at most 3.2 times those
# with few columns. On request it is used down to `FEWEST_SPARE`.
SPARE_ROWS, SPARE_SHARE, FEWEST_SPARE = 20, 0.1, 5
# Other losses are not exact, and need this many rows a column: by default, and on request.
ROWS_PER_COLUMN, FEWEST_ROWS_PER_COLUMN = 20, 10
FEWEST_BEYOND = 5
COUNTS = ("poisson", "negative-binomial")


def _shortage(problem: Problem, *, requested: bool) -> str | None:
    """Why there are too few rows for the classical fit, if there are."""
    n, p = problem.n - problem.dependence.lost_rows, len(problem.penalized)
    if problem.family.quadratic:
        needed = FEWEST_SPARE if requested else min(p, max(SPARE_ROWS, SPARE_SHARE * n))
        return None if n - p >= needed else f"{needed:g} more rows than coefficients, and these are {n:,} for {p:,}"
    needed = FEWEST_ROWS_PER_COLUMN if requested else ROWS_PER_COLUMN
    if problem.family.dispersion is None and problem.family.quantile is None:
        if n < needed * p:
            return f"{needed} rows a coefficient, and these are {n:,} for {p:,}"
        if problem.family.name not in COUNTS:
            return None
    kinds = {"cox": "events", "quantile": "rows beyond the quantile", **dict.fromkeys(COUNTS, "counts above zero")}
    events, kind = problem.events, kinds.get(problem.family.name, "rows of the rarer outcome")
    if 2 * events >= needed * p:
        return None
    return f"{needed // 2} {kind} a coefficient, and these are {events:,} for {p:,}"


def debias(problem: Problem, steps: Steps) -> Debiased:
    if problem.family.quantile is not None and problem.events < FEWEST_BEYOND:
        raise InputError(
            f"Fewer than {FEWEST_BEYOND} of the {problem.n:,} rows lie beyond the quantile "
            f"{problem.family.quantile:g}, which is too few to fit it. Choose one nearer to 0.5."
        )
    assume, precision = steps.settings.assume_sparse, steps.settings.precision
    refuses = assume is not None and not assume
    if assume or not (precision is None or is_exact(precision)):
        return sparse_fit(problem, steps)
    shortage = _shortage(problem, requested=refuses or (is_exact(precision) and problem.family.quadratic))
    plain = None if shortage else unpenalized_fit(problem, steps.cache)
    if plain is not None:
        return classical_fit(*plain, steps)
    if refuses:
        cause = f"needs {shortage}" if shortage else "has no finite estimate here: some columns separate the outcomes"
        raise InputError(f"A fit that does not assume sparsity {cause}. Leave out assume_sparse, or some columns.")
    return sparse_fit(problem, steps)
