"""Instruments, against two-stage least squares and Anderson and Rubin's regression as statsmodels fits it."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import signal, stats
from typer.testing import CliRunner

import pptest as pp
from pptest.cli import app
from pptest.variants.instruments.tests import conditional_pvalue
from tests.samples import correlated

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def market(n=1500, instruments=1, strength=0.5, controls=3, seed=0):
    """The effect of d is 1. The first three instruments move it."""
    X, rng = correlated(n, controls, seed=seed)
    Z, noise = rng.standard_normal((n, instruments)) + 0.5 * X[:, :1], rng.standard_normal(n)
    d = 3 + strength * Z[:, :3].sum(axis=1) + X[:, 0] + 0.8 * noise + 0.6 * rng.standard_normal(n)
    frame = pd.concat([pd.DataFrame(X).add_prefix("x"), pd.DataFrame(Z).add_prefix("z")], axis=1)
    return frame.assign(d=d, y=2 + d + X[:, 0] - X[:, 1] + noise)


def fitted(frame, **options):
    return pp.fit(frame.drop(columns="y"), frame["y"], endogenous="d", instruments="z*", **options)


def two_stage(frame, weights=1.0, dummies=()):
    """The coefficients of d, the intercept and the x's; and the robust error of the first."""
    root = np.sqrt(np.broadcast_to(weights, len(frame)))[:, None]
    exogenous = np.column_stack([np.ones(len(frame)), frame.filter(like="x"), *dummies])
    X, Z = (np.column_stack([part, exogenous]) * root for part in (frame["d"], frame.filter(like="z")))
    directions = np.linalg.pinv(Z @ np.linalg.lstsq(Z, X)[0])
    coef = directions @ (y := frame["y"].to_numpy() * root[:, 0])
    return coef, np.linalg.norm(directions[0] * (y - X @ coef))


@pytest.mark.parametrize("instruments", [1, 4])
@pytest.mark.parametrize("weighted", [False, True])
def test_few_instruments_give_two_stage_least_squares(instruments, weighted):
    frame = market(instruments=instruments)
    weights = np.random.default_rng(1).uniform(0.2, 3, len(frame)) if weighted else None
    fit, (coef, stderr) = fitted(frame, weights=weights), two_stage(frame, 1.0 if weights is None else weights)
    np.testing.assert_allclose([fit.coef[-1], fit.intercept, *fit.coef[:3]], coef)
    assert fit.table().loc["d", "stderr"] == pytest.approx(stderr, rel=0.02)
    np.testing.assert_allclose(list(fit.interval("d")), coef[0] + np.array([-1.96, 1.96]) * stderr, atol=0.4 * stderr)


def test_absorbed_effects_are_dummies_and_clusters_get_their_sandwich():
    frame, firm = market(600, 2), np.arange(600) % 30
    frame[["y", "z0"]] += np.sin(firm)[:, None] * [3, 1]
    dummies = np.eye(30)[firm, 1:].T
    assert fitted(frame, absorb=firm).coef[-1] == pytest.approx(two_stage(frame, dummies=dummies)[0][0])
    frame = frame.drop(columns="z1")
    table = fitted(frame, clusters=firm).table()
    residuals, columns = frame["y"] - table["estimate"].item() * frame["d"], sm.add_constant(frame.filter(regex="x|z"))
    reduced_form = sm.OLS(residuals, columns).fit(cov_type="cluster", cov_kwds={"groups": firm})
    first_stage = sm.OLS(frame["d"], columns).fit().params["z0"]
    assert table["stderr"].item() == pytest.approx(reduced_form.bse["z0"] / first_stage, rel=0.05)


