"""What an effect, a curve or a prediction is of: each row's mean, linear predictor, or chance of an outcome."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from pptest.arrays import Floats, Indices, Mask
from pptest.checks import is_real
from pptest.data.counterfactuals import Predictor
from pptest.data.responses import ONE_CAUSE
from pptest.errors import InputError
from pptest.families.absorbed_counts import AbsorbedCounts
from pptest.families.links import Between, Identity, Link, Log, Survival
from pptest.families.multinomial import AgainstBaseline, OfClass
from pptest.families.ordinal import ProportionalOdds
from pptest.fitting.class_contrasts import ClassFunctionals
from pptest.fitting.classes import Classes
from pptest.fitting.functionals import Functional, Functionals, debiased_point
from pptest.fitting.model import Model
from pptest.nulls import Columns
from pptest.questions.proportionality import can_vary, proportionality
from pptest.results.layout import number

# Logistic noise lies within this of 0 in 95 % of rows.
LATENT_NOISE = float(special.logit(0.975))
# The level at which hazards or odds count as not proportional.
VARYING_LEVEL = 0.05


@dataclass(frozen=True, eq=False)
class Means:
    """Row i has the mean `link`(ηᵢ). `noun` says what that is."""

    model: Model
    link: Link
    noun: str
    # Whether results are reported as exponentials, since the model has only ratios to give.
    are_log_ratios = False
    # Whether the `noun` names a comparison already.
    is_a_contrast = False
    # Whether the row terms hold the responses' noise, as those of an estimated baseline do.
    has_noisy_rows = False

    @property
    def coef(self) -> Floats:
        return self.model.debiased.regression.mean

    def eta_of(self, columns: Floats, offset: Floats | None) -> Floats:
        """That of rows of the model's columns."""
        units = self.model.units
        return units.shift + units.scale * (columns @ self.coef) + (0.0 if offset is None else offset)

    @cached_property
    def eta(self) -> Floats:
        return self.eta_of(self.model.column_map.matrix, self.model.design.offset)

    def gradient(self, slopes: Floats) -> Floats:
        """That of Σ slopesᵢ ηᵢ, in the model's coefficients."""
        return self.model.units.scale * (slopes @ self.model.column_map.matrix)

    def row_terms(self, slopes: Floats) -> Floats:
        """Each row's part in that sum's error, where η holds more than the coefficients."""
        return np.zeros(len(slopes))

    def through_link(self, weights: Floats, eta: Floats) -> tuple[Floats, Floats]:
        """The gradient and the row terms that Σ weightsᵢ link(ηᵢ) has because the link itself is estimated."""
        return np.zeros(len(self.coef)), np.zeros(self.model.design.n)

    def quantities(
        self, names: Columns, functionals: Sequence[Functional], own: Indices, neutral: float, by_scores: bool = False
    ) -> Functionals:
        model, design = self.model, self.model.design
        # Where all rows are alike and independent, the model makes a baseline's error orthogonal to the coefficients'.
        are_alike = design.weights is None and design.absorbed is None and model.dependence.independent
        shares_noise = self.has_noisy_rows and not are_alike
        return Functionals(model.debiased, names, functionals, own, neutral, by_scores, self.coef, shares_noise)

    def notes(self, variable: Predictor | None) -> Iterator[str]:
        """What limits an average as the `variable` moves; or without one, a new row's mean."""
        return iter(())

    def misfit(self, variable: Predictor, arm: Mask, eta: Floats) -> Floats:
        """How far the means at `eta` would move if the rows of the `arm` were freed of a form that they contradict."""
        return np.zeros(len(eta))

    @property
    def bounds(self) -> tuple[float, float]:
        if self.plausible == (0, 1) and not isinstance(self.link, Identity):
            return 0.0, 1.0
        return 0.0 if isinstance(self.link, Log) else -np.inf, np.inf

    def new_row(self, columns: Floats, offset: float) -> tuple[float, Floats, Floats]:
        """Its η, that η's gradient, and its row terms."""
        eta = self.eta_of(columns[None], np.array([offset]))[0]
        return eta, self.model.units.scale * columns, np.zeros(self.model.design.n)

    @property
    def plausible(self) -> tuple[float, float]:
        """A range that holds the mean of any large group of rows, whatever the model: that of 95 % of responses."""
        model = self.model
        if self.link is model.link and model.binary:
            return 0.0, 1.0
        if self.link is model.link:
            return tuple(np.quantile(model.y, [0.025, 0.975]))
        return tuple(np.quantile(self.eta, [0.025, 0.975]) + LATENT_NOISE * np.array([-1, 1]))


