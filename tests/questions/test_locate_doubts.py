"""A set that confounders, a background or a few noisy rows could explain is no set; a real effect still is."""

import numpy as np
import pytest
from scipy import sparse

import pptest as pp
from pptest.questions import locate
from pptest.questions.credible_sets import CredibleSet, Uses, sets_at_level
from pptest.questions.doubts import guarded_score
from studies.combinations import Combination
from studies.planted import located
from studies.responses import logistic, survival
from tests.samples import correlated

pytestmark = pytest.mark.filterwarnings("ignore::pptest.PPTestWarning")


def leads(signals):
    return sorted(signal.lead for signal in signals)


@pytest.mark.parametrize(("n", "p", "count", "pull", "effect"), [(200, 300, 10, 0.3, 0.2), (200, 121, 120, 0.1, 0.1)])
def test_weak_confounders_make_a_candidate_with_its_reason(n, p, count, pull, effect):
    X, rng = correlated(n, p, 0.0)
    total = X[:, 1 : count + 1].sum(axis=1)
    X[:, 0] += pull * total
    fit = pp.fit(X, rng.standard_normal(n), targets=[])
    runs = [fit.refit(effect * total + rng.standard_normal(n)).locate() for _ in range(8)]
    doubted = [found for found in runs if found.candidates[0].reason == locate.CONFOUNDED]
    assert sum("x0" in leads(found) for found in runs) <= 1 and len(doubted) >= 3
    assert doubted[0].candidates[0].lead == "x0" and not doubted[0].warnings
    assert "'x0' is only a candidate: weak effects" in " ".join(str(doubted[0]).split())
    assert doubted[0].to_frame().query("not found")["reason"].iloc[0] == locate.CONFOUNDED
    assert "x0" in leads(fit.refit(0.7 * X[:, 0] + effect * total + rng.standard_normal(n)).locate())


@pytest.mark.parametrize(("family", "respond", "size"), [("binomial", logistic, 1.5), ("cox", survival, 0.9)])
def test_a_background_behind_a_link_makes_no_sets(family, respond, size, monkeypatch):
    monkeypatch.setattr("pptest.sampler.posterior.DOUBLINGS", 0)
    X, rng = correlated(250, 250, 0.95)
    background = X @ rng.standard_normal(250)
    dense, plain = (
        pp.fit(X, respond(rng, size * eta), family=family, targets=[]).locate()
        for eta in (background / background.std(), X[:, 100])
    )
    assert not dense and locate.DENSE_BACKGROUND in dense.notes
    assert len(plain) == 1 and "x100" in plain[0].names and not plain.notes


def test_rare_columns_make_no_sets_of_a_lumpy_response_unless_they_move_its_mean():
    rng = np.random.default_rng(0)
    X = 1.0 * (rng.random((100, 300)) < 0.06)
    fit = pp.fit(X, rng.standard_normal(100), targets=[])
    assert not any(fit.refit(1.0 * (rng.random(100) < 0.1)).locate() for _ in range(10))
    X = 1.0 * (rng.random((1000, 40)) < 0.1)
    costs = rng.lognormal(0, 0.5, 1000) * (rng.random(1000) < 0.3) * (1 + 4 * X[:, 0])
    assert leads(pp.fit(X, costs, targets=[]).locate()) == ["x0"]


def test_noisy_rows_of_a_rare_column_make_no_set_beside_a_real_one():
    rng = np.random.default_rng(0)
    X = np.column_stack([np.arange(700) < 12, rng.standard_normal((700, 20))])
    y = X[:, 1] + rng.standard_normal(700)
    noisy = y + np.pad([9, -4, 8, 7, -6, 8, 9, -3, 7, 8, -5, 7], (0, 688))
    found = pp.fit(X, noisy, targets=[]).locate()
    assert leads(found) == ["x1"] and found.candidates[0].reason == locate.FEW_ROWS
    assert leads(pp.fit(X, y + 3 * X[:, 0], targets=[]).locate()) == ["x0", "x1"]


