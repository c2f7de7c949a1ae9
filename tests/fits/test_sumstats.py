"""Summary statistics, against the rows that they came from."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import pptest as pp
from pptest.variants.sumstats import mismatch
from tests.samples import correlated

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def study(n=3000, p=60, rho=0.9, sizes=(14, -14), seed=0):
    """Standardised rows, and their summary statistics. The effects are those of v10 and v40."""
    X, rng = correlated(n, p, rho, seed=seed)
    y = X[:, [10, 40]] @ sizes / np.sqrt(n) + rng.standard_normal(n)
    frame, y = pd.DataFrame((X - X.mean(axis=0)) / X.std(axis=0)).add_prefix("v"), pd.Series((y - y.mean()) / y.std())
    r = frame.corrwith(y)
    return frame, y, r * np.sqrt((n - 2) / (1 - r**2)), frame.corr()


def sets(fit, **options):
    return sorted(signal.names for signal in fit.locate(**options))


@pytest.mark.parametrize("n", [200, 3000])
def test_with_rows_to_spare_it_is_least_squares(n):
    frame, y, z, correlation = study(n)
    fit, reference = pp.fit_sumstats(z, correlation, n=n, in_sample=True), sm.OLS(y, sm.add_constant(frame)).fit()
    table = fit.table()
    np.testing.assert_allclose(table[["estimate", "stderr"]].T, [reference.params[1:], reference.bse[1:]], rtol=1e-6)
    np.testing.assert_allclose(table["pvalue"], reference.pvalues[1:], rtol=0.02)
    contrast = reference.t_test("v10 - v11 = 0")
    assert fit.test("v10 == v11").pvalue == pytest.approx(contrast.pvalue, rel=0.02)
    np.testing.assert_allclose(list(fit.interval("v10 - v11")), contrast.conf_int()[0], atol=1e-4)
    explained, of_rows = fit.interval("explained"), pp.fit(frame, y).interval("explained")
    assert explained.estimate == pytest.approx(reference.rsquared_adj, abs=0.003)
    np.testing.assert_allclose(list(explained), list(of_rows), atol=0.02)
    assert (fit.n, fit.p, fit.conflicts) == (n, 60, ())


@pytest.mark.filterwarnings("ignore::pptest.DataWarning")
def test_with_more_variants_than_rows_it_is_the_sparse_fit():
    frame, y, z, _ = study(100, 150, 0.5, (10, -10))
    frame["copy"], z["copy"] = -frame["v10"], -z["v10"]
    fit, of_rows = pp.fit_sumstats(z, frame.corr(), n=100), pp.fit(frame, y)
    assert fit.assumes_sparsity and sets(fit) == sets(of_rows) == [("v10", "copy"), ("v40",)]
    claimed = fit.status == ""
    assert claimed.equals(of_rows.status == "")
    assert np.abs((fit.coef - of_rows.coef) / of_rows.stderr)[claimed].max() < 0.3
    assert 0.9 < np.median(fit.stderr[claimed] / of_rows.stderr[claimed]) < 1.02
    assert fit.test("sparsity <= 1").reject and not fit.test("sparsity <= 2").reject


def test_each_result_says_that_even_noise_is_assumed():
    _, _, z, correlation = study()
    fit = pp.fit_sumstats(z, correlation, n=3000)
    for result in (fit, fit.locate(), fit.summary(), fit.test("v10 == 0"), fit.interval("v10")):
        assert " ".join(str(result).split()).count("even noise") == 1
    assert "diagnose" not in str(fit.summary())


def test_variants_are_matched_by_name():
    _, _, z, correlation = study()
    expected = pp.fit_sumstats(z, correlation, n=3000).table()["estimate"]
    wider = study(p=60)[3].reindex(index=[*z.index[::-1], "extra"], columns=["extra", *z.index], fill_value=0.0)
    fit = pp.fit_sumstats(z.sample(frac=1, random_state=0), wider, n=3000)
    np.testing.assert_allclose(fit.table()["estimate"][z.index], expected, atol=1e-8)
    assert "1 variant of the matrix with no z-score: 'extra'" in str(fit.notes)
    np.testing.assert_allclose(pp.fit_sumstats(z.to_numpy(), correlation.to_numpy(), n=3000).coef, expected)


def test_a_prior_and_a_rate_choose_among_twins():
    frame, y, _, _ = study()
    frame["twin"] = frame["v10"]
    r = frame.corrwith(y)
    fit = pp.fit_sumstats(r * np.sqrt(2998 / (1 - r**2)), frame.corr(), n=3000)
    assert [signal.lead for signal in fit.locate(fdr=0.1, prior={"twin": 5})] == ["twin", "v40"]


@pytest.mark.parametrize("variant", ["v12", "v38"])
def test_a_flipped_variant_is_named_and_is_no_finding(variant):
    _, _, z, _ = study()
    panel = study(500, seed=1)[3]
    z[variant] *= -1
    with pytest.warns(pp.DataWarning, match=f"conflicts with the correlation matrix: '{variant}'. The sign"):
        fit = pp.fit_sumstats(z, panel, n=3000)
    assert sets(fit) == [("v10",), ("v40",)] and fit.conflicts == (variant,) and fit.status[variant] == "conflict"
    with pytest.warns(pp.DataWarning, match=variant):
        trusting = pp.fit_sumstats(z, panel, n=3000, in_sample=True)
    assert sets(trusting) == [("v10",), ("v40",)] and "allowed for" in str(trusting)


def test_a_flipped_effect_is_located_and_its_neighbours_are_not_blamed():
    _, _, z, _ = study(rho=0.7, sizes=(20, -20))
    z["v10"] *= -1
    with pytest.warns(pp.DataWarning, match="'v10'"):
        fit = pp.fit_sumstats(z, study(2000, rho=0.7, seed=1)[3], n=3000)
    assert sets(fit) == [("v10",), ("v40",)] and fit.table().query("pvalue_adjusted < 0.05").index.tolist() == ["v40"]


def test_with_its_own_matrix_an_effect_that_looks_like_a_flip_is_kept():
    z, correlation = np.array([9.0, -4.5, 0.5, -1.0]), np.eye(4)
    correlation[0, 1] = correlation[1, 0] = 0.5
    with pytest.warns(pp.ValidityWarning, match="No method can tell"):
        assert sets(pp.fit_sumstats(z, correlation, n=3000, in_sample=True)) == [("x0",), ("x1",)]


def from_a_panel(p, rho, sizes, people, rng, n=20_000):
    """z-scores by their large-sample law, a panel's matrix, and the effects."""
    root = np.linalg.cholesky(rho ** np.abs(np.subtract.outer(np.arange(p), np.arange(p))))
    effects = np.zeros(p)
    effects[np.linspace(0, p, len(sizes) + 2, dtype=int)[1:-1]] = sizes
    z = root @ (root.T @ effects + rng.standard_normal(p))
    return pp.fit_sumstats(z, np.corrcoef(root @ rng.standard_normal((p, people))), n=n, n_resamples=199), effects


