"""What a fit must tell its user: columns with no claim, and signs of what the data cannot settle."""

from collections.abc import Iterator

import numpy as np

from pptest.arrays import Floats, Indices
from pptest.data import Design
from pptest.errors import DataWarning, PPTestWarning, ValidityWarning
from pptest.estimators import Problem
from pptest.messages import first_few, quote_few
from pptest.methods.debiased.coefficients import Coefficients
from pptest.methods.debiased.mixed_model import MixedModel
from pptest.methods.debiased.record import Debiased
from pptest.posterior.chains import LARGEST_MODEL
from pptest.solvers.reduced import independent_rows

DENSE_PVALUE = 0.01
UNKNOWABLE = (
    "With so few rows, no method can tell one column's effect from a mix of many others, so the p-values of single "
    "columns hold only if most effects are negligible. The global test, marginal and explained do not assume that."
)


def cautions(problem: Problem, coefficients: Coefficients) -> list[PPTestWarning]:
    unclaimed = () if problem.dependence.is_even else _unclaimed(coefficients)
    return [*_density(problem, coefficients.debiased), *unclaimed]


def _named(design: Design, places: Indices) -> str:
    return quote_few([design.names[j] for j in design.kept[places]])


def _centred(design: Design, places: Indices) -> Floats:
    return design.matrix[:, places] - design.matrix[:, places].mean(axis=0)


def _density(problem: Problem, debiased: Debiased) -> Iterator[PPTestWarning]:
    if not isinstance(regression := debiased.regression, MixedModel):
        return
    inclusion = regression.inclusion[problem.penalized]
    size = inclusion.sum()
    likeliest = np.argsort(-inclusion, kind="stable")[: int(np.ceil(size))]
    fewest = np.quantile(np.diff(regression.posterior.draws.indptr), 0.1)
    if fewest > min(problem.n / max(1.5 * np.log(max(len(inclusion), 1)), 5), 0.8 * LARGEST_MODEL):
        yield ValidityWarning(
            f"The fit is near saturation: it needs about {size:.0f} columns for {problem.n} rows. {UNKNOWABLE}"
        )
    elif len(inclusion) and debiased.scores(likeliest).summed(DENSE_PVALUE) < DENSE_PVALUE:
        yield ValidityWarning(f"Many small effects seem to lie beyond the few that the fit can see. {UNKNOWABLE}")


def _unclaimed(coefficients: Coefficients) -> Iterator[PPTestWarning]:
    debiased, design = coefficients.debiased, coefficients.column_map.design
    collinear, absorbed = (
        debiased.collinear.members[: len(design.kept)],
        debiased.reduced.vanished[: len(design.kept)],
    )
    if absorbed.any():
        yield DataWarning(
            f"No claim is made about {_named(design, np.flatnonzero(absorbed))}: each is determined by the absorbed "
            "effects or the strata."
        )
    unknown, collinear = np.isinf(debiased.estimates.stderr) & ~absorbed[debiased.measured], collinear & ~absorbed
    if collinear[debiased.measured].any():
        sets = [members[members < len(design.kept)] for members in debiased.collinear.sets() if len(members) > 1]
        listed = first_few((f"({_named(design, members)})" for members in sets), len(sets), "; ")
        surplus = sum(len(members) - len(independent_rows(_centred(design, members).T)[0]) for members in sets)
        advice = "Drop one of each set" if surplus <= len(sets) else f"At least {surplus:,} must go, from these sets"
        yield DataWarning(
            f"No claim is made about {_named(design, np.flatnonzero(collinear))}: each is a combination of other "
            f"columns, like a total beside its parts or a full set of dummies. {advice}: {listed}."
        )
    if (lone := unknown & ~collinear[debiased.measured]).any():
        yield DataWarning(
            f"No claim is made about {_named(design, debiased.measured[lone])}: one row or cluster "
            "carries the column, so its effect cannot be told from noise."
        )
