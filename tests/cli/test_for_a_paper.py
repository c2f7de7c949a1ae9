"""What a first analysis needs on its way to a table or a figure."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pptest as pp
from pptest.results.layout import number, ratio
from tests.cli.test_effects import run

COX = ["data.csv", "--formula", "Surv(days, died) ~ arm * sex + age + site"]

pytestmark = pytest.mark.filterwarnings("ignore::pptest.PPTestWarning")


@pytest.fixture(autouse=True)
def frame(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(1)
    labels = {"offer": ["no", "yes"], "sex": "fm", "site": ["north", "south"]}
    frame = pd.DataFrame({name: rng.choice(list(levels), 300) for name, levels in labels.items()})
    is_treated = rng.random(300) < np.where(frame["offer"] == "yes", 0.8, 0.2)
    frame = frame.assign(arm=np.where(is_treated, "new", "control"), age=rng.integers(20, 70, 300))
    days = rng.exponential(1 + is_treated)
    frame = frame.assign(days=days.clip(max=2), died=days < 2, y=is_treated + rng.normal(size=300))
    frame.to_csv("data.csv", index=False)
    return frame


@pytest.fixture
def cox(frame):
    return pp.fit_formula(COX[-1], frame, family="cox")


def markdown(path):
    header, _, *rows = (line[2:-2].replace("\\", "").split(" | ") for line in Path(path).read_text().splitlines())
    return pd.DataFrame(rows, columns=header).set_index("name")


def test_a_table_for_readers_has_the_ratios_and_a_workbook_every_digit(cox):
    row = cox.table().loc["arm[T.new]"]
    run("table", *COX, "-o", "all.md", "--plot", "plot.png")
    written = markdown("all.md")
    assert len(written) == 5 and Path("plot.png").read_bytes().startswith(b"\x89PNG")
    assert written.loc["arm = new", ["hazard ratio", "95 % interval"]].tolist() == [
        ratio(row["estimate"]),
        f"{ratio(row['low'])} to {ratio(row['high'])}",
    ]
    run("table", *COX, "-o", "two.md", "--top", "2")
    pp.write_table(cox, "python.md", top=2)
    assert len(markdown("two.md")) == 2 and Path("two.md").read_text() == Path("python.md").read_text()
    run("table", *COX, "-o", "all.xlsx", "--top", "2")
    sheet = pd.read_excel("all.xlsx", index_col=0)
    assert np.allclose(sheet["hazard ratio, low"], np.exp(cox.table()["low"]))
    with pytest.raises(pp.InputError, match="top="):
        pp.write_table(cox, "some.csv", top=2)


def test_an_effects_heading_says_what_it_is(cox):
    pp.write_table(effect := cox.effect("arm"), "effect.md")
    assert markdown("effect.md").loc["arm", "hazard ratio"] == number(effect.table().loc["arm", "estimate"])


def test_several_groupings_stand_in_turn(frame, cox):
    both = cox.effect("arm", by=["sex", frame["offer"]]).table()
    each = pd.concat([cox.effect("arm", by=one).table() for one in ("sex", frame["offer"])])
    pd.testing.assert_frame_equal(both[["estimate", "low", "high"]], each[["estimate", "low", "high"]])
    run("effect", *COX, "--of", "arm", "--by", "sex", "--by", "offer", "-o", "forest.csv", "--plot", "forest.svg")
    assert np.allclose(pd.read_csv("forest.csv")["low"], both["low"])
    with pytest.raises(pp.InputError, match="two groupings"):
        cox.effect("arm", by=["sex", "sex"])
    assert any("cut it into bands" in note for note in cox.effect("arm", by="age").notes)


def test_a_subgroup_shows_its_rows_and_events(frame, cox):
    expected = frame.groupby("sex")["died"].agg(["size", "sum"]).astype(str).to_numpy().tolist()
    for fit in (cox, pp.fit_formula("died ~ arm * sex", frame, family="binomial")):
        pp.write_table(fit.effect("arm", by="sex"), "groups.md")
        rows = Path("groups.md").read_text().replace("\\|", "").splitlines()
        assert [row.split(" | ")[1:3] for row in (rows[0], *rows[2:])] == [["n", "events"], *expected]
    treated = pp.fit_formula("y ~ arm * sex", frame).effect("arm", among="treated", by="sex")
    sizes = frame[frame["arm"] == "new"].groupby("sex").size()
    labels = [label.get_text() for label in treated.plot().get_yticklabels()]
    assert labels == [f"arm | sex = {sex} (n = {size})" for sex, size in sizes.items()]
    assert "events" not in str(treated)


def test_models_are_compared_by_their_ratios(frame, cox):
    row, table = cox.table().loc["age"], pp.compare({"cox": cox}, rows=["age"], ratios=True)["cox"]
    estimate, low, high = (number(np.exp(row[name])) for name in ("estimate", "low", "high"))
    assert table.tolist()[:2] == [estimate, f"[{low}, {high}]"] and table["estimate"] == "hazard ratio"
    with pytest.raises(pp.InputError, match="has none"):
        pp.compare({"linear": pp.fit_formula("y ~ age", frame)}, ratios=True)


@pytest.mark.parametrize("choice", [("--of", "arm"), ("--row", "arm")])
def test_a_labelled_treatment_has_one_row_with_and_without_instruments(frame, choice):
    fits = [pp.fit_formula(f"y ~ age + {term}", frame) for term in ("arm", "[arm ~ offer]")]
    for k, fit in enumerate(fits):
        fit.save(f"{k}.pptest")
    expected = ["arm", *(number(fit.table().loc["arm[T.new]", "estimate"]) for fit in fits)]
    assert expected in [line.split() for line in run("compare", "0.pptest", "1.pptest", *choice).splitlines()]


def test_the_first_stage_of_a_labelled_treatment_is_a_difference_of_shares(frame):
    shares = (frame["arm"] == "new").groupby(frame["offer"]).mean()
    assert pp.fit_formula('I(arm == "new") ~ offer', frame).coef[0] == pytest.approx(shares["yes"] - shares["no"])


def test_rows_that_are_said_to_be_independent_give_what_they_do_when_shuffled():
    rng, batches = np.random.default_rng(0), np.repeat(np.arange(12), 5)
    X = rng.normal(size=(60, 40)) + 2 * rng.normal(size=(12, 40))[batches]
    frame = pd.DataFrame(X).add_prefix("g").assign(ill=batches % 2)
    frame.to_csv("sorted.csv", index=False)
    arguments = "marginal", "sorted.csv", "-y", "ill", "--family", "binomial"
    assert "--independent" in run(*arguments)
    assert "alike" not in run(*arguments, "--independent", "-o", "stated.csv")
    shuffled = frame.sample(frac=1, random_state=0)
    expected = pp.fit(shuffled.drop(columns="ill"), shuffled["ill"], family="binomial").marginal()
    assert np.allclose(pd.read_csv("stated.csv")["stderr"], expected["stderr"], rtol=1e-6)
    assert "contradicts" in run(*arguments, "--independent", "--clusters", "g0", status=2)


def test_classes_are_listed_with_their_directions_and_drawn():
    rng, kinds = np.random.default_rng(0), np.tile(list("abc"), 40)
    X = rng.normal(size=(120, 3)) + np.outer(kinds == "b", [2, -2, 0])
    pd.DataFrame(X).add_prefix("g").assign(kind=kinds).to_csv("kinds.csv", index=False)
    run("marginal", "kinds.csv", "-y", "kind", "--family", "multinomial", "-o", "kinds.md", "--plot", "map.png")
    assert [cell[:2] for cell in markdown("kinds.md")["classes"]] == ["+b", "−b", ""] and Path("map.png").exists()


def test_a_skewed_response_is_pointed_to_its_logarithm(frame):
    frame = frame.assign(cost=np.exp(frame["y"]))
    advised = [
        any("log(cost)" in step for step in pp.fit_formula(f"{left} ~ arm + sex", frame).summary().next_steps)
        for left in ("cost", "log(cost)", "age")
    ]
    assert advised == [True, False, False]


def test_an_error_that_overstates_the_interval_is_pointed_out():
    rng, group = np.random.default_rng(0), np.tile(["quiet", "noisy"], 1000)
    frame = pd.DataFrame({"group": group, "treat": 1 * (rng.random(2000) < 0.1)})
    frame["y"] = rng.standard_t(2.5, 2000) * np.where(group == "quiet", 1, 30)
    effect = pp.fit_formula("y ~ treat * group", frame).effect("treat", by="group")
    row = effect.table().loc["treat | group=quiet"]
    assert row["high"] - row["low"] < 3 * row["stderr"]
    assert "For 'treat | group=quiet', go by the interval" in str(effect)
    assert "in brackets" in pp.compare({"effect": effect}, rows=["treat | group=quiet"]).index


def test_a_hazard_ratio_that_changes_with_time_says_so():
    rng, treat = np.random.default_rng(0), np.tile([0, 1], 200)
    days = rng.weibull(np.where(treat, 3.0, 0.7))
    fit = pp.fit({"treat": treat}, np.column_stack([days, np.ones(400)]), family="cox")
    assert any("varies with time" in note for note in fit.effect("treat").notes)


def test_a_missing_file_is_named_before_the_missing_response():
    assert "no file lost.pptest" in run("table", "lost.pptest", status=2)
