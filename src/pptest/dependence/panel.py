"""Units followed over time: any dependence within a unit, and shocks that all units share for a while."""

from dataclasses import dataclass, field, replace

import numpy as np

from pptest.arrays import Floats, Indices
from pptest.dependence.base import Dependence
from pptest.dependence.clusters import Exchangeable
from pptest.dependence.two_way import MOST_CLUSTERS, TwoWay

FEW_CLUSTERS = 8


@dataclass(frozen=True, eq=False)
class OneWay(Exchangeable):
    """A panel that is too short, or too narrow, for both ways. `other` codes the way that has too few levels."""

    about: str = field(kw_only=True)
    other: Indices = field(kw_only=True)

    def overlooked(self, directions: Floats, residuals: Floats) -> tuple[Floats, Floats]:
        """Each level of the other way has a random effect, whose variance is that of a one-way analysis of variance.

        It does harm as far as a direction differs between the levels too (Moulton 1986).
        """
        levels = Exchangeable(self.n, self.other)
        totals, lengths = levels.sums(directions) ** 2, np.einsum("ij,ij->j", directions, directions)
        # A column that differs by level takes up as much of their effects.
        dofs = np.maximum(levels.n_units - 1 - (1 / levels.sizes) @ totals / np.maximum(lengths, 1e-300), 1.0)
        between = (1 / levels.sizes) @ levels.sums(residuals) ** 2
        within = (np.sum(residuals**2, axis=0) - between) / max(self.n - levels.n_units, 1)
        return np.maximum(between / dofs - within, 0.0) / levels.sizes.mean() * totals.sum(axis=0), dofs

    def description(self) -> str:
        return self.about


def panel(units: Exchangeable, time: Indices) -> Dependence:
    """Periods are joined in blocks of T^(1/3), and the blocks are a second set of clusters.

    The working model also has a shock for each period: columns that share those would otherwise pass for effects.
    """
    periods = int(time.max()) + 1
    span = max(min(round(periods ** (1 / 3)), periods // FEW_CLUSTERS), 1)
    codes = np.minimum(time // span, max(periods // span - 1, 0))
    blocks = Exchangeable(units.n, codes, absorbed=units.absorbed)
    about = f"The rows are a panel of {units.n_units:,} units over {periods:,} periods."
    if blocks.n_units < FEW_CLUSTERS:
        if units.absorbed is None or not units.absorbed.removes(time):
            about += (
                " So few periods say little of shocks that all units share, unless each has an effect in the model."
            )
        return OneWay(units.n, units.codes, about=about, other=time, absorbed=units.absorbed)
    if units.n_units < FEW_CLUSTERS:
        span = max(min(2 * span, periods // FEW_CLUSTERS), 1)
        about += f" With so few units, errors allow any dependence within blocks of {span} periods, and none beyond."
        codes = np.minimum(time // span, periods // span - 1)
        return OneWay(units.n, codes, about=about, other=units.codes, absorbed=units.absorbed)
    both = TwoWay.of(units, blocks, about)
    if span == 1 or units.n_units + blocks.n_units + periods > MOST_CLUSTERS:
        return both
    return replace(both, nested=(Exchangeable(units.n, time, absorbed=units.absorbed),))
