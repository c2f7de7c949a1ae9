"""`locate` from summary statistics. The sampler of least squares needs no more than the Gram matrix."""

import numpy as np

from pptest.arrays import Floats, Indices
from pptest.questions.credible_sets import CredibleSet, Uses
from pptest.questions.locate import MOVES, Request, settled_sets, why_in_doubt
from pptest.results.signals import Signal, Signals
from pptest.sampler.normal_chains import GramChains
from pptest.variants.sumstats.fitting import EVEN_NOISE, Sumstats
from pptest.variants.sumstats.mismatch import clear_effects

# Variants are copies if their correlation, and the ratio of their z-scores, are this near to ±1.
COPY_TOLERANCE = 1e-6
# Sets lose little by allowing for a panel, so they do at any larger s, even if it is not clear.
NO_RIDGE = 1e-6


def _representatives(model: Sumstats) -> Indices:
    """For each variant, the first of its copies; −1 if it is outlying."""
    z, correlation = model.statistics.z, model.statistics.correlation
    found, kept = np.full(len(z), -1), np.setdiff1d(np.arange(len(z)), model.mismatch.outlying)
    order = kept[np.argsort(np.abs(z[kept]), kind="stable")]
    sizes = np.abs(z[order])
    starts = 1 + np.flatnonzero(np.diff(sizes) > COPY_TOLERANCE * (1 + sizes[1:]))
    for alike in np.split(order, starts):
        alike = np.sort(alike)
        found[alike] = alike[(np.abs(correlation[np.ix_(alike, alike)]) > 1 - COPY_TOLERANCE).argmax(axis=1)]
    return found


def _log_prior(weights: Floats | None, places: Indices) -> Floats:
    """Copies are one column, with their mean weight."""
    used = places >= 0
    means = np.bincount(places[used], None if weights is None else weights[used]) / np.bincount(places[used])
    with np.errstate(divide="ignore"):
        return np.log(means / means.mean())


def located_from_statistics(model: Sumstats, request: Request) -> Signals:
    statistics, mismatch, representatives = model.statistics, model.mismatch, _representatives(model)
    variants = np.unique(representatives[representatives >= 0])
    places = np.where(representatives >= 0, np.searchsorted(variants, representatives), -1)
    gram, scores, _ = model.products(variants, mismatch.ridge if mismatch.ridge > NO_RIDGE else None)
    scores = model.undiluted(gram, scores, variants)
    log_prior = _log_prior(request.prior, places)
    start = clear_effects(scores, gram, np.flatnonzero(np.isfinite(log_prior)), 0.0, lambda _: mismatch.noise / 2)[0]
    chains = GramChains(gram, scores, mismatch.noise, statistics.n, log_prior, model.settings.generator("locate"))
    chains.burn_in_from(np.array(start, int))

    def correlations(rows: Indices, columns: Indices) -> Floats:
        return statistics.correlation[np.ix_(variants[rows], variants[columns])]

    found, shortfalls = settled_sets(chains, MOVES, lambda: Uses(chains.draws != 0, correlations), request)
    draws = chains.draws
    shares = np.bincount(draws.indices, minlength=len(variants)) / draws.shape[0]
    inclusion, sizes = np.where(places >= 0, shares[places], 0.0), np.abs(draws.mean(axis=0))

    def signal(one: CredibleSet) -> Signal:
        named = np.flatnonzero(np.isin(places, one.members))
        lead = named[request.ranks(inclusion)[named].argmax()]
        least = np.abs(correlations(one.members, one.members)).min()
        names = tuple(statistics.names[j] for j in named)
        return Signal(names, statistics.names[lead], one.probability, min(float(least), 1.0), one.reason)

    candidates = tuple(map(signal, shortfalls))
    return Signals(
        tuple(map(signal, sorted(found, key=lambda one: -sizes[one.members].sum()))),
        request.least_probability,
        (),
        statistics.names,
        inclusion,
        candidates,
        request.fdr,
        request.prior,
        (EVEN_NOISE, *why_in_doubt(candidates)),
    )
