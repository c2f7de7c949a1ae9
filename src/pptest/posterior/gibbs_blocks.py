"""One block of sweeps of the Gibbs sampler, for every kind of chain that is least squares."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pptest.arrays import Floats
from pptest.posterior.chains import Block, Chain, Sampler
from pptest.posterior.gibbs import sample_models
from pptest.posterior.shortlists import Shortlist

# The slab starts wide: its precision, over the noise's.
FIRST_PRECISION = 1e-3


@dataclass
class Slab:
    """A chain's state: the slab's precision over the noise's, divided by the number of rows."""

    ridge: float


class Moments(NamedTuple):
    """Mean products over `n` rows: of the columns, of each with the response, and of the response."""

    gram: Floats
    covariance: Floats
    energy: float
    n: int

    @staticmethod
    def of(columns: Floats, response: Floats) -> "Moments":
        n = len(response)
        return Moments(columns @ columns.T / n, columns @ response / n, float(response @ response / n), n)


def gibbs_block(
    sampler: Sampler,
    chain: Chain,
    sweeps: int,
    moments: Moments,
    shortlist: Shortlist | None,
    *,
    dof: int,
    dispersion: float | None,
) -> Block:
    """Advance the chain. The `moments` are those of the `shortlist`'s columns, or else of all.

    Without a `dispersion`, the noise's variance is learnt on `dof` degrees of freedom.
    """
    width = len(sampler.order)
    listed, log_prior, places = shortlist or (np.arange(width), sampler.log_prior, chain.support)
    ends, members, values, mean, chain.state.ridge = sample_models(
        gram=moments.gram,
        n=moments.n,
        covariance=moments.covariance,
        energy=moments.energy,
        dof=dof,
        dispersion=dispersion or 0.0,
        start=places,
        ridge=chain.state.ridge,
        order=np.arange(len(listed)) if shortlist else sampler.order,
        log_prior=log_prior,
        width=width,
        largest=sampler.largest,
        moves=sampler.moves,
        count=sweeps,
        rng=sampler.rng,
    )
    chain.support, total = listed[members[ends[-2] :]], np.zeros(width)
    total[listed] = sweeps * mean
    return Block(np.diff(ends), listed[members], values, total)