def _if_it_varies(model: Model, variable: Predictor | None) -> tuple[str, ...]:
    """A note if the variable's hazards or odds are not proportional."""
    if variable is None or not can_vary(model):
        return ()
    columns = [model.design.names[j] for j in variable.places]
    return proportionality(model, VARYING_LEVEL).notes_on(variable.name, columns)


def _if_any_varies(model: Model, variable: Predictor | None) -> tuple[str, ...]:
    if not can_vary(model):
        return ()
    return _if_it_varies(model, variable) or proportionality(model, VARYING_LEVEL).notes_on_chances()


class _BesideAbsorbed(Means):
    """The absorbed effects are not estimated, but they add up with the rest to the responses themselves."""

    has_noisy_rows = True

    @cached_property
    def eta(self) -> Floats:
        return self.model.y

    def gradient(self, slopes: Floats) -> Floats:
        return np.zeros(len(self.coef))

    def new_row(self, columns: Floats, offset: float) -> tuple[float, Floats, Floats]:
        raise InputError("A new row's mean depends on its absorbed effects, which are not estimated. Ask for `curve`.")


@dataclass(frozen=True, eq=False)
class _CountsBesideAbsorbed(_BesideAbsorbed):
    """The absorbed effects keep each level's total at its own. So they move against β, and with the level's noise."""

    loss: AbsorbedCounts

    @cached_property
    def _index(self) -> Floats:
        return self.eta_of(self.model.column_map.matrix, self.model.design.offset)

    @cached_property
    def eta(self) -> Floats:
        return np.log(np.maximum(self.loss.means(self._index), 1e-80))

    def _within(self, slopes: Floats) -> tuple[Floats, Floats]:
        """What the effects leave of the slopes; and the rows' weights."""
        root = self.loss.root(self._index)
        return root.scales * root.times(slopes / root.scales**2), root.scales**2

    def gradient(self, slopes: Floats) -> Floats:
        return self._within(slopes)[0] @ self.model.column_map.matrix * ~self.model.debiased.reduced.vanished

    def row_terms(self, slopes: Floats) -> Floats:
        left, weights = self._within(slopes)
        return (left - slopes) / weights * self.model.problem.score(self.coef)


@dataclass(frozen=True, eq=False)
class _Grade(Means):
    """The chance of the grade at this `place`. The cut points move with β, and have an error of their own."""

    link: Between
    loss: ProportionalOdds
    place: int
    point: Floats
    has_noisy_rows = True

    @property
    def coef(self) -> Floats:
        return self.point

    def notes(self, variable: Predictor | None) -> Iterator[str]:
        yield from _if_any_varies(self.model, variable)

    def through_link(self, weights: Floats, eta: Floats) -> tuple[Floats, Floats]:
        cross, of_cuts = self.loss.cut_hessians(self.eta)
        derivatives = np.zeros(len(of_cuts) + 2)
        derivatives[self.place : self.place + 2] = self.link.cut_derivatives(eta) @ weights
        solved = np.linalg.solve(of_cuts, derivatives[1:-1])
        return self.gradient(cross @ solved), -self.loss.cut_gradients(self.eta) @ solved

    def gradient(self, slopes: Floats) -> Floats:
        return super().gradient(slopes) * ~self.model.debiased.reduced.vanished

    def new_row(self, columns: Floats, offset: float) -> tuple[float, Floats, Floats]:
        eta, gradient, row_terms = super().new_row(columns, offset)
        return eta, gradient * ~self.model.debiased.reduced.vanished, row_terms

    @property
    def plausible(self) -> tuple[float, float]:
        return 0.0, 1.0


@dataclass(frozen=True, eq=False)
class _Relative(Means):
    """A Cox or matched model only compares rows: here each with itself, and a new one with the columns' means."""

    are_log_ratios: bool = False
    is_a_contrast = True

    def notes(self, variable: Predictor | None) -> Iterator[str]:
        yield from _if_it_varies(self.model, variable)

    @cached_property
    def eta(self) -> Floats:
        return np.zeros(self.model.design.n)

    def gradient(self, slopes: Floats) -> Floats:
        return np.zeros(len(self.coef))

    def new_row(self, columns: Floats, offset: float) -> tuple[float, Floats, Floats]:
        gradient = columns * ~self.model.debiased.reduced.vanished
        return float(gradient @ self.coef + offset), gradient, np.zeros(self.model.design.n)

    @property
    def plausible(self) -> tuple[float, float]:
        return -LATENT_NOISE, LATENT_NOISE


def _continuing_rows(model: Model) -> tuple[int, int]:
    """How many rows could continue another's follow-up, and how many enter late at all."""
    entry, stops = model.design.entry, np.sort(model.y[:, 0])
    if entry is None:
        return 0, 0
    times, entering = np.unique(entry[entry > entry.min()], return_counts=True)
    stopping = np.searchsorted(stops, times, side="right") - np.searchsorted(stops, times)
    return int(np.minimum(entering, stopping).sum()), int(entering.sum())


