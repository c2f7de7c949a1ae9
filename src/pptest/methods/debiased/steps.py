"""The steps that the classical and the sparse fit have in common."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pptest.arrays import Floats, Indices
from pptest.errors import InputError
from pptest.estimators import Problem
from pptest.estimators.linearized import Linearized
from pptest.methods.bootstrap import Multipliers
from pptest.methods.choices import first_half, initial_estimate, precision_rows
from pptest.methods.debiased import corrections
from pptest.methods.debiased.record import Debiased
from pptest.methods.debiased.uncertainty import Uncertainty
from pptest.methods.design_cache import DesignCache
from pptest.methods.settings import Settings
from pptest.methods.units import Units
from pptest.parallel import Workers
from pptest.solvers.reduced import ReducedColumns

NO_NOISE = 1e-11


@dataclass(frozen=True, eq=False)
class Steps:
    """What a fit works with. `earlier` is a fit of the same X; what does not depend on y is taken from it."""

    units: Units
    cache: DesignCache
    settings: Settings
    workers: Workers
    earlier: Debiased | None = None

    def center(self, problem: Problem, usual: Floats) -> Floats:
        """The initial estimate: the user's choice, or else the fit's own."""
        choice = self.settings.initial
        return usual if choice is None else initial_estimate(choice, problem, self.units, self.settings)

    def reusable(self, problem: Problem, *, exact: bool) -> Debiased | None:
        """The earlier fit, if its directions hold for this response too."""
        earlier = self.earlier
        return earlier if earlier is not None and problem.family.location and earlier.exact == exact else None

    def directions(self, problem: Problem, reduced: ReducedColumns, choice: Any) -> Floats:
        if (earlier := self.reusable(problem, exact=is_exact(choice))) is not None:
            return earlier.directions
        column_map, halves = self.cache.column_map, first_half(problem, self.settings)
        warnings = self.cache.warnings_for(problem)
        rows = precision_rows(choice, reduced, column_map, halves, self.settings, self.workers, warnings)
        return _normalized(rows, reduced, column_map.measured)

    def multipliers(self, problem: Problem) -> Multipliers:
        if self.earlier is not None:
            return self.earlier.multipliers
        return Multipliers(self.settings, problem.dependence.n_units)

    def uncertainty(
        self, problem: Problem, linear: Linearized, center: Floats, mean: Floats, errors: Floats, **parts: Any
    ) -> Uncertainty:
        """`errors` belong to the coefficients `mean`; `parts` are the fields that the two fits find differently."""
        if not parts["dispersion"] > NO_NOISE * np.mean(linear.response**2):
            raise InputError(
                "The response has no noise: the columns reproduce it exactly, so there is nothing to test. "
                "Is the response, or something computed from it, among the columns?"
            )
        reduced, column_rows = linear.reduced, self.cache.column_map.column_rows
        return Uncertainty(
            center=center,
            residual=linear.response - reduced.fitted(center),
            row_errors=corrections.with_lone_rows(
                errors, reduced.residualize(reduced.fitted(mean * (column_rows == 0)))
            ),
            known_dispersion=problem.family.dispersion is not None,
            dependence=problem.dependence,
            column_rows=column_rows,
            **parts,
        )


def is_exact(choice: Any) -> bool:
    return isinstance(choice, str) and choice == "exact"


def _normalized(rows: Floats, reduced: ReducedColumns, measured: Indices) -> Floats:
    """Scale each direction to meet its own column in 1, and clear it of the unpenalised columns."""
    penalized = reduced.penalized[measured]
    rows[:, penalized] = reduced.residualize(rows[:, penalized].T).T
    products = np.einsum("ij,ij,i->j", rows, reduced.matrix[:, measured], reduced.root)
    rows /= np.where(products > 0, products, np.inf)
    return rows
