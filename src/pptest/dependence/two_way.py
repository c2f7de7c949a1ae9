"""Rows in two crossed sets of clusters, such as firms and years (Cameron, Gelbach and Miller 2011)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse

from pptest.arrays import Floats, Indices
from pptest.dependence.base import Dependence
from pptest.dependence.clusters import LARGEST_SHARE, Clusters
from pptest.dependence.leverage import Leverage

# With more clusters than this in all, the working model leaves out the finer ones.
MOST_CLUSTERS = 1500
Shortfall = Callable[[Floats, Floats], Floats | float]


def _largest(parts: Sequence[Shortfall], directions: Floats, unshrunk: Floats) -> Floats:
    return np.maximum(parts[0](directions, unshrunk), parts[1](directions, unshrunk))


@dataclass(frozen=True, eq=False)
class TwoWay(Dependence):
    """`coarse` has the fewer clusters, and sets the degrees of freedom. In the working model, the two shares add up."""

    robust_to = "two-way cluster"

    coarse: Clusters
    fine: Clusters
    about: str = ""

    @classmethod
    def of(cls, first: Clusters, second: Clusters, about: str = "") -> "TwoWay":
        coarse, fine = sorted((first, second), key=lambda clusters: clusters.n_units)
        return cls(first.n, coarse, fine, about, absorbed=first.absorbed)

    @property
    def units(self) -> Indices:
        return self.coarse.units

    def sums(self, terms: Floats) -> Floats:
        return self.coarse.sums(terms)

    @cached_property
    def _cells(self) -> Clusters:
        return Clusters(
            self.n, np.unique(self.coarse.codes * self.fine.n_units + self.fine.codes, return_inverse=True)[1]
        )

    def variance(self, directions: Floats, errors: Floats) -> Floats:
        """Their sum less the overlap can be too small by chance, so it is never less than either."""
        coarse, fine, both = (part.variance(directions, errors) for part in (self.coarse, self.fine, self._cells))
        return np.maximum(coarse + fine - both, np.maximum(coarse, fine))

    def effective_units(self, squares: Floats) -> Floats:
        return np.minimum(self.coarse.effective_units(squares), self.fine.effective_units(squares))

    def fitted(self, errors: Floats) -> "TwoWay":
        return self.with_parameters([part.fitted(errors).share for part in (self.coarse, self.fine)])

    def fitted_given(self, residuals: Floats, basis: Floats) -> "TwoWay":
        return self.with_parameters([part.fitted_given(residuals, basis).share for part in (self.coarse, self.fine)])

    def shortfall(self, basis: Floats) -> Shortfall:
        return partial(_largest, [part.shortfall(basis) for part in (self.coarse, self.fine)])

    @property
    def parameters(self) -> list[float]:
        return [self.coarse.share, self.fine.share]

    def with_parameters(self, parameters: Sequence[float]) -> "TwoWay":
        shares = np.array(parameters) / max(sum(parameters) / LARGEST_SHARE, 1.0)
        return replace(self, coarse=self.coarse.with_parameters(shares[:1]), fine=self.fine.with_parameters(shares[1:]))

    @cached_property
    def _decomposed(self) -> tuple[float, Floats, Any, Floats]:
        """Ω is `own` × I plus `values` along the columns of `shared` × `vectors`."""
        parts = self.coarse, self.fine
        shared = sparse.hstack([np.sqrt(part.share) * part.members.T for part in parts], format="csr")
        values, vectors = np.linalg.eigh((shared.T @ shared).toarray())
        kept = values > 1e-9
        return 1 - sum(part.share for part in parts), values[kept], shared, vectors[:, kept] / np.sqrt(values[kept])

    @property
    def _is_large(self) -> bool:
        return self.coarse.n_units + self.fine.n_units > MOST_CLUSTERS

    def power(self, columns: Floats, exponent: float) -> Floats:
        if self._is_large:
            return self.coarse.power(columns, exponent)
        own, values, shared, vectors = self._decomposed
        gains = (own + values) ** exponent - own**exponent
        return own**exponent * columns + shared @ ((vectors * gains) @ (vectors.T @ (shared.T @ columns)))

    @property
    def log_determinant(self) -> float:
        if self._is_large:
            return self.coarse.log_determinant
        own, values, *_ = self._decomposed
        return float(self.n * np.log(own) + np.log1p(values / own).sum())

    def variants(self) -> list[Dependence]:
        steps = product(*([0.0, part.share, (1 + 2 * part.share) / 3] for part in (self.coarse, self.fine)))
        return [self.with_parameters(shares) for shares in set(steps)]

    def leverage(self, left: Floats, right: Floats) -> Leverage:
        return self.coarse.leverage(left, right)

    def cautions(self) -> list[str]:
        return self.coarse.cautions()

    def description(self) -> str:
        return self.about or f"The rows form {self.coarse.n_units:,} and {self.fine.n_units:,} crossed clusters."
