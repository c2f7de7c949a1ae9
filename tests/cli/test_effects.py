import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from typer.testing import CliRunner

import pptest as pp
from pptest.cli import app
from pptest.results.layout import number

FORMULA = "y ~ treat * (age + sex) + code"
DATA = ["data.csv", "--formula", FORMULA, "--id", "id", "--factor", "code"]


@pytest.fixture(autouse=True)
def frame(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(3)
    columns = {"treat": rng.integers(2, size=150), "age": rng.uniform(20, 70, 150), "days": rng.uniform(1, 5, 150)}
    labels = {"sex": "fm", "site": ["north", "south"], "code": ["01", "02"]}
    frame = pd.DataFrame(columns | {name: rng.choice(list(levels), 150) for name, levels in labels.items()})
    frame = frame.set_axis(pd.Index([f"P{k}" for k in range(150)], name="id"))
    frame["code"] = frame["code"].astype("category")
    frame["y"] = rng.poisson(frame["days"] * (1 + frame["treat"] * frame["age"] / 20))
    frame.to_csv("data.csv")
    return frame


def run(*arguments, status=0, **options):
    result = CliRunner().invoke(app, arguments, catch_exceptions=False, **options)
    assert result.exit_code == status, result.output
    return result.output


def assert_gives(estimates, *arguments, **options):
    found = json.loads(run(*arguments, "--json", **options), parse_constant=pytest.fail)
    table = pd.DataFrame(found["table"]).set_index("name").drop(columns="status")
    pd.testing.assert_frame_equal(table, estimates.table(), rtol=1e-6)
    return found


def test_a_file_and_a_saved_fit_give_what_python_does(frame):
    fit = pp.fit_formula(FORMULA, frame)
    run("fit", *DATA, "-o", "f.pptest")
    effects = fit.effect("treat", among=(frame["age"] >= 40) & (frame["treat"] == 1), by="sex", scale="ratio")
    for source in (DATA, ["f.pptest"]):
        options = ["--among", "age>=40", "--among", "treat", "--by", "sex", "--scale", "ratio", "--null", "equal()"]
        found = assert_gives(effects, "effect", *source, "--of", "TREAT", *options)
        assert found["tests"][0]["pvalue"] == pytest.approx(effects.test("equal()").pvalue)
        assert_gives(fit.effect("treat", among="treated"), "effect", *source, "--of", "treat", "--among", "treated")
        assert_gives(fit.curve("age", [30, 40, 50]), "curve", *source, "--of", "age", "--at", "30,40", "--at", "50")
    assert "give the data file" in run("effect", "f.pptest", "--of", "treat", "--by", "site", status=2)


@pytest.mark.filterwarnings("ignore::pptest.DataWarning")
def test_columns_outside_the_model_follow_the_rows_that_are_kept(frame):
    frame.loc[["P3", "P8"], "age"] = np.nan
    kept = frame[frame["code"] == "01"].dropna()
    effects = pp.fit_formula("y ~ treat * age", kept).effect("treat", by=kept["site"], among=kept["days"] < 3)
    options = ["--formula", "y ~ treat * age", "--where", "code=01", "--missing", "drop", "--of", "treat"]
    for named, text in ((["--id", "id"], frame.to_csv()), ([], frame.to_csv(index=False))):
        assert_gives(effects, "effect", "-", *options, *named, "--by", "site", "--among", "days<3", input=text)


def test_new_rows_have_their_ids_labels_and_exposures(frame):
    new = frame.iloc[[4, 9]].assign(y=np.nan, remark=["-999", "n/a"])
    new.to_csv("new.csv", sep=";", decimal=",")
    fit = pp.fit_formula(FORMULA, frame, family="poisson", offset=np.log(frame["days"]))
    expected, model = fit.predictions(new, offset=np.log(new["days"])), [*DATA, "--family", "poisson"]
    run("fit", *model, "--log-offset", "days", "-o", "f.pptest")
    for source in (model, ["f.pptest"], ["f.pptest", "--id", "id"]):
        assert_gives(expected, "predict", *source, "--rows", "new.csv", "--log-offset", "days")
    assert "--log-offset" in run("predict", "f.pptest", "--rows", "new.csv", status=2)


def test_the_table_and_the_plot_are_written_and_notes_are_said_once():
    options = ["--of", "age", "--by", "sex", "--null", "equal()", "-o", "t.csv"]
    assert run("effect", *DATA, *options, "--plot", "p.pdf").count("No term lets") == 1
    assert Path("p.pdf").read_bytes().startswith(b"%PDF") and len(pd.read_csv("t.csv")) == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["effect", "--of", "treet"], "nearest name is 'treat'"),
        (["effect", "--of", "treat", "--by", "sit"], "nearest name is 'site'"),
        (["effect", "--of", "treat", "--among", "age"], "not 0 or 1"),
        (["effect", "--of", "treat", "--among", "sex=x"], "(--among)"),
        (["curve", "--of", "age", "--plot", "p.gif"], ".png"),
        (["predict", "--rows", "new.csv", "-o", "new.csv"], "an input"),
        (["predict", "--rows", "new.csv"], "none of the fit's columns"),
    ],
)
def test_a_mistake_is_named_before_the_fit(arguments, message, monkeypatch):
    monkeypatch.setattr("pptest.api.fit_dataset", pytest.fail)
    Path("new.csv").write_text("a,b\n1,2\n3,5\n")
    assert message in run(arguments[0], *DATA, *arguments[1:], status=2)


