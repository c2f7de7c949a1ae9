"""Ratios are compared with each other by their logarithms."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.duration.hazard_regression import PHReg

import pptest as pp

A, B, C = (f"`treat | group={level}`" for level in "abc")


@pytest.fixture(scope="module")
def trial():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"treat": rng.integers(2, size=900), "group": rng.choice(list("abc"), 900)})
    rates = np.array([0.4, 0.7, 1.2])[frame["group"].map("abc".index)] ** frame["treat"]
    times = rng.exponential(1 / rates)
    return frame.assign(time=times.clip(max=1), event=times < 1, ill=rng.random(900) < 0.4 * rates)


@pytest.fixture(scope="module")
def cox(trial):
    return pp.fit_formula("Surv(time, event) ~ treat * group", trial, family="cox")


@pytest.mark.parametrize(
    ("of_ratios", "of_logarithms"),
    [
        ("equal()", "equal()"),
        (f"{A} >= {B}", f"{A} >= {B}"),
        (f"{C} <= 2 * {A}", f"{C} - {A} <= {np.log(2)}"),
        (f"{C} / {A} <= 2", f"{C} - {A} <= {np.log(2)}"),
        (f"{A} / {C} >= 0.5", f"{C} - {A} <= {np.log(2)}"),
        (f"decreasing({A}, {B}, {C})", f"decreasing({A}, {B}, {C})"),
    ],
)
def test_a_comparison_of_hazard_ratios_does_not_depend_on_the_scale(cox, of_ratios, of_logarithms):
    found = cox.effect("treat", by="group").test(of_ratios)
    expected = cox.effect("treat", by="group", scale="linear").test(of_logarithms)
    assert np.log(found.pvalue) == pytest.approx(np.log(expected.pvalue), rel=0.01) and found.pvalue < 0.2


def test_a_quotient_of_hazard_ratios_is_that_of_the_product_term(trial, cox):
    dummies = pd.get_dummies(trial["group"], drop_first=True, dtype=float).to_numpy()
    columns = np.column_stack([dummies * trial[["treat"]].to_numpy(), dummies, trial["treat"]])
    expected = np.exp(PHReg(trial["time"], columns, trial["event"]).fit().conf_int()[1])
    ratios = cox.effect("treat", by="group")
    assert tuple(ratios.interval(f"{C} / {A}")) == pytest.approx(expected, rel=0.04)
    assert tuple(ratios.interval(f"3 * {A} / {C}")) == pytest.approx(3 / expected[::-1], rel=0.04)


def test_a_quotient_of_risk_ratios_is_near_katzs_interval(trial):
    ratios = pp.fit_formula("ill ~ treat * group", trial, family="binomial").effect("treat", by="group", scale="ratio")
    cells = trial[trial["group"] != "b"].groupby(["group", "treat"])["ill"].agg(["mean", "sum"])
    middle, error = np.log(cells["mean"]) @ [1, -1, -1, 1], np.sqrt(((1 - cells["mean"]) / cells["sum"]).sum())
    expected = np.exp(middle + 1.96 * error * np.array([-1, 1]))
    assert tuple(ratios.interval(f"{C} / {A}")) == pytest.approx(expected, rel=0.06)


def test_a_group_without_events_still_differs(trial):
    spared = trial.assign(ill=trial["ill"] & ((trial["group"] != "a") | (trial["treat"] == 0)))
    fit = pp.fit_formula("ill ~ treat * group", spared, family="binomial")
    assert fit.effect("treat", by="group", scale="ratio").test(f"{A} >= {C}").reject
