"""The answers that every analysis starts from."""

from statistics import fmean

import numpy as np
import pandas as pd

from pptest.fitting.model import Model
from pptest.nulls import GroupSparsity, quote
from pptest.questions.coefficients import EXPLAINED, CoefficientEstimates
from pptest.questions.credible_sets import LEAST_PROBABILITY, chance_of_error
from pptest.questions.locate import Request, located
from pptest.questions.marginal import marginal_table
from pptest.questions.proportionality import can_vary, proportionality
from pptest.questions.sparsity import fewest_effects, nothing_matters
from pptest.results.signals import Signals
from pptest.results.summary import FEW_SPARE, SHOWN, Effect, Summary

ADVISED_RATE = 0.2
SINGLES_ASSUME_SPARSITY = "The single columns' tests assume far fewer effects than rows."
RANK_THEM = "marginal: rank the columns by how each follows the response, as leads for new data."
# A lognormal response whose logarithm has a standard deviation of 0.55 has this skewness.
SKEWED = 2.0
TAKE_LOGARITHMS = (
    '--formula "log({}) ~ .": the response is positive and skewed. If its effects multiply, its logarithm shows more.'
)


def has_few_spare_rows(model: Model) -> bool:
    return not model.assumes_sparsity and model.design.n < 2 * len(model.design.kept)


def _other_scale(model: Model) -> tuple[str, ...]:
    y, name = model.y, model.response_name
    if not model.settings.family.quadratic or y.min() <= 0 or name.startswith("log"):
        return ()
    return (TAKE_LOGARITHMS.format(quote(name)),) if np.mean((y - y.mean()) ** 3) > SKEWED * y.std() ** 3 else ()


def _few_targets(model: Model) -> bool:
    return model.design.targets is not None and len(model.design.targets) <= SHOWN


def _effects(rows: pd.DataFrame) -> tuple[Effect, ...]:
    known = rows.loc[np.isfinite(rows["stderr"]), ["estimate", "band_low", "band_high", "pvalue_adjusted"]]
    return tuple(Effect(*row) for row in known.itertuples())


def _rate_would_add(signals: Signals) -> bool:
    """Whether the best candidate is likely enough to join the sets at the `ADVISED_RATE`."""
    candidates = [one for one in signals.candidates if not one.reason]
    best, usual = (*signals, *candidates[:1]), float(np.median(signals.inclusion))
    errors = [chance_of_error(one.probability, len(one.names), usual) for one in best]
    # The margin is for Monte Carlo error, since the chains may run to another length.
    return bool(candidates) and errors[-1] <= 0.9 - LEAST_PROBABILITY and fmean(errors) <= 0.8 * ADVISED_RATE


def _next_steps(
    model: Model, matters: bool, signals: Signals, discoveries: tuple[str, ...], followers: tuple[str, ...]
) -> tuple[str, ...]:
    """Each begins with a command. None tests a set that these data chose: its p-value would mean little."""
    if not (matters or discoveries or followers):
        leads = [RANK_THEM] if len(model.columns.counted) else []
        power = "diagnose: see how large an effect would have to be for these data to show it."
        return (*leads, power, FEW_SPARE) if has_few_spare_rows(model) else (*leads, power)
    columns = model.columns
    sized = [name for name in discoveries if not columns.basis_among([columns.positions[name]])]
    steps = [f'interval "{quote(name)}": the size of that effect.' for name in sized[:1] if not _few_targets(model)]
    if not _few_targets(model):
        steps.append("marginal: how closely each column follows the response.")
    if _rate_would_add(signals) and (signals or matters):
        steps.append(f"locate --fdr {ADVISED_RATE:g}: more sets, of which one in {1 / ADVISED_RATE:g} may be false.")
    if not discoveries and model.design.targets is None:
        steps.append('test "zero(…)" on a group that you chose beforehand, such as a pathway.')
    return (*steps, "diagnose: check the error rates, and the share of false sets, on these columns.")


def _each_alone(model: Model) -> pd.Series:
    """The adjusted p-values of the columns that have one, from the strongest on."""
    if not model.settings.family.has_code:
        return pd.Series(dtype=float)
    rows = marginal_table(model, "single-step").sort_values("pvalue", kind="stable")
    return rows.loc[~np.isinf(rows["stderr"]), "pvalue_adjusted"]


def _fewest_terms(model: Model, alpha: float) -> int:
    """The lower bound on the number of effects, given that there is one, where a basis counts once."""
    counted = set(model.columns.counted)
    bases = [members for basis in model.design.bases.values() if (members := sorted(counted.intersection(basis)))]
    terms = [*bases, *([j] for j in sorted(counted.difference(*bases)))]
    for k in range(1, len(terms)):
        if CoefficientEstimates(model).evidence(GroupSparsity(k, terms).bind(model.columns)).pvalue > alpha:
            return k
    return len(terms)


def summarize(model: Model, alpha: float, signals: Signals | None = None, alone: pd.Series | None = None) -> Summary:
    """`signals` and `alone` take the place of those from the model's rows."""
    notes = []
    if model.paper is not None:
        notes.append("These answers are from the default method: Algorithm 1 tests sets only.")
    model = model.without_paper
    estimates = CoefficientEstimates(model)
    rows = estimates.table(alpha).sort_values("pvalue", kind="stable")
    discoveries = tuple(rows.index[rows["pvalue_adjusted"] <= alpha])
    signals = located(model, Request(1 - alpha)) if signals is None else signals
    only_controls = not len(model.columns.counted)
    pvalue = 1.0 if only_controls else nothing_matters(model).pvalue
    if pvalue <= alpha and set().union(*model.design.bases.values()).difference(model.design.controls.tolist()):
        fewest, certified = _fewest_terms(model, alpha), True
        notes.append("A spline or a polynomial counts as one effect, though several of its columns may be found.")
    else:
        fewest, certified = fewest_effects(model, alpha)
    if only_controls:
        notes.append("Every column is a control, so only the single columns are tested.")
    if model.assumes_sparsity:
        notes.append(SINGLES_ASSUME_SPARSITY)
    alone = _each_alone(model) if alone is None else alone
    followers = tuple(alone.index[alone <= alpha])
    explained = estimates.of_whole_fit(EXPLAINED, 1 - alpha)
    controls = {model.design.names[j] for j in model.design.controls}
    others_find = bool(followers or signals) or not controls.issuperset(discoveries) or explained.low > 0
    return Summary(
        response=model.response_name,
        alpha=alpha,
        pvalue=pvalue,
        explained=explained,
        fewest_effects=fewest,
        certified=certified,
        signals=signals,
        discoveries=discoveries,
        n_tested=int(np.isfinite(rows["stderr"]).sum()),
        next_steps=(*_other_scale(model), *_next_steps(model, pvalue <= alpha, signals, discoveries, followers)),
        notes=(*notes, *model.provenance),
        warnings=(*model.doubts, *signals.warnings),
        effects=_effects(rows) if _few_targets(model) else (),
        family=model.settings.family.name,
        ratio_name=model.settings.family.ratio_name,
        has_controls=bool(len(model.design.controls)),
        followers=followers,
        n_marginal=len(alone),
        borderline=bool(pvalue > alpha and others_find),
        proportionality=proportionality(model, alpha) if can_vary(model) else None,
    )
