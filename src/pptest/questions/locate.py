"""Where the effects are: sample the posterior until its sets of columns are settled, and report them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from statistics import fmean
from typing import Any

import numpy as np
from scipy import sparse

from pptest.arrays import Floats, Indices, Mask
from pptest.checks import require_probability
from pptest.data.priors import Named, prior_weights
from pptest.errors import InputError
from pptest.estimators.linearized import Linearized, expanded_by_row
from pptest.fitting.base import Answer, Remembering
from pptest.fitting.classical import LeastSquares
from pptest.fitting.model import Model
from pptest.messages import quote_few
from pptest.questions.credible_sets import (
    LEAST_PROBABILITY,
    MOST_CANDIDATES,
    CredibleSet,
    Uses,
    best_candidates,
    monte_carlo_error,
    sets_at_level,
    sets_at_rate,
)
from pptest.questions.doubts import confounded, few_rows_pvalue, guarded_score
from pptest.questions.sparsity import nothing_matters
from pptest.results.signals import Signal, Signals
from pptest.sampler.calibration import Calibration, calibration
from pptest.sampler.chains import Chains, Sampler
from pptest.sampler.likelihood_chains import has_own_likelihood, own_chains
from pptest.sampler.normal_chains import NormalChains
from pptest.sampler.robust_chains import BACKGROUND_BEHIND_LINK, RobustChains, backgrounds
from pptest.sampler.whitening import Whitened, weighting_effect, whitened
from pptest.solvers.products import used_columns
from pptest.solvers.reduced import ReducedColumns
from pptest.uncertainty.confidence import two_sided_pvalue

DEFAULT_LEVEL = 0.95
# Each chain makes this many moves, and twice as many again, at most `DOUBLINGS` times, while the chains disagree.
MOVES, LIKELIHOOD_MOVES, DOUBLINGS = 3000, 1200, 4
# They agree if each set's probability, or under a false discovery rate their mean, has at most this Monte Carlo error,
# and each candidate's at most the second.
TOLERANCE, CANDIDATE_TOLERANCE = 0.01, 0.04
# With fewer draws than this, members are chosen for their luck, and the set's probability is overstated.
DRAWS_PER_MEMBER = 120
# If every column rests on this many rows, its estimate is nearly normal whatever the noise.
MANY_ROWS = 200
# A response is lumpy if this share of the rows have one value. A t law would shrink onto those rows, and miss the mean.
LUMP = 0.2
DENSE_BACKGROUND = (
    "Many columns seem to have small effects. They are allowed for, and a set is one whose effect stands out from them."
)
# Why a set that is likely enough is only a candidate.
CONFOUNDED = "weak effects of the columns that predict it could explain it"
OWN_TEST = "its own test, which allows for weak effects of the other columns, does not confirm it"
FEW_ROWS = "relatively few rows carry it, and a test that allows for their noise does not confirm it"
UNCONFIRMED = "the test that any column matters does not confirm it"
UNMIXED = "the sampler's chains still disagree on it after their longest run"
OVER_THE_RATE = "without the sets that are in doubt, it would raise the false discovery rate too far"


@dataclass(frozen=True, eq=False)
class Request:
    """Sets at a `level` each, or with `fdr` at that false discovery rate. `prior` has a weight for each column of X."""

    level: float
    fdr: float | None = None
    prior: Floats | None = None

    @property
    def error(self) -> float:
        return 1 - self.level if self.fdr is None else self.fdr

    @property
    def least_probability(self) -> float:
        return self.level if self.fdr is None else LEAST_PROBABILITY

    def answered(self, fitted: Remembering, locate: Callable[["Request"], Answer]) -> Answer:
        """A fit remembers its sets, unless they had a prior."""
        if self.prior is not None:
            return locate(self)
        return fitted.remembered(f"signals at {self.error}, {self.fdr}", partial(locate, self))

    def ranks(self, inclusion: Floats) -> Floats:
        """The highest of a set leads it. Of copies, that is the one with most prior weight."""
        return inclusion if self.prior is None else inclusion + 1e-9 * self.prior / self.prior.max()

    @staticmethod
    def checked(level: float, fdr: float | None, prior: Any, columns: Named) -> tuple["Request", tuple[str, ...]]:
        """From the user's options, with any notes on how the `prior` was read."""
        require_probability("level", level)
        if fdr is not None:
            require_probability("fdr", fdr)
            if level != DEFAULT_LEVEL:
                raise InputError("Give either a level or a false discovery rate: each is a rule for choosing the sets.")
        weights, notes = (None, ()) if prior is None else prior_weights(columns, prior)
        return Request(float(level), fdr and float(fdr), weights), notes


