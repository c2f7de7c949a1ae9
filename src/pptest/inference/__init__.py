"""The two methods, the bootstrap, intervals, `Fit` and its results."""
