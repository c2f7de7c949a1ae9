"""Simulate known coefficients on the user's own X, and see how the fit's settings do."""

from dataclasses import dataclass, replace

import numpy as np

from pptest.arrays import Floats, Indices
from pptest.errors import InputError
from pptest.inference.fit import Fit
from pptest.inference.preparation import standardized
from pptest.inference.results import Diagnosis
from pptest.nulls import Point, Zero
from pptest.parallel import Workers

WANTED_POWER = 0.8
RUNS_PER_TASK = 5
# The sizes tried for the power curve lie within this factor of the main one.
REACH = 64


@dataclass(frozen=True)
class Simulation:
    """`baseline` is the linear predictor without planted effects. Power counts the `findable` columns only."""

    fit: Fit
    baseline: Floats
    findable: Indices
    n_effects: int
    alpha: float
    seed: int

    def _response(self, eta: Floats, rng: np.random.Generator) -> Floats:
        simulate, clusters = self.fit.settings.family.simulate, self.fit.design.clusters
        if simulate is None:
            raise InputError(f"The family {self.fit.family!r} lacks `simulate`, which diagnose needs.")
        y = simulate(eta, rng)
        if clusters is None or not self.fit.settings.family.location:
            return y
        return eta + (y - eta + rng.standard_normal(int(clusters.max()) + 1)[clusters]) / np.sqrt(2)

    def run(self, effect: float, number: int) -> tuple[float, float]:
        """Whether the true coefficients were rejected, and the share of planted effects found; NaN if refused."""
        layout, design = self.fit.groundwork.layout, self.fit.design
        rng = np.random.default_rng([self.seed, number])
        candidates = np.flatnonzero(layout.penalized)
        first = rng.choice(self.findable)
        places = np.append(first, rng.choice(candidates[candidates != first], self.n_effects - 1, replace=False))
        sizes = effect * rng.choice([-1.0, 1.0], len(places))
        y = self._response(self.baseline + layout.matrix[:, places] @ sizes, rng)
        try:
            fit = self.fit.refit_quietly(y, "y", Workers())[0]
        except InputError:
            return np.nan, np.nan
        truth, planted = np.zeros(len(design.names)), design.kept[places]
        truth[planted] = sizes / design.spread[planted]
        asked = np.intersect1d(np.flatnonzero(layout.wanted), layout.columns.counted_indices)
        null = fit.tester.bind(Point({design.names[j]: truth[j] for j in asked}))
        missed = float(fit.tester.evidence(null).pvalue <= self.alpha)
        names = [design.names[j] for j in design.kept[np.intersect1d(places, self.findable)]]
        if fit.method == "debiased":
            return missed, float((fit.table(self.alpha).loc[names, "pvalue_adjusted"] <= self.alpha).mean())
        return missed, float(np.mean([fit.test(Zero([name]), alpha=self.alpha).reject for name in names]))


def _runs(simulation: Simulation, task: tuple[float, range]) -> list[tuple[float, float]]:
    return [simulation.run(task[0], number) for number in task[1]]


def _outcomes(simulation: Simulation, effect: float, count: int, workers: Workers) -> Floats:
    """One row for each run that could be fitted."""
    tasks = [(effect, range(start, min(start + RUNS_PER_TASK, count))) for start in range(0, count, RUNS_PER_TASK)]
    rows = np.concatenate(list(workers.map(_runs, simulation, tasks, f"Simulating effects of {effect:.3g}")))
    return rows[~np.isnan(rows[:, 0])]


def _smallest_effect(curve: dict[float, float]) -> float:
    effects = sorted(curve)
    enough = next((k for k, effect in enumerate(effects) if curve[effect] >= WANTED_POWER), None)
    if enough is None or enough == 0:
        return np.inf if enough is None else effects[0]
    pair = effects[enough - 1 : enough + 1]
    return float(np.exp(np.interp(WANTED_POWER, [curve[effect] for effect in pair], np.log(pair))))


def diagnose(
    fit: Fit, n_runs: int, effect: float | None, n_effects: int, alpha: float, seed: int, workers: Workers
) -> Diagnosis:
    layout = fit.groundwork.layout
    asked = layout.measured[layout.penalized[layout.measured]]
    findable = asked[np.isfinite(fit.stderr[layout.design.kept[asked]])]
    if not len(findable):
        raise InputError("There is nothing to plant an effect on: every target is a control, a copy or on one row.")
    problem = standardized(layout, fit.y, fit.settings.family)[0]
    location = problem.family.location
    baseline = np.zeros(fit.n) if fit.design.offset is None else fit.design.offset
    if not location:
        baseline = baseline + problem.matrix @ problem.null_fit()
    effect = effect or (0.25 if fit.family == "poisson" else 1.0)
    if fit.settings.family.location != location:
        fit = replace(fit, settings=replace(fit.settings, family=replace(fit.settings.family, location=location)))
    simulation = Simulation(fit, baseline, findable, min(n_effects, int(layout.penalized.sum())), alpha, seed)
    main = _outcomes(simulation, effect, n_runs, workers)
    if not len(main):
        raise InputError("No simulated response could be fitted. Try a smaller effect.")
    error_rate, power = main.mean(axis=0)
    notes = [f"{n_runs - len(main)} of {n_runs} simulated responses could not be fitted."] * (len(main) < n_runs)
    if len(findable) < len(asked):
        notes.append("Power leaves out copied and one-row columns, which are never found on their own.")
    error = float(np.sqrt(max(error_rate * (1 - error_rate), alpha * (1 - alpha)) / len(main)))
    if error_rate > alpha + 2 * error:
        notes.append(f"The error rate is above alpha = {alpha:g}: p-values on this design are too small.")

    curve, size = {effect: float(power)}, effect
    factor = 0.5 if power >= WANTED_POWER else 2.0
    largest = effect * (REACH if location else 4)
    while (curve[size] >= WANTED_POWER) == (factor < 1) and effect / REACH <= size * factor <= largest:
        size *= factor
        outcomes = _outcomes(simulation, size, max(n_runs // 4, min(n_runs, 10)), workers)
        if not len(outcomes):
            break
        missed, curve[size] = map(float, outcomes.mean(axis=0))
        if missed > alpha + 3 * np.sqrt(alpha * (1 - alpha) / len(outcomes)):
            notes.append(f"With effects of {size:g} the error rate was {missed:.2f}, over {len(outcomes)} runs.")
    return Diagnosis(
        error_rate=float(error_rate),
        error_rate_se=error,
        power=float(power),
        smallest_effect=_smallest_effect(curve),
        power_curve=tuple(sorted(curve.items())),
        effect=effect,
        n_effects=simulation.n_effects,
        n_runs=len(main),
        alpha=alpha,
        method=fit.method,
        family=fit.family,
        notes=tuple(notes),
    )
