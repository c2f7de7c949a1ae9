"""The contact with a set of smooth constraints, by sequential quadratic programming from several starts."""

import warnings
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import scipy

from pptest.arrays import Floats
from pptest.nulls.core.pieces import Ellipsoid, Sublevel
from pptest.nulls.geometry.search import LocalSearch
from pptest.nulls.metric.contact import INSIDE, Contact, Metric, UnsolvedError

STARTS = 6
# In standard errors: the step of a numerical gradient, and the longer one that would cross a kink.
GRADIENT_STEP, KINK_STEP = 1e-5, 1e-3
# The share by which a gradient may change over that longer step, or miss the direction to the member.
SMOOTH = 0.03

Function = Callable[[Floats], float]


def _excess(part: Sublevel | Ellipsoid, center: Floats, root: Floats, step: Floats) -> float:
    point = center + root @ step
    value = part.psi(point) if isinstance(part, Sublevel) else np.linalg.norm(part.matrix @ point) - part.radius
    return float(np.clip(np.nan_to_num(value, nan=np.inf), -1e100, 1e100))


def _gradient(function: Function, at: Floats, up: float = GRADIENT_STEP, down: float = GRADIENT_STEP) -> Floats:
    return np.array([function(at + up * axis) - function(at - down * axis) for axis in np.eye(len(at))]) / (up + down)


class _Problem:
    """The w with each of `functions` at most zero, and `normals` × w ≥ `bounds`."""

    def __init__(self, functions: Sequence[Function], normals: Floats, bounds: Floats) -> None:
        self.functions, self.normals, self.bounds = functions, normals, bounds

    def slack(self, step: Floats) -> Floats:
        return np.append([-function(step) for function in self.functions], self.normals @ step - self.bounds)

    def gradients(self, step: Floats) -> Floats:
        return np.vstack([*(-_gradient(function, step) for function in self.functions), self.normals])

    def project(self, start: Floats, point: Floats) -> Floats:
        units = np.linalg.norm(self.gradients(start), axis=1)
        units[units == 0] = 1.0
        constraints = {
            "type": "ineq",
            "fun": lambda step: self.slack(step) / units,
            "jac": lambda step: self.gradients(step) / units[:, None],
        }
        step = scipy.optimize.minimize(
            lambda step: ((step - point) @ (step - point) / 2, step - point),
            start,
            jac=True,
            method="SLSQP",
            constraints=constraints,
            options={"ftol": 1e-12, "maxiter": 60},
        ).x
        if not (np.isfinite(step).all() and self._is_optimal(step, point)):
            raise UnsolvedError
        return step

    def _is_optimal(self, step: Floats, point: Floats) -> bool:
        """The Karush–Kuhn–Tucker conditions, at a point where the constraints that bind are smooth."""
        gradients, slack = self.gradients(step), self.slack(step)
        lengths = np.linalg.norm(gradients, axis=1)
        binding = slack <= INSIDE * lengths
        if (slack < -INSIDE * lengths).any() or not lengths[binding].all():
            return False
        for function, length, binds in zip(self.functions, lengths, binding, strict=False):
            bend = _gradient(function, step, KINK_STEP, 0.0) - _gradient(function, step, 0.0, KINK_STEP)
            if binds and np.linalg.norm(bend) > SMOOTH * length:
                return False
        move = step - point
        if not binding.any():
            return bool(np.linalg.norm(move) <= INSIDE)
        return scipy.optimize.nnls((gradients[binding] / lengths[binding, None]).T, move)[1] <= SMOOTH * np.linalg.norm(
            move
        )


def _starts(parts: Sequence[Sublevel | Ellipsoid], metric: Metric) -> list[Floats]:
    """Steps to members of each function's set, the nearest first; and no step."""
    steps = []
    for part in parts:
        center, root = metric.on(part.coordinates)
        if isinstance(part, Sublevel) and part.psi(center) > 0:
            members = LocalSearch(part.psi, center, np.linalg.norm(root, axis=1), 2).members()
            steps += list((np.array(members) - center) @ np.linalg.pinv(root).T)
    distinct: list[Floats] = []
    for step in sorted(steps, key=np.linalg.norm):
        if all(np.linalg.norm(step - other) > 0.5 * np.linalg.norm(other) for other in distinct):
            distinct.append(step)
    return [*distinct[:STARTS], np.zeros(len(metric.center))]


def smooth_contacts(
    parts: Sequence[Sublevel | Ellipsoid], normals: Floats, bounds: Floats, metric: Metric
) -> list[Contact]:
    """One for each local minimum that is found. The set may have several branches, and each must be rejected."""
    problem = _Problem([partial(_excess, part, *metric.on(part.coordinates)) for part in parts], normals, bounds)
    zero = np.zeros(len(metric.center))
    if problem.slack(zero).min() >= 0:
        return [Contact.inside(len(zero))]
    found: list[Contact] = []
    # Far-off trial points may overflow, which only means "not here".
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        starts = _starts(parts, metric)
        for start in starts:
            try:
                step = problem.project(start, zero)
                if all(np.linalg.norm(step - other.step) > 0.01 for other in found):
                    found.append(Contact.by_differences(step, partial(problem.project, step)))
            except UnsolvedError:
                continue
        members = [np.linalg.norm(start) for start in starts if problem.slack(start).min() >= -1e-9]
    if not found or min(one.distance for one in found) > min(members, default=np.inf) + 0.01:
        raise UnsolvedError
    return found
