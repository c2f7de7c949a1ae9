"""The contact with a polyhedron or an ellipsoid, in closed form but for one standard solver each."""

from collections.abc import Sequence

import numpy as np
import scipy
from scipy import linalg

from pptest.arrays import Floats
from pptest.nulls.core.pieces import Ellipsoid, Halfspaces
from pptest.nulls.metric.contact import INSIDE, Contact, Metric, UnsolvedError

# Slack and angles under this are rounding error.
ROUNDING = 1e-7


def whitened_rows(parts: Sequence[Halfspaces], metric: Metric) -> tuple[Floats, Floats]:
    """Unit normals G and bounds h, such that the members are the w with Gw ≥ h."""
    normals, bounds = [np.empty((0, len(metric.center)))], [np.empty(0)]
    for part in parts:
        center, root = metric.on(part.coordinates)
        rows = part.matrix @ root
        lengths = np.linalg.norm(rows, axis=1)
        normals.append(rows / lengths[:, None])
        bounds.append((part.bounds - part.matrix @ center) / lengths)
    return np.vstack(normals), np.concatenate(bounds)


def polyhedron_contact(normals: Floats, bounds: Floats) -> Contact | None:
    """By least distance programming (Lawson and Hanson 1974, chapter 23). None if there is no member."""
    size, worst = normals.shape[1], bounds.max(initial=0.0)
    if worst <= INSIDE:
        return Contact.inside(size)
    # The easing keeps the two sides of an equality from contradicting each other by rounding.
    system = np.vstack([normals.T, bounds / worst - ROUNDING / 1000])
    try:
        multipliers, misfit = scipy.optimize.nnls(system / np.linalg.norm(system, axis=0), np.eye(size + 1)[-1])
    except RuntimeError as error:
        raise UnsolvedError from error
    if misfit < ROUNDING:
        return None
    step = np.linalg.lstsq(normals[multipliers > 0], bounds[multipliers > 0], rcond=ROUNDING / 100)[0]
    distance = np.linalg.norm(step)
    slack = normals @ step - bounds
    if slack.min() < -100 * ROUNDING * distance:
        raise UnsolvedError
    rank = np.linalg.matrix_rank(normals[slack <= ROUNDING * distance], ROUNDING)
    if rank != 1:
        return Contact(step, 1.0 * (np.arange(1, size) >= rank))
    turns = 1 - normals @ step / distance
    depth = (slack[turns > ROUNDING] / turns[turns > ROUNDING]).min(initial=np.inf)
    return Contact(step, np.ones(size - 1), max(float(depth), 0.0))


class _Axes:
    """The ellipsoid is Σ squares × y² ≤ 1, where y = `start` + `axes` × w. The largest of the `squares` is first."""

    def __init__(self, ellipsoid: Ellipsoid, metric: Metric) -> None:
        center, root = metric.on(ellipsoid.coordinates)
        left, values, axes = np.linalg.svd(ellipsoid.matrix @ root, full_matrices=False)
        kept = values > 1e-12 * values[0]
        self.axes = axes[kept]
        self.start = (ellipsoid.matrix @ center) @ left[:, kept] / values[kept]
        self.squares = (values[kept] / ellipsoid.radius) ** 2
        self.holds_start = self.squares @ self.start**2 <= 1

    def on_surface(self, start: Floats, low: float, high: float) -> Floats:
        """The y = start / (1 + μ × squares) on the surface, with log(1 + μ × the largest square) in this range."""
        shares = self.squares / self.squares[0]

        def point(log_divisor: float) -> Floats:
            return start / (1 - shares + shares * np.exp(log_divisor))

        return point(scipy.optimize.brentq(lambda at: np.log(self.squares @ point(at) ** 2), low, high, xtol=1e-13))


def ellipsoid_contact(ellipsoid: Ellipsoid, metric: Metric) -> Contact:
    shape = _Axes(ellipsoid, metric)
    if shape.holds_start:
        return Contact.inside(len(metric.center))
    nearest = shape.on_surface(shape.start, -1.0, 200.0)
    step, normal = (nearest - shape.start) @ shape.axes, (shape.squares * nearest) @ shape.axes
    across, steepness = shape.axes @ linalg.null_space(normal[None]), float(np.linalg.norm(normal))
    curvatures = np.maximum(np.linalg.eigvalsh((across.T * shape.squares) @ across), 0.0) / steepness
    return Contact(step, 1 / (1 + np.linalg.norm(step) * curvatures), steepness / shape.squares[0])


def contact_from_inside(ellipsoid: Ellipsoid, metric: Metric) -> Contact:
    """With the outside of the ellipsoid. That is a union of half-spaces, and this is the nearest of them."""
    shape, size = _Axes(ellipsoid, metric), len(metric.center)
    if not shape.holds_start:
        return Contact.inside(size)
    # From the very middle of the shortest axis, either end of it will do.
    start = np.append(shape.start[0] or 1e-30, shape.start[1:])
    return Contact((shape.on_surface(start, -200.0, 1.0) - shape.start) @ shape.axes, np.ones(size - 1), np.inf)
