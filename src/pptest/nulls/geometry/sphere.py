"""Closed forms for reaching a sphere about the origin, from outside and from inside."""

import bisect

import numpy as np

from pptest.arrays import Floats


def length(v: Floats) -> float:
    """The Euclidean norm, safe from overflow and underflow."""
    top = float(np.max(np.abs(v), initial=0.0))
    return top * float(np.linalg.norm(v / top)) if top else 0.0


def exit_time(room: Floats | float, slope: Floats | float, curvature: Floats | float) -> Floats:
    """The t >= 0 with 2·slope·t + curvature·t² = room, for slope >= 0, free of cancellation."""
    return room / (slope + np.sqrt(slope * slope + curvature * room))


def distance_outward(size: Floats, scale: Floats, radius: float) -> float:
    """The least t with ‖size + t·scale‖ >= radius."""
    inside = length(size) / radius
    top = float(scale.max())
    if inside >= 1 or top == np.inf:
        return 0.0
    step = scale / top
    return float(exit_time((1 - inside) * (1 + inside), size @ step / radius, step @ step)) * radius / top


def distance_inward(size: Floats, scale: Floats, radius: float) -> float:
    """The least t with ‖(size − t·scale)₊‖ <= radius."""
    known = np.isfinite(scale)
    size, scale = size[known], scale[known]
    if length(size) <= radius:
        return 0.0
    times = size / scale
    if radius == 0:
        return float(times.max())
    order = np.argsort(-times)
    times, scale = times[order], scale[order]
    # Between two of these times the same entries are non-zero, so the squared norm is a quadratic.
    active = bisect.bisect_left(
        range(times.size), True, key=lambda k: length((times[:k] - times[k]) * scale[:k]) >= radius
    )
    latest = times[active - 1]
    back = distance_outward((times[:active] - latest) * scale[:active], scale[:active], radius)
    return max(0.0, float(latest - back))


def shrink(size: Floats, scale: Floats, radius: float, floor: Floats) -> Floats:
    """The sizes between `floor` and `size`, of norm at most `radius`, that are nearest in scaled ℓ1."""
    if length(size) <= radius:
        return size
    free = np.isinf(scale)
    if free.any():
        # Free entries give way first, and no further than they must.
        enough = length(np.where(free, floor, size)) <= radius
        moving = free if enough else ~free
        member = np.where(free, floor, size)
        held = length(member[~moving])
        left = np.sqrt(max(radius - held, 0.0)) * np.sqrt(radius + held)
        member[moving] = shrink(size[moving], np.where(free, 1.0, scale)[moving], left, floor[moving])
        return member
    if length(floor) >= radius:
        return floor
    # The optimality conditions clip every entry at one level over its scale.
    levels = np.unique(np.concatenate([floor * scale, size * scale]))
    above = bisect.bisect_left(
        range(levels.size - 1),
        True,
        lo=1,
        key=lambda k: length(np.clip(levels[k] / scale, floor, size)) >= radius,
    )
    clipped = (floor * scale < levels[above]) & (size * scale >= levels[above])
    member = np.where(size * scale < levels[above], size, floor)
    held = length(member[~clipped])
    level = np.sqrt(max(radius - held, 0.0)) * np.sqrt(radius + held) / length(1 / scale[clipped])
    member[clipped] = np.clip(level / scale[clipped], floor[clipped], size[clipped])
    return member


def step_outward(v: Floats, scale: Floats, room: float, slope: Floats, curvature: Floats) -> Floats:
    """Raise a convex quadratic by `room` at the least scaled ℓ1 cost.

    A convex function is largest over an ℓ1 ball at a vertex, so only one coordinate moves.
    """
    steps = exit_time(room, np.abs(slope), curvature)
    j = np.lexsort((steps, steps / scale))[0]
    member = v.copy()
    member[j] += steps[j] if slope[j] >= 0 else -steps[j]
    return member
