"""Every pair of options, with every question: a result or a refusal by name, and the same one by every road.

The roads are a new order of the rows, a refit of the same response, a save and load, no targets, and the command.
"""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
from scipy import special
from typer.testing import CliRunner

import pptest as pp
from pptest.cli import app

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::pptest.PPTestWarning")
N = 144
CHOICES = {
    "family": ["gaussian", "binomial", "poisson", "negative-binomial", "huber", "quantile", "cox"],
    "dependence": [
        {},
        {"clusters": ["state"]},
        {"clusters": ["firm", "year"]},
        {"time": "day"},
        {"time": "year", "clusters": ["state"], "units": "firm"},
    ],
    "role": [
        {},
        {"weights": "w"},
        {"offset": "shift"},
        {"controls": ["x3"]},
        {"absorb": ["firm"]},
        {"strata": ["firm"]},
        {"trials": "m"},
        {"entry": "start"},
        {"event": 0},
    ],
    "width": [4, 20],
}
# What each option is called in a refusal.
WORDS = {"clusters": "clusters", "time": "time", "event": "event"} | {
    name: name for one in CHOICES["role"] for name in one
}


def frame_for(case):
    rng, (firm, year) = np.random.default_rng(0), np.divmod(np.arange(N), 6)
    frame = pd.DataFrame(rng.standard_normal((N, case["width"]))).add_prefix("x")
    eta, noise = 1.2 * frame["x0"] - 0.4 * frame["x1"], rng.logistic(size=N)
    roles = {"firm": firm, "year": year, "state": firm // 2, "day": np.arange(N), "w": rng.uniform(1, 2, N)}
    roles |= {"shift": rng.normal(0, 0.2, N), "m": rng.integers(3, 9, N), "start": rng.uniform(-0.5, 0.09, N)}
    if case["family"] == "cox":
        frame["y"], frame["status"] = np.ceil(10 * rng.exponential(size=N) / np.exp(eta)) / 10, 1 * (noise < 0.3)
    elif case["family"] == "binomial":
        frame["y"] = rng.binomial(roles["m"] if "trials" in case["role"] else 1, special.expit(1.5 * eta))
    else:
        is_count = case["family"] in ("poisson", "negative-binomial")
        frame["y"] = rng.poisson(np.exp(1 + eta / 2)) if is_count else eta + noise / 2
    used = {name for value in options_of(case).values() for name in np.ravel(value)}
    return frame.assign(**{name: values for name, values in roles.items() if name in used})


def options_of(case):
    # Twenty columns of 144 rows are a sparse fit only on request.
    return {"family": case["family"], **case["dependence"], **case["role"]} | {
        "assume_sparse": case["width"] > 4 or None
    }


def fitted(frame, case, **more):
    response = ["y", "status"] if case["family"] == "cox" else "y"
    return pp.fit(frame.drop(columns=response), frame[response], n_jobs=1, **options_of(case), **more)


def is_supported(case):
    family, given = case["family"], {*case["dependence"], *case["role"]}
    needs = {"absorb": ["gaussian"], "trials": ["binomial"], "entry": ["cox"]}
    needs |= dict.fromkeys(("strata", "event"), ("binomial", "cox"))
    is_conditional = family == "cox" or "strata" in given
    fits_family = all(family in needs[role] for role in given & needs.keys())
    return fits_family and not (is_conditional and given & {"clusters", "time", "weights"})


def pairs_in(case):
    return set(itertools.combinations(map(repr, case.items()), 2))


def covering(cases):
    """Few of the cases, that hold every pair of choices which any of them holds."""
    wanted = set().union(*map(pairs_in, cases))
    while wanted:
        yield (best := max(cases, key=lambda case: len(pairs_in(case) & wanted)))
        wanted -= pairs_in(best)


def name(case):
    return "-".join([case["family"], *case["dependence"], *case["role"], str(case["width"])])


CASES = [dict(zip(CHOICES, values, strict=True)) for values in itertools.product(*CHOICES.values())]


def of_the_whole(fit):
    """What needs no targets. Sampled probabilities are compared through the sets that they give."""
    explained, marginal = fit.interval("explained"), fit.marginal()
    numbers = [explained.low > 0, explained.high, fit.test("sparsity <= 0").reject, *marginal["estimate"], *fit.fitted]
    return np.array(numbers, float), "x0" in [signal.lead for signal in fit.locate()]


def of_the_columns(fit):
    nulls = ["x0 == 1", "x1 <= x2 <= x0 - 1", "zero(x1:x3)", "norm <= 0.5", "betamin >= 2", "sparsity <= 1"]
    pvalues = [fit.test(null).pvalue for null in nulls]
    assert all(0 <= pvalue <= 1 for pvalue in pvalues)
    ends = [end for quantity in ("x0 - x1", "max(x1:x2)") for end in fit.interval(quantity)]
    return np.array([*fit.table()[["estimate", "stderr", "pvalue"]].to_numpy().ravel(), *pvalues, *ends])


def flags(options):
    for option, value in options.items():
        if value is True:
            yield f"--{option.replace('_', '-')}"
        elif value is not None:
            yield from (f"--{option.replace('controls', 'control')}={item}" for item in np.ravel(value))


def command(case, frame, folder, *arguments):
    frame.to_csv(folder / "data.csv", index=False)
    status = ["--status=status"] * (case["family"] == "cox")
    line = [*arguments, str(folder / "data.csv"), "-y", "y", *status, *flags(options_of(case)), "--jobs=1", "--json"]
    return CliRunner().invoke(app, line)


@pytest.mark.parametrize("case", list(covering(list(filter(is_supported, CASES)))), ids=name)
def test_every_road_leads_to_one_answer(case, tmp_path):
    frame = frame_for(case)
    fit = fitted(frame, case)
    (whole, is_located), columns = of_the_whole(fit), of_the_columns(fit)
    assert not np.isnan([*whole, *columns]).any() and str(fit.summary())

    fit.save(tmp_path / "fit.pptest")
    for other in (fit.refit(fit.y), pp.load(tmp_path / "fit.pptest")):
        np.testing.assert_allclose(of_the_columns(other), columns, rtol=1e-5, atol=1e-9)
        assert other.notes == fit.notes
    bare_whole, bare_is_located = of_the_whole(fitted(frame, case, targets=[]))
    np.testing.assert_allclose(bare_whole, whole, rtol=1e-5, atol=1e-9)
    assert bare_is_located == is_located

    # A sampler's draws may follow the order of the rows, and then only to within their Monte Carlo error.
    shuffled, slack = fitted(frame.sample(frac=1, random_state=1), case), 0.25 if fit.assumes_sparsity else 1e-5
    assert (np.abs(shuffled.coef - fit.coef) <= slack * fit.stderr).all()
    np.testing.assert_allclose(shuffled.stderr, fit.stderr, rtol=slack)

    printed = command(case, frame, tmp_path, "test", "--null=x0 == 1")
    assert printed.exit_code == 0, printed.output
    assert json.loads(printed.stdout)["tests"][0]["pvalue"] == pytest.approx(fit.test("x0 == 1").pvalue, rel=1e-4)


@pytest.mark.parametrize("case", list(covering([case for case in CASES if not is_supported(case)])), ids=name)
def test_any_other_case_is_refused_by_name(case, tmp_path):
    words = "|".join(WORDS[option] for option in (*case["dependence"], *case["role"]) if option in WORDS)
    with pytest.raises(pp.InputError, match=words):
        fitted(frame_for(case), case)
    assert command(case, frame_for(case), tmp_path, "summary").exit_code == 2
