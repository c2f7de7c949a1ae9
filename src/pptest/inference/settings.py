"""The options of a fit, checked once."""

import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from pptest.errors import InputError, LimitError
from pptest.estimators import ESTIMATORS
from pptest.families import Family
from pptest.limits import MAX_RESAMPLES
from pptest.precision import PRECISIONS

METHODS = ("debiased", "zhu-bradic")
STATISTICS = ("max", "l2")
FEWEST_RESAMPLES = 99
# Each random step has a stream of its own, so that changing one option does not reshuffle the others.
_STREAMS = ("halves", "initial", "pilot", "models", "multipliers")


def require_choice(name: str, value: Any, choices: Any) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"Unknown {name} {value!r}. Choose from {', '.join(choices)}.")


def require_probability(name: str, value: Any) -> None:
    if not _is_real(value) or not 0 < value < 1:
        raise InputError(f"{name} must be a number between 0 and 1, not {value!r}.")


def require_count(name: str, value: Any, least: int) -> None:
    if not isinstance(value, numbers.Integral) or isinstance(value, bool) or int(value) < least:
        raise InputError(f"{name} must be a whole number, at least {least}, not {value!r}.")


def _is_real(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def as_seed(rng: Any) -> int:
    """An integer stands for itself; a generator or None gives one, which the fit records."""
    try:
        generator = np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError(f"rng must be a non-negative integer, a NumPy generator or None, not {rng!r}.") from None
    return int(rng) if isinstance(rng, numbers.Integral) else int(generator.integers(2**63))


@dataclass(frozen=True, eq=False)
class Settings:
    """See `pptest.fit` for what each means. None stands for the method's own default."""

    family: Family
    method: str = "debiased"
    statistic: str = "max"
    initial: Any = None
    precision: Any = None
    eta: float | None = None
    mu: float | None = None
    cutoff: bool | float = True
    split: str = "random"
    n_resamples: int = 1999
    seed: int = 0

    def __post_init__(self) -> None:
        require_choice("method", self.method, METHODS)
        require_choice("statistic", self.statistic, STATISTICS)
        require_choice("split", self.split, ("random", "ordered"))
        if isinstance(self.initial, str):
            require_choice("initial estimator", self.initial, ESTIMATORS)
        if isinstance(self.precision, str):
            require_choice("precision estimator", self.precision, PRECISIONS)
        require_count("n_resamples", self.n_resamples, FEWEST_RESAMPLES)
        if self.n_resamples > MAX_RESAMPLES:
            raise LimitError(f"n_resamples is {self.n_resamples:,}; the limit is {MAX_RESAMPLES:,}.")
        if self.eta is not None:
            require_probability("eta", self.eta)
        if self.mu is not None and not (_is_real(self.mu) and 0 < self.mu < np.inf):
            raise InputError(f"mu must be a positive number, not {self.mu!r}.")
        usual_clime = self.precision is None and self.method == "zhu-bradic"
        if self.mu is not None and not (usual_clime or (isinstance(self.precision, str) and self.precision == "clime")):
            raise InputError('mu is a bound of CLIME, which this fit does not use. Give precision="clime" too.')
        if not isinstance(self.cutoff, bool) and not (_is_real(self.cutoff) and self.cutoff >= 0):
            raise InputError(f"cutoff must be True, False or a number from 0 up, not {self.cutoff!r}.")

    def cutoff_at(self, n: int) -> float:
        if isinstance(self.cutoff, bool):
            return n**-0.25 if self.cutoff else np.inf
        return float(self.cutoff)

    def generator(self, stream: str, *more: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, _STREAMS.index(stream), *more])
