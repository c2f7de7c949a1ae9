"""Which columns follow the response, each alone with the controls."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from pptest.arrays import Floats
from pptest.checks import require_choice
from pptest.methods.bootstrap import Resampled
from pptest.methods.marginal_terms import Screen, screen
from pptest.methods.model import Model
from pptest.methods.separation import endless_sides
from pptest.methods.standardizing import standardized
from pptest.procedures.findings.adjusting import ADJUSTMENTS, adjusted_pvalues


def _fitted(model: Model) -> tuple[Screen, Resampled]:
    rows = screen(standardized(model.column_map, model.y, model.settings.family)[0], model.cache)
    return rows, model.debiased.multipliers.resample(rows.tests.influence)


def marginal_table(model: Model, adjust: str) -> pd.DataFrame:
    """A row for each column of X that is no control, but one for a whole basis. Copies count as one test.

    A column that separates the outcomes has an infinite estimate, and no error.
    """
    require_choice("adjustment", adjust, ADJUSTMENTS)
    rows, resampled = model.remembered("marginal", partial(_fitted, model))
    tests, factors = rows.tests, model.units.scale * rows.factors
    adjusted = adjusted_pvalues(adjust, tests.scores, resampled, lambda: tests.influence, model.debiased.multipliers)

    def by_row(values: Floats, without_claim: float) -> Floats:
        return np.append(values, without_claim)[rows.entries]

    pvalues = by_row(2 * special.ndtr(-tests.scores), 1.0)
    columns = {
        "estimate": by_row(tests.value, 0.0) * factors,
        "stderr": np.where(rows.entries < 0, np.inf, by_row(tests.stderr, 0.0) * np.abs(factors)),
        "pvalue": pvalues,
        "pvalue_adjusted": np.maximum(by_row(adjusted, 1.0), pvalues),
    }
    table = pd.DataFrame(columns, index=pd.Index(rows.names, name="name"))
    design, places = model.design, model.column_map.places
    sides = np.append(endless_sides(model.problem, design), 0.0)[places] * design.copy_sign
    sides = pd.Series(sides, design.names).reindex(table.index, fill_value=0.0).where(rows.entries >= 0, 0.0)
    table.loc[sides != 0, "estimate"], table.loc[sides != 0, "stderr"] = sides[sides != 0] * np.inf, np.nan
    return table
