"""The options for survival data, panels and weights reach the data set."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from typer.testing import CliRunner

import pptest as pp
from pptest import api
from pptest.cli import app

ROW = np.arange(60)


class Reached(Exception):
    """Holds what `fit_dataset` was given."""


@pytest.fixture(autouse=True)
def frame(tmp_path, monkeypatch):
    def stop(dataset, **options):
        raise Reached(dataset, options)

    stop.__kwdefaults__ = api.fit_dataset.__kwdefaults__
    monkeypatch.setattr(api, "fit_dataset", stop)
    monkeypatch.chdir(tmp_path)
    frame = pd.DataFrame(
        {
            "y": ROW % 7,
            "x": np.sin(ROW**2),
            "firm": [f"1.{1 + row // 5}" for row in ROW],
            "day": [f"{13 + row % 5}.01.2020" for row in ROW],
            "w": 7 + ROW % 3,
            "state": np.where(ROW % 4, "out", "in"),
        }
    )
    frame.to_csv("data.csv", index=False)
    return frame


def run(line, *more):
    return CliRunner().invoke(app, ["table", "data.csv", *line.split(), *more])


def reached(line, *more):
    result = run(line, *more)
    assert isinstance(result.exception, Reached), result.output
    return result.exception.args


def test_a_weighted_panel(frame):
    design = reached("-y y --clusters FIRM --time day --weights w --trials w --strata state --lags 1")[0].design
    kept = ROW % 5 > 0
    assert design.names == ("x", "y_lag1", "x_lag1") and design.strata.max() == 1
    assert design.clusters.max() == 11
    assert_array_equal(design.time, ROW[kept] % 5 - 1)
    assert_allclose(design.weights * design.trials.mean(), frame["w"][kept])


def test_labels_are_read_as_text():
    for more in (["-y", "y", "--absorb", "firm", "--absorb", "day"], ["--formula", "y ~ . | Firm + day"]):
        design = reached("--clusters state --clusters w", *more)[0].design
        assert design.names == ("x",) and design.absorbed.max(axis=0).tolist() == [11, 4]
        assert design.second_clusters.max() == 2


def test_a_cox_model_from_the_command_and_from_python(frame):
    found = [
        reached("-y y --status state --event in --drop day"),
        reached("--family cox --event in --formula", "Surv(Y, state) ~ x"),
    ]
    for attempt in (
        lambda: pp.fit(frame[["x"]], frame[["y", "state"]], family="cox", event="in"),
        lambda: pp.fit_formula("Surv(y, state) ~ x", frame, family="cox", event="in"),
    ):
        with pytest.raises(Reached) as stopped:
            attempt()
        found.append(stopped.value.args)
    for dataset, options in found:
        assert options["family"] == "cox" and "event" not in options
        assert_array_equal(dataset.y, np.c_[ROW % 7, ROW % 4 == 0])


def test_the_quantile_is_passed_on():
    assert reached("-y y --drop day --family quantile --quantile 0.9")[1]["quantile"] == 0.9


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("-y y --status state --family poisson", "--status is for --family cox"),
        ("-y y --family cox --drop day", "needs a time and an event"),
        ("--formula y~x --status state", "Surv(time, status)"),
        ("-y y --weights y", "cannot have another role"),
        ("-y y --time day", "line 2 and line 7"),
        ("-y y --clusters firm --clusters day --clusters w", "one column or two"),
    ],
)
def test_bad_options_are_refused(line, message):
    result = run(line)
    assert message in result.output + str(result.exception)
