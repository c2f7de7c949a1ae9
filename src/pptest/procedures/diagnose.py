"""Simulate known coefficients on the user's own X, and see how the fit's settings do."""

from dataclasses import dataclass, replace

import numpy as np

from pptest.arrays import Floats, Indices
from pptest.errors import InputError
from pptest.methods.model import Model
from pptest.methods.standardizing import standardized
from pptest.nulls import Point, Zero
from pptest.parallel import Workers
from pptest.procedures.binding import bind
from pptest.procedures.registry import evidence_against
from pptest.procedures.table import coefficient_table
from pptest.results.diagnosis import Diagnosis

WANTED_POWER = 0.8
RUNS_PER_TASK = 5
# The sizes tried for the power curve lie within this factor of the main one.
REACH = 64


@dataclass(frozen=True)
class Simulation:
    """`baseline` is the linear predictor without planted effects. Power counts the `findable` columns only."""

    model: Model
    baseline: Floats
    findable: Indices
    n_effects: int
    alpha: float
    seed: int

    def _response(self, eta: Floats, rng: np.random.Generator) -> Floats:
        family = self.model.settings.family
        simulate = family.simulate
        if simulate is None:
            raise InputError(f"The family {family.name!r} lacks `simulate`, which diagnose needs.")
        y = simulate(eta, rng)
        if self.model.dependence.independent or not family.location:
            return y
        return eta + self.model.dependence.shared_noise(y - eta, rng)

    def run(self, effect: float, number: int) -> tuple[float, float]:
        """Whether the true coefficients were rejected, and the share of planted effects found; NaN if refused."""
        column_map, design = self.model.column_map, self.model.design
        rng = np.random.default_rng([self.seed, number])
        candidates = np.flatnonzero(column_map.penalized)
        first = rng.choice(self.findable)
        places = np.append(first, rng.choice(candidates[candidates != first], self.n_effects - 1, replace=False))
        sizes = effect * rng.choice([-1.0, 1.0], len(places))
        y = self._response(self.baseline + column_map.matrix[:, places] @ sizes, rng)
        try:
            model = self.model.refit(y, "y", Workers())[0]
        except InputError:
            return np.nan, np.nan
        truth, planted = np.zeros(len(design.names)), design.kept[places]
        truth[planted] = sizes / design.spread[planted]
        asked = np.intersect1d(np.flatnonzero(column_map.wanted), column_map.columns.counted_indices)
        null = bind(model, Point({design.names[j]: truth[j] for j in asked}))
        missed = float(evidence_against(model, null).pvalue <= self.alpha)
        names = [design.names[j] for j in design.kept[np.intersect1d(places, self.findable)]]
        if model.method == "debiased":
            return missed, float(
                (coefficient_table(model, self.alpha, "single-step").loc[names, "pvalue_adjusted"] <= self.alpha).mean()
            )
        pvalues = [evidence_against(model, bind(model, Zero([name]))).pvalue for name in names]
        return missed, float(np.mean(np.array(pvalues) <= self.alpha))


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
    model: Model, n_runs: int, effect: float | None, n_effects: int, alpha: float, seed: int, workers: Workers
) -> Diagnosis:
    column_map = model.column_map
    asked = column_map.measured[column_map.penalized[column_map.measured]]
    findable = asked[np.isfinite(model.coefficients.estimates().stderr[column_map.design.kept[asked]])]
    if not len(findable):
        raise InputError("There is nothing to plant an effect on: every target is a control, a copy or on one row.")
    problem = standardized(column_map, model.y, model.settings.family)[0]
    location = problem.family.location
    baseline = np.zeros(model.design.n) if model.design.offset is None else model.design.offset
    if not location:
        baseline = baseline + problem.matrix @ problem.null_fit()
    effect = effect or (0.25 if model.settings.family.name == "poisson" else 1.0)
    if model.settings.family.location != location:
        model = replace(
            model, settings=replace(model.settings, family=replace(model.settings.family, location=location))
        )
    simulation = Simulation(model, baseline, findable, min(n_effects, int(column_map.penalized.sum())), alpha, seed)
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
        method=model.method,
        family=model.settings.family.name,
        notes=tuple(notes),
    )
