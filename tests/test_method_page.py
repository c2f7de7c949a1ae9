"""The linear sparse fit, written from docs/method.md alone, gives the library's table.

Only the posterior's draws and mean come from the library. Numbers in brackets are the page's equations.
"""

from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats
from sklearn.linear_model import lars_path

import pptest as pp

ALPHA = 0.05
LIBRARY_DRAWS, OWN_DRAWS = 1999, 40_000
# The library bins the weights and the residuals, and interpolates between a few distances.
INTERPOLATED = {"rtol": 0.03, "atol": 0.03}
CASES = {
    "all columns": {"seed": 0},
    "some mixes": {"seed": 6},
    "named targets": {"seed": 1, "targets": [0, 1, 5, 20]},
    "controls and many targets": {"seed": 2, "controls": [3, 40], "targets": [0, 1, *range(4, 34)]},
}


def simulate(seed, n=50, p=70):
    """Correlated columns in mixed units, x0 confounded by many weak effects, and uneven, heavy-tailed noise."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p))
    for k in range(1, p):
        X[:, k] = 0.6 * X[:, k - 1] + 0.8 * X[:, k]
    confounder = X[:, 10:40:3].sum(axis=1) / np.sqrt(10)
    X[:, 0] = confounder + 0.5 * X[:, 0]
    noise = (0.4 + 0.6 * np.abs(X[:, 1])) * rng.standard_t(4, n)
    y = 3 + 2 * X[:, 1] - 1.5 * X[:, 5] + X[:, 3] + 0.8 * confounder + 0.7 * noise
    return X * 10 ** rng.uniform(-1, 2, p) + rng.normal(0, 5, p), y


def rms(a):
    return np.sqrt(np.mean(a**2, axis=0))


def propensity_scores(x, X, controls, lam0):
    """The coefficients on X of the sparse and the dense score of x. The Lasso's path is linear between its knots."""
    x, X = (v - controls @ np.linalg.lstsq(controls, v)[0] for v in (x, X))
    x, others = x / rms(x), X / rms(X)
    knots, _, path = lars_path(others, x, method="lasso", alpha_min=0.02)

    def gamma(lam):  # (3)
        assert lam >= knots[-1]
        return np.array([np.interp(lam, knots[::-1], entry[::-1]) for entry in path])

    lam = optimize.brentq(lambda lam: lam - lam0 * rms(x - others @ gamma(lam)), knots[-1], 2 * lam0)
    return gamma(lam) / rms(X), gamma(0.45 * lam) / rms(X)


def projected_inverse(V, C):
    Vi = np.linalg.inv(V)
    return Vi - Vi @ C @ np.linalg.solve(C.T @ Vi @ C, C.T @ Vi)


def direction(P, *effects):
    """z(A), leaving out each effect that is zero or in the span of those before it."""
    A = effects[0][:, None]
    for effect in effects[1:]:
        wider = np.column_stack([A, effect])
        if np.linalg.matrix_rank(wider, tol=1e-8) == wider.shape[1]:
            A = wider
    return (P @ A @ np.linalg.inv(A.T @ P @ A))[:, 0]


def saddlepoint(w, residuals, x):
    """ψ(x) of (10), for Σ wξ with ξ drawn from the residuals, plus a normal part that makes its variance 1."""
    atoms, rest = np.sign(x) * np.outer(w, (residuals - residuals.mean()) / residuals.std()), 1 - w @ w

    def cumulants(t):
        tilted = special.softmax(t * atoms, axis=1)
        means = (tilted * atoms).sum(axis=1)
        level = (special.logsumexp(t * atoms, axis=1) - np.log(len(residuals))).sum()
        return level + rest * t**2 / 2, means.sum() + rest * t, (tilted * atoms**2).sum() - means @ means + rest

    if abs(x) < 0.1 or cumulants(1.5 * abs(x))[1] < abs(x):
        return x
    t = optimize.brentq(lambda t: cumulants(t)[1] - abs(x), 0, 1.5 * abs(x))
    level, _, curvature = cumulants(t)
    r = np.sqrt(2 * (t * abs(x) - level))
    return np.sign(x) * np.clip(r + np.log(t * np.sqrt(curvature) / r) / max(r, 1), 0, abs(x))