def _linear(model: Model) -> Linearized:
    """The fit's expansion. The classical fit weighs overdispersed counts as if they were not, which is undone."""
    regression, column_map = model.debiased.regression, model.column_map
    if not isinstance(regression, LeastSquares) and regression.reduced.with_gram == model.cache.with_gram:
        return Linearized(regression.reduced, regression.response, regression.mean)
    scales = regression.scales if isinstance(regression, LeastSquares) else 1.0
    root, with_gram = regression.reduced.root / scales, model.cache.with_gram
    reduced = ReducedColumns.of(regression.reduced.matrix, column_map.penalized, root, with_gram=with_gram)
    return Linearized(reduced, regression.response / scales, regression.mean)


def model_weights(model: Model, prior: Floats) -> Floats:
    """Copies are one column of the model, with their mean weight."""
    places, width = model.column_map.places[: len(prior)], len(model.column_map.penalized)
    used = places >= 0
    return np.bincount(places[used], prior[used], width) / np.maximum(np.bincount(places[used], minlength=width), 1)


def _noise_law(model: Model, data: Whitened) -> tuple[bool, Calibration]:
    """Whether the noise may follow a t law. Lumpy responses, and dependent counts, get a calibrated normal law."""
    as_it_is = Calibration(np.zeros(len(data.reduced.lengths)), model.debiased.regression.dispersion)
    least = model.problem.family.least_dispersion(model.problem.y)
    if least is not None and as_it_is.dispersion is None and not has_own_likelihood(model.problem):
        log_discounts, held = calibration(data, least)
        return False, Calibration(log_discounts, held and held * weighting_effect(model.problem, data, held))
    rows = model.column_map.column_rows[model.column_map.penalized]
    if not (model.settings.family.quadratic and (rows < MANY_ROWS).any()):
        return False, as_it_is
    if np.unique(model.y, return_counts=True)[1].max() >= LUMP * model.design.n:
        return False, calibration(data)
    return True, as_it_is


