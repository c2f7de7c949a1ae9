"""Real designs with planted effects: is the true coefficient vector rejected, and are the effects found?"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

import pptest as pp
from pptest.arrays import Floats
from studies import figures
from studies.cells import ALPHA, Cell, Draw, rate
from studies.designs import REAL_DESIGNS, real_design
from studies.page import table
from studies.responses import Respond, heavy_tailed, logistic, normal


@dataclass(frozen=True)
class Planting:
    """`steady` is the share of the noise variance that does not grow with the square of a random column."""

    size: float = 1.0
    count: int = 4
    neighbours: bool = False
    respond: Respond = normal
    steady: float = 1.0

    def __call__(self, rng: np.random.Generator, X: Floats) -> Draw:
        p, beta = X.shape[1], np.zeros(X.shape[1])
        start = rng.integers(p - self.count + 1)
        places = start + np.arange(self.count) if self.neighbours else rng.choice(p, self.count, replace=False)
        beta[places] = self.size * rng.choice([-1, 1], self.count)
        eta = X @ beta
        y = self.respond(rng, eta)
        if self.steady < 1:
            y = eta + (y - eta) * np.sqrt(self.steady + (1 - self.steady) * X[:, rng.integers(p)] ** 2)
        return Draw(beta, y)


MAIN = {"±1": Planting(), "±3": Planting(3)}
VARIANTS = {
    "t3 noise": Planting(respond=heavy_tailed),
    "noise variance (1 + x²)∕2": Planting(steady=0.5),
    "noise variance x²": Planting(steady=0.0),
    "10 planted": Planting(count=10),
    "4 neighbours": Planting(neighbours=True),
    "logistic": Planting(respond=logistic),
    "10 planted, ±3": Planting(3, count=10),
    "4 neighbours, ±3": Planting(3, neighbours=True),
    "±10": Planting(10),
}


def tally(sets: Sequence[Sequence[int]], beta: Floats) -> dict[str, float]:
    held = [np.count_nonzero(beta[list(members)]) for members in sets]
    found = {"sets": len(sets), "false sets": held.count(0), "located": sum(held) / max(np.count_nonzero(beta), 1)}
    return found | {"set size": float(np.median([len(members) for members in sets])) if sets else np.nan}


def located_by(find: Callable[..., list], draws: list[tuple[Floats, Draw]]) -> list[dict[str, float]]:
    """The tally of each draw, for another package. It does not see constant columns."""
    varying = [np.ptp(X, axis=0) > 0 for X, _ in draws]
    found = find([(X[:, kept], draw.y) for (X, draw), kept in zip(draws, varying, strict=True)])
    return [tally(sets, draw.beta[kept]) for sets, (_, draw), kept in zip(found, draws, varying, strict=True)]


def located(fit: pp.Fit, beta: Floats, fdr: float | None = None) -> dict[str, float]:
    signals = fit.locate(fdr=fdr)
    sets = [np.flatnonzero(np.isin(fit.names, signal.names)) for signal in signals]
    return tally(sets, beta) | {"locate warned": bool(fit.model.doubts)}


def summary(frame: pd.DataFrame) -> str:
    """The share of the sets that are false, the share of the effects that are in a set, and a set's median size."""
    false = frame["false sets"].sum() / max(frame["sets"].sum(), 1)
    return f"{false:.3f} / {frame['located'].mean():.2f} / {frame['set size'].median():.0f}"


def _measure(fit: pp.Fit, beta: Floats) -> dict[str, float]:
    rows, planted = fit.table(ALPHA), beta != 0
    covered = ((rows["low"] <= beta) & (beta <= rows["high"])).to_numpy()
    return {
        "truth": fit.test(pp.Point(beta)).pvalue,
        "found": (rows["pvalue_adjusted"].to_numpy()[planted] <= ALPHA).mean(),
        "covers planted": covered[planted].mean(),
        "covers others": covered[~planted].mean(),
        "warned": bool(fit.model.doubts),
    }


def cells(data: Path | None, _: int) -> list[Cell]:
    if data is None:
        raise SystemExit("The planted study needs --data, a folder with the real designs.")
    return [
        Cell(
            f"{name} {label}",
            lambda _, name=name: real_design(data, name),
            planting,
            _measure,
            {"family": "binomial" if planting.respond is logistic else "gaussian"},
            runs=300 if label in MAIN else 50,
        )
        for label, planting in (MAIN | VARIANTS).items()
        for name in REAL_DESIGNS
    ]


def blocks(_: list[Cell], runs: Mapping[str, pd.DataFrame], pictures: Path) -> dict[str, str]:
    def across(label: str, column: str) -> list[pd.Series]:
        return [runs[f"{name} {label}"][column] for name in REAL_DESIGNS]

    def miss_and_found(label: str) -> list[str]:
        pairs = zip(across(label, "truth"), across(label, "found"), strict=True)
        return [label, *(f"{rate(truth):.3f} / {found.mean():.2f}" for truth, found in pairs)]

    coverage = [
        [f"{label}, {which}", *(float(values.mean()) for values in across(label, f"covers {which}"))]
        for label in MAIN
        for which in ("planted", "others")
    ]
    panels = {label: dict(zip(REAL_DESIGNS, across(label, "truth"), strict=True)) for label in MAIN}
    figures.against_uniform(panels, pictures / "planted.png")
    found = np.mean([values.mean() for label in MAIN for values in across(label, "found")])
    pooled = {label: pd.concat(runs[f"{name} {label}"] for name in REAL_DESIGNS) for label in MAIN | VARIANTS}
    variants = [
        [label, len(frame), rate(frame["truth"]), *map(float, frame[["found", "covers planted", "warned"]].mean())]
        for label, frame in pooled.items()
    ]
    return {
        "planted variants": table(["", "runs", "miss", "found", "covers planted", "warned"], variants),
        "planted": table(["miss / found", *REAL_DESIGNS], map(miss_and_found, MAIN))
        + f"\n\nThe mean share found is {found:.3f}.",
        "planted coverage": table(["coverage", *REAL_DESIGNS], coverage),
    }
