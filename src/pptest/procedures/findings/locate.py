"""Where the effects are: sample the posterior until its sets of columns are settled, and report them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from pptest.arrays import Floats, Indices
from pptest.estimators.linearized import Linearized
from pptest.messages import quote_few
from pptest.methods.debiased.least_squares import LeastSquares
from pptest.methods.model import Model
from pptest.posterior.chains import Chains, Sampler
from pptest.posterior.likelihood_chains import own_chains
from pptest.posterior.normal_chains import NormalChains
from pptest.posterior.robust_chains import RobustChains, backgrounds
from pptest.posterior.whitening import whitened
from pptest.procedures.findings.credible_sets import (
    LEAST_PROBABILITY,
    MOST_CANDIDATES,
    CredibleSet,
    Uses,
    best_candidates,
    monte_carlo_error,
    sets_at_level,
    sets_at_rate,
)
from pptest.procedures.tests.sparsity import nothing_matters
from pptest.results.signals import Signal, Signals
from pptest.solvers.reduced import ReducedColumns

# Each chain makes this many moves, and twice as many again, at most `DOUBLINGS` times, while the chains disagree.
MOVES, LIKELIHOOD_MOVES, DOUBLINGS = 3000, 1200, 4
# They agree if each set's probability, or under a false discovery rate their mean, has at most this Monte Carlo error,
# and each candidate's at most the second.
TOLERANCE, CANDIDATE_TOLERANCE = 0.01, 0.04
# With fewer draws than this, members are chosen for their luck, and the set's probability is overstated.
DRAWS_PER_MEMBER = 120
# If every column rests on this many rows, its estimate is nearly normal whatever the noise.
MANY_ROWS = 200
# In standard errors: how far the adjusted effect of a confounded set falls short, and what it then stays under.
CLEAR_GAP, CLEAR_EFFECT = 2.0, 3.3
UNMIXED = (
    "The sampler's chains still disagree on some sets after their longest run. Trust those less, or try another seed."
)
DENSE_BACKGROUND = (
    "Many columns seem to have small effects. They are allowed for, and a set is one whose effect stands out from them."
)
UNCONFIRMED = "The first candidate is left out of the sets, since the test that any column matters does not confirm it."


@dataclass(frozen=True, eq=False)
class Request:
    """Sets at a `level` each, or with `fdr` at that false discovery rate. `prior` has a weight for each column of X."""

    level: float
    fdr: float | None = None
    prior: Floats | None = None

    @property
    def error(self) -> float:
        return 1 - self.level if self.fdr is None else self.fdr

    def ranks(self, inclusion: Floats) -> Floats:
        """The highest of a set leads it. Of copies, that is the one with most prior weight."""
        return inclusion if self.prior is None else inclusion + 1e-9 * self.prior / self.prior.max()


def _linear(model: Model) -> Linearized:
    """The fit's expansion. The classical fit weighs overdispersed counts as if they were not, which is undone."""
    regression, column_map = model.debiased.regression, model.column_map
    if not isinstance(regression, LeastSquares) and regression.reduced.lasso.with_gram == model.cache.with_gram:
        return Linearized(regression.reduced, regression.response, regression.mean)
    scales = regression.scales if isinstance(regression, LeastSquares) else 1.0
    root, with_gram = regression.reduced.root / scales, model.cache.with_gram
    reduced = ReducedColumns.of(regression.reduced.matrix, column_map.penalized, root, with_gram=with_gram)
    return Linearized(reduced, regression.response / scales, regression.mean)


def _model_weights(model: Model, prior: Floats) -> Floats:
    """Copies are one column of the model, with their mean weight."""
    places, width = model.column_map.places[: len(prior)], len(model.column_map.penalized)
    used = places >= 0
    return np.bincount(places[used], prior[used], width) / np.maximum(np.bincount(places[used], minlength=width), 1)


def _chains(model: Model, prior: Floats | None) -> tuple[Chains, int]:
    """Those that suit the family, burnt in, and their first number of moves."""
    problem, rng = model.problem, model.settings.generator("locate")
    weights = None if prior is None else _model_weights(model, prior)
    if (own := own_chains(problem, weights, rng)) is not None:
        return own, LIKELIHOOD_MOVES
    data, dispersion = whitened(problem, _linear(model)), model.debiased.regression.dispersion
    rows = model.column_map.column_rows[problem.penalized]
    heavy_tails = model.settings.family.quadratic and bool((rows < MANY_ROWS).any())
    chains: Chains
    if dispersion is None and (heavy_tails or len(backgrounds(data.reduced.lasso.columns)) > 1):
        chains = RobustChains(problem, data, data.log_prior(weights), heavy_tails, rng)
    else:
        chains = NormalChains(problem, data, dispersion, data.log_prior(weights), rng)
    chains.burn_in()
    return chains, MOVES