@pytest.mark.parametrize("strength", [0.1, 0.5])
def test_one_instrument_gives_anderson_and_rubins_test(strength):
    frame = market(strength=strength)
    fit, columns = fitted(frame), sm.add_constant(frame.drop(columns=["y", "d"]))

    def reference(effect):
        return sm.OLS(frame["y"] - effect * frame["d"], columns).fit(cov_type="HC2", use_t=True)

    for end in fit.interval("d"):
        assert reference(end).pvalues["z0"] == pytest.approx(0.05, abs=0.001)
    assert fit.test("d == 1.05").pvalue == pytest.approx(reference(1.05).pvalues["z0"], abs=0.001)
    assert fit.first_stage.statistic == pytest.approx(
        sm.OLS(frame["d"], columns).fit(cov_type="HC2").tvalues["z0"] ** 2
    )


@pytest.mark.parametrize("strength", [0.0, 3.0, 100.0])
def test_the_conditional_law_is_that_of_simulated_ratios(strength):
    along, rest = np.random.default_rng(0).chisquare([1, 3], (200_000, 2)).T
    total = along + rest
    ratios = (total - strength + np.sqrt((total + strength) ** 2 - 4 * rest * strength)) / 2
    for ratio in (1.0, 6.0):
        assert conditional_pvalue(ratio, strength, 4, 1e9) == pytest.approx(np.mean(ratios > ratio), abs=0.004)


def test_a_weak_instruments_set_is_unbounded_and_names_its_gap():
    frame = market(strength=0.0)
    frame["y"] += 0.15 * frame["z0"]
    fit = fitted(frame)
    (first, gap_low), (gap_high, last) = (summary := fit.summary()).pieces
    assert [first, last] == [*summary.interval] == [-np.inf, np.inf] and summary.first_stage.is_weak
    assert fit.test(f"d == {(gap_low + gap_high) / 2}").reject and "rejects the values from" in str(summary.interval)
    assert not fit.test(f"d >= {gap_low}").reject


def test_a_hypothesis_gets_its_best_values_pvalue():
    fit = fitted(market())
    low, high = fit.interval("d")
    assert fit.test(f"d <= {low}").pvalue == pytest.approx(0.05, abs=1e-4)
    assert fit.test(f"d <= {low - 1} or d >= {high}").pvalue == pytest.approx(0.05, abs=1e-4)
    assert fit.test("abs(d) >= 0.5").pvalue == pytest.approx(1)
    # Holm's rule doubles the smaller p-value, and leaves the larger.
    larger, smaller = fit.test_many([f"d == {fit.summary().estimate}", f"d == {low}"])
    assert (larger.pvalue, smaller.pvalue) == pytest.approx((fit.test(larger.null).pvalue, 0.1), abs=1e-3)


@pytest.mark.filterwarnings("ignore::pptest.PPTestWarning")
@pytest.mark.parametrize("strength", [0.0, 0.25])
def test_choosing_among_many_instruments_keeps_the_level(strength):
    """Two-stage least squares on all of them rejects nearly always."""
    rejected = [fitted(market(80, 40, strength, seed=seed)).test("d == 1").reject for seed in range(50)]
    assert sum(rejected) <= stats.binom.ppf(0.999, 50, 0.05)


def test_many_controls_and_instruments_find_the_effect_in_any_units():
    frame = market(150, 30, 0.7, controls=170)
    fit, moved = fitted(frame), fitted(frame.assign(y=10 * (frame["y"] + 4 * frame["d"]), d=2 * frame["d"]))
    low, high = fit.interval("d")
    assert fit.assumes_sparsity and {"z0", "z1", "z2"} <= {*fit.first_stage.chosen}
    (oracle, *_), stderr = two_stage(frame[["x0", "x1", "z0", "z1", "z2", "d", "y"]])
    assert abs(fit.coef[-1] - oracle) < stderr / 2 and low < oracle < high < low + 1.5 * 3.92 * stderr
    np.testing.assert_allclose(list(moved.interval("d")), 5 * (np.array([low, high]) + 4), rtol=1e-3)