def test_saved_fits_are_compared():
    run("fit", *DATA, "-o", "long.pptest")
    run("fit", "data.csv", "--formula", "y ~ treat", "-o", "short.pptest")
    expected = pp.compare({name: pp.load(f"{name}.pptest").effect("treat") for name in ("short", "long")})
    found = json.loads(run("compare", "short.pptest", "long.pptest", "--of", "treat", "-o", "t.md", "--json"))
    assert found["fits"] == ["short", "long"] and [row["cells"] for row in found["table"]] == expected.values.tolist()
    assert expected.iloc[0, 1] in Path("t.md").read_text()
    assert "--name" in run("compare", "long.pptest", "long.pptest", status=2)


def test_a_time_to_survive_to_is_explained(frame):
    frame.assign(days=np.arange(11, 161), died=np.arange(150) % 3 == 2).to_csv("data.csv")
    asked = ["effect", "data.csv", "--formula", "Surv(days, died) ~ treat", "--family", "cox", "--of", "treat"]
    assert "from 13 to 160, in the units" in run(*asked, "--at-time", "2", status=2)
    assert "chance to survive to 13" in run(*asked, "--at-time", "13")
    assert "give --at-time 73" in run(*asked, "--time", "73", status=2)


def test_marginal_draws_a_volcano(frame):
    asked = ["marginal", "data.csv", "--formula", "y ~ treat + age", "--plot"]
    run(*asked, "v.svg")
    n_up = len(pp.fit_formula("y ~ treat + age", frame).marginal().query("follows and estimate > 0"))
    assert n_up and f"up: {n_up}" in Path("v.svg").read_text(encoding="utf-8")
    assert "single columns" in run(*asked, "v.svg", "--sets", status=2)
    assert ".png" in run(*asked, "v.docx", status=2)


def test_a_curve_of_two_values_has_no_line_and_no_pvalues_in_print(frame):
    fit = pp.fit_formula("y ~ treat + age", frame)
    ax = fit.curve("treat").plot(Figure().subplots())
    assert [label.get_text() for label in ax.get_xticklabels()] == ["0", "1"]
    assert {line.get_linestyle() for line in ax.lines} == {"None"}
    run("curve", "data.csv", "--formula", "y ~ treat + age", "--of", "treat", "-o", "command.md")
    pp.write_table(fit.curve("treat"), "curve.md")
    pp.write_table(fit.curve("treat"), "curve.csv")
    pp.write_table(fit.effect("treat"), "effect.md")
    files = ("command.md", "curve.md", "curve.csv", "effect.md")
    assert [any(word in Path(file).read_text() for word in ("pvalue", "| p |")) for file in files] == [
        False,
        False,
        True,
        True,
    ]


def test_an_effect_on_the_treated_stands_beside_an_instrument(frame):
    frame["offer"] = frame["treat"] | (np.arange(150) % 4 == 0)
    plain = pp.fit_formula("y ~ treat * age", frame)
    instrumented = pp.fit_formula("y ~ age + [treat ~ offer]", frame)
    plain.save("plain.pptest")
    instrumented.save("iv.pptest")
    asked = ["compare", "plain.pptest", "iv.pptest", "--json"]
    found = json.loads(run(*asked, "--of", "treat", "--among", "treated"))
    cells = {line["name"]: line["cells"] for line in found["table"]}
    assert cells["treat"] == [
        number(one.table().iat[0, 0]) for one in (plain.effect("treat", among="treated"), instrumented)
    ]
    assert cells["averaged over"] == ["the treated rows", ""] and "interactions" not in cells
    assert cells["columns"] == ["3", "2"] and cells["first-stage F"][1] == number(instrumented.first_stage.statistic)
    assert pp.compare({"plain": plain}).at["interactions", "plain"] == "yes (main terms at 0)"
    assert "needs --of" in run(*asked, "--among", "treated", status=2)
    assert "instruments move" in run(*asked, "--of", "age", status=2)