@pytest.mark.filterwarnings("ignore::pptest.DataWarning")
@pytest.mark.parametrize(
    ("p", "rho", "sizes", "people"), [(30, 0, (20, -20, 20), 500), (10, 0.3, (30,), 200), (30, 0.9, (40,), 500)]
)
def test_a_matrix_is_a_panels_by_default(p, rho, sizes, people):
    """Taken as the rows' own, the first two give a false discovery in three runs of four."""
    rng, errors, rejections, found = np.random.default_rng(0), 0, 0, []
    for _ in range(40):
        fit, effects = from_a_panel(p, rho, sizes, people, rng)
        is_found = fit.table()["pvalue_adjusted"].to_numpy() <= 0.05
        errors, rejections = errors + is_found[effects == 0].any(), rejections + fit.test("zero(x0, x1, x2)").reject
        found.append(is_found[effects != 0].mean())
    assert errors <= 4 and rejections <= 4 and np.mean(found) > 0.8


@pytest.mark.parametrize("rho", [0.0, 0.8])
def test_a_panels_chance_correlations_neither_inflate_nor_dilute_an_effect(rho):
    """Without allowance, it comes out 1.3 times its size on independent variants, and 0.7 times on linked ones."""
    rng, effect = np.random.default_rng(0), 25 / np.sqrt(20_000)
    rows = pd.DataFrame(from_a_panel(100, rho, (25,), 200, rng)[0].table().loc["x50"] for _ in range(10))
    assert rows["estimate"].mean() == pytest.approx(effect, rel=0.2)
    assert ((rows["low"] < effect) & (effect < rows["high"])).sum() >= 8


