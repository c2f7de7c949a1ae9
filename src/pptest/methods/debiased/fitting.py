"""Choose between the classical and the sparse fit."""

from pptest.estimators import Problem
from pptest.methods.debiased.classical import classical_fit, unpenalized_fit
from pptest.methods.debiased.record import Debiased
from pptest.methods.debiased.sparse import sparse_fit
from pptest.methods.debiased.steps import Steps, is_exact


def debias(problem: Problem, steps: Steps) -> Debiased:
    choice = steps.settings.precision
    plain = unpenalized_fit(problem, steps.cache) if choice is None or is_exact(choice) else None
    return sparse_fit(problem, steps) if plain is None else classical_fit(*plain, steps)
