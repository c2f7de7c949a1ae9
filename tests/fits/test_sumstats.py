"""Summary statistics, against the rows that they came from."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from typer.testing import CliRunner

import pptest as pp
from pptest.cli import app
from pptest.methods.sumstats import mismatch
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
    fit, reference = pp.fit_sumstats(z, correlation, n=n), sm.OLS(y, sm.add_constant(frame)).fit()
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
    assert "1 variant with no z-score: 'extra'" in str(fit.notes)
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
    with pytest.warns(pp.ValidityWarning, match="leave out in_sample"):
        assert (variant,) in sets(pp.fit_sumstats(z, panel, n=3000, in_sample=True))


def test_a_panel_does_not_inflate_the_share_explained_or_the_effects():
    for seed in range(5):
        frame, y, z, _ = study(10_000, rho=0.6, seed=seed)
        fit = pp.fit_sumstats(z, study(500, rho=0.6, seed=100 + seed)[3], n=10_000, in_sample=False)
        assert fit.interval("explained").low < sm.OLS(y, frame[["v10", "v40"]]).fit().rsquared
        assert not fit.test("sparsity <= 2").reject and not fit.warnings


def test_odds_ratios_and_squared_correlations_draw_warnings():
    _, _, z, correlation = study(rho=0.7)
    with pytest.warns(pp.DataWarning, match="no z-scores"):
        pp.fit_sumstats(np.exp(z / 50), correlation, n=3000)
    signs = np.where(np.arange(60) % 2, 1, -1)
    with pytest.warns(pp.PPTestWarning) as raised:
        pp.fit_sumstats(z * signs, correlation**2, n=3000)
    assert any("r² and not r" in str(warning.message) for warning in raised)


@pytest.mark.filterwarnings("ignore::pptest.ValidityWarning")
def test_a_small_panel_makes_few_false_sets():
    """Taking such a panel at its word makes more false sets than true ones."""
    false = {None: 0, True: 0}
    for seed in range(6):
        z, panel = study(20_000, rho=0.98, sizes=(40, -30), seed=seed)[2], study(200, rho=0.98, seed=100 + seed)[3]
        for in_sample in false:
            found = sets(pp.fit_sumstats(z, panel, n=20_000, in_sample=in_sample))
            assert in_sample or len(found) >= 2
            false[in_sample] += sum(not {"v10", "v40"} & {*names} for names in found)
    assert false[None] <= 2 < false[True]


def test_a_flip_is_seen_when_its_twins_are_in_another_block(monkeypatch):
    _, _, z, correlation = study(rho=0.95)
    z["v12"] *= -1

    def apart(_, matrix):
        return [mismatch._Block(np.array([12, 55, 59]), matrix), mismatch._Block(np.r_[:12, 13:55, 56:59], matrix)]

    monkeypatch.setattr(mismatch, "_blocks", apart)
    with pytest.warns(pp.DataWarning, match="'v12'"):
        assert pp.fit_sumstats(z, correlation, n=3000).conflicts == ("v12",)


def test_such_a_flip_is_seen_when_the_noise_hides_every_effect():
    z, correlation = (part.to_numpy(copy=True) for part in study(rho=0.95, sizes=(8, 0))[2:])
    z[12] *= -1
    blocks = [mismatch._Block(members, correlation) for members in (np.r_[:12, 13:24], np.r_[12, 24:60])]
    noise = (z**2).max() / 14
    assert not mismatch.clear_effects(z, correlation, np.arange(60), 0.01, noise)[0]
    assert mismatch._conflicts(blocks, z, correlation, mismatch.Mismatch(0.01, noise)) == {12: True}


def test_a_matrix_of_other_variants_draws_a_warning():
    _, _, z, correlation = study(rho=0.99)
    with pytest.warns(pp.PPTestWarning) as raised:
        pp.fit_sumstats(np.random.default_rng(0).permutation(z), correlation, n=3000)
    assert any("agree poorly" in str(warning.message) for warning in raised)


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
        (lambda z, R: (z, changed(R, (3, slice(None), np.nan), (slice(None), 3, np.nan))), "those of 'v3'\\."),
        (lambda z, R: (z, 2 * R), "covariances"),
        (lambda z, R: (z.rename({"v7": "rs7"}), R), "lacks 1 variant of the z-scores: 'rs7'"),
        (lambda z, R: (z.rename({"v7": "v8"}), R), "more than once: 'v8'"),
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
    for ask in (fit.diagnose, fit.marginal, lambda: fit.y, lambda: pp.write_report(tmp_path / "page", fit)):
        with pytest.raises(pp.InputError, match="not available for a fit from summary statistics"):
            ask()


@pytest.mark.parametrize("is_named", [False, True])
def test_the_command_reads_two_files(tmp_path, is_named):
    _, _, z, correlation = study()
    columns = {"Z": z} if is_named else {"BETA": z / 50, "SE": 0.02}
    pd.DataFrame({"CHR": 1, "SNP": z.index, "A1": "G", **columns}).to_csv(tmp_path / "z.tsv", sep="\t", index=False)
    correlation.to_csv(tmp_path / "r.ld", sep="\t", header=is_named, index=is_named)

    def run(*words):
        return CliRunner().invoke(app, [*words, str(tmp_path / "z.tsv"), "--ld", str(tmp_path / "r.ld"), "--json"])

    assert [signal["names"] for signal in json.loads(run("locate", "--n", "3000").stdout)["signals"]] == [
        ["v10"],
        ["v40"],
    ]
    table = pd.DataFrame(json.loads(run("table", "--n", "3000").stdout)["table"])
    np.testing.assert_allclose(table["estimate"], pp.fit_sumstats(z, correlation, n=3000).coef, atol=1e-8)
    assert run("summary", "--n", "3000").exit_code == 0
    odds = pd.DataFrame({"SNP": z.index, "OR": np.exp(z / 50).mask(z.index == "v3"), "SE": 0.02})
    odds.to_csv(tmp_path / "z.tsv", sep="\t", index=False)
    printed = json.loads(run("locate", "--n", "3000", "--missing", "drop").stdout)
    assert printed["p"] == 59 and [signal["lead"] for signal in printed["signals"]] == ["v10", "v40"]
    assert "--n N" in run("locate").output and "need rows" in run("locate", "--n", "3000", "--clusters", "CHR").output