@pytest.mark.parametrize(("people", "seed"), [(50, 0), (80, 1), (110, 2)])
def test_a_small_panel_does_not_hide_or_dilute_a_lone_effect(people, seed):
    fit, _ = from_a_panel(100, 0, (12.5,), people, np.random.default_rng(seed))
    low, high = fit.interval("x50")
    assert sets(fit) == [("x50",)] and 0 < low < 12.5 / np.sqrt(20_000) < high


@pytest.mark.filterwarnings("ignore::pptest.DataWarning")
@pytest.mark.parametrize("rho", [0, 0.5])
def test_many_effects_are_no_contradiction(rho):
    rng = np.random.default_rng(0)
    for _ in range(5):
        fit, effects = from_a_panel(60, rho, 4 * rng.choice([-1, 1], 20), 150, rng)
        assert all(effects[np.isin(fit.names, names)].any() for names in sets(fit))


def test_a_single_variant_has_its_own_t_test():
    fit = pp.fit_sumstats([3.0], [[1.0]], n=50)
    assert fit.table()["pvalue"].item() == pytest.approx(2 * stats.t.sf(3, 48), rel=0.02)
    assert sets(pp.fit_sumstats([9.0], [[1.0]], n=5000)) == [("x0",)] and "x0" in str(fit.summary())


@pytest.mark.parametrize("by_cohort", [False, True])
def test_variants_with_fewer_samples_are_allowed_for(by_cohort):
    """With one n for all, a neighbour that has all the samples looks stronger than the effect itself."""
    frame, y, _, correlation = study(6000, rho=0.8, sizes=(24, -24))
    ranks = np.arange(6000)[:, None] / 6000 if by_cohort else np.random.default_rng(1).random(frame.shape)
    frame = frame.where(ranks < np.where(np.arange(60) % 2, 1, 0.3))
    r, n = frame.corrwith(y), frame.count()
    fit = pp.fit_sumstats(r * np.sqrt((n - 2) / (1 - r**2)), correlation, n=n[::-1])
    assert sets(fit) == [("v10",), ("v40",)] and fit.n == 6000
    assert {*fit.table().query("pvalue_adjusted < 0.05").index} <= {"v10", "v40"}


def test_a_panel_does_not_inflate_the_share_explained_or_the_effects():
    for seed in range(5):
        frame, y, z, _ = study(10_000, rho=0.6, seed=seed)
        fit = pp.fit_sumstats(z, study(500, rho=0.6, seed=100 + seed)[3], n=10_000, in_sample=False)
        assert fit.interval("explained").low < sm.OLS(y, frame[["v10", "v40"]]).fit().rsquared
        assert not fit.test("sparsity <= 2").reject and not fit.warnings


@pytest.mark.parametrize("rho", [0.3, 0.7, 0.95])
@pytest.mark.parametrize("is_mixed", [False, True])
def test_squared_correlations_are_refused(rho, is_mixed):
    _, _, z, correlation = study(rho=rho)
    with pytest.raises(pp.InputError, match="r²"):
        pp.fit_sumstats(z * np.where(is_mixed & (np.arange(60) % 2 == 0), -1, 1), correlation**2, n=3000)


@pytest.mark.parametrize("rho", [0.5, 0.95])
def test_a_matrix_may_have_no_negative_entry(rho):
    formula = rho ** np.abs(np.subtract.outer(np.arange(60), np.arange(60)))
    assert sets(pp.fit_sumstats(study(rho=rho, sizes=(20, -20))[2].to_numpy(), formula, n=3000)) == [("x10",), ("x40",)]


def test_a_small_panel_makes_few_false_sets():
    false = 0
    for seed in range(6):
        z, panel = study(20_000, rho=0.98, sizes=(40, -30), seed=seed)[2], study(200, rho=0.98, seed=100 + seed)[3]
        found = sets(pp.fit_sumstats(z, panel, n=20_000))
        assert {"v10", "v40"} <= {name for names in found for name in names}
        false += sum(not {"v10", "v40"} & {*names} for names in found)
    assert false <= 2