def reference_score(z, residuals, h, sigma2, B, nu, nu_0, T):
    """The size of the error T on the normal scale, by (9) and (10)."""
    S, F = z**2 @ residuals**2, sigma2 * z @ z
    S += max(S - F, 0) * (1 - z @ z / np.sum(z**2 / (1 - h)))
    w, t = z * np.sqrt(sigma2 / (F + B)), T / np.sqrt(S + B)
    gamma = stats.skew(residuals) * np.sum(w**3)
    own = np.clip(z**3 @ residuals**3 / (S + B) ** 1.5, min(gamma, 0), max(gamma, 0))
    u = abs(gamma) * min(abs(t), 3) if gamma * t < 0 else max(-own * t, -0.9)
    uneven = t * np.sqrt(2 * (u - np.log1p(u))) / abs(u) if abs(u) > 1e-6 else t
    even = saddlepoint(w, residuals, T / np.sqrt(F + B))
    return stats.norm.isf(max(stats.t.sf(abs(uneven), nu), stats.t.sf(abs(even), nu_0)))


def sparse_fit(X, y, draws, initial, controls=(), targets=()):
    """The page's table for the penalised columns, with each one's working, and their directions z."""
    # Notation.
    penalised = [k for k in range(X.shape[1]) if k not in controls]
    C = np.column_stack([np.ones(len(y)), X[:, list(controls)]])
    X = X[:, penalised] - X[:, penalised].mean(axis=0)
    scale = rms(X)
    X, draws, m = X / scale, draws[:, penalised] * scale, initial[penalised] * scale
    (n, p), q = X.shape, C.shape[1]
    lam0 = np.sqrt(2 * np.log(p) / n)

    # 1. The posterior (1).
    M = np.eye(n) - C @ np.linalg.pinv(C)
    e = M @ (y - X @ m)
    D = np.mean(draws**2, axis=0)
    spread = (draws - draws.mean(axis=0)) @ (M @ X).T
    sigma2 = (e @ e + np.sum(spread**2, axis=1).mean()) / (n - q)

    # 2. The mixed model (2).
    D = np.minimum(D, 1e6 * sigma2 / np.sum(X**2, axis=0))
    P = projected_inverse(sigma2 * np.eye(n) + (X * D) @ X.T, C)
    mu = m - D * (X.T @ e) / sigma2

    # 3. Propensity scores.
    @cache
    def scores_of(j):
        return [np.insert(u, j, 0) for u in propensity_scores(X[:, j], np.delete(X, j, axis=1), C, lam0)]

    def indirect_score_of(j):
        gamma = scores_of(j)[0] * rms(M @ X)
        return scores_of(np.abs(gamma).argmax())[0] * (np.arange(p) != j) * gamma.any()

    def is_mix(j):
        clear, dense = scores_of(j)
        x, few = M @ X[:, j], M @ X[:, clear != 0]
        errors = [
            np.sum((x - fitted) ** 2) / (n - q - np.count_nonzero(u)) ** 2
            for fitted, u in ((few @ np.linalg.lstsq(few, x)[0], clear), (M @ X @ dense * rms(x), dense))
        ]
        return few.shape[1] >= 2 and errors[1] < errors[0] and np.count_nonzero(dense) < (x @ x) ** 2 / np.sum(x**4)

    inclusion = np.mean(draws != 0, axis=0)
    likely = [j for j in np.argsort(-inclusion, kind="stable")[:20] if inclusion[j] >= 0.1]
    shared = [([X[:, j]], scores_of(j)) for j in likely]
    shared += [([], propensity_scores(C[:, k], X, np.delete(C, k, axis=1), lam0)) for k in range(1, q)]
    D = np.diag(D)
    for before, scores in shared:
        for u in filter(np.any, scores):
            A = np.column_stack([*before, X @ u])
            if np.linalg.matrix_rank(A, tol=1e-8) == A.shape[1]:
                covariance = np.linalg.inv(A.T @ P @ A)
                c = covariance[-1] @ A.T @ P @ (y - X @ mu)
                D = D + max(0, c**2 - 4 * covariance[-1, -1]) * np.outer(u, u)
                before.append(X @ u)
    V = sigma2 * np.eye(n) + X @ D @ X.T
    P = projected_inverse(V, C)

    h = np.minimum(1 - sigma2 * np.diag(P), 0.9)
    rows, directions = {}, []
    for j, column in enumerate(penalised):
        if targets and column not in targets:
            continue
        x, r, (s, t) = X[:, j], X @ indirect_score_of(j), (X @ u for u in scores_of(j))

        others = X * (np.arange(p) != j)
        V_j = sigma2 * np.eye(n) + others @ D @ others.T
        P_j = projected_inverse(V_j, C)

        # 4. The estimate (4), (5).
        z1, z2 = direction(P_j, x, s, r), direction(P_j, x, s, r, t)
        g = (z2 - z1) @ (y - X @ mu)
        v = (z2 - z1) @ V @ (z2 - z1)
        w = 1.0 if 0 < len(targets) <= 10 or is_mix(j) else 1 - v / g**2 if g**2 > v else 0.0
        z = z1 + w * (z2 - z1)
        b = mu[j] + z @ (y - X @ mu)

        # 5. The variance (6).
        S = np.sum(z**2 * e**2 / (1 - h))
        F = sigma2 * z @ z
        se2 = max(S, F) + z @ V_j @ z - F + w * (1 - w) * v

        # 6. The degrees of freedom (8).
        T, Q = np.sum(z**2), np.sum(z**4)
        nu_S = min(T**2 / (Q + (z**2 @ h) ** 2 / (h @ (1 - h))), T**2 / Q - 1)
        nu_0, nu_E = sigma2 * np.trace(P), max(Q**2 / np.sum(z**8) - 1, 1)
        nu = min(min(nu_S, nu_E) * (se2 / (S - F)) ** 2 if S > F else np.inf, nu_0)
        nu = 1.02 ** np.round(np.log(max(nu, 1)) / np.log(1.02))

        # 7. The log likelihood ratios of (7).
        z0 = direction(P_j, x)
        v0 = z0 @ V_j @ z0
        rho = v0 / (z @ V_j @ z)
        adjusted = e / np.sqrt(1 - h)
        b0, b1 = (
            np.sqrt(v) * saddlepoint(d * np.sqrt(sigma2 / v), adjusted, (mu[j] + d @ (y - X @ mu)) / np.sqrt(v))
            for d, v in ((z0, v0), (z, v0 / rho))
        )
        left = 4 * (b0 - rho * b1) / np.sqrt(v0)
        score = partial(reference_score, z, adjusted, h, sigma2, se2 - max(S, F), nu, nu_0)

        rows[f"x{column}"] = {
            "up": np.exp(left - 8 * (1 - rho)),
            "down": np.exp(-left - 8 * (1 - rho)),
            "estimate": b / scale[j],
            "stderr": np.sqrt(se2) / scale[j],
            "score_at": lambda value, score=score, b=b, unit=scale[j]: score(b - value * unit),
            "g": g,
            "v": v,
            "w": w,
            "S": S,
            "F": F,
        }
        directions.append(z)

    page = pd.DataFrame.from_dict(rows, orient="index")
    L = np.minimum(page[["up", "down"]].to_numpy(), len(page) / 10)
    page[["up", "down"]] = 1 / 4 + 3 / 4 * L / L.mean() if len(page) >= 40 else 1.0
    page.attrs["shares_scores"] = (np.diag(np.diag(D)) != D).any()
    return page, np.column_stack(directions)


