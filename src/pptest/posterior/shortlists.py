"""Random shortlists of columns, within which a chain makes a block of moves.

A shortlist holds the model's members, and each other column k with a fixed chance ρ_k. Given the list, the posterior
is the same but for prior weights of 1 / ρ_k. So the chain stays exact, and a move costs no more with many columns.
Liang, Livingstone and Griffin (2022) use such random neighbourhoods.
"""

from typing import NamedTuple

import numpy as np

from pptest.arrays import Floats, Indices
from pptest.posterior.chains import Chains

# So many promising columns for each member of a model are always listed, if that is more than the usual number.
PER_MEMBER = 10
RIDGE = 1e-6
# From this many rows, it pays to keep every column's products with those that are always listed.
LONG_COLUMNS = 500
# Rounded products serve only while the noise is this share of the response's variance, or more.
AMPLE_NOISE = 0.01


class Shortlist(NamedTuple):
    """The `listed` columns, their log prior weights, and the `places` of a model's members among them."""

    listed: Indices
    log_prior: Floats
    places: Indices


def _shortfalls(chains: Chains, support: Indices, products: Floats) -> tuple[Floats, float]:
    """How far each column's log-likelihood is behind the best one's, as an addition or in place of some member.

    `products` are those of the members with every column. Also returns the model's residual variance.
    """
    response, log_prior = chains.data.response, chains.log_prior
    n, members = len(response), chains.columns[support]
    inverse = np.linalg.inv(products[:, support] + RIDGE * n * np.eye(len(support)))
    slopes, coef = inverse @ products, inverse @ (members @ response)
    residuals = response - coef @ members
    # The first row adds to the whole model, and each other row to the model without one member.
    own = np.diag(inverse)[:, None]
    left = (
        n * chains.covariances - coef @ products + np.vstack([np.zeros(len(log_prior)), slopes * coef[:, None] / own])
    )
    unexplained = n - (slopes * products).sum(axis=0) + np.vstack([np.zeros(len(log_prior)), slopes**2 / own])
    noise = max(float(residuals @ residuals) / max(n - len(support), 1), 1e-300)
    gains = left**2 / np.maximum(unexplained, RIDGE * n) / (2 * noise) + log_prior
    return (gains.max(axis=1, keepdims=True) - gains).min(axis=0), noise


class Shortlists:
    """The `usual` number of columns that promise most to the chains are always listed, and as many by chance."""

    def __init__(self, chains: Chains, usual: int) -> None:
        self._chains = chains
        width = len(chains.columns)
        count = max(usual, PER_MEMBER * sum(len(chain.support) for chain in chains.chains) // len(chains.chains))
        self.complete = width <= 2 * count
        self._chances = np.full(width, 1.0 if self.complete else count / (width - count))
        self._may_round = False
        if not self.complete:
            supports = [chain.support for chain in chains.chains]
            members = np.unique(np.concatenate(supports))
            products = chains.columns[members] @ chains.columns.T
            found = (_shortfalls(chains, one, products[np.searchsorted(members, one)]) for one in supports)
            shortfalls, noises = zip(*found, strict=True)
            self._may_round = min(noises) >= AMPLE_NOISE * np.mean(chains.data.response**2)
            ranked = np.argsort(np.min(shortfalls, axis=0)[chains.order].round(6), kind="stable")
            self._chances[chains.order[ranked[:count]]] = 1.0
        self._log_prior = chains.log_prior - np.log(self._chances)
        # Visiting order. With long columns the sure ones come first, so that their products form one block.
        is_sure = self._chances[chains.order] == 1
        self._sure, self._is_long = chains.order[is_sure], chains.problem.n >= LONG_COLUMNS
        self._order = np.append(self._sure, chains.order[~is_sure]) if self._is_long else chains.order
        self._products: dict[int, tuple[Floats, Floats]] = {}

    def draw(self, support: Indices) -> Shortlist:
        order = self._order
        draws = np.empty(len(order))
        draws[order] = self._chains.rng.random(len(order))
        draws[support] = 0.0
        listed = order[(draws < self._chances)[order]]
        places = np.empty(len(order), np.int64)
        places[listed] = np.arange(len(listed))
        return Shortlist(listed, self._log_prior[listed], places[support])

    def gram(self, columns: Floats, shortlist: Shortlist, version: int = 0) -> Floats:
        """That of the listed rows of `columns`. Chains that transform their columns number each `version`."""
        listed, n = shortlist.listed, columns.shape[1]
        if not self._is_long:
            chosen = columns[listed]
            return chosen @ chosen.T / n
        if version not in self._products:
            rounded = self._chains.rounded_columns if columns is self._chains.columns else columns
            source = rounded if self._may_round else columns.astype(float, copy=False)
            self._products[version] = source, source @ source[self._sure].T / n
        (source, products), sure = self._products[version], len(self._sure)
        gram, others = np.empty((len(listed), len(listed))), source[listed[sure:]]
        gram[:, :sure] = products[listed]
        gram[:sure, sure:], gram[sure:, sure:] = gram[sure:, :sure].T, others @ others.T / n
        return gram