def test_a_flip_is_seen_when_its_twins_are_in_another_block(monkeypatch):
    _, _, z, correlation = study(rho=0.95)
    z["v12"] *= -1

    def apart(_, matrix):
        return [mismatch._Block(np.array([12, 55, 59]), matrix), mismatch._Block(np.r_[:12, 13:55, 56:59], matrix)]

    monkeypatch.setattr(mismatch, "_blocks", apart)
    assert mismatch._without_conflicts(z.to_numpy(), correlation.to_numpy(), 3000, 1500).conflicts == [12]


def test_a_sign_that_all_variants_together_do_not_doubt_is_no_conflict():
    z, correlation = (part.to_numpy(copy=True) for part in study()[2:])
    z[38] *= -1
    suspected = mismatch.Mismatch(0.0, 1.0, flipped=(12, 38))
    assert mismatch._confirmed(z, correlation, 3000, 1500, suspected).flipped == (38,)


def test_such_a_flip_is_seen_when_the_noise_hides_every_effect():
    z, correlation = (part.to_numpy(copy=True) for part in study(rho=0.95, sizes=(8, 0))[2:])
    z[12] *= -1
    blocks = [mismatch._Block(members, correlation) for members in (np.r_[:12, 13:24], np.r_[12, 24:60])]
    noise = (z**2).max() / 14
    assert not mismatch.clear_effects(z, correlation, np.arange(60), 0.01, lambda _: noise)[0]
    assert mismatch._conflicts(blocks, z, correlation, mismatch.Mismatch(0.01, noise)) == {12: True}


@pytest.mark.parametrize("in_sample", [None, True])
@pytest.mark.parametrize("fault", ["order", "signs"])
def test_a_matrix_of_other_variants_or_alleles_is_refused(fault, in_sample):
    (_, _, z, correlation), rng = study(rho=0.8), np.random.default_rng(0)
    z = rng.permutation(z) if fault == "order" else z * rng.choice([-1, 1], 60)
    with pytest.raises(pp.InputError, match="contradict each other"):
        pp.fit_sumstats(z, correlation, n=3000, in_sample=in_sample)


def changed(matrix, *entries):
    matrix = matrix.copy()
    for row, column, value in entries:
        matrix.iloc[row, column] = value
    return matrix


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda z, R: (z, R.iloc[:, 1:]), "must be square"),
        (lambda z, R: (z, changed(R, (3, 5, 0.1))), "not symmetric: for 'v5' and 'v3'"),
        (lambda z, R: (z, changed(R, (3, 5, -0.8), (5, 3, -0.8))), "not positive semi-definite"),
        (lambda z, R: (z, changed(R, (3, 5, 1.5), (5, 3, 1.5))), "no correlation"),
        (lambda z, R: (z, R.where(R.abs() > 0.3)), "Many correlations are missing"),
        (lambda z, R: (np.exp(z / 50), R), "no z-scores"),
        (lambda z, R: (z / 50, R), "no z-scores"),
        (lambda z, R: (z, 2 * R), "covariances"),
        (lambda z, R: (z.rename({"v10": "rs7", "v40": "rs8"}), R), "no correlations for .*'rs"),
        (lambda z, R: (z.add_prefix("r"), R), "No name stands once in both"),
        (lambda z, R: (z, R.rename({"v7": "rs7"})), "no column is 'rs7'"),
        (lambda z, R: (z.to_numpy()[1:], R), "59 z-scores"),
        (lambda z, R: (z.mask(z.index == "v2"), R), "missing or infinite for 'v2'"),
        (lambda z, R: (R, R), "one z-score for each"),
    ],
)
def test_bad_statistics_are_refused_by_their_cause(spoil, message):
    with pytest.raises(pp.InputError, match=message):
        pp.fit_sumstats(*spoil(*study(200)[2:]), n=200)


def test_what_needs_rows_is_refused_by_name(tmp_path):
    _, _, z, correlation = study(200)
    with pytest.raises(pp.InputError, match="number of samples"):
        pp.fit_sumstats(z, correlation, n=0.5)
    fit = pp.fit_sumstats(z, correlation, n=200)
    for ask in (
        lambda: fit.diagnose(),
        lambda: fit.marginal(),
        lambda: fit.y,
        lambda: pp.write_report(tmp_path / "page", fit),
    ):
        with pytest.raises(pp.InputError, match="not available for a fit from summary statistics"):
            ask()
