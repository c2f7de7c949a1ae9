"""Saving and loading a `Fit`. The layout is described in docs/saved-fits.md."""

from dataclasses import fields, replace
from os import PathLike
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from pptest import __version__, errors
from pptest.data import Design
from pptest.errors import InputError
from pptest.families import FAMILIES, Family
from pptest.families.huber import huber
from pptest.inference.archive import damaged, read_archive, write_archive
from pptest.inference.bootstrap import Multipliers, Resampled
from pptest.inference.debiasing import Debiased, robust_scale
from pptest.inference.fit import Fit
from pptest.inference.preparation import Groundwork, scaled_problem
from pptest.inference.settings import Settings
from pptest.inference.testing import Tester
from pptest.inference.uncertainty import Spread, Uncertainty
from pptest.inference.units import Layout, Units
from pptest.inference.view import View
from pptest.inference.zhu_bradic import ZhuBradic
from pptest.parallel import single_blas
from pptest.solvers.reduced import ReducedColumns


class UnsavedEstimator:
    """Stands in for an estimator object, which is code and so is not saved."""

    def __init__(self, name: str) -> None:
        self.name = name

    def __repr__(self) -> str:
        return self.name

    def fit(self, X: Any, y: Any) -> NoReturn:
        raise InputError(f"The initial estimator {self.name} is not in the saved fit. Use pp.load(path, initial=...).")


def _unsaved_family(name: str) -> Family:
    def missing(*_: Any) -> NoReturn:
        raise InputError(f"The family {name!r} is code, and is not in the saved fit. Use pp.load(path, family=...).")

    return Family(name, missing, missing, missing, encode=missing, simulate=missing)


def _entries(record: Any, *left_out: str) -> dict[str, Any]:
    return {entry.name: getattr(record, entry.name) for entry in fields(record) if entry.name not in left_out}


def save(fit: Fit, path: str | PathLike[str]) -> None:
    settings, view, paper = fit.settings, fit.tester.view, fit.tester.paper
    options = _entries(settings, "family")
    if hasattr(settings.initial, "fit"):
        options["initial"] = {"estimator": repr(settings.initial)}
    if settings.cutoff == np.inf:
        options["cutoff"] = False
    content = {
        "written_by": __version__,
        "family": {"name": fit.family, "built_in": settings.family is FAMILIES.get(fit.family)},
        "settings": options,
        "design": _entries(fit.design),
        "response": {
            "y": fit.y,
            "name": fit.response_name,
            "binary": fit.tester.binary,
            **_entries(view.units, "layout"),
        },
        "notes": fit.notes,
        "warnings": fit.warnings,
        "precision_warnings": [[type(w).__name__, str(w)] for w in fit.groundwork.precision_warnings],
        "debiased": {
            "root": view.state.design.root,
            "uncertainty": _entries(view.state.uncertainty),
            "resampled": _entries(view.state.resampled),
            "directions": view.state.directions,
            **_entries(view.state, "design", "spread", "uncertainty", "resampled", "multipliers"),
        },
        "zhu_bradic": paper
        and {
            "corner": paper.problem.family.corner,
            **_entries(paper, "problem", "units", "cutoff", "multipliers"),
        },
    }
    write_archive(Path(path), content)


def load(path: str | PathLike[str], *, family: Family | None = None, initial: Any = None) -> Fit:
    """Read a fit written by `Fit.save`.

    A `Family` or an estimator of your own is code, and is not saved. Give it again here if you want to refit,
    to diagnose, or to test under the paper's method with your own family.
    """
    content = read_archive(Path(path))
    try:
        with single_blas():
            return _rebuild(content, family, initial)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, IndexError, AttributeError) as error:
        raise damaged(Path(path), f"{type(error).__name__}: {error}") from None


def _settings(content: dict[str, Any], family: Family | None, initial: Any) -> Settings:
    options, name = dict(content["settings"]), content["family"]["name"]
    if isinstance(options["initial"], dict):
        options["initial"] = UnsavedEstimator(options["initial"]["estimator"]) if initial is None else initial
    if family is not None and getattr(family, "name", None) != name:
        raise InputError(f"The fit was made with the family {name!r}; give that pp.Family, or none.")
    return Settings(FAMILIES[name] if content["family"]["built_in"] else family or _unsaved_family(name), **options)


def _design(entries: dict[str, Any]) -> Design:
    restored: dict[str, Any] = {
        name: tuple(value) if isinstance(value, list) else value for name, value in entries.items()
    }
    restored["groups"] = {name: tuple(members) for name, members in entries["groups"].items()}
    return Design(**restored)


def _rebuild(content: dict[str, Any], family: Family | None, initial: Any) -> Fit:
    settings, layout = _settings(content, family, initial), Layout(_design(content["design"]))
    response, stored = content["response"], dict(content["debiased"])
    groundwork = Groundwork(layout, [getattr(errors, kind)(text) for kind, text in content["precision_warnings"]])
    units, y = Units(layout, response["shift"], response["scale"]), response["y"]
    y.flags.writeable = False
    problem = scaled_problem(units, y, settings.family)
    multipliers = Multipliers(settings, problem.independent_units)
    state = Debiased(
        design=ReducedColumns.of(layout.matrix, layout.penalized, stored.pop("root")),
        uncertainty=Uncertainty(**stored.pop("uncertainty")),
        resampled=Resampled(**stored.pop("resampled")),
        spread=Spread.of(stored.pop("directions"), problem.clusters),
        multipliers=multipliers,
        **stored,
    )
    if state.directions.shape != (len(y), len(layout.measured)) or len(state.uncertainty.center) != len(
        layout.penalized
    ):
        raise ValueError("its arrays do not fit together")
    paper = None
    if content["zhu_bradic"] is not None:
        stored = dict(content["zhu_bradic"])
        if (corner := stored.pop("corner")) is not None and content["family"]["built_in"]:
            problem = replace(problem, family=huber(corner))
        elif settings.family.rescale is not None:
            problem = robust_scale(problem, settings, 1.0)[0]
        paper = ZhuBradic(problem, units, cutoff=settings.cutoff_at(len(y)), multipliers=multipliers, **stored)
    tester = Tester(View(state, units), paper, response["binary"])
    return Fit(settings, groundwork, tester, y, response["name"], tuple(content["notes"]), tuple(content["warnings"]))
