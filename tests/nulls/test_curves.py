"""A shape of a spline or a polynomial is that of its curve."""

import json
import zipfile

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pptest as pp

BASES = ["poly(x, 3)", "poly(x, 3, raw=True)", "bs(x, df=6)", "bs(x, df=4, degree=1)", "cr(x, df=5)", "poly(-x, 2)"]
SHAPES = ["increasing", "decreasing", "convex", "concave", "unimodal"]
# Each curve on [0, 1], with the shapes that it has.
CURVES = {
    "line": (lambda x: x, {"increasing", "convex", "concave", "unimodal"}),
    "hump": (lambda x: -4 * (x - 0.5) ** 2, {"concave", "unimodal"}),
    "valley": (lambda x: 4 * (x - 0.5) ** 2, {"convex"}),
}


def sample(curve, n=400, noise=0.1, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.random(n), "z": rng.normal(size=n), "g": rng.choice(["u", "v"], n)})
    return data.assign(y=curve(data["x"]) + data["z"] + noise * rng.normal(size=n))


@pytest.mark.parametrize("basis", BASES)
@pytest.mark.parametrize("name", CURVES)
def test_a_curve_has_its_own_shapes_and_no_others(basis, name):
    curve, shapes = CURVES[name]
    fit = pp.fit_formula(f"y ~ {basis} + z", sample(curve))
    assert {shape for shape in SHAPES if not fit.test(f"{shape}(`{basis}`)", alpha=0.001).reject} == shapes


def test_the_answer_does_not_depend_on_the_basis_or_on_how_it_is_named():
    data = sample(lambda x: np.sin(2.5 * x), noise=0.3).assign(x=lambda data: 2000 + 20 * data["x"])
    first = pp.fit_formula("y ~ poly(x, 3) + z", data).test("increasing(`poly(x, 3)`)")
    assert 1e-12 < first.pvalue < 0.05 and not first.conflicts and "curve in x from 2000 to 2020" in str(first)
    for terms, null in [
        ("poly(x, 3)", pp.Increasing("poly*")),
        ("poly(x, 3)", "increasing(x) and z <= 100"),
        ("bs(x, df=3)", pp.Increasing("x")),
        ("x + I((x - 2010)**2) + I((x - 2010)**3)", "increasing(x)"),
    ]:
        found = pp.fit_formula(f"y ~ z + {terms}", data).test(null)
        assert stats.norm.isf(found.pvalue) == pytest.approx(stats.norm.isf(first.pvalue), rel=0.03)


def test_a_parabola_is_convex_if_its_square_has_a_positive_coefficient():
    fit = pp.fit_formula("y ~ x + I(x**2) + z", sample(lambda x: -(x**2), noise=0.5))
    assert fit.test("convex(x)").pvalue == pytest.approx(fit.test("`I(x ** 2)` >= 0").pvalue)


def test_a_bound_shape_is_bound_again_for_another_fit():
    first, second = (pp.fit_formula("y ~ bs(x, df=5) + z", sample(np.sqrt, seed=seed)) for seed in (0, 1))
    for text in ("convex(x)", "unimodal(x)", "convex(x) or unimodal(x)", "unimodal(x) and z == 1"):
        assert str(null := first.test(text).null) == text
        assert second.test(null).pvalue == second.test(text).pvalue


def test_overlapping_terms_are_refused_and_tied_values_are_not():
    data = sample(np.sqrt)
    for terms, given in (("x + bs(x, df=4)", data), ("bs(x, df=5)", data.assign(x=(3 * data["x"]).round()))):
        with pytest.warns(pp.DataWarning), pytest.raises(pp.HypothesisError, match="cannot be told apart"):
            pp.fit_formula(f"y ~ {terms}", given).test("decreasing(x)")
    fit = pp.fit_formula("y ~ poly(x, 3) + z", data.assign(x=(3 * data["x"]).round()))
    assert fit.test("decreasing(x)").reject and not fit.test("increasing(x)").reject


def test_true_shapes_are_rarely_rejected():
    fit = pp.fit_formula("y ~ bs(x, df=5)", sample(np.sqrt, n=150), n_resamples=199)
    rng, runs = np.random.default_rng(1), 150
    refits = (fit.refit(rng.normal(size=150)) for _ in range(runs))
    rejected = [[one.test(f"{shape}(x)").reject for shape in ("increasing", "convex")] for one in refits]
    assert np.sum(rejected, axis=0).max() <= stats.binom.ppf(0.999, runs, 0.05)


def test_a_sparse_fit_tests_the_curve_too():
    data = sample(CURVES["hump"][0], n=100)
    noise = pd.DataFrame(np.random.default_rng(1).normal(size=(100, 120))).add_prefix("n")
    fit = pp.fit_formula("y ~ . - x + poly(x, 3)", data.join(noise))
    assert fit.assumes_sparsity and fit.test("increasing(x)").reject and not fit.test("concave(x)").reject


def without_curves(path):
    """The file as it was written before designs kept their terms."""
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    manifest = json.loads(members["fit.json"])
    del manifest["design"]["terms"], manifest["design"]["curves"], manifest["design"]["recipe"]["row_bound"]
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in (members | {"fit.json": json.dumps(manifest)}).items():
            archive.writestr(name, content)


def test_a_saved_fit_keeps_its_curves_and_an_older_one_refuses(tmp_path):
    fit, path = pp.fit_formula("y ~ bs(x, df=4) * g + z + I(z**2) + z:g", sample(np.sqrt)), tmp_path / "fit.pptest"
    fit.save(path)
    result = pp.load(path).test("convex(`bs(x, df=4)`)")
    assert result.pvalue == fit.test("convex(x)").pvalue and "at their first level" in str(result.notes)
    without_curves(path)
    older = pp.load(path)
    assert {name: ({*term.variables}, term.is_basis) for name, term in older.design.terms.items()} == {
        name: ({*term.variables}, term.is_basis) for name, term in fit.design.terms.items()
    }
    with pytest.raises(pp.HypothesisError, match="fit it again"):
        older.test("convex(`bs(x, df=4)`)")


@pytest.fixture(scope="module")
def spline():
    return pp.fit_formula("y ~ bs(x, df=4) * g + z", sample(np.sqrt))


@pytest.mark.parametrize(
    "null",
    [
        "nonnegative(TERM)",
        "sum(TERM) >= 0",
        "norm(TERM) <= 1",
        "l1(bs*) <= 1",
        "max(TERM) >= 1",
        "abs(each(TERM)) <= 1",
        "betamin(TERM) >= 1",
        "sparsity <= 2",
        "z == 0 or nonpositive()",
        "hierarchy(z, TERM) >= 1",
        "increasing(z, TERM)",
        "increasing(`bs(x, df=4)[1]`, `bs(x, df=4)[2]`)",
        "increasing(`bs(x, df=4):g`)",
    ],
)
def test_a_null_that_depends_on_the_basis_is_refused(spline, null):
    with pytest.raises(pp.HypothesisError, match="belong to a basis"):
        spline.test(null.replace("TERM", "`bs(x, df=4)`"))


def test_nulls_that_do_not_are_tested(spline):
    for null in ("zero(`bs(x, df=4)`)", "sparsity <= 0", "groups() <= 1", "`bs(x, df=4)[4]` <= 0", "norm(z) <= 0.5"):
        assert spline.test(null).reject
    with pytest.raises(pp.HypothesisError, match="belong to a basis"):
        spline.interval("sparsity")
