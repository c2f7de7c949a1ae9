"""Average effects, curves and predictions with more columns than rows, beside DoubleML and an oracle.

The oracle is the classical fit of the columns that matter, or of the 30 largest where effects decay.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.genmod.families import Poisson
from statsmodels.genmod.generalized_linear_model import GLM

import pptest as pp
from pptest.arrays import Floats
from studies.cells import ALPHA, AnyCell, Rival, Row, Simulation, repeated
from studies.designs import padded, rare_columns, toeplitz
from studies.page import table

RUNS, OTHER_RUNS, PEER_RUNS = 300, 150, 25
ORACLE_COLUMNS, NEW_ROWS = 30, 10
RATIO_RUNS = 300
QUICK = {"targets": [], "n_jobs": 1}


def _frame(X: Floats, **named: Floats) -> pd.DataFrame:
    return pd.concat([pd.DataFrame(named), pd.DataFrame(X).add_prefix("x")], axis=1)


def _known(beta: Floats) -> list[str]:
    return [f"x{j}" for j in np.argsort(-np.abs(beta), kind="stable")[: min(np.count_nonzero(beta), ORACLE_COLUMNS)]]


def _judged(prefix: str, low: Any, high: Any, truth: Any) -> dict[str, float]:
    found = {"covers": np.mean((low <= truth) & (truth <= high)), "width": np.mean(high - low)}
    return {prefix + name: float(value) for name, value in (found | {"power": np.mean(low > 0)}).items()}


def _of_table(prefix: str, rows: pd.DataFrame, truth: Any) -> dict[str, float]:
    return _judged(prefix, rows["low"].to_numpy(), rows["high"].to_numpy(), truth)


@dataclass(frozen=True)
class Treated:
    """A draw with a treatment `d`. If `among_treated`, the `truth` is the effect on the treated."""

    X: Floats
    d: Floats
    y: Floats
    beta: Floats
    truth: float
    family: str = "gaussian"
    among_treated: bool = False
    crossed: bool = False

    def effect(self, columns: list[str] | None = None) -> pd.DataFrame:
        frame = _frame(self.X, d=self.d)
        frame = frame if columns is None else frame[["d", *columns]]
        if self.crossed:
            frame = frame.join(frame.drop(columns="d").mul(self.d, axis=0).add_prefix("d:"))
        fit = pp.fit(frame, self.y, family=self.family, **QUICK)
        return fit.effect("d", among="treated" if self.among_treated else None).table()


Drawing = Callable[[np.random.Generator], Treated]


def _in_clusters(shape: Floats, rarer: float, rng: np.random.Generator, *, crossed: bool = False) -> Treated:
    """Athey, Imbens and Wager's design: 20 clusters of rows, with the chance of treatment `rarer` or 1 − `rarer`."""
    centres, cluster = rng.standard_normal((20, len(shape))), rng.integers(20, size=400)
    chances, beta = np.tile([rarer, 1 - rarer], 10), 3 * shape / np.linalg.norm(shape)
    X, d = centres[cluster] + rng.standard_normal((400, len(shape))), 1.0 * (rng.random(400) < chances[cluster])
    slope = 0.5 if crossed else 0.0
    y = X @ beta + d * (0.5 + slope * X[:, 0]) + rng.standard_normal(400)
    truth = 0.5 + slope * np.average(centres[:, 0], weights=chances)
    return Treated(X, d, y, beta, truth, among_treated=True, crossed=crossed)


def _risks(leading: tuple[float, ...], base: float, share: float, rng: np.random.Generator) -> Treated:
    """300 × 500. The columns that raise the risk also raise the chance of treatment, which is about `share`."""
    beta, X = padded(leading), toeplitz(rng, 300)
    d = 1.0 * (rng.logistic(size=300) < special.logit(share) + 0.6 * X[:, :4].sum(axis=1) / 2)
    y = 1.0 * (rng.logistic(size=300) < base + d + X @ beta)
    population = base + toeplitz(np.random.default_rng(0), 100_000, len(leading)) @ leading
    return Treated(X, d, y, beta, float(np.mean(special.expit(population + 1) - special.expit(population))), "binomial")


