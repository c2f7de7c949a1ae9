"""Compile the slowest kernels once. Each worker of the tests would otherwise compile its own."""

import warnings

import pptest as pp
from tests.samples import regression

if __name__ == "__main__":
    warnings.simplefilter("ignore", pp.PPTestWarning)
    for width, family in ((120, "gaussian"), (120, "binomial")):
        pp.fit(*regression(60, width, family), family=family, n_jobs=1).summary()