def adjust(pvalues, Z):
    """Step 7's adjusted p-values, from a larger bootstrap than the library's."""
    xi = np.random.default_rng(0).standard_normal((OWN_DRAWS, len(Z)))
    maxima = np.sort(np.abs(xi @ (Z / np.linalg.norm(Z, axis=0))).max(axis=1))
    beyond = 1 - np.searchsorted(maxima, stats.norm.isf(pvalues / 2)) / OWN_DRAWS
    return np.clip(beyond, pvalues, Z.shape[1] * pvalues)


def scores_at(page, values):
    return [score_at(value) for score_at, value in zip(page.score_at, values, strict=True)]


def monte_carlo_error(share):
    """Four standard errors of the gap between the two bootstraps, and one of the library's draws."""
    return 4 * np.sqrt(share * (1 - share) * (1 / LIBRARY_DRAWS + 1 / OWN_DRAWS)) + 1 / LIBRARY_DRAWS


@cache
def both(case):
    """The library's table, the page's, and the page's directions."""
    options = dict(CASES[case])
    X, y = simulate(options.pop("seed"))
    fit = pp.fit(X, y, **{option: [f"x{k}" for k in columns] for option, columns in options.items()})
    assert fit.assumes_sparsity
    page, Z = sparse_fit(X, y, fit.draws.toarray(), fit.initial, **options)
    table = fit.table()
    assert list(table.index) == list(page.index)
    return table, page, Z


