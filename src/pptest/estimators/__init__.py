"""Initial estimators β̂u. Each is a function of (problem, rng) that returns coefficients on `problem.matrix`."""

from collections.abc import Callable

import numpy as np

from pptest.arrays import Floats
from pptest.estimators.concave import mcp, scad
from pptest.estimators.cv_lasso import cv_lasso
from pptest.estimators.dantzig import dantzig
from pptest.estimators.problem import Problem
from pptest.estimators.scaled_lasso import scaled_lasso

__all__ = ["ESTIMATORS", "Problem"]

ESTIMATORS: dict[str, Callable[[Problem, np.random.Generator], Floats]] = {
    "scaled-lasso": scaled_lasso,
    "cv-lasso": cv_lasso,
    "dantzig": dantzig,
    "scad": scad,
    "mcp": mcp,
}