class _Columns:
    """The model's columns as sets see them. Each is in a block, with any others that it must stay with."""

    def __init__(self, model: Model) -> None:
        self.model = model
        matrix, penalized = model.column_map.matrix, model.column_map.penalized
        self.unit = np.ascontiguousarray(matrix.T - matrix.mean(axis=0)[:, None])
        self.unit /= np.maximum(np.sqrt(np.einsum("ij,ij->i", self.unit, self.unit)), 1e-300)[:, None]
        self.blocks = np.arange(len(penalized))
        for members in model.debiased.collinear.sets():
            self.blocks[members[penalized[members]]] = members[penalized[members]][:1]

    def uses(self, draws: sparse.csr_array) -> Uses:
        """What a column on one row explains may be that row's noise, so it does not count."""
        width, counts = len(self.blocks), 1.0 * (self.model.column_map.column_rows > 0)
        pattern = abs(draws) @ sparse.csr_array((counts, (np.arange(width), self.blocks)), (width, width)) > 0
        return Uses(pattern, lambda rows, columns: self.unit[rows] @ self.unit[columns].T)

    def of(self, found: CredibleSet) -> Indices:
        return np.flatnonzero(np.isin(self.blocks, found.members))

    def signal(self, found: CredibleSet, inclusion: Floats) -> Signal:
        """`inclusion` is by name."""
        members, names = self.of(found), self.model.design.names
        named = np.flatnonzero(np.isin(self.model.column_map.places, members))
        least = float(np.abs(self.unit[members] @ self.unit[members].T).min()) if len(members) > 1 else 1.0
        lead = names[named[inclusion[named].argmax()]]
        return Signal(tuple(names[j] for j in named), lead, found.probability, min(least, 1.0))

    def is_confounded(self, found: CredibleSet, mean: Floats) -> bool:
        """Whether the set's effect fades once all other columns are adjusted for, and not only the models' few."""
        weights = np.where(np.isin(self.blocks, found.members), mean, 0.0)
        if not weights.any():
            return False
        adjusted = self.model.coefficients.model_combination(weights)[0]
        value, error = float(adjusted.value[0]), float(adjusted.stderr[0])
        return bool(weights @ weights - value > CLEAR_GAP * error and value < CLEAR_EFFECT * error)


def _chosen(uses: Uses, request: Request) -> tuple[list[CredibleSet], float]:
    """The sets, and the Monte Carlo error that matters for them."""
    if request.fdr is not None:
        found = sets_at_rate(uses, request.fdr)
        return found, monte_carlo_error(np.mean([one.by_chain for one in found], axis=0)) if found else 0.0
    found, failed = sets_at_level(uses, request.level)
    near = (one.by_chain for one in found + failed if one.by_chain.max() >= request.level)
    return found, max(map(monte_carlo_error, near), default=0.0)


def settled_sets(
    chains: Sampler, moves: int, current_uses: Callable[[], Uses], request: Request
) -> tuple[list[CredibleSet], list[CredibleSet], tuple[str, ...]]:
    """Run the chains until they agree: the sets, the candidates, and a warning if they never do."""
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
    return found, shortfalls, (UNMIXED,) * (error > 3 * TOLERANCE)


def _locate(model: Model, request: Request) -> Signals:
    names = model.design.names[: model.design.n_columns]
    level = request.level if request.fdr is None else LEAST_PROBABILITY
    nothing = Signals((), level, (), names, np.zeros(len(names)), fdr=request.fdr, prior=request.prior)
    if not model.column_map.penalized.any():
        return nothing
    (chains, moves), columns = _chains(model, request.prior), _Columns(model)
    to_model = chains.data.to_model
    found, shortfalls, warnings = settled_sets(chains, moves, lambda: columns.uses(chains.draws @ to_model), request)
    draws = chains.draws @ to_model
    notes = (DENSE_BACKGROUND,) * (isinstance(chains, RobustChains) and chains.has_background)
    # The sampler trusts its model of the noise, and a few noisy rows can make a set. The global test does not.
    if len(found) == 1 and request.prior is None and nothing_matters(model).pvalue > request.error:
        found, shortfalls, notes = [], [*found, *shortfalls[: MOST_CANDIDATES - 1]], (*notes, UNCONFIRMED)

    mean, places = draws.mean(axis=0), model.column_map.places[: len(names)]
    inclusion = np.where(places >= 0, np.bincount(draws.indices, minlength=len(mean))[places] / draws.shape[0], 0.0)
    ranks = request.ranks(inclusion)
    found.sort(key=lambda one: -np.abs(mean[columns.of(one)]).sum())
    signals = tuple(columns.signal(one, ranks) for one in found)
    candidates = tuple(columns.signal(one, ranks) for one in shortfalls)
    if leads := [signal.lead for signal, one in zip(signals, found, strict=True) if columns.is_confounded(one, mean)]:
        warnings += (
            f"Weak effects of other columns may pass for one of {quote_few(leads)}: adjusted for all columns, it is "
            "much smaller. Trust the table's p-value over the set's probability.",
        )
    return replace(nothing, signals=signals, warnings=warnings, inclusion=inclusion, candidates=candidates, notes=notes)


def located(model: Model, request: Request) -> Signals:
    if request.prior is not None:
        return _locate(model, request)
    return model.remembered(f"signals at {request.error}, {request.fdr}", partial(_locate, model, request))
