"""Quick simulations of the hard cases. The full ones are in studies/."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pptest as pp
from pptest.fitting.design_cache import propensities_for
from tests.samples import correlated, regression

pytestmark = pytest.mark.filterwarnings("ignore::pptest.DataWarning")
RUNS = 80
# A valid test exceeds this count once in a thousand seeds.
MOST = stats.binom.ppf(0.999, RUNS, 0.05)


def misses(X, beta, noise, missed, **options):
    fit = pp.fit(X, X @ beta + noise(), n_resamples=199, **options)
    return sum(missed(fit.refit(X @ beta + noise())) for _ in range(RUNS))


@pytest.mark.filterwarnings("ignore::pptest.ValidityWarning")
@pytest.mark.parametrize(
    "options", [{}, {"targets": ["x0"]}, {"controls": ["x0"]}, {"targets": ["x0"], "precision": "minimum-variance"}]
)
def test_weak_confounders_are_adjusted_for(options):
    X, rng = correlated(200, 220, 0.0)
    X[:, 0] += 0.5 * X[:, 1:6].sum(axis=1)
    beta = np.pad([0.0, *[0.2] * 5], (0, 214))
    assert misses(X, beta, lambda: rng.standard_normal(200), lambda fit: 0 not in fit.interval("x0"), **options) <= MOST


@pytest.mark.filterwarnings("ignore::pptest.ValidityWarning")
def test_the_table_guards_a_mix_of_many_columns_as_if_it_were_named():
    X, rng = correlated(200, 300, 0.0)
    total = X[:, 1:25].sum(axis=1)
    X[:, 0] += 0.5 * total
    y = 0.1 * total + rng.standard_normal(200)
    fit = pp.fit(X, y)
    for name, is_mix in (("x0", True), ("x100", False)):
        row = fit.table().loc[name, ["low", "high"]].tolist()
        assert (row == pytest.approx(list(fit.interval(name)))) == is_mix


@pytest.mark.parametrize(("is_rare", "options"), [(False, {}), (False, {"absorb": np.arange(200) // 2}), (True, {})])
def test_few_columns_are_mixes_by_chance(is_rare, options):
    X, rng = correlated(200, 220, 0.5)
    if is_rare:
        X = 1.0 * (rng.random((200, 1000)) < 0.03)
    cache = pp.fit(X, rng.standard_normal(200), targets=[], **options).model.cache
    assert propensities_for(cache, np.arange(220)).mix.mean() < 0.1


@pytest.mark.filterwarnings("ignore::pptest.ValidityWarning")
@pytest.mark.parametrize("controls", [None, ["x0"]])
def test_a_confounded_column_does_not_bias_its_confounders(controls):
    """Adjusting for x0 alone would take a whole standard error off each."""
    X, rng = correlated(200, 220, 0.0)
    X[:, 0] += 0.3 * X[:, 1:11].sum(axis=1)
    mean, scores = 0.2 * X[:, 1:11].sum(axis=1), []
    fit = pp.fit(X, mean + rng.standard_normal(200), controls=controls, targets=list(range(12)), n_resamples=99)
    for _ in range(12):
        rows = fit.refit(mean + rng.standard_normal(200)).table().loc["x1":"x10"]
        scores.append((rows["estimate"] - 0.2) / rows["stderr"])
    assert abs(np.mean(scores)) < 0.5


def test_dummies_made_by_hand_are_fitted_as_their_factor_is():
    X, rng = correlated(90, 100)
    levels = pd.Categorical(np.arange(90) % 6)
    y, frame = 1.0 * (levels.codes > 2) + X[:, 0] + rng.standard_normal(90), pd.DataFrame(X).add_prefix("x")
    by_hand = pp.fit(frame.join(pd.get_dummies(levels, prefix="level", drop_first=True, dtype=float)), y)
    as_factor = pp.fit(frame.assign(level=levels), y)
    np.testing.assert_allclose([by_hand.coef, by_hand.stderr], [as_factor.coef, as_factor.stderr], atol=1e-6)


def test_another_precision_estimate_counts_its_confounding_as_error():
    X, rng = correlated(200, 220, 0.0)
    X[:, 0] += 0.4 * X[:, 1:11].sum(axis=1)
    y = 0.2 * X[:, 1:11].sum(axis=1) + rng.standard_normal(200)
    chosen, usual = (pp.fit(X, y, targets=["x0"], **options) for options in ({"eta": 0.25}, {}))
    assert chosen.coef[0] > 2 * usual.stderr[0] and 0 in chosen.interval("x0")
    assert chosen.stderr[0] == pytest.approx(np.hypot(usual.stderr[0], chosen.coef[0] - usual.coef[0]))


@pytest.mark.parametrize(("p", "constant"), [(100, False), (20, False), (22, True), (320, False)])
def test_the_band_holds_with_thirty_clusters(p, constant):
    X, rng = correlated(300, p, 0.0)
    clusters, beta = np.arange(300) // 10, np.zeros(p)
    X = X[clusters] + (0 if constant else rng.standard_normal((300, p)))
    noise, missed = (
        lambda: rng.standard_normal(30)[clusters] + rng.standard_normal(300),
        lambda f: f.test("zero(x*)").reject,
    )
    assert misses(X, beta, noise, missed, clusters=clusters) <= MOST


def test_a_factor_keeps_its_band_whichever_level_is_first():
    X, y = regression(80)
    levels = np.arange(80) % 10
    frame, y = pd.DataFrame(X).add_prefix("g"), y + 3 * (levels > 0)
    first, last = (
        pp.fit(frame.assign(f=pd.Categorical(levels, order)), y) for order in (range(10), [*range(1, 10), 0])
    )
    rows = first.table().iloc[-9:]
    assert ((rows["band_low"] < 3) & (rows["band_high"] > 3)).all() and rows["estimate"].mean() == pytest.approx(
        3, abs=0.6
    )
    assert (
        not last.test(pp.Point(dict(zip(last.names[-9:], [0] * 8 + [-3], strict=True)))).reject
        and last.test("zero(f)").reject
    )


def test_least_squares_is_used_near_p_equal_n_and_on_request():
    X, y = regression(200, 192)
    assert pp.fit(X, y).assumes_sparsity and pp.fit(X[:, :9], y, assume_sparse=True).assumes_sparsity
    for fit in (pp.fit(X[:, :170], y), pp.fit(X, y, assume_sparse=False)):
        design = np.column_stack([X[:, : fit.p], np.ones(200)])
        np.testing.assert_allclose(fit.coef, np.linalg.lstsq(design, y, rcond=None)[0][:-1], atol=1e-8)
        assert not fit.assumes_sparsity and not fit.test("x0 == 1").notes


@pytest.mark.parametrize(
    ("family", "options", "message"),
    [
        ("gaussian", {}, "5 more rows than coefficients"),
        ("binomial", {}, "5 rows of the rarer outcome"),
        ("gaussian", {"method": "zhu-bradic"}, "default method"),
        ("gaussian", {"precision": "clime"}, "no precision other"),
    ],
)
def test_no_sparsity_is_refused_where_it_cannot_be_had(family, options, message):
    with pytest.raises(pp.InputError, match=message):
        pp.fit(*regression(family=family), family=family, assume_sparse=False, **options)


def test_results_say_when_they_lean_on_sparsity():
    fit = pp.fit(*regression())
    for result in (fit, fit.test("x0 == 1"), fit.interval("x0"), fit.test("norm >= 2")):
        assert "far fewer columns than rows" in str(result)
    assert "far fewer" not in str(fit.test("sparsity <= 0"))


def test_dense_effects_draw_a_warning():
    X, rng = correlated(200, 400, 0.7)
    with pytest.warns(pp.ValidityWarning, match="no method can tell"):
        pp.fit(X, X @ rng.choice([-0.15, 0.15], 400) + rng.standard_normal(200), targets=["x0"])


def test_the_order_of_rows_and_columns_changes_nothing_and_the_seed_little():
    X, y = regression(80, 150, rho=0.9)
    rows, columns = (np.random.default_rng(0).permutation(size) for size in X.shape)
    fit, shuffled = pp.fit(X, y), pp.fit(X[rows][:, columns], y[rows])
    np.testing.assert_allclose([shuffled.coef, shuffled.stderr], [fit.coef[columns], fit.stderr[columns]], atol=1e-6)
    scores = np.array([(one := pp.fit(X, y, rng=seed)).coef / one.stderr for seed in range(8)])
    assert scores.std(axis=0, ddof=1)[np.argsort(-np.abs(scores.mean(axis=0)))[:10]].mean() < 0.06


def test_overdispersed_counts_keep_the_band():
    rng, beta, missed = np.random.default_rng(0), np.pad([1.0, 1, 1], (0, 57)), 0
    for _ in range(RUNS):
        X = rng.standard_normal((60, 60))
        y = rng.poisson(np.exp(2 + X @ beta) * rng.gamma(2, 0.5, 60))
        missed += pp.fit(X, y, family="poisson", n_resamples=199).test(pp.Point(beta)).reject
    assert missed <= MOST


def test_a_dense_norm_is_covered_by_least_squares():
    X, rng = correlated(210, 100, 0.0)
    beta = np.full(100, 0.15)
    assert misses(X, beta, lambda: rng.standard_normal(210), lambda fit: fit.test("norm >= 1.5").reject) <= MOST
    assert pp.fit(X, X @ beta + rng.standard_normal(210)).test("norm >= 2.3").reject
