"""The Lasso with its penalty chosen by ten-fold cross-validation."""

import numpy as np

from pptest.arrays import Floats
from pptest.estimators.problem import Problem

FOLDS = 10
GRID = 0.8 ** np.arange(1, 32)
# The path stops after this many penalties in a row fail to improve the held-out loss.
PATIENCE = 3


def choose_penalty(problem: Problem, rng: np.random.Generator) -> float:
    folds = problem.dependence.folds(FOLDS, problem.y, rng)
    parts = [(problem.rows(folds != k), problem.rows(folds == k)) for k in np.unique(folds)]
    start = problem.null_fit()
    gradient = problem.score(start) @ problem.matrix / problem.n
    best = largest = float(np.abs(gradient[problem.penalized]).max())
    paths, least, stale = [start] * len(parts), np.inf, 0
    for penalty in largest * GRID:
        paths = [train.lasso(penalty, coef, tolerance=1e-3) for (train, _), coef in zip(parts, paths, strict=True)]
        held_out = sum(
            float(test.loss.value(test.matrix @ coef).sum()) for (_, test), coef in zip(parts, paths, strict=True)
        )
        stale += 1
        if held_out < least:
            best, least, stale = penalty, held_out, 0
        if stale == PATIENCE:
            break
    return best


def cv_lasso(problem: Problem, rng: np.random.Generator) -> Floats:
    return problem.lasso(choose_penalty(problem, rng), problem.null_fit())
