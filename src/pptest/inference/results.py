"""What tests, intervals and diagnoses return."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from pptest.arrays import Floats
from pptest.nulls import Null


def strict_json(value: Any) -> Any:
    """Plain Python values; an infinite number, which JSON lacks, becomes None."""
    if isinstance(value, dict):
        return {key: strict_json(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [strict_json(entry) for entry in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not np.isfinite(value) else value


class Printable:
    """Text and HTML come from `pptest.report`, which is imported only when they are asked for."""

    def __str__(self) -> str:
        from pptest.report import as_text

        return as_text(self)

    def _repr_html_(self) -> str:
        from pptest.report import as_html

        return as_html(self)


@dataclass(frozen=True)
class Conflict:
    """A coefficient that stands against the null; `nearest` is its value at the null's closest member."""

    name: str
    estimate: float
    stderr: float
    nearest: float


@dataclass(frozen=True, eq=False)
class TestResult(Printable):
    """One hypothesis, tested. `reject` is `pvalue <= alpha`.

    `estimate` is what was projected (the debiased estimate, or β̂u under the paper's method), and
    `projection` the nearest member of the null set, β̂d; both have an entry for each of `names`.
    `procedure` names the test that the kind of null called for, and `reference` holds draws of its statistic
    under the null. `certified` is False if the distance came from a local search. `family_size` is the
    number of hypotheses that the p-value is adjusted for.
    """

    __test__ = False

    statistic: float
    critical_value: float
    pvalue: float
    reject: bool
    alpha: float
    null: Null
    method: str
    procedure: str
    certified: bool
    family_size: int
    conflicts: tuple[Conflict, ...]
    notes: tuple[str, ...]
    names: tuple[str, ...] = field(repr=False)
    estimate: Floats = field(repr=False)
    projection: Floats = field(repr=False)
    reference: Floats = field(repr=False)

    def __post_init__(self) -> None:
        for name in ("estimate", "projection", "reference"):
            array = np.array(getattr(self, name), dtype=float)
            array.flags.writeable = False
            object.__setattr__(self, name, array)

    def to_dict(self) -> dict[str, Any]:
        plain = "statistic critical_value pvalue reject alpha method procedure certified family_size notes projection"
        entries = {name: getattr(self, name) for name in plain.split()}
        return strict_json({"null": str(self.null), **entries, "conflicts": [asdict(c) for c in self.conflicts]})

    def plot(self, ax: Any = None, **options: Any) -> Any:
        """The estimate against its projection, and the statistic on its null distribution."""
        from pptest.report.plots import plot_result

        return plot_result(self, ax, **options)


@dataclass(frozen=True)
class Interval(Printable):
    """The values of `quantity` that the test does not reject. An end that the data cannot bound is infinite."""

    quantity: str
    kind: str
    low: float
    high: float
    level: float
    estimate: float | None
    method: str
    notes: tuple[str, ...] = ()

    def __iter__(self) -> Iterator[float]:
        return iter((self.low, self.high))

    def __contains__(self, value: float) -> bool:
        return self.low <= value <= self.high

    def to_dict(self) -> dict[str, Any]:
        return strict_json(asdict(self))


@dataclass(frozen=True)
class Diagnosis(Printable):
    """How the fit's own settings do on its own X, when the truth is known.

    Each of `n_runs` runs plants `n_effects` coefficients of ± `effect` on random columns. An effect is
    measured in noise standard deviations (or on the linear predictor) per standard deviation of its column.
    `error_rate` is the share of runs that reject the true coefficients, and `error_rate_se` its Monte Carlo
    error. `power` is the share of planted effects that are found; `power_curve` holds (effect, power) for
    other sizes, and `smallest_effect` is where it reaches 80 %: infinite if it never does.
    """

    error_rate: float
    error_rate_se: float
    power: float
    smallest_effect: float
    power_curve: tuple[tuple[float, float], ...]
    effect: float
    n_effects: int
    n_runs: int
    alpha: float
    method: str
    family: str
    notes: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        return strict_json(asdict(self))
