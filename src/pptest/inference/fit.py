"""`Fit`: all the costly work, done once, and the questions that can be put to it."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from pptest.arrays import Floats
from pptest.data import Dataset, Design
from pptest.errors import DataWarning, HypothesisError, InputError, PPTestWarning
from pptest.inference.debiasing import debias
from pptest.inference.intervals import interval
from pptest.inference.multiple import familywise_pvalues
from pptest.inference.preparation import Groundwork, frozen_inputs, standardized
from pptest.inference.results import Diagnosis, Interval, Printable, TestResult
from pptest.inference.settings import STATISTICS, Settings, require_choice, require_probability
from pptest.inference.table import coefficient_table
from pptest.inference.testing import Tester, with_pvalue
from pptest.inference.trouble import signs_against_the_paper, signs_of_trouble
from pptest.inference.units import Layout
from pptest.inference.view import View
from pptest.inference.zhu_bradic import fit_zhu_bradic
from pptest.parallel import Workers, single_blas


def _read_only(values: Floats) -> Floats:
    values = values.copy()
    values.flags.writeable = False
    return values


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Printable):
    """A fitted regression. Make one with `pptest.fit`, `pptest.fit_formula` or `pptest.load`.

    `y` is the response as numbers. `notes` say what was read, recoded or dropped, and `warnings` repeat
    those raised while fitting.
    """

    settings: Settings
    groundwork: Groundwork
    tester: Tester
    y: Floats
    response_name: str
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    n_jobs: int | None = None

    @property
    def design(self) -> Design:
        return self.groundwork.layout.design

    @property
    def n(self) -> int:
        return self.design.n

    @property
    def p(self) -> int:
        return self.design.n_columns

    @property
    def family(self) -> str:
        return self.settings.family.name

    @property
    def method(self) -> str:
        return self.settings.method

    @cached_property
    def names(self) -> Any:
        names = np.array(self.design.names[: self.p], dtype=object)
        names.flags.writeable = False
        return names

    @cached_property
    def coef(self) -> Floats:
        """The debiased estimates, in the user's units. Outside `targets`, the initial estimates."""
        return _read_only(self.tester.view.estimates().value[: self.p])

    @cached_property
    def stderr(self) -> Floats:
        """Infinite where no claim is made: constants, copies, one-row columns, and outside `targets`."""
        return _read_only(self.tester.view.estimates().stderr[: self.p])

    @property
    def initial(self) -> Floats:
        """β̂u, in the user's units."""
        view, paper = self.tester.view, self.tester.paper
        coef = view.state.uncertainty.center if paper is None else paper.initial
        return view.units.to_user(coef)[: self.p]

    @property
    def intercept(self) -> float:
        if not self.design.intercept:
            return 0.0
        with single_blas():
            return float(self.tester.view.intercept[0].value[0])

    def __repr__(self) -> str:
        return f"<Fit: {self.n} rows, {self.p} columns, family={self.family!r}, method={self.method!r}>"

    def test(self, null: Any, *, alpha: float = 0.05, statistic: str | None = None) -> TestResult:
        """Test one null: text such as "sparsity <= 4", a `Null`, or an object with `project` and `distance`."""
        if isinstance(null, list | tuple):
            raise HypothesisError("`test` takes one hypothesis. For several at once, use `test_many`.")
        return self.test_many([null], alpha=alpha, statistic=statistic)[0]

    def test_many(self, nulls: Iterable[Any], *, alpha: float = 0.05, statistic: str | None = None) -> list[TestResult]:
        """Test several nulls, with p-values adjusted so that any false rejection has probability at most α."""
        require_probability("alpha", alpha)
        statistic = self.settings.statistic if statistic is None else statistic
        require_choice("statistic", statistic, STATISTICS)
        with single_blas():
            bound = [self.tester.bind(null) for null in ([nulls] if isinstance(nulls, str) else nulls)]
            evidence = [self.tester.evidence(null, statistic) for null in bound]
            if len(bound) > 1:
                evidence = list(map(with_pvalue, evidence, familywise_pvalues(self.tester.view, bound, evidence)))
            return [self.tester.result(*pair, alpha, len(bound)) for pair in zip(bound, evidence, strict=True)]

    def interval(self, quantity: Any, *, level: float = 0.95) -> Interval:
        """A confidence interval for "sparsity", "betamin", "norm", "signal", a linear combination or a ratio.

        A linear combination may be text, a vector of weights over X's columns, or a mapping by name.
        """
        require_probability("level", level)
        with single_blas():
            return interval(self.tester, quantity, float(level))

    def table(self, alpha: float = 0.05, *, adjust: str = "single-step") -> pd.DataFrame:
        """One row for each column of X, or each target.

        `adjust` sets `pvalue_adjusted`: "single-step", which agrees with the band, or "step-down" for the
        family-wise error; "fdr" (Benjamini–Hochberg) or "fdr-by" (Benjamini–Yekutieli) for false discoveries.
        """
        require_probability("alpha", alpha)
        with single_blas():
            return coefficient_table(self.tester.view, alpha, adjust)

    def refit(self, y: Any) -> "Fit":
        """Fit a new response with the same options, reusing all that depends on X alone."""
        name = getattr(y, "name", None)
        response = self.design.response(y)
        refitted, raised = self.refit_quietly(response, name if isinstance(name, str) else "y", Workers(self.n_jobs))
        _announce(raised, 3)
        return refitted

    def refit_quietly(self, y: Any, name: str, workers: Workers) -> tuple["Fit", list[PPTestWarning]]:
        """`refit` on a checked response, returning its warnings instead of raising them."""
        fitted, raised = _fit(self.groundwork, y, name, self.settings, workers, self)
        return replace(fitted, n_jobs=self.n_jobs), raised

    def diagnose(self, **options: Any) -> Diagnosis:
        """Simulate known coefficients on this X, and report the error rate and the power.

        Options: `n_runs=200`, `effect=`, `n_effects=4`, `alpha=0.05`, `rng=0`, `n_jobs=`, `progress=`.
        """
        from pptest.api import diagnose

        return diagnose(self, **options)

    def plot(self, ax: Any = None, **options: Any) -> Any:
        """The leading coefficients with their simultaneous band, on Matplotlib axes."""
        from pptest.report.plots import plot_fit

        return plot_fit(self, ax, **options)

    def plot_pvalue(self, quantity: str, ax: Any = None, **options: Any) -> Any:
        """The p-value against a hypothesis's threshold, such as c in `norm <= c`."""
        from pptest.report.plots import plot_pvalue

        return plot_pvalue(self, quantity, ax, **options)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit, with its data, as arrays and JSON. `pptest.load` reads it back."""
        from pptest.inference.storage import save

        save(self, path)


def _announce(raised: list[PPTestWarning], stacklevel: int) -> None:
    for warning in raised:
        warnings.warn(warning, stacklevel=stacklevel)


def _fit(
    groundwork: Groundwork,
    response: Any,
    name: str,
    settings: Settings,
    workers: Workers,
    earlier: Fit | None,
) -> tuple[Fit, list[PPTestWarning]]:
    design = groundwork.layout.design
    if (response == response[0]).all():
        raise InputError(f"The response is constant: every row is {response[:1].tolist()[0]!r}.")
    y, remark = settings.family.encode(response)
    with single_blas():
        problem, units = standardized(groundwork.layout, y, settings.family)
        paper, usual = None, settings
        if settings.method == "zhu-bradic":
            # Algorithm 1 tests sets only; `coef` and `table` come from the default method.
            usual = replace(settings, initial=None, precision=None, eta=None, mu=None)
        view = View(
            debias(problem, units, groundwork, usual, workers, earlier.tester.view.state if earlier else None), units
        )
        if settings.method == "zhu-bradic":
            paper = fit_zhu_bradic(
                problem, units, groundwork, settings, workers, earlier.tester.paper if earlier else None
            )
            problem.warnings.extend(signs_against_the_paper(problem, view, paper.cutoff))
        found = [*map(DataWarning, design.warnings), *groundwork.precision_warnings, *problem.warnings]
        raised = list({str(warning): warning for warning in [*found, *signs_of_trouble(problem, view)]}.values())
    tester = Tester(view, paper, binary=problem.family.dispersion is not None)
    notes = (*design.notes, *([remark] if remark else []))
    return Fit(
        settings, groundwork, tester, _read_only(y), name, notes, tuple(map(str, raised)), workers.n_jobs
    ), raised


def make_fit(dataset: Dataset, settings: Settings, workers: Workers) -> Fit:
    groundwork = Groundwork(Layout(dataset.design))
    groundwork.check_size(settings.n_resamples)
    settings = frozen_inputs(settings, groundwork.layout)
    fitted, raised = _fit(groundwork, dataset.y, dataset.response_name, settings, workers, None)
    _announce(raised, 5)
    return fitted