@pytest.mark.parametrize("instruments", [3, 30])
def test_an_instrument_with_an_effect_of_its_own_draws_a_warning(instruments):
    frame = market(instruments=instruments)
    with pytest.warns(pp.ValidityWarning, match="different effects"):
        summary = fitted(frame.assign(y=frame["y"] + frame["z0"])).summary()
    assert any(low < summary.estimate < high for low, high in summary.pieces) and summary.overidentification < 1e-6
    valid = fitted(frame).summary()
    assert valid.overidentification > 0.001 and "over-identification p" in " ".join(str(valid).split())


def test_many_judges_give_one_answer_in_any_coding():
    frame, judge = market(400, strength=0.0).drop(columns="z0"), np.arange(400) % 40
    frame[["d", "y"]] += np.sin(judge)[:, None] + 2.0 * (judge[:, None] == 0)
    first, second = (
        pp.fit_formula("y ~ x0 + x1 + [d ~ C(judge)]", frame.assign(judge=(judge + shift) % 40)).table()
        for shift in (0, 7)
    )
    pd.testing.assert_frame_equal(first, second, rtol=1e-5)


def test_a_treatment_that_its_instrument_determines_is_least_squares():
    frame = market()
    frame["z0"] = frame["d"] = 1.0 * (frame["z0"] > 0)
    with pytest.warns(pp.DataWarning, match="copies"):
        fit = fitted(frame)
    plain = pp.fit(frame.drop(columns=["y", "z0"]), frame["y"])
    np.testing.assert_allclose(list(fit.interval("d")), list(plain.interval("d")), rtol=1e-3)
    assert fit.first_stage.statistic == np.inf


def test_every_way_to_ask_gives_one_answer(tmp_path):
    frame = market(400, 2)
    expected, X, Z = list(fitted(frame).interval("d")), frame.filter(like="x"), frame.filter(like="z")
    fits = [
        pp.fit(X, frame["y"], endogenous=frame["d"], instruments=Z),
        pp.fit(frame.drop(columns="y"), frame["y"], endogenous=5, instruments=[3, 4], controls="x0"),
        pp.fit_formula("y ~ x0 + x1 + x2 + [d ~ z0 + z1]", frame),
        pp.fit_formula("y ~ [d ~ z0 + z1 + x0] + x0 + x1 + x2", frame),
        pp.fit_formula("y ~ . + [d ~ z0 + z1] - other", frame.assign(other=frame["y"] ** 2)),
        pp.fit_formula("y ~ x0 + x1 + x2", frame, endogenous="d", instruments="z*"),
        fitted(frame.sample(frac=1, random_state=0)),
    ]
    for fit in fits:
        np.testing.assert_allclose(list(fit.interval("d")), expected, rtol=1e-6)
    frame.to_csv(path := tmp_path / "data.csv", index=False)
    for words in (["-y", "y", "--endogenous", "D", "--instrument", "z*"], ["--formula", "y ~ . + [d ~ z0 + z1]"]):
        printed = json.loads(CliRunner().invoke(app, ["summary", str(path), *words, "--json"]).stdout)["summary"]
        np.testing.assert_allclose(printed["pieces"], [expected], rtol=1e-6)


def test_a_factor_can_be_the_instrument():
    frame = market(strength=0.0).drop(columns="z0").assign(judge=np.tile(list("abc"), 500))
    frame[["d", "y"]] += (frame[["judge"]] == "b").to_numpy() * [1.0, 1.0]
    fit = pp.fit_formula("y ~ x0 + x1 + [d ~ judge]", frame)
    assert fit.first_stage.chosen == ("judge[T.b]", "judge[T.c]")
    by_hand = pd.get_dummies(frame.drop(columns="x2"), prefix="z", drop_first=True, dtype=float)
    assert fit.table()["estimate"].item() == pytest.approx(two_stage(by_hand)[0][0])