def require_one_row_each(model: Model) -> None:
    """An average over pieces of follow-up would count the longest survivors most."""
    continuing, late = _continuing_rows(model)
    if continuing == late > 0:
        raise InputError(
            "The follow-up is split into rows that continue one another, so an average over the rows is no one's "
            "chance to survive. Fit one row for each person, or ask for hazard ratios."
        )


@dataclass(frozen=True, eq=False)
class _Survivors(Means):
    """η is the log cumulative hazard at `time`: xᵀβ + log Λ₀, with Breslow's (1972) Λ₀ for each stratum.

    Λ₀ moves with β, and has an error of its own: each row's martingale, over the size of the risk set (Lin, Fleming and
    Wei 1994).
    """

    time: float
    has_noisy_rows = True

    def notes(self, variable: Predictor | None) -> Iterator[str]:
        yield from _if_any_varies(self.model, variable)
        if variable is not None and variable.has_arms and _if_it_varies(self.model, variable):
            yield f"The intervals have been widened to reach the chance that each level of {variable.name} shows."
        if ONE_CAUSE in self.model.design.notes:
            yield (
                "The other causes count as censored, so this is the chance to escape this cause if no other could "
                "come first. One minus it overstates the share who will have this event."
            )
        if variable is not None and _continuing_rows(self.model)[0]:
            yield "Some rows start when others stop. Anyone who has several rows counts that often in this average."

    def misfit(self, variable: Predictor, arm: Mask, eta: Floats) -> Floats:
        """The arm's cumulative hazard is scaled by its observed events up to `time`, over its expected ones."""
        expected, excess = (part[arm].sum() for part in self._baselines[1:])
        if not expected or not _if_it_varies(self.model, variable):
            return np.zeros(len(eta))
        chances = self.link.inverse(eta)
        return chances ** max(1 + excess / expected, 0.0) - chances

    @cached_property
    def _strata(self) -> Indices:
        strata = self.model.design.strata
        return np.zeros(self.model.design.n, int) if strata is None else strata

    def _outside_follow_up(self) -> InputError:
        times, status = self.model.y.T
        strata = [self._strata == stratum for stratum in range(self._strata.max() + 1)]
        first = max(times[rows & (status == 1)].min(initial=np.inf) for rows in strata)
        last = min(times[rows].max() for rows in strata)
        where = "" if len(strata) == 1 else " in every stratum"
        remedy = f"Give one from {first:,.12g} to {last:,.12g}, in the units of the survival times."
        if first > last:
            remedy = "No time does, so merge strata, or ask for hazard ratios."
        return InputError(
            f"The time {number(self.time)} must lie between the first event and the end of follow-up{where}. {remedy}"
        )

    @cached_property
    def _baselines(self) -> tuple[Floats, Floats, Floats]:
        """Each stratum's log Λ₀; each row's share of its −∂/∂η; and each row's part in its error."""
        model, design = self.model, self.model.design
        (times, status), weights = model.y.T, model.column_map.weights
        risks = weights * np.exp(self.eta_of(model.column_map.matrix, design.offset))
        entries = np.full(design.n, -np.inf) if design.entry is None else design.entry
        logs, shares, terms = np.zeros(self._strata.max() + 1), np.zeros(design.n), np.zeros(design.n)
        for stratum in range(len(logs)):
            rows = np.flatnonzero(self._strata == stratum)
            ended = rows[(status[rows] == 1) & (times[rows] <= self.time)]
            if not len(ended) or times[rows].max() < self.time:
                raise self._outside_follow_up()
            moments, which = np.unique(times[ended], return_inverse=True)
            # A row is at risk at the moments from `first` up to, and not at, `last`.
            first, last = (np.searchsorted(moments, ends[rows], side="right") for ends in (entries, times))
            joining, leaving = (np.bincount(ends, risks[rows], len(moments) + 1) for ends in (first, last))
            at_risk = np.cumsum(joining - leaving)[:-1]
            hazards = np.bincount(which, weights[ended]) / at_risk
            exposure = np.append(0.0, np.cumsum(hazards / at_risk))
            logs[stratum] = np.log(hazards.sum())
            shares[rows] = risks[rows] * (exposure[last] - exposure[first]) / hazards.sum()
            terms[ended] = weights[ended] / at_risk[which] / hazards.sum()
        return logs, shares, terms - shares

    @cached_property
    def eta(self) -> Floats:
        return self.eta_of(self.model.column_map.matrix, self.model.design.offset) + self._baselines[0][self._strata]

    def _by_stratum(self, slopes: Floats) -> Floats:
        return np.bincount(self._strata, slopes).astype(float)[self._strata]

    def gradient(self, slopes: Floats) -> Floats:
        gradient = super().gradient(slopes - self._by_stratum(slopes) * self._baselines[1])
        return gradient * ~self.model.debiased.reduced.vanished

    def row_terms(self, slopes: Floats) -> Floats:
        return self._by_stratum(slopes) * self._baselines[2]

    def new_row(self, columns: Floats, offset: float) -> tuple[float, Floats, Floats]:
        logs, shares, terms = self._baselines
        if len(logs) > 1:
            raise InputError("A new row's chance to survive depends on its stratum. Ask for `effect` or `curve`.")
        eta, gradient, _ = super().new_row(columns, offset)
        gradient = (gradient - super().gradient(shares)) * ~self.model.debiased.reduced.vanished
        return eta + logs[0], gradient, terms

    @property
    def plausible(self) -> tuple[float, float]:
        return 0.0, 1.0


