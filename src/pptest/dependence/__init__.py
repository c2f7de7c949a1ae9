"""How rows depend on each other: one file for each way."""

from pptest.arrays import Indices
from pptest.dependence.base import Dependence
from pptest.dependence.clusters import Clusters
from pptest.dependence.independent import Independent

__all__ = ["Clusters", "Dependence", "Independent", "dependence_of"]


def dependence_of(n: int, clusters: Indices | None) -> Dependence:
    return Independent(n) if clusters is None else Clusters(n, clusters)