RANKS = np.arange(1.0, 801)
EFFECTS: dict[str, tuple[Drawing, int]] = {
    "on the treated: ten equal, ε = 0.25": (partial(_in_clusters, 1.0 * (RANKS <= 10), 0.25), RUNS),
    "1∕j², ε = 0.1": (partial(_in_clusters, RANKS**-2, 0.1), RUNS),
    "1∕j, ε = 0.25": (partial(_in_clusters, 1 / RANKS, 0.25), RUNS),
    "1∕j, ε = 0.1": (partial(_in_clusters, 1 / RANKS, 0.1), RUNS),
    "1∕j², ε = 0.25, with all interactions": (partial(_in_clusters, RANKS**-2, 0.25, crossed=True), 2 * RUNS),
    "risk difference: four confounders of 0.6": (partial(_risks, (0.6,) * 4, -0.5, 0.5), RUNS),
    "weak ones of 0.25; few events, few treated": (partial(_risks, (0.25,) * 4, -2.0, 0.15), OTHER_RUNS),
}


def _effect_run(draw: Drawing, rng: np.random.Generator) -> Row:
    data = draw(rng)
    return _of_table("", data.effect(), data.truth) | _of_table("oracle ", data.effect(_known(data.beta)), data.truth)


def _double_ml_runs(draw: Drawing, rng: np.random.Generator, count: int) -> Iterator[Row]:
    """Its interactive model, with cross-validated Lassos and five folds."""
    import doubleml
    from sklearn.linear_model import LassoCV, LogisticRegressionCV

    classifier = LogisticRegressionCV(Cs=np.geomspace(0.02, 0.5, 5), cv=3, solver="liblinear", scoring="neg_log_loss")
    classifier.set_params(l1_ratios=[1.0], use_legacy_attributes=False)
    for run in range(count):
        data = draw(rng)
        learner = classifier if data.family == "binomial" else LassoCV(alphas=12, eps=0.01, cv=3, tol=1e-3)
        arrays = doubleml.DoubleMLData.from_arrays(data.X, data.y, data.d)
        # Its folds, and liblinear's order, come from NumPy's global generator. The draws must stay those of pptest.
        np.random.seed(run)  # noqa: NPY002
        model = doubleml.DoubleMLIRM(arrays, learner, classifier, score="ATTE" if data.among_treated else "ATE")
        yield _judged("", *model.fit().confint().to_numpy()[0], data.truth)


SHAPES: dict[str, Callable[[Floats], Floats]] = {
    "flat": lambda dose: 0 * dose,
    "rising, then flat": lambda dose: -16 * np.maximum(0.5 - dose, 0) ** 3,
    "a dip of 1": lambda dose: 9 * (2 * dose - 1) ** 3 / 2 - 2.5 * (2 * dose - 1) * 0.8,
}
SPLINE = "bs(dose, knots=[0.25, 0.5, 0.75], lower_bound=0, upper_bound=1)"


