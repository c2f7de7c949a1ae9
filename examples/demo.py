"""Test a true and a false hypothesis on 200 rows and 500 correlated columns, of which four matter."""

import numpy as np

import pptest as pp

rng = np.random.default_rng(1)
n, p = 200, 500
correlation = 0.5 ** np.abs(np.subtract.outer(np.arange(p), np.arange(p)))
X = rng.standard_normal((n, p)) @ np.linalg.cholesky(correlation).T
y = X[:, :4].sum(axis=1) + rng.standard_normal(n)

print("The first run compiles the solvers, which takes about half a minute.\n", flush=True)
fit = pp.fit(X, y)
print("A true hypothesis.", fit.test("sparsity <= 4"), sep="\n", end="\n\n")
print("A false one.", fit.test("sparsity <= 2"), sep="\n", end="\n\n")
print(fit.interval("sparsity"))
