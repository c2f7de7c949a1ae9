import numpy as np
import pandas as pd
import pytest
from scipy.stats import gmean

import pptest as pp
from pptest.data import prepare, prepare_formula
from pptest.errors import InputError
from tests.samples import correlated


@pytest.fixture
def counts():
    rng = np.random.default_rng(0)
    values = rng.poisson(np.exp(rng.normal(2, 2, (40, 12))))
    return pd.DataFrame(values, dtype=float).add_prefix("g").assign(age=rng.normal(size=40), sex=["f", "m"] * 20)


Y = np.arange(40.0)


def unscaled(design):
    return design.matrix * design.spread + design.center


def by_formula(X, y, **options):
    return prepare_formula("y ~ .", X.assign(y=y), **options)


@pytest.mark.parametrize("make", [prepare, by_formula])
@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        ("log1p", lambda g: np.log(g + 1)),
        ("log-cpm", lambda g: np.log2((g + 0.5) / (g.sum(axis=1)[:, None] + 1) * 1e6)),
        ("clr", lambda g: np.log((g + 0.5) / gmean(g + 0.5, axis=1)[:, None])),
    ],
)
def test_a_transform_spares_controls_factors_and_the_response(counts, make, kind, expected):
    data = make(counts, Y, controls="age", transform=kind)
    np.testing.assert_allclose(unscaled(data.design)[:, :12], expected(counts.iloc[:, :12].to_numpy(float)), atol=1e-12)
    np.testing.assert_allclose(unscaled(data.design)[:, 12], counts["age"])
    np.testing.assert_array_equal(data.y, Y)
    assert data.design.preparation[0].startswith("We replaced 12 numeric predictors by")


def test_only_raw_counts_draw_a_hint(counts):
    def hinted(X, **options):
        return "raw counts" in " ".join(prepare(X, Y, **options).design.notes)

    genotypes = np.random.default_rng(0).binomial(2, 0.2, (40, 50))
    assert hinted(counts) and not hinted(counts, controls="age", transform="clr") and not hinted(genotypes)


@pytest.mark.parametrize("make", [prepare, by_formula])
def test_the_most_variable_are_ranked_after_the_transform(counts, make):
    design = make(counts, Y, controls="age", transform="log1p", most_variable=3, groups={"all": "g*"}).design
    expected = set(np.log1p(counts.iloc[:, :12]).var().nlargest(3).index)
    assert set(design.names) == expected | {"age", "sex[T.m]"}
    assert (design.groups["all"], design.sets) == ((0, 1, 2), ("all",))


@pytest.mark.parametrize("make", [prepare, by_formula])
def test_gappy_columns_are_dropped_and_the_rest_imputed(counts, make):
    counts.loc[:20, "g0"], counts.loc[3, "g1"], counts.loc[4, "sex"], counts.loc[5, "age"] = (
        np.nan,
        np.nan,
        None,
        np.nan,
    )
    design = make(counts, Y, controls="age", missing="impute", max_missing=0.5).design
    assert "g0" not in design.names and design.rows.tolist() == [row for row in range(40) if row != 5]
    assert counts["g1"].min() < unscaled(design)[3, 0] < counts["g1"].max()
    assert [sentence.split()[1] for sentence in design.preparation] == ["dropped", "left", "imputed"]
    assert "Imputed 2 missing values in 2 predictors" in " ".join(design.notes)
    other = make(counts, Y[::-1], controls="age", missing="impute", max_missing=0.5).design
    np.testing.assert_array_equal(other.matrix, design.matrix)


def test_imputing_uses_correlated_columns_and_leaves_the_input_alone():
    X, rng = correlated(100, 150, 0.9)
    absent = rng.random(X.shape) < 0.1
    gappy = np.where(absent, np.nan, X)
    filled = unscaled(prepare(gappy, np.arange(100), missing="impute").design)
    np.testing.assert_allclose(filled[~absent], X[~absent], atol=1e-12)
    # Both neighbours leave a variance of 0.105, and the mean leaves 1.
    assert np.mean((filled - X)[absent] ** 2) < 0.2 and np.isnan(gappy[absent]).all()


def test_when_no_row_is_left_the_columns_are_blamed(counts):
    counts.loc[:19, "g0"], counts.loc[15:, "g1"] = np.nan, np.nan
    with pytest.raises(InputError, match=r"'g1' \(62%\), 'g0' \(50%\).*--max-missing"):
        prepare(counts, Y, missing="drop")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"transform": "clr"}, "not negative.*'age'"),
        ({"transform": "log", "controls": "age"}, "above 0.*log1p"),
        ({"transform": "sqrt"}, "Unknown transform"),
        ({"max_missing": 20}, "is a share"),
        ({"most_variable": 0}, "at least 1"),
    ],
)
def test_bad_steps_are_refused(counts, options, message):
    with pytest.raises(InputError, match=message):
        prepare(counts, Y, **options)


@pytest.mark.filterwarnings("ignore::pptest.PPTestWarning")
def test_one_class_against_the_rest(counts):
    y = np.array(["Soil", "Gut", "Skin", "Sea"] * 10)
    fit = pp.fit(counts[["age", "g0"]], y, family="logistic", event="soil", n_jobs=1)
    np.testing.assert_array_equal(fit.y, y == "Soil")
    assert fit.design.preparation == ("The event was 'Soil', against 'Gut', 'Sea', 'Skin'.",)
    np.testing.assert_array_equal(fit.refit(y[::-1]).y, y[::-1] == "Soil")


@pytest.mark.filterwarnings("ignore::pptest.PPTestWarning")
def test_the_event_of_an_ordered_response_is_its_higher_level(counts):
    y = pd.Categorical(["low", "high"] * 20, ["low", "high"], ordered=True)
    for fit in (
        pp.fit(counts[["age"]], y, family="binomial"),
        pp.fit_formula("y ~ age", counts.assign(y=y), family="binomial"),
    ):
        np.testing.assert_array_equal(fit.y, y == "high")