def _chains(model: Model, linear: Linearized, prior: Floats | None) -> tuple[Chains, int]:
    """Those that suit the family, burnt in, and their first number of moves.

    A family's own likelihood has no background. So it serves unless its expansion speaks for one.
    """
    problem, rng = model.problem, model.settings.generator("locate")
    weights = None if prior is None else model_weights(model, prior)
    data = whitened(problem, linear)
    heavy_tails, (log_discounts, dispersion) = _noise_law(model, data)
    log_prior = data.log_prior(weights) + log_discounts
    if heavy_tails or len(backgrounds(data.reduced.lasso.columns)) > 1:
        robust = RobustChains(problem, data, dispersion, log_prior, heavy_tails, rng)
        robust.burn_in()
        if not has_own_likelihood(problem):
            return robust, MOVES
        for _ in range(2):
            robust.discard_draws()
            robust.run(robust.sweeps_for(MOVES // 2))
        if robust.chance_of_background > BACKGROUND_BEHIND_LINK:
            return robust, MOVES
    if (own := own_chains(problem, weights, rng)) is not None:
        return own, LIKELIHOOD_MOVES
    chains = NormalChains(problem, data, dispersion, log_prior, rng)
    chains.burn_in()
    return chains, MOVES


class SetColumns:
    """The model's columns as sets see them. Each is in a block, with any others that it must stay with."""

    def __init__(self, model: Model) -> None:
        self.model = model
        penalized = model.column_map.penalized
        self.blocks = np.arange(len(penalized))
        for members in model.debiased.collinear.sets():
            self.blocks[members[penalized[members]]] = members[penalized[members]][:1]

    def _unit(self, places: Indices) -> Floats:
        rows = self.model.column_map.matrix.T[places]
        rows -= rows.mean(axis=1, keepdims=True)
        return rows / np.maximum(np.sqrt(np.einsum("ij,ij->i", rows, rows)), 1e-300)[:, None]

    def uses(self, draws: sparse.csr_array) -> Uses:
        """What a column on one row explains may be that row's noise, so it does not count."""
        width, counts = len(self.blocks), 1.0 * (self.model.column_map.column_rows > 0)
        pattern = abs(draws) @ sparse.csr_array((counts, (np.arange(width), self.blocks)), (width, width)) > 0
        used = used_columns(pattern)
        unit, slots = self._unit(used), partial(np.searchsorted, used)
        return Uses(pattern, lambda rows, columns: unit[slots(rows)] @ unit[slots(columns)].T)

    def of(self, found: CredibleSet) -> Indices:
        return np.flatnonzero(np.isin(self.blocks, found.members))

    def members(self, found: Sequence[CredibleSet]) -> Mask:
        """A row for each set."""
        return np.array([np.isin(self.blocks, one.members) for one in found])

    def levels(self, members: Mask, request: Request) -> Floats:
        """Each set's part of the error rate: its share of the prior."""
        weights = np.ones(len(self.blocks)) if request.prior is None else model_weights(self.model, request.prior)
        return request.error * ((members @ weights) / weights[self.model.column_map.penalized].sum())

    def signal(self, found: CredibleSet, inclusion: Floats) -> Signal:
        """`inclusion` is by name."""
        members, names = self.of(found), self.model.design.names
        named = np.flatnonzero(np.isin(self.model.column_map.places, members))
        unit = self._unit(members)
        least = float(np.abs(unit @ unit.T).min()) if len(members) > 1 else 1.0
        lead = names[named[inclusion[named].argmax()]]
        return Signal(tuple(names[j] for j in named), lead, found.probability, min(least, 1.0), found.reason)

    def inclusion(self, draws: sparse.csr_array) -> Floats:
        """For each column of X, the share of the draws that use it."""
        places = self.model.column_map.places[: self.model.design.n_columns]
        return np.where(places >= 0, np.bincount(draws.indices, minlength=draws.shape[1])[places] / draws.shape[0], 0.0)

    def lead(self, found: CredibleSet, draws: sparse.csr_array) -> int:
        """The column that most draws use."""
        members = self.of(found)
        return int(members[(draws[:, members] != 0).sum(axis=0).argmax()])


def _chosen(uses: Uses, request: Request) -> tuple[list[CredibleSet], float]:
    """The sets, and the Monte Carlo error that matters for them."""
    if request.fdr is not None:
        found = sets_at_rate(uses, request.fdr)
        return found, monte_carlo_error(np.mean([one.by_chain for one in found], axis=0)) if found else 0.0
    found, failed = sets_at_level(uses, request.level)
    near = (one.by_chain for one in found + failed if one.by_chain.max() >= request.level)
    return found, max(map(monte_carlo_error, near), default=0.0)


def sorted_out(
    found: list[CredibleSet], shortfalls: list[CredibleSet], reasons: list[str], request: Request
) -> tuple[list[CredibleSet], list[CredibleSet]]:
    """The sets that have no reason against them; and the others, followed by the best of the `shortfalls`."""
    kept = [one for one, reason in zip(found, reasons, strict=True) if not reason]
    doubted = [replace(one, reason=reason) for one, reason in zip(found, reasons, strict=True) if reason]
    if doubted and request.fdr is not None:
        kept.sort(key=lambda one: one.chance_of_error)
        while kept and fmean(one.chance_of_error for one in kept) > request.fdr:
            doubted.append(replace(kept.pop(), reason=OVER_THE_RATE))
    candidates = [*doubted, *shortfalls]
    return kept, [one for place, one in enumerate(candidates) if one.reason or place < MOST_CANDIDATES]


def settled_sets(
    chains: Sampler, moves: int, current_uses: Callable[[], Uses], request: Request
) -> tuple[list[CredibleSet], list[CredibleSet]]:
    """Run the chains until they agree: the sets, and the candidates. A set on which they never do is a candidate."""
    sweeps = chains.sweeps_for(moves)
    chains.run(sweeps // 4)
    chains.discard_draws()
    for _ in chains.doubling(sweeps, DOUBLINGS):
        uses = current_uses()
        found, error = _chosen(uses, request)
        shortfalls = best_candidates(uses, found, 1 - request.error)
        is_ranked = all(monte_carlo_error(one.by_chain) <= CANDIDATE_TOLERANCE for one in shortfalls)
        if error <= TOLERANCE and is_ranked and all(DRAWS_PER_MEMBER * len(one.members) <= uses.count for one in found):
            break
    reasons = [UNMIXED if min(error, monte_carlo_error(one.by_chain)) > 2 * TOLERANCE else "" for one in found]
    return sorted_out(found, shortfalls, reasons, request)


def screened(has_rival: Mask, fails_guarded: Mask, ratios: Floats, unconfirmed: str) -> list[str]:
    """The reason against each set, if any. `ratios` are the p-values over the sets' shares of the level."""
    # The rule counts the sets that pass. Counting all would let many false sets vouch for each other.
    passes = ~has_rival & ~fails_guarded
    while (fails := passes & (ratios > passes.sum())).any():
        passes &= ~fails
    return list(map(str, np.select([has_rival, fails_guarded, ~passes], [CONFOUNDED, OWN_TEST, unconfirmed], "")))


def _reasons(
    columns: SetColumns, linear: Linearized, draws: sparse.csr_array, found: list[CredibleSet], request: Request
) -> list[str]:
    """What speaks against each set, if anything does.

    A rare column's test has the level that Benjamini and Hochberg's rule gives to the set's share of the prior.
    """
    model, mean = columns.model, draws.mean(axis=0)
    members = columns.members(found)
    leads = np.array([columns.lead(one, draws) for one in found])
    has_rival = confounded(model, linear, np.where(members, mean, 0.0), np.logical_or.reduce(members))
    guarded = two_sided_pvalue(np.abs([guarded_score(model, lead) for lead in leads]))
    pvalues = np.array([few_rows_pvalue(model, lead, np.delete(leads, k)) for k, lead in enumerate(leads)])
    reasons = screened(has_rival, guarded > request.error, pvalues / columns.levels(members, request), FEW_ROWS)
    # The sampler trusts its model of the noise, and a few noisy rows can make a set. The global test does not.
    if reasons.count("") == 1 and request.prior is None and nothing_matters(model).pvalue > request.error:
        reasons[reasons.index("")] = UNCONFIRMED
    return reasons


def why_in_doubt(candidates: Sequence[Signal]) -> tuple[str, ...]:
    """A note for each reason."""
    leads: dict[str, list[str]] = {}
    for one in candidates:
        leads.setdefault(one.reason, []).append(one.lead)
    return tuple(
        f"{'The set' if len(names) == 1 else 'Each set'} of {quote_few(names)} is only a candidate: {reason}."
        for reason, names in leads.items()
        if reason
    )


def _locate(model: Model, request: Request) -> Signals:
    names = model.design.names[: model.design.n_columns]
    nothing = Signals(
        (), request.least_probability, (), names, np.zeros(len(names)), fdr=request.fdr, prior=request.prior
    )
    if not model.column_map.penalized.any():
        return nothing
    linear, columns = expanded_by_row(model.problem, _linear(model)), SetColumns(model)
    chains, moves = _chains(model, linear, request.prior)
    to_model = chains.data.to_model
    with model.working() as workers:
        chains.progress = workers.progress
        found, shortfalls = settled_sets(chains, moves, lambda: columns.uses(chains.draws @ to_model), request)
    draws = chains.draws @ to_model
    if found:
        found, shortfalls = sorted_out(found, shortfalls, _reasons(columns, linear, draws, found, request), request)

    mean, inclusion = draws.mean(axis=0), columns.inclusion(draws)
    ranks = request.ranks(inclusion)
    found.sort(key=lambda one: -np.abs(mean[columns.of(one)]).sum())
    signals = tuple(columns.signal(one, ranks) for one in found)
    candidates = tuple(columns.signal(one, ranks) for one in shortfalls)
    notes = why_in_doubt(candidates)
    if isinstance(chains, RobustChains) and chains.chance_of_background > 0.5:
        notes = (DENSE_BACKGROUND, *notes)
    return replace(nothing, signals=signals, inclusion=inclusion, candidates=candidates, notes=notes)


def located(model: Model, request: Request) -> Signals:
    return request.answered(model, partial(_locate, model))