@pytest.mark.parametrize("case", CASES)
def test_the_data_reach_the_branches(case):
    _, page, _ = both(case)
    assert (page.S > page.F).any()
    assert (page.S < page.F).any()
    if case == "named targets":
        assert (page.g**2 < page.v).any()  # So w = 1 is not what (4) would give.
    else:
        assert len(page) < 40 or page.up.max() > 2 > 0.5 > page.up.min()
        assert (page.w == 0).any()
        assert (page.w == 1).any() == (case == "some mixes")
        assert page.w.between(0.1, 0.9).any()


def test_some_data_have_shared_scores():
    assert any(both(case)[1].attrs["shares_scores"] for case in CASES)


@pytest.mark.parametrize("case", CASES)
def test_the_page_gives_the_estimates_and_intervals(case):
    table, page, _ = both(case)
    for column in ["estimate", "stderr"]:
        np.testing.assert_allclose(table[column], page[column], rtol=1e-7, err_msg=column)
    np.testing.assert_allclose(stats.norm.isf(table.pvalue / 2), scores_at(page, 0 * page.estimate), **INTERPOLATED)
    for end in ("low", "high"):
        np.testing.assert_allclose(scores_at(page, table[end]), stats.norm.isf(ALPHA / 2), **INTERPOLATED)


@pytest.mark.parametrize("case", CASES)
def test_the_page_gives_the_adjusted_pvalues(case):
    table, page, Z = both(case)
    weighted = np.minimum(table.pvalue / np.where(page.estimate > 0, page.up, page.down), 1).to_numpy()
    adjusted = np.maximum(adjust(weighted, Z), table.pvalue)
    np.testing.assert_array_less(
        np.abs(table.pvalue_adjusted - adjusted), monte_carlo_error(adjusted) + 0.03 * adjusted
    )
    assert (table.pvalue_adjusted <= np.maximum(len(page) * weighted, table.pvalue) * 1.05).all()


@pytest.mark.parametrize("case", CASES)
def test_the_page_gives_the_band(case):
    table, page, Z = both(case)
    scores, weights = (
        np.array([scores_at(page, table[end]) for end in ("band_low", "band_high")]),
        page[["up", "down"]].T,
    )
    # Over their weights, all ends are at one level, and a p-value of that size is adjusted to alpha.
    level = np.median(2 * stats.norm.sf(scores) / weights)
    np.testing.assert_allclose(scores, stats.norm.isf(level * weights / 2), **INTERPOLATED)
    assert adjust(level, Z) == pytest.approx(ALPHA, abs=monte_carlo_error(ALPHA))
