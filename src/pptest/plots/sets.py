"""The located sets, along the columns."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from pptest.arrays import Floats
from pptest.plots.axes import BLUE, GRAY, ORANGE, PLAIN, label, legend, one_axes

SET_COLORS = (ORANGE, BLUE, "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
MARKERS = "osD^vP"
# Outside the sets, so many columns are named, if they are this likely.
MOST_NAMED, WORTH_NAMING = 3, 0.1


def _name_runners_up(ax: Axes, names: Sequence[str], inclusion: Floats, members: set[str]) -> None:
    likely = [j for j in np.argsort(-inclusion, kind="stable") if inclusion[j] >= WORTH_NAMING]
    # A name beside another mark would be read as that mark's.
    taken = [j for j in likely if names[j] in members]
    for j in [j for j in likely if names[j] not in members][:MOST_NAMED]:
        if any(abs(j - k) < len(names) / 4 and abs(inclusion[j] - inclusion[k]) < 0.08 for k in taken):
            continue
        taken.append(j)
        side = "left" if j < 0.75 * len(names) else "right"
        ax.text(j, inclusion[j] + 0.02, label(names[j]), color="#555555", fontsize="x-small", ha=side, **PLAIN)


def plot_signals(
    names: Sequence[str], inclusion: Floats, sets: Sequence[tuple[str, Sequence[str]]], ax: Any, height: float
) -> Axes:
    """`sets` holds each one's lead and members. A bar under the axis marks where the members lie."""
    ax, places = one_axes(ax, height), {name: place for place, name in enumerate(names)}
    ax.vlines(range(len(names)), 0, inclusion, color=GRAY, linewidth=1)
    for number, (lead, members) in enumerate(sets):
        chosen, color = [places[name] for name in members], SET_COLORS[number % len(SET_COLORS)]
        marker = MARKERS[number // len(SET_COLORS) % len(MARKERS)]
        about = f"{number + 1}: {label(lead)}"
        if len(members) > 1:
            about += f" and {len(members) - 1} more"
        ax.plot(chosen, inclusion[chosen], marker, color=color, markersize=4, label=about)
        ax.plot(chosen, [-0.05] * len(chosen), "|", color=color, markersize=8)
    _name_runners_up(ax, names, inclusion, {name for _, members in sets for name in members})
    ax.set(xlabel="column, in the order given", ylabel="probability of an effect", ylim=(-0.1, 1.1))
    if sets:
        legend(ax)
    return ax