def _curve_run(shape: str, family: str, rng: np.random.Generator) -> Row:
    """200 rows; the dose follows two of the 500 other columns. Each shape lies in the spline's span."""
    n = 200 if family == "gaussian" else 300
    leading = (0.7, 0.7, 0.0, -0.4, 0.3)
    X, grid = toeplitz(rng, n), np.linspace(0.05, 0.95, 50)
    dose = special.ndtr(0.4 * (X[:, 0] + X[:, 3]) + 0.8 * rng.standard_normal(n))
    eta, truth = SHAPES[shape](dose) + X @ padded(leading), SHAPES[shape](grid)
    y = eta + rng.standard_normal(n)
    if family == "binomial":
        others = toeplitz(np.random.default_rng(0), 20_000, len(leading)) @ leading
        y, truth = 1.0 * (rng.logistic(size=n) < eta), special.expit(truth[:, None] + others).mean(axis=1)
    frame, found = _frame(X, dose=dose, y=y), {}
    for prefix, others in (("", ". - dose"), ("oracle ", "+".join(_known(padded(leading))))):
        curve = pp.fit_formula(f"y ~ {SPLINE} + {others}", frame, family=family, **QUICK).curve("dose", grid)
        rows = curve.table()
        found[prefix + "covers"] = float(((rows["band_low"] <= truth) & (truth <= rows["band_high"])).all())
        found[prefix + "width"] = float((rows["band_high"] - rows["band_low"]).mean())
        found[prefix + "power"] = float(curve.test("increasing()", alpha=ALPHA).reject)
    return found


def _skewed(rng: np.random.Generator, n: int) -> Floats:
    return (rng.lognormal(size=n) - np.exp(0.5)) / np.sqrt(np.e * (np.e - 1))


def _prediction_run(leading: Floats, kind: str, rng: np.random.Generator) -> Row:
    """New rows are drawn as the others are."""
    n = 300 if kind == "logistic" else 200
    total, beta = n + NEW_ROWS, padded(tuple(leading))
    X = (rare_columns(total, 500, 0.06, rng) - 0.06) / 0.24 if kind == "rare" else toeplitz(rng, total)
    mean, family = X @ beta, "binomial" if kind == "logistic" else "gaussian"
    y = mean + _skewed(rng, total)
    if kind == "logistic":
        mean, y = special.expit(mean), 1.0 * (rng.logistic(size=total) < mean)
    frame, found = _frame(X), {}
    for prefix, columns in (("", frame), ("oracle ", frame[_known(beta)])):
        rows = pp.fit(columns[:n], y[:n], family=family, **QUICK).predictions(columns[n:]).table()
        found |= _of_table(prefix, rows, mean[n:])
        if family == "gaussian":
            found |= _judged(prefix + "new ", rows["new_low"].to_numpy(), rows["new_high"].to_numpy(), y[n:])
    return found


def _ratio_run(family: str, n: int, n_others: int, base: float, gap: float, rng: np.random.Generator) -> Row:
    """Three subgroups. The treatment's ratio is 0.6, and `gap` times that in the last. Wald's test knows the model."""
    treated, group = 1.0 * (rng.random(n) < 0.5), rng.choice(3, n, p=[0.5, 0.3, 0.2])
    rates = base * (1 + 0.25 * group) * np.where(group == 2, 0.6 * gap, 0.6) ** treated
    frame = _frame(rng.standard_normal((n, n_others)), d=treated).assign(g=np.array(list("abc"))[group])
    dummies = np.eye(3)[group, 1:]
    known = np.column_stack([treated[:, None] * dummies, treated, dummies])
    if family == "cox":
        times = rng.exponential(1 / rates)
        frame, left = frame.assign(time=np.minimum(times, 1.0), event=times < 1), "Surv(time, event)"
        standard = PHReg(frame["time"], known, frame["event"]).fit()
    else:
        frame, left = frame.assign(y=1.0 * (rng.random(n) < rates)), "y"
        standard = GLM(frame["y"].to_numpy(), np.column_stack([known, np.ones(n)]), Poisson()).fit(cov_type="HC0")
    products, covariance = standard.params[:2], standard.cov_params()[:2, :2]
    formula = f"{left} ~ d * g + {' + '.join(frame.filter(like='x'))}"
    found = pp.fit_formula(formula, frame, family=family, **QUICK).effect("d", by="g", scale="ratio")
    return {"ours": found.test("equal()").reject, "Wald": products @ np.linalg.solve(covariance, products) > 5.991}


