"""A design knows which of its columns are lags of the response."""

import pytest

import pptest as pp
from pptest.data import prepare, prepare_formula

PANEL = {"time": "year", "clusters": "firm"}


def lags_of(design):
    return [design.names[j] for j in design.response_lags]


@pytest.mark.parametrize(
    ("formula", "lags", "expected"),
    [
        ("y ~ a + lag(a)", 0, []),
        ("y ~ a", 2, ["y_lag1", "y_lag2"]),
        ("y ~ lag(a) + lag(y, 2) + lag(y):b", 0, ["lag(y, 2)", "lag(y):b"]),
        ("log(w) ~ lag(log(w)) + lag(y)", 0, ["lag(log(w))"]),
    ],
)
def test_a_formula_marks_the_lags_of_its_response(panel, formula, lags, expected):
    assert lags_of(prepare_formula(formula, panel, lags=lags, **PANEL).design) == expected


def test_the_mark_is_made_for_a_frame_and_is_saved(panel, tmp_path):
    X = panel[["a", "firm", "year"]]
    assert lags_of(prepare(X, panel["y"], lags=1, **PANEL).design) == ["y_lag1"]
    pp.fit(X, panel["y"], lags=1, **PANEL).save(tmp_path / "fit.pptest")
    assert lags_of(pp.load(tmp_path / "fit.pptest").design) == ["y_lag1"]
