"""Hypotheses that depend on the order of a factor's levels."""

import warnings

import numpy as np
import pandas as pd
import pytest

import pptest as pp
from pptest.data import prepare, prepare_formula
from pptest.methods.coordinates import coordinates_of
from pptest.nulls import Columns, as_null

DOSES = ["0 mg", "5 mg", "10 mg", "20 mg"]
SHAPES = ["increasing", "decreasing", "unimodal", "convex", "concave"]
STATED = pd.Categorical(DOSES * 10, DOSES, ordered=True)
pytestmark = pytest.mark.filterwarnings("error::pptest.DataWarning")


def columns_of(dose, formula=None):
    frame = pd.DataFrame({"dose": dose, "x": np.sin(np.arange(40))})
    y = np.arange(40.0)
    return coordinates_of((prepare_formula(formula, frame.assign(y=y)) if formula else prepare(frame, y)).design)


def effects(columns, means):
    """The coefficients of these means, whichever level is the baseline."""
    place = {
        dose: j for j, name in enumerate(columns.names) for dose in DOSES if name.endswith((f".{dose}]", f"[{dose}]"))
    }
    baseline = sum(mean for dose, mean in zip(DOSES, means, strict=True) if dose not in place)
    beta = np.zeros(len(columns.names))
    for dose, j in place.items():
        beta[j] = means[DOSES.index(dose)] - baseline
    return beta


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(
    ("dose", "term"),
    [
        (STATED, "dose"),
        (DOSES * 10, f"C(dose, levels={DOSES})"),
        (STATED, "C(dose, contr.treatment('10 mg'))"),
    ],
)
def test_a_shape_runs_over_every_level_in_the_stated_order(shape, dose, term):
    columns = columns_of(dose, f"y ~ {term} + x")
    null = as_null(f"{shape}({pp.quote(term)})", columns)
    plain = as_null(f"{shape}()", Columns.default(4))
    baseline = 2 if "treatment" in term else 0
    rng = np.random.default_rng(0)
    for _ in range(10):
        means = rng.normal(size=4)
        pinned = np.where(np.arange(4) == baseline, 1e-7, 1.0)
        beta = effects(columns, means)
        assert null.distance(beta) == pytest.approx(plain.distance(means, pinned), abs=1e-5)
        member = null.project(beta)
        assert null.distance(member) < 1e-7
        assert np.abs(member - beta).sum() == pytest.approx(
            np.abs(plain.project(means, pinned) - means).sum(), abs=1e-5
        )


def test_the_first_level_counts_as_zero():
    columns = columns_of(STATED)
    beta = effects(columns, [5, 0, 1, 2])
    for text in ("increasing(dose)", "increasing(dose*)", "increasing(dose) and x <= 1"):
        assert as_null(text, columns).distance(beta) == pytest.approx(5)
    assert as_null("unimodal(dose) and sum(dose) + x <= 9", columns).distance(beta) == pytest.approx(1)
    assert as_null("increasing(`dose[T.5 mg]`:`dose[T.20 mg]`)", columns).distance(beta) == 0


@pytest.mark.parametrize("formula", [None, "y ~ dose + x", "y ~ dose + x - 1"])
def test_an_order_that_nobody_stated_is_given_in_a_warning(formula):
    columns = columns_of(DOSES * 10, formula)
    with pytest.warns(pp.DataWarning, match="taken as '0 mg', '5 mg', '10 mg', '20 mg'"):
        null = as_null("increasing(dose)", columns)
    assert null.distance(effects(columns, [0, 1, 2, 3])) == 0 < null.distance(effects(columns, [0, 3, 1, 2]))
    assert as_null("zero(dose)", columns).cautions == ()


def test_a_range_follows_the_levels():
    columns = columns_of(DOSES * 10)
    with pytest.warns(pp.DataWarning, match="No order was stated"):
        null = as_null("zero(`dose[T.5 mg]`:`dose[T.10 mg]`)", columns)
    assert [columns.names[j] for j in null.involved] == ["dose[T.10 mg]", "dose[T.5 mg]"]
    with pytest.raises(pp.HypothesisError, match="State their order"):
        as_null("zero(`dose[T.5 mg]`:x)", columns)


def test_other_contrasts_have_no_shape():
    with pytest.raises(pp.HypothesisError, match="contrasts, not levels"):
        as_null("increasing(`C(dose, contr.sum)`)", columns_of(STATED, "y ~ C(dose, contr.sum)"))


@pytest.mark.parametrize("null", [pp.Zero(3), pp.Linear({3: 1.0}, equals=0), pp.Zero(3) | pp.Zero(3)])
def test_a_position_that_is_also_a_name_draws_a_warning(null):
    columns = Columns(tuple(map(str, range(1, 121))), 120, tuple(range(120)))
    with pytest.warns(pp.DataWarning, match="means the column named '4'"):
        assert as_null(null, columns).involved.tolist() == [3]
    with warnings.catch_warnings(action="error"):
        assert as_null(pp.Zero("3") & pp.Increasing(["3", "4"]), columns).involved.tolist() == [2, 3]


def test_levels_survive_saving(tmp_path):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"dose": STATED, "x": rng.normal(size=40)})
    pp.fit(frame, np.tile([5, 0, 1, 2], 10) + rng.normal(size=40), n_jobs=1).save(tmp_path / "fit")
    fit = pp.load(tmp_path / "fit")
    assert fit.design.factors == {"dose": (0, 1, 2)} and fit.design.levels["dose"] == (tuple(DOSES), 0, True)
    assert fit.test("increasing(dose)").reject and not fit.test("convex(dose)").reject


def test_slopes_by_level_have_the_order_of_the_levels():
    frame = pd.DataFrame({"dose": DOSES * 10, "x": np.sin(np.arange(40)), "y": 1.0})
    design = prepare_formula("y ~ x * dose", frame).design
    with pytest.warns(pp.DataWarning, match="No order was stated"):
        null = as_null("increasing(`x:dose`)", coordinates_of(design))
    assert [design.names[j] for j in null.coordinates] == [f"x:dose[T.{dose}]" for dose in DOSES[1:]]
    assert null.movable.tolist() == [False, True, True, True] and list(design.factors) == ["dose"]
