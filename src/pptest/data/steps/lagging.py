"""`lags=`: the earlier values of every series, as further predictors."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pptest import limits
from pptest.arrays import Floats, Mask
from pptest.checks import require_count
from pptest.data.inputs.columns import Variables
from pptest.data.inputs.times import Timeline
from pptest.data.steps.preparation import Preparation
from pptest.errors import InputError
from pptest.messages import count, quote_few


def require_lags(lags: int, has_time: bool, survival: bool) -> None:
    require_count("lags", lags, 0)
    if lags and survival:
        raise InputError("lags= (--lags) cannot be combined with a survival response.")
    if lags and not has_time:
        raise InputError("lags= (--lags) needs time= (--time), which says what comes earlier.")


def add_lags(
    columns: Variables,
    response: Mapping[str, Floats],
    predictors: list[str],
    lags: int,
    timeline: Timeline,
    steps: Preparation,
) -> tuple[Variables, Mask]:
    """The columns with the lags of `response` and `predictors` at their end, and the rows too early to have them."""
    position = {name: j for j, name in enumerate(columns.names)}
    series = {**response, **{name: columns.values[:, position[name]] for name in predictors}}
    if not series:
        raise InputError("lags= (--lags) found no numeric column to lag.")
    if lags >= timeline.n:
        raise InputError(f"{lags:,} lags need more than the {timeline.n:,} rows of the data.")
    limits.require_design(timeline.n, len(position) + lags * len(series), "X with its lags")
    names = [f"{name}_lag{k}" for name in series for k in range(1, lags + 1)]
    if clash := [name for name in names if name in position]:
        raise InputError(f"lags= (--lags) would add {quote_few(clash)}, which the data have already.")
    earlier = np.column_stack([timeline.earlier(k) for k in range(1, lags + 1)])
    blocks = [np.where(earlier < 0, np.nan, values[earlier]) for values in series.values()]
    steps.response_lags += names[: lags * len(response)]
    # The response is never imputed, nor used to impute.
    steps.adjusting = {*steps.adjusting, *names[: lags * len(response)]}
    which = "lag 1" if lags == 1 else f"lags 1 to {lags}"
    steps.record(f"Added {which} of {'the response and ' * len(response)}{count(len(predictors), 'predictor')}", names)
    too_early = np.zeros(timeline.n, dtype=bool)
    too_early[timeline.rows] = (earlier[timeline.rows] < 0).any(axis=1)
    return replace(columns, values=np.hstack([columns.values, *blocks]), names=columns.names + names), too_early
