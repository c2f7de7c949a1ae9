"""Each family, initial estimator and precision estimator, controls, and clustered rows."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pptest as pp
from pptest.arrays import Floats
from studies.cells import Cell, Draw, pvalues, rate
from studies.designs import padded, toeplitz
from studies.page import table
from studies.responses import Respond, fixed, heavy_tailed, logistic, normal

N, P = 150, 200
METHODS = ("debiased", "zhu-bradic")
CLUSTERS = np.arange(N) // 3
OFFSET = np.linspace(0.5, 1.5, N)
LOG_COSH = pp.Family(
    "log-cosh",
    loss=lambda y, eta: np.logaddexp(eta - y, y - eta),
    gradient=lambda y, eta: np.tanh(eta - y),
    curvature=lambda y, eta: 1 - np.tanh(eta - y) ** 2,
    location=True,
)
SIZES = ("sparsity", "betamin", "norm", "truth")


def counts(rng: np.random.Generator, eta: Floats) -> Floats:
    return 1.0 * rng.poisson(np.exp(eta + OFFSET))


def overdispersed(rng: np.random.Generator, eta: Floats) -> Floats:
    """Negative binomial, with variance μ + μ²/2."""
    return counts(rng, eta + np.log(rng.gamma(2, 1 / 2, N)))


def shared_noise(rng: np.random.Generator, eta: Floats) -> Floats:
    return eta + np.sqrt(0.7) * rng.standard_normal(N)[CLUSTERS] + np.sqrt(0.3) * rng.standard_normal(N)


def shared_outcomes(rng: np.random.Generator, eta: Floats) -> Floats:
    """Each row is logistic on its own; a cluster's rows share their latent noise."""
    return 1.0 * (eta + rng.logistic(size=N)[CLUSTERS] > 0)


@dataclass(frozen=True)
class Model:
    """Three coefficients of `size`. With `clustered`, the columns too are correlated within clusters."""

    options: Mapping[str, Any] = field(default_factory=dict)
    respond: Respond = normal
    size: float = 0.7
    clustered: bool = False

    @property
    def draw(self) -> Callable[[np.random.Generator, Floats], Draw]:
        return fixed(padded((self.size,) * 3, P), self.respond)

    def design(self, rng: np.random.Generator) -> Floats:
        X = toeplitz(rng, N, P)
        return np.sqrt(0.3) * X + np.sqrt(0.7) * toeplitz(rng, N, P)[CLUSTERS] if self.clustered else X


def _logistic(**options: Any) -> Model:
    return Model({"family": "binomial", **options}, logistic, 1.2)


def _poisson(respond: Respond = counts, **options: Any) -> Model:
    return Model({"family": "poisson", "offset": OFFSET, **options}, respond, 0.4)


MODELS = {
    "gaussian": Model(),
    "binomial": _logistic(),
    "poisson, with an offset": _poisson(),
    "poisson, overdispersed": _poisson(overdispersed),
    "huber, t3 noise": Model({"family": "huber"}, heavy_tailed),
    "own family (log-cosh), t3 noise": Model({"family": LOG_COSH}, heavy_tailed),
    **{f"initial {name}": Model({"initial": name}) for name in ("scaled-lasso", "cv-lasso", "dantzig", "scad", "mcp")},
    **{f"binomial, initial {name}": _logistic(initial=name) for name in ("scaled-lasso", "mcp")},
    "poisson, initial scad": _poisson(initial="scad"),
    **{
        f"precision {name}": Model({"precision": name})
        for name in ("nodewise", "nodewise-halves", "clime", "minimum-variance")
    },
    "10 controls": Model({"controls": [f"x{j}" for j in range(3, 13)]}),
    "50 clusters": Model({"clusters": CLUSTERS}, shared_noise, clustered=True),
    "50 clusters, ignored": Model({}, shared_noise, clustered=True),
    "binomial, 50 clusters": Model({"family": "binomial", "clusters": CLUSTERS}, shared_outcomes, 1.2, True),
    "binomial, 50 clusters, ignored": Model({"family": "binomial"}, shared_outcomes, 1.2, True),
}


def _measure(fit: pp.Fit, beta: Floats) -> dict[str, float]:
    true = pp.Sparsity(3), pp.BetaMin(beta[0]), pp.Norm(at_most=np.linalg.norm(beta)), pp.Point(beta)
    return pvalues(fit, dict(zip(SIZES, true, strict=True)) | {"power": pp.Sparsity(1)})


def cells(*_: object) -> list[Cell]:
    return [
        Cell(
            f"{name} {method}",
            model.design,
            model.draw,
            _measure,
            {**model.options, "method": method},
            runs=100 if method == "debiased" else 500,
        )
        for name, model in MODELS.items()
        for method in METHODS
    ]


def blocks(_: list[Cell], runs: Mapping[str, pd.DataFrame], __: Path) -> dict[str, str]:
    def row(name: str, frame: pd.DataFrame) -> list[object]:
        return [
            name,
            *(rate(frame[column]) if column in frame else "refused" for column in (*SIZES, "power")),
        ]

    header = ["", "size: sparsity", "beta-min", "norm", "true vector", "power"]
    return {
        f"models {method}": table(header, (row(name, runs[f"{name} {method}"]) for name in MODELS))
        for method in METHODS
        if f"gaussian {method}" in runs
    }
