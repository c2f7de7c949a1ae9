"""From what a user passes as a hypothesis to a null that this model can test."""

import numpy as np

from pptest.arrays import Indices
from pptest.errors import HypothesisError
from pptest.messages import quote_few
from pptest.methods.model import Model
from pptest.nulls import (
    Null,
    RiskRatio,
    as_null,
)


def bind(model: Model, hypothesis: object) -> Null:
    null = as_null(hypothesis, model.columns)
    require_measured(model, null.involved)
    if isinstance(null, RiskRatio) and not model.binary:
        raise HypothesisError('A risk ratio needs a logistic model: fit with family="binomial".')
    if model.columns.intercept in null.involved[-1:] and not model.has_intercept:
        raise HypothesisError("This model has no intercept: the baseline, the strata or the absorbed effects hold it.")
    if model.paper is None and not null.has_distance:
        null.distance(np.zeros(len(model.columns.names)))  # Raises, naming what is lacking.
    return null


def require_measured(model: Model, involved: Indices) -> None:
    column_map = model.column_map
    named = involved[involved < len(column_map.wanted)]
    if len(outside := named[~column_map.wanted[named]]):
        raise HypothesisError(
            f"The hypothesis involves {quote_few([column_map.design.names[j] for j in outside])}, but the fit "
            "was made for other targets. Add them to targets=, or leave targets out."
        )
