"""pyblip's discoveries, each with a probability of at least 0.95."""

import ctypes

import numpy as np

from pptest.arrays import Floats

SWEEPS, BURN_IN, CHAINS = 1000, 200, 2


def _discoveries(X: Floats, y: Floats) -> list[list[int]]:
    import pyblip

    X = np.ascontiguousarray((X - X.mean(axis=0)) / X.std(axis=0))
    sampler = (
        pyblip.probit.ProbitSpikeSlab(X=X, y=y.astype(int))
        if len(np.unique(y)) == 2
        else pyblip.linear.LinearSpikeSlab(X=X, y=y - y.mean())
    )
    sampler.sample(N=SWEEPS, burn=BURN_IN, chains=CHAINS)
    groups = pyblip.blip.BLiP(samples=sampler.betas, X=X, q=0.05, error="local_fdr", verbose=False)
    return [list(map(int, one.group)) for one in groups]


def discoveries(problems: list[tuple[Floats, Floats]]) -> list[list[list[int]]]:
    """For each X and y, the sets as lists of positions. Two outcomes get its probit sampler."""
    # pyblip takes no seed: it draws from NumPy's global generator, and from that of the C library.
    np.random.seed(0)  # noqa: NPY002
    ctypes.CDLL(None).srand(0)
    return [_discoveries(X, y) for X, y in problems]
