"""Which options go together. Any other combination is refused by name, as are data that would mislead the fit."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pptest.arrays import Floats, Indices
from pptest.data import Design
from pptest.errors import InputError, LimitError
from pptest.estimators.problem import Problem
from pptest.families.base import ALGORITHM_1
from pptest.families.choosing import require_takes
from pptest.fitting.settings import Settings
from pptest.fitting.standardizing import OFFSET_ADVICE
from pptest.messages import quote, quote_few

# With G effects among n rows, a lag of the response is biased by G / √n of its error, or by several times that.
MOST_EFFECTS_BESIDE_LAGS = 0.2
EVENTS_PER_CONTROL = 3


def given_options(design: Design) -> list[str]:
    parts = {
        "weights": design.weights,
        "trials": design.trials,
        "strata": design.strata,
        "entry": design.entry,
        "absorb": design.absorbed,
        "time": design.time,
        "two-way clusters": design.second_clusters,
        "clusters": design.shared_clusters,
        "kinship": design.kinship,
    }
    return [name for name, part in parts.items() if part is not None]


def _refuse(what: str, given: list[str], allowed: tuple[str, ...], advice: str) -> None:
    if refused := [name for name in given if name not in allowed]:
        raise InputError(f"{what} cannot be combined with {' or '.join(refused)}. {advice}")


def require_supported(design: Design, settings: Settings) -> None:
    given, initial = given_options(design), settings.initial
    choices = [f"initial {initial}"] if isinstance(initial, str) and initial == "cv-lasso" else []
    if settings.method == "zhu-bradic":
        choices.append(ALGORITHM_1)
    require_takes(settings.family, given + choices)
    if design.kinship is not None:
        _refuse("kinship", given + choices, ("kinship",), "Give what else the rows share as controls.")
    if hasattr(initial, "fit"):
        parts = [*given, "a Cox model"] if design.survival else given
        _refuse("An estimator given as initial=", parts, ("clusters", "two-way clusters", "time"), "Give its coef_.")
    if settings.method == "zhu-bradic":
        _refuse("Algorithm 1 (method zhu-bradic)", given, ("clusters", "weights", "trials"), "Use the default method.")


def _groupings(design: Design) -> Iterator[tuple[str, Indices]]:
    """The factors whose every level has an effect: absorbed, or coded as columns."""
    if design.absorbed is not None:
        yield from zip(design.absorbed_names, design.absorbed.T, strict=True)
    for name, members in design.factors.items():
        dummies = design.matrix[:, np.isin(design.kept, members)]
        yield name, np.unique((dummies > 0) @ np.arange(1, dummies.shape[1] + 1), return_inverse=True)[1]


def _lags_within(design: Design, y: Floats, units: Indices) -> Indices:
    """The columns that are the response of the unit's row before, whoever made them."""
    order = np.lexsort((np.arange(design.n) if design.time is None else design.time, units))
    follows = units[order][1:] == units[order][:-1]
    earlier, later = y[order[:-1][follows]], order[1:][follows]
    if len(later) < design.n / 2 or not np.ptp(earlier):
        return np.empty(0, int)
    earlier, columns = earlier - earlier.mean(), design.matrix[later] - design.matrix[later].mean(axis=0)
    squares = np.einsum("ij,ij->j", columns, columns) * (earlier @ earlier)
    return design.kept[(earlier @ columns) ** 2 > (1 - 1e-8) * squares]


def require_unbiased_lags(design: Design, y: Floats) -> None:
    """Each unit's effect takes up the mean of its noise, which is in its lagged responses too (Nickell 1981)."""
    for name, units in _groupings(design) if y.ndim == 1 else ():
        if units.max() <= MOST_EFFECTS_BESIDE_LAGS * np.sqrt(design.n):
            continue
        time = design.time
        if time is not None and len(np.unique(units * design.n + time)) == units.max() + 1:
            continue
        if len(lags := design.response_lags or _lags_within(design, y, units)):
            raise InputError(
                f"With an effect for each level of {quote(name)}, the response's own lag "
                f"{quote_few([design.names[j] for j in lags])} is biased in so short a panel, and the other columns "
                f"with it. Leave out the lag; or give {quote(name)} as clusters= (--clusters) alone; or fit the "
                "differences, with the lagged difference as endogenous= and the second lag among the instruments=."
            )


def _offset_misleads(problem: Problem) -> bool:
    """Whether it looks like an exposure whose logarithm was not taken."""
    if problem.family.location or problem.offset.min() <= 0 or np.ptp(problem.offset) < 3:
        return False
    without = replace(problem, offset=np.zeros(problem.n))
    given, left_out = (case.loss.value(case.matrix @ case.null_fit()).sum() for case in (problem, without))
    return bool(given > left_out)


def require_answerable(design: Design, problem: Problem) -> None:
    """Refuse the responses for which no fit would hold its level."""
    family = problem.family
    family.require_fittable(problem.y)
    if problem.dependence.is_series and problem.dependence.too_many_absorbed:
        raise LimitError(
            "So many absorbed effects would hide the serial correlation of a time series. If they are periods, give "
            "them as clusters= (--clusters) in place of time."
        )
    if family.has_two_outcomes and problem.events < EVENTS_PER_CONTROL * len(design.controls):
        raise InputError(
            f"There are {len(design.controls)} controls for {problem.events} events, which would overstate every "
            "effect. Give pairs or subjects as strata= (--strata), and not as controls. Make other controls "
            "ordinary columns, which are still adjusted for."
        )
    if _offset_misleads(problem):
        raise InputError(
            f"The offset makes the fit worse. {OFFSET_ADVICE} If it is a logarithm already, give it among the "
            "controls= (--control), which estimates its coefficient."
        )
