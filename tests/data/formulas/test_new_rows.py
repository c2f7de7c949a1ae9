"""Each term keeps its own state, new rows are coded as the fit's were, and a formula past a limit is not built."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pptest as pp
from pptest.data import prepare_formula
from pptest.data.formulas import matrix


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"a": rng.uniform(1, 2, 90), "b": rng.uniform(5, 50, 90), "g": rng.choice(list("uvw"), 90)})
    return frame.assign(y=frame["a"] + frame["b"] / 10 + rng.normal(size=90), flag=rng.random(90) < 0.5)


@pytest.mark.parametrize(
    "names", [("CD4+", "CD4-"), ("a b", "a_b"), ("\u00b5", "\u03bc"), ("class", "1st"), ("x", "x ")]
)
@pytest.mark.parametrize(
    "terms", ["scale({0}) + scale({1})", "bs({0}, df=4) + bs({1}, df=4)", "poly({0}, 2) * poly({1}, 2)"]
)
def test_names_that_look_alike_each_have_their_own_state(data, names, terms, tmp_path):
    plain = pp.fit_formula("y ~ " + terms.format("a", "b"), data)
    odd = data.rename(columns=dict(zip("ab", names, strict=True)))
    fit = pp.fit_formula("y ~ " + terms.format(*(f"`{name}`" for name in names)), odd)
    assert_allclose(fit.coef, plain.coef)
    assert names[0] in fit.names[0] and "pptest" not in str(fit.names)
    fit.save(tmp_path / "fit.pptest")
    assert_allclose(pp.load(tmp_path / "fit.pptest").predict(odd.iloc[:3]), plain.fitted[:3])


def test_an_odd_name_can_be_lagged_or_given_ready_made(data):
    odd = data.rename(columns={"a": "CD4+"})
    assert prepare_formula("y ~ lag(`CD4+`)", odd, missing="drop").design.names == ("lag(`CD4+`)",)
    fit = pp.fit_formula("y ~ I(`CD4+` - `CD4+`.mean()) + log(b)", odd)
    assert_allclose(fit.predict(odd.assign(**{fit.names[0]: data["a"] - data["a"].mean()})[:3]), fit.fitted[:3])


def standardized(values):
    return (values - values.mean()) / values.std()


@pytest.mark.parametrize(
    "term",
    [
        "I(a - a.mean())",
        "I(a / np.max(a))",
        "I(a > a.median())",
        "a.rank()",
        "a.cumsum()",
        "a.clip(upper=a.quantile(0.99))",
        "I(a - a.groupby(g, observed=True).transform('mean'))",
        "standardized(a)",
        "poly(a - a.min(), 2):g",
        "I(scale(a) * scale(a))",
    ],
)
def test_a_term_that_reads_the_other_rows_is_not_computed_from_the_new_ones(data, term):
    fit = pp.fit_formula(f"y ~ b + {term}", data)
    for one in (fit, pickle.loads(pickle.dumps(fit))):
        with pytest.raises(pp.InputError, match=r"depends on the other rows.*center\(\)|runs no code"):
            one.predict(data.iloc[:5])


@pytest.mark.parametrize(
    "term", ["center(a)", "a.clip(upper=1.5)", "C(a.round(0))", "C(g.str.upper())", "bs(a.abs(), df=4)"]
)
def test_a_term_that_reads_its_own_row_is(data, term):
    fit = pp.fit_formula(f"y ~ b + {term}", data)
    assert_allclose(fit.predict(data.iloc[:2]), fit.fitted[:2])


def test_one_row_may_be_a_series_or_a_mapping(data):
    X = data.drop(columns="y")
    for fit in (pp.fit(X, data["y"]), pp.fit_formula("y ~ bs(a, df=4) * g + flag", data), pp.fit(X[["a"]], data["y"])):
        for row in (X.iloc[7], data.iloc[7], X.iloc[7].to_dict(), X.iloc[7][::-1]):
            assert_allclose(fit.predict(row), fit.fitted[[7]])
    for numbered in (pd.DataFrame(X[["a", "b"]].to_numpy()), X[["a", "b"]].set_axis([1, 2], axis=1)):
        fit = pp.fit(numbered, data["y"])
        assert_allclose(fit.predict(numbered.iloc[0]), fit.fitted[:1])


def test_a_series_is_still_a_column_where_the_fit_reads_one(data):
    for fit in (pp.fit(data[["a"]], data["y"]), pp.fit_formula("y ~ poly(a, 3)", data)):
        assert_allclose(fit.predict(data["a"][:3]), fit.fitted[:3])


def product(start, stop):
    return "*".join(f"x{j}" for j in range(start, stop))


@pytest.mark.parametrize(
    "terms", [product(0, 10), f"{product(0, 9)} + {product(9, 18)}", f"({product(0, 5)})*({product(5, 10)})"]
)
def test_products_past_the_limit_are_refused(terms, monkeypatch):
    monkeypatch.setattr("pptest.limits.MAX_INTERACTIONS", 1000)
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(12, 19))).add_prefix("x")
    with pytest.raises(pp.LimitError, match=r"1,0\d\d interactions"):
        prepare_formula(f"x18 ~ {terms}", frame)


def test_a_product_of_wide_bases_is_refused_before_it_is_made(data, monkeypatch):
    monkeypatch.setattr(matrix.Evaluator, "_blocks", lambda *_: pytest.fail("The columns were made."))
    with pytest.raises(pp.LimitError, match="1,331,000 columns"):
        prepare_formula("y ~ bs(a, df=110):bs(b, df=110):bs(c, df=110)", data.assign(c=data["a"] * data["b"]))


@pytest.mark.parametrize(
    "terms", ["cr(a, df=4)", "cc(a, df=4)", "cr(a, df=4) * g", "g + g:cr(a, df=3)", "cr(a, df=3) * cr(b, df=3)"]
)
def test_a_basis_that_holds_the_constant_keeps_its_span_and_has_claims(data, terms):
    from formulaic import model_matrix

    full = model_matrix(terms, data).to_numpy()
    fit = pp.fit_formula(f"y ~ {terms}", data, assume_sparse=False)
    assert fit.p + 1 == np.linalg.matrix_rank(full) and np.isfinite(fit.stderr).all()
    assert_allclose(fit.predict(data), full @ np.linalg.lstsq(full, data["y"], rcond=None)[0])