RATIOS = {
    "hazard ratios, 400 rows": ("cox", 400, 2, 1.0),
    "hazard ratios, 400 rows and 100 further columns": ("cox", 400, 100, 1.0),
    "risk ratios, 600 rows": ("binomial", 600, 2, 0.3),
    "risk ratios, 600 rows and rare events": ("binomial", 600, 2, 0.06),
}
GAPS = {"equal": 1.0, "unequal": 2.5}
CURVES = {shape: (shape, "gaussian", RUNS) for shape in SHAPES} | {"flat, logistic": ("flat", "binomial", OTHER_RUNS)}
PREDICTIONS = {
    "probability: four effects of ±0.8": (np.array([0.8, 0, -0.8, 0, 0.8, 0, 0.8]), "logistic", RUNS),
    "eight weak ones, of ±0.3": (np.tile([0.3, 0, 0, -0.3, 0, 0], 4), "logistic", OTHER_RUNS),
    "lognormal noise: four effects of ±0.8": (np.array([0.8, 0, -0.8, 0, 0.8, 0, 0.8]), "linear", RUNS),
    "effects that decay as 1∕j": (1 / RANKS[:500], "linear", OTHER_RUNS),
    "rare columns; eight weak effects, of ±0.2": (np.tile([0.2, -0.2], 4), "rare", OTHER_RUNS),
}


def cells(_: Path | None, __: int) -> list[AnyCell]:
    found: list[AnyCell] = []
    for name, (draw, runs) in EFFECTS.items():
        found.append(Simulation(name, repeated(partial(_effect_run, draw)), runs))
        if runs == RUNS:
            found.append(Rival(f"DoubleML {name}", partial(_double_ml_runs, draw), PEER_RUNS, "doubleml", name))
    for run, cases in ((_curve_run, CURVES), (_prediction_run, PREDICTIONS)):
        found += [Simulation(name, repeated(partial(run, *case)), runs) for name, (*case, runs) in cases.items()]
    for (name, case), (truth, gap) in product(RATIOS.items(), GAPS.items()):
        found.append(Simulation(f"{name}, {truth}", repeated(partial(_ratio_run, *case, gap)), RATIO_RUNS))
    return found


def blocks(_: list[AnyCell], runs: Mapping[str, pd.DataFrame], __: Path) -> dict[str, str]:
    def entry(name: str, prefix: str = "", parts: tuple[str, ...] = ("covers", "width", "power")) -> str:
        if name not in runs or prefix + parts[0] not in runs[name]:
            return ""
        return " / ".join(f"{runs[name][prefix + part].mean():.{3 if part == 'covers' else 2}f}" for part in parts)

    def rows(names: Mapping[str, Any], entries: Callable[[str], list[str]]) -> list[list[object]]:
        return [[name, len(runs[name]), *entries(name)] for name in names]

    two = ("covers", "width")
    return {
        "average effects": table(
            ["coverage / width / power", "runs", "pptest", f"DoubleML, first {PEER_RUNS} runs", "oracle"],
            rows(EFFECTS, lambda name: [entry(name), entry(f"DoubleML {name}"), entry(name, "oracle ")]),
        ),
        "equal ratios": table(
            ["`equal()` rejected", "equal: pptest", "Wald", "unequal: pptest", "Wald"],
            [
                [name, *(runs[f"{name}, {truth}"][test].mean() for truth in GAPS for test in ("ours", "Wald"))]
                for name in RATIOS
            ],
        ),
        "curves": table(
            ["the band's coverage / its width / `increasing()` rejected", "runs", "pptest", "oracle"],
            rows(CURVES, lambda name: [entry(name), entry(name, "oracle ")]),
        ),
        "predictions": table(
            ["coverage / width", "runs", "the mean", "oracle", "a new value", "oracle"],
            rows(PREDICTIONS, lambda name: [entry(name, one, two) for one in ("", "oracle ", "new ", "oracle new ")]),
        ),
    }