@dataclass(frozen=True, eq=False)
class OfClasses(Means):
    """Each row has an η for every class, and a gradient has an entry for every model column and class."""

    link: OfClass
    classes: Classes

    @property
    def coef(self) -> Floats:
        return self.classes.pilot

    @cached_property
    def eta(self) -> Floats:
        return self.classes.softmax.etas(self.coef)

    @property
    def plausible(self) -> tuple[float, float]:
        if not isinstance(self.link, AgainstBaseline):
            return 0.0, 1.0
        return tuple(np.quantile(self.link.inverse(self.eta), [0.025, 0.975]) + LATENT_NOISE * np.array([-1, 1]))

    def quantities(
        self, names: Columns, functionals: Sequence[Functional], own: Indices, neutral: float, by_scores: bool = False
    ) -> Functionals:
        return ClassFunctionals(self.model.debiased, names, functionals, own, neutral, by_scores, classes=self.classes)


def _of_classes(classes: Classes, linear: bool) -> dict[str, Means]:
    model, first = classes.models[0], classes.levels[0]
    places = dict(zip(classes.levels, classes.places.tolist(), strict=True))
    links = {level: OfClass(place) for level, place in places.items()}
    noun = f"probability of each class of {classes.response_name}"
    if linear:
        links = {level: AgainstBaseline(places[level], places[first]) for level in classes.with_coefficients}
        noun = f"log odds of each class of {classes.response_name} against {first}"
    return {f"@{level}": OfClasses(model, link, noun, classes) for level, link in links.items()}


def means_by_outcome(model: Model | Classes, *, linear: bool, time: float | None, own: Indices) -> dict[str, Means]:
    """By the ends of their names: one for each grade or class, or else one. With `linear`, η stands for the mean.

    A middle grade's chance rises and then falls, so an expansion at shrunken coefficients of the `own` columns, which
    the question is about, would mislead.
    """
    if isinstance(model, Classes):
        return _of_classes(model, linear) if time is None else {"": _means_of(model.models[0], linear, time)}
    loss = model.problem.family
    if not isinstance(loss, ProportionalOdds) or linear or time is not None:
        return {"": _means_of(model, linear, time)}
    problem, noun = model.problem, f"probability of each grade of {model.response_name}"
    point = debiased_point(model.debiased, own)
    cuts = [-np.inf, *loss.profiled_at(problem.matrix @ point + problem.offset), np.inf]
    return {
        f"@{label}": _Grade(model, Between(cuts[place], cuts[place + 1]), noun, loss, place, point)
        for place, label in enumerate(model.design.grade_labels(loss.values))
    }


def _means_of(model: Model, linear: bool, time: float | None) -> Means:
    family, design, loss = model.settings.family, model.design, model.problem.family
    if time is not None:
        if not design.survival or linear:
            raise InputError('time= (--at-time) needs family="cox", and a scale other than "linear".')
        if not (is_real(time) and np.isfinite(time)):
            raise InputError(f"time must be a number, not {time!r}.")
        return _Survivors(model, Survival(), f"chance to survive to {number(time)}", float(time))
    if isinstance(loss, AbsorbedCounts) and not linear:
        return _CountsBesideAbsorbed(model, model.link, f"mean of {model.response_name}", loss)
    if not loss.splits_by_row:
        return _Relative(
            model, Identity(), f"log {family.ratio_name}" if linear else str(family.ratio_name), not linear
        )
    kind = Means if design.absorbed is None else _BesideAbsorbed
    if linear and not family.location:
        return kind(model, Identity(), "linear predictor")
    if model.binary:
        return kind(model, model.link, f"probability that {model.response_name} is {model.event}")
    centre = "mean" if family.quantile is None else f"{family.quantile:g} quantile"
    return kind(model, model.link, f"{centre} of {model.response_name}")