@pytest.mark.parametrize("shape", [(400, 2, 0.5, 3), (100, 30, 0.7, 110)])
def test_saving_reporting_and_the_commands(tmp_path, shape):
    fit = fitted(market(*shape), clusters=np.arange(shape[0]) // 2)
    fit.save(path := tmp_path / "fit.pptest")
    loaded = pp.load(path)
    assert str(loaded.summary()) == str(fit.summary()) and str(loaded) == str(fit)
    pp.write_report(tmp_path / "page.html", loaded, [fit.test("d == 0"), "d >= 2", fit.interval("d")])
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert all(words in page for words in ("effective F", "d &gt;= 2", "cluster-robust", "<img"))
    for words in (["table"], ["test", "--null", "d == 0"], ["interval", "d"], ["locate"], ["diagnose"]):
        result = CliRunner().invoke(app, [words[0], str(path), *words[1:]])
        is_refused = words[0] in ("locate", "diagnose")
        assert result.exit_code == 2 * is_refused and (f"{words[0]} is not available" in result.output) == is_refused


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"instruments": None}, "Give both"),
        ({"endogenous": ["d", "x0"]}, "one endogenous column, not 2"),
        ({"instruments": ["z0", "d"]}, "neither an instrument"),
        ({"controls": "z0"}, "a control too"),
        ({"instruments": "w*"}, "no column 'w"),
        ({"family": "huber"}, "'huber' cannot be combined with instruments"),
        ({"time": np.arange(200) % 10, "clusters": np.arange(200) // 10}, "does not take both time and clusters"),
        ({"method": "zhu-bradic"}, "does not take method"),
        ({"targets": "x0"}, "other targets"),
        ({"missing": "impute"}, "Imputing"),
        ({"absorb": "z0"}, "another role"),
        ({"instruments": np.ones((200, 1))}, "No instrument can be used"),
        ({"endogenous": np.ones((200, 1))}, "constant or copies"),
    ],
)
def test_what_cannot_be_is_refused_by_name(options, message):
    frame = market(200).assign(z0=np.arange(200) % 4)
    with pytest.raises(pp.InputError, match=message):
        pp.fit(frame.drop(columns="y"), frame["y"], **{"endogenous": "d", "instruments": "z0"} | options)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ d + x0 | z0 + x0", r"\[d ~ z1 \+ z2\]"),
        ("y ~ x0 | x1 | d ~ z0", r"\[d ~ z1 \+ z2\]"),
        ("y ~ x0 + d:x0 + [d ~ z0]", "so is every term that uses it"),
        ("y ~ x0 + [d ~ z0] + [x1 ~ x2]", "one treatment"),
        ("y ~ x0 + z0 + [d ~ z0]", "No instrument is left"),
    ],
)
def test_other_formulas_are_refused(formula, message):
    with pytest.raises(pp.InputError, match=message):
        pp.fit_formula(formula, market(200))


def test_other_questions_are_refused():
    fit = fitted(market(200))
    for ask in (lambda: fit.test("x0 == 0"), lambda: fit.interval("explained"), lambda: fit.interval("2 * d")):
        with pytest.raises(pp.InputError, match="'d' alone"):
            ask()
    for ask in (lambda: fit.marginal(), lambda: fit.predict(None), lambda: fit.residuals, lambda: fit.refit(fit.y)):
        with pytest.raises(pp.InputError, match="not available for a fit with instruments"):
            ask()


def test_serial_rows_are_taken_for_a_series_unasked():
    rng = np.random.default_rng(0)
    z, noise, more = signal.lfilter([1], [1, -0.9], rng.standard_normal((3, 1000)))
    columns, order = pd.DataFrame({"d": z + noise + more, "z": z}), rng.permutation(1000)
    fit, shuffled = (
        pp.fit(columns.iloc[at].reset_index(drop=True), noise[at], endogenous="d", instruments="z")
        for at in (slice(None), order)
    )
    assert "serial correlation" in fit.notes[-1] and shuffled.design.time is None
    assert 2 < fit.summary().stderr / shuffled.summary().stderr < 5
