"""How rows depend on each other: one file for each way."""

from pptest.arrays import Indices
from pptest.dependence.absorbed import Absorbed
from pptest.dependence.base import Dependence
from pptest.dependence.clusters import Clusters
from pptest.dependence.independent import Independent
from pptest.dependence.panel import panel
from pptest.dependence.serial import Serial
from pptest.dependence.two_way import TwoWay

__all__ = ["Absorbed", "Clusters", "Dependence", "Independent", "Serial", "TwoWay", "dependence_of"]


def dependence_of(
    n: int, clusters: Indices | None, second: Indices | None, time: Indices | None, absorbed: Absorbed | None
) -> Dependence:
    if clusters is None:
        return Independent(n, absorbed=absorbed) if time is None else Serial(n, time, absorbed=absorbed)
    first = Clusters(n, clusters, absorbed=absorbed)
    if time is not None:
        return panel(first, time)
    return first if second is None else TwoWay.of(first, Clusters(n, second, absorbed=absorbed))