def test_a_set_on_which_the_chains_disagree_is_a_candidate(monkeypatch):
    X, rng = correlated(80, 100, 0.95)
    fit = pp.fit(X, 0.7 * X[:, 50] + rng.standard_normal(80), targets=[])
    assert len(fit.locate(0.9)) == 1
    monkeypatch.setattr(locate, "TOLERANCE", 1e-9)
    monkeypatch.setattr(locate, "DOUBLINGS", 1)
    found = fit.locate(0.8)
    assert not found and not found.warnings and found.candidates[0].reason == locate.UNMIXED


def test_the_rate_still_holds_once_a_sure_set_is_in_doubt():
    sets = [CredibleSet(np.array([j]), np.full(4, 1 - error), error) for j, error in enumerate([0.0, 0.28, 0.01])]
    kept, candidates = locate.sorted_out(sets, [], [locate.CONFOUNDED, "", ""], locate.Request(0.95, 0.1))
    assert [one.chance_of_error for one in kept] == [0.01]
    assert [one.reason for one in candidates] == [locate.CONFOUNDED, locate.OVER_THE_RATE]


def test_two_effects_on_correlated_columns_are_not_one_set():
    rng = np.random.default_rng(0)
    first, second = rng.choice(3, 8000, p=[0.9, 0.05, 0.05]), 3 + rng.choice(3, 8000, p=[0.6, 0.2, 0.2])
    pattern = sparse.csr_array((np.arange(20) == first[:, None]) | (np.arange(20) == second[:, None]))
    found, _ = sets_at_level(Uses(pattern, lambda rows, columns: np.ones((len(rows), len(columns)))), 0.98)
    assert [sorted(one.members) for one in found] == [[0, 1, 2], [3, 4, 5]]


def test_a_few_large_dependent_counts_make_no_false_sets():
    case = Combination(
        n=600,
        p=50,
        rho=0.9,
        family="negative-binomial",
        dependence="panel",
        strength=0.9,
        spread=0.0,
        base=-1,
        truth="large",
        control=True,
        absorb=False,
        is_sparse=True,
    )
    rng, tallies = np.random.default_rng(0), []
    for _ in range(5):
        draw = case.draw(rng, X := case.design(rng))
        tallies.append(located(pp.fit(X, draw.y, **{**case.options, "targets": []}), draw.beta))
    assert sum(one["false sets"] for one in tallies) <= 1 and sum(one["sets"] for one in tallies) >= 5


def test_a_lone_column_is_a_set_only_if_its_own_guarded_test_agrees():
    X, rng = correlated(200, 300, 0.0)
    total = X[:, 1:11].sum(axis=1)
    X[:, 0] += 0.7 * total
    fit, overruled = pp.fit(X, rng.standard_normal(200), targets=[]), 0
    reasons = locate.CONFOUNDED, locate.OWN_TEST
    for _ in range(10):
        y = 0.13 * total + 0.06 * X[:, 0] + rng.standard_normal(200)
        found, named = fit.refit(y).locate(), pp.fit(X, y, targets="x0").test("x0 == 0")
        assert named.reject or "x0" not in leads(found)
        overruled += any(one.lead == "x0" and one.reason in reasons for one in found.candidates)
    assert overruled >= 3


def test_a_column_that_no_others_predict_is_spared_that_test():
    X, rng = correlated(200, 300, 0.0)
    X[:, 0] += 0.5 * X[:, 2:12].sum(axis=1)
    model = pp.fit(X, X[:, 0] + X[:, 1] + rng.standard_normal(200), targets=[]).model
    assert 5 < guarded_score(model, 0) < guarded_score(model, 1) == np.inf


def test_a_lone_column_must_pass_that_test_on_several_responses_too():
    X, rng = correlated(200, 300, 0.0)
    total = X[:, 1:21].sum(axis=1)
    X[:, 0] += 0.5 * total

    def located_on_the_first(signal):
        return pp.fit(X, np.outer(signal, [1, 0]) + rng.standard_normal((200, 2)), targets=[]).locate()

    runs = [located_on_the_first(0.1 * total) for _ in range(6)]
    assert sum("x0" in leads(found) for found in runs) <= 1
    assert any(one.lead == "x0" and one.reason == locate.OWN_TEST for found in runs for one in found.candidates)
    assert leads(located_on_the_first(0.5 * X[:, 0])) == ["x0"]
