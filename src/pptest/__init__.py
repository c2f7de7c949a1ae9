"""Test any hypothesis about the coefficients of a regression with more variables than rows.

Names are imported on first use, so that `pptest --help` does not wait for Numba or pandas.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pptest.version import __version__ as __version__

if TYPE_CHECKING:
    from pptest.api import fit, fit_dataset, fit_formula, fit_sumstats, load
    from pptest.data import read_table
    from pptest.errors import (
        ConvergenceWarning,
        DataWarning,
        HypothesisError,
        InputError,
        LimitError,
        PPTestError,
        PPTestWarning,
        SolverError,
        ValidityWarning,
    )
    from pptest.families import Family
    from pptest.fits.instrumented import InstrumentedFit
    from pptest.fits.sumstats import SumstatsFit
    from pptest.fitted import Fit
    from pptest.nulls import (
        BetaMin,
        Box,
        Concave,
        Convex,
        ConvexSequence,
        CoordinateNull,
        Decreasing,
        Functional,
        GroupSparsity,
        Hierarchy,
        Increasing,
        Intersection,
        L1Ball,
        Linear,
        Maximum,
        Minimum,
        NonNegative,
        NonPositive,
        Norm,
        Null,
        Point,
        Ratio,
        RiskRatio,
        Sparsity,
        Unimodal,
        Union,
        Zero,
        parse,
        quote,
    )
    from pptest.procedures.tests.any_loss import projection_test
    from pptest.report.export import write_table
    from pptest.report.page import write_report
    from pptest.results.diagnosis import Diagnosis
    from pptest.results.instruments import FirstStage, InstrumentSummary
    from pptest.results.interval import Interval
    from pptest.results.signals import Signal, Signals
    from pptest.results.summary import Summary
    from pptest.results.test_result import Conflict, TestResult

__all__ = [
    "BetaMin",
    "Box",
    "Concave",
    "Conflict",
    "ConvergenceWarning",
    "Convex",
    "ConvexSequence",
    "CoordinateNull",
    "DataWarning",
    "Decreasing",
    "Diagnosis",
    "Family",
    "FirstStage",
    "Fit",
    "Functional",
    "GroupSparsity",
    "Hierarchy",
    "HypothesisError",
    "Increasing",
    "InputError",
    "InstrumentSummary",
    "InstrumentedFit",
    "Intersection",
    "Interval",
    "L1Ball",
    "LimitError",
    "Linear",
    "Maximum",
    "Minimum",
    "NonNegative",
    "NonPositive",
    "Norm",
    "Null",
    "PPTestError",
    "PPTestWarning",
    "Point",
    "Ratio",
    "RiskRatio",
    "Signal",
    "Signals",
    "SolverError",
    "Sparsity",
    "Summary",
    "SumstatsFit",
    "TestResult",
    "Unimodal",
    "Union",
    "ValidityWarning",
    "Zero",
    "fit",
    "fit_dataset",
    "fit_formula",
    "fit_sumstats",
    "load",
    "parse",
    "projection_test",
    "quote",
    "read_table",
    "write_report",
    "write_table",
]

_HOMES = (
    "errors",
    "nulls",
    "families",
    "data",
    "results.test_result",
    "results.interval",
    "results.signals",
    "results.summary",
    "results.diagnosis",
    "results.instruments",
    "api",
    "procedures.tests.any_loss",
    "report.export",
    "report.page",
)


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'pptest' has no attribute {name!r}")
    home = next(module for home in _HOMES if hasattr(module := import_module(f"pptest.{home}"), name))
    value = globals()[name] = getattr(home, name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
