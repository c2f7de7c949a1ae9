"""What a fit adds to its tables and tests, so that they can be read."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pptest.methods.model import Model
from pptest.methods.status import statuses
from pptest.nulls.sets.curves import OfCurve
from pptest.procedures.findings.table import table_notes
from pptest.results.passage import Passage
from pptest.results.table import table_passage
from pptest.results.test_result import TestResult


def column_status(model: Model) -> pd.Series:
    shown = slice(model.design.n_columns)
    names = pd.Index(model.design.names[shown], name="name")
    return pd.Series(statuses(model.coefficients)[shown], names, dtype=object, name="status")


def _spreads(model: Model) -> pd.Series:
    """Missing for a column of two values, whose natural step is from one to the other."""
    design, matrix = model.design, model.design.matrix
    has_more_values = ((matrix > matrix.min(axis=0)) & (matrix < matrix.max(axis=0))).any(axis=0)
    spreads = np.where(has_more_values, matrix.std(axis=0), np.nan)
    return pd.Series(np.append(spreads, np.nan)[model.column_map.places] * design.spread, design.names)


def table_in_words(model: Model, table: pd.DataFrame, top: int, alpha: float, status: pd.Series) -> Passage:
    family, notes = model.settings.family.name, table_notes(model)
    return table_passage(table, status, _spreads(model), family, top=top, alpha=alpha, notes=notes)


def with_errors(model: Model, result: TestResult) -> TestResult:
    """With what its plot needs for error bars and a common scale, and any note on where the fit came from."""
    shown = slice(model.design.n_columns)
    named = model.naming(result.null.involved)
    stderr = named.coefficients.estimates(result.null).stderr[shown] if model.paper is None else None
    # One coefficient of a basis is no place on its curve.
    if isinstance(result.null, OfCurve):
        result = replace(result, conflicts=())
    return replace(result, stderr=stderr, spreads=model.design.spread[shown], notes=(*result.notes, *model.provenance))
