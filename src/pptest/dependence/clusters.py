"""Rows in clusters: any dependence within each, and none between them."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pptest.arrays import Floats, Indices, Mask
from pptest.dependence.base import Dependence

FEW_CLUSTERS = 20


@dataclass(frozen=True, eq=False)
class Clusters(Dependence):
    codes: Indices

    @property
    def units(self) -> Indices:
        return self.codes

    def sums(self, terms: Floats) -> Floats:
        return sparse.csr_array((np.ones(self.n), (self.codes, np.arange(self.n)))) @ terms

    def variance(self, directions: Floats, errors: Floats) -> Floats:
        sums = self.sums(directions * errors[:, None])
        return np.einsum("ij,ij->j", sums, sums) * len(sums) / (len(sums) - 1)

    def rows(self, chosen: Mask) -> "Clusters":
        return Clusters(int(chosen.sum()), np.unique(self.codes[chosen], return_inverse=True)[1])

    def shared_noise(self, noise: Floats, rng: np.random.Generator) -> Floats:
        return (noise + rng.standard_normal(self.n_units)[self.codes]) / np.sqrt(2)

    def cautions(self) -> list[str]:
        sizes = np.bincount(self.codes)
        effective = sizes.sum() ** 2 / (sizes**2).sum()
        if effective >= FEW_CLUSTERS:
            return []
        uneven = f", so uneven that they count as about {effective:.0f}" if len(sizes) >= FEW_CLUSTERS else ""
        return [f"There are only {len(sizes)} clusters{uneven}. With few clusters, p-values may be too small."]

    def description(self) -> str:
        return f"The rows form {self.n_units:,} clusters."
