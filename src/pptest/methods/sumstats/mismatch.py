"""How far a correlation matrix R is from that of the rows behind the z-scores, and which variants conflict with it.

With the rows' own matrix, the scores are u ~ N(Rλ, σ²R), for sparse effects λ (Zhu and Stephens 2017). One from a
panel of N other people has errors of about 1 / √N, which the effects multiply: the noise grows by 1 + λᵀRλ / N. And
variants that the panel cannot tell apart may differ in the rows. So the model is

    u ~ N(Rλ, a (R + sI) / (1 + s)).

a and s are estimated by maximum likelihood from what the clear effects leave, much as in Zou et al. (2022). The
likelihood is taken within blocks of similar variants, which is fast and needs no map.
"""

from dataclasses import dataclass, replace

import numpy as np

from pptest.arrays import Floats, Indices

BLOCK = 100
RIDGES = np.geomspace(1e-8, 10, 73)
# An effect is clear once its squared score passes the universal threshold by this much.
MARGIN, MOST_EFFECTS = 6.0, 50
# Effects and conflicts are sought under at least this s.
LEAST_RIDGE = 0.01
# Past this s, the matrix is a poor guide.
POOR_RIDGE = 0.1
# The matrix is not the rows' own once the log likelihood ratio passes this, or negative eigenvalues need this s.
CLEAR_RATIO, INDEFINITE = 3.0, 1e-4
# A score conflicts if it lies `FAR` standard deviations from what its block predicts. A real effect does that too. So
# with the other sign it must lie `NEAR`, or the effect that it would take must dwarf the block's largest score.
FAR, NEAR, IMPLAUSIBLE_FACTOR = 4.0, 2.5, 10.0
MOST_ROUNDS = 30


@dataclass(frozen=True)
class Mismatch:
    """s is the `ridge`, and a the `noise`. `flipped` and `outlying` variants conflict, and have no part in those.

    `log_ratio` is that of the likelihoods of this model, and of the matrix being the rows' own.
    """

    ridge: float
    noise: float
    log_ratio: float = 0.0
    flipped: tuple[int, ...] = ()
    outlying: tuple[int, ...] = ()

    @property
    def is_clear(self) -> bool:
        return self.log_ratio > CLEAR_RATIO

    @property
    def conflicts(self) -> list[int]:
        return sorted((*self.flipped, *self.outlying))


class _Block:
    def __init__(self, members: Indices, correlation: Floats) -> None:
        self.members = members
        self.values, self.vectors = np.linalg.eigh(correlation[np.ix_(members, members)])

    def _surprises(self, scores: Floats, ridge: float, noise: float) -> tuple[Floats, Floats, Floats]:
        """The effect that each score would take; its gap to what the others predict; and that with the other sign."""
        own, solved = scores[self.members], self.vectors / (self.values + ridge) * (1 + ridge)
        precisions = np.einsum("ij,ij->i", solved, self.vectors)
        effects = solved @ (own @ self.vectors)
        errors = np.sqrt(noise * precisions)
        return effects, np.abs(effects) / errors, np.abs(effects - 2 * own * precisions) / errors

    def suspects(self, scores: Floats, ridge: float, noise: float) -> list[int]:
        """The variant with the widest gap, if that is `FAR`."""
        gaps = self._surprises(scores, ridge, noise)[1]
        return [int(self.members[gaps.argmax()])] if gaps.max() > FAR else []

    def conflict(self, scores: Floats, ridge: float, noise: float) -> tuple[int, bool] | None:
        """The variant that conflicts most, if any does, and whether its sign is at fault."""
        effects, gaps, if_flipped = self._surprises(scores, ridge, noise)
        is_flipped = if_flipped < np.minimum(NEAR, gaps / 2)
        gaps *= is_flipped | (np.abs(effects) > IMPLAUSIBLE_FACTOR * np.abs(scores[self.members]).max())
        worst = int(gaps.argmax())
        return (int(self.members[worst]), bool(is_flipped[worst])) if gaps[worst] > FAR else None


def _nearest(variant: int, among: Indices, correlation: Floats) -> Indices:
    return among[np.argsort(-np.abs(correlation[variant, among]), kind="stable")[:BLOCK]]


def _blocks(scores: Floats, correlation: Floats) -> list[_Block]:
    """The strongest variant that is left, with those most like it, and so on."""
    left, blocks = np.argsort(-np.abs(scores), kind="stable"), []
    while len(left):
        blocks.append(_Block(_nearest(left[0], left, correlation), correlation))
        left = left[~np.isin(left, blocks[-1].members)]
    return blocks


def clear_effects(
    scores: Floats, correlation: Floats, usable: Indices, ridge: float, noise: float
) -> tuple[list[int], float]:
    """By forward selection under (R + sI) / (1 + s): the variants, and the χ² that they explain."""
    left, variances, explained = scores.copy(), np.zeros(len(scores)), 0.0
    variances[usable], chosen, factor = (
        (np.diag(correlation)[usable] + ridge) / (1 + ridge),
        list[int](),
        np.empty((0, len(scores))),
    )
    while len(chosen) < MOST_EFFECTS:
        gains = left**2 / np.where(variances > 1e-6, variances, np.inf)
        if gains[best := int(gains.argmax())] <= noise * (2 * np.log(len(usable)) + MARGIN):
            break
        column = (correlation[best] + ridge * (np.arange(len(scores)) == best)) / (1 + ridge)
        row = (column - factor[:, best] @ factor) / np.sqrt(variances[best])
        left, variances = left - row * left[best] / row[best], variances - row**2
        factor, explained = np.vstack([factor, row]), explained + gains[best]
        chosen.append(best)
    return chosen, explained


def unexplained_share(explained: float, n: int) -> float:
    """σ², for a response of unit variance."""
    return max(1 - explained / (n - 1), 0.01)


def _log_likelihoods(squares: Floats, variances: Floats) -> Floats:
    return -(np.log(variances) + squares / variances).sum(axis=1) / 2


def _estimated(blocks: list[_Block], scores: Floats, correlation: Floats, n: int) -> Mismatch:
    usable, found = np.concatenate([block.members for block in blocks]), Mismatch(LEAST_RIDGE, 1.0)
    values = np.concatenate([block.values for block in blocks])
    ridges = RIDGES[np.argmax(-2 * values.min() < RIDGES) :, None]
    for _ in range(2):
        # Among weakly correlated variants s is ill determined, and a large one would count shared effects twice.
        ridge = min(max(found.ridge, LEAST_RIDGE), POOR_RIDGE)
        chosen, explained = clear_effects(scores, correlation, usable, ridge, found.noise)
        # In the rows' own matrix, the effects must be taken out exactly.
        plain = np.linalg.lstsq(correlation[np.ix_(chosen, chosen)], scores[chosen], rcond=1e-4)[0]
        left = scores - plain @ correlation[chosen]
        squares = np.concatenate([(left[block.members] @ block.vectors) ** 2 for block in blocks])
        least = unexplained_share(explained, n) / (1 + ridges[:, 0])
        sizes = np.maximum((squares / (values + ridges)).mean(axis=1), least)
        likelihoods = _log_likelihoods(squares, sizes[:, None] * (values + ridges))
        best = int(likelihoods.argmax())
        # The rows' own matrix may also leave many small effects, whose variance grows as an eigenvalue's square.
        own = _log_likelihoods(squares, least[0] * (values + ridges[0]) + RIDGES[:, None] * values**2).max()
        log_ratio = max(likelihoods[best] - own, 2 * CLEAR_RATIO * (ridges[0, 0] > INDEFINITE))
        found = Mismatch(float(ridges[best, 0]), float(sizes[best] * (1 + ridges[best, 0])), float(log_ratio))
    return found


def _conflicts(blocks: list[_Block], scores: Floats, correlation: Floats, found: Mismatch) -> dict[int, bool]:
    """At most one a block, since each makes its neighbours seem to conflict."""
    ridge = max(found.ridge, LEAST_RIDGE)
    if conflicts := dict(filter(None, (block.conflict(scores, ridge, found.noise) for block in blocks))):
        return conflicts
    # A variant whose twins are in another block passes for an effect, or swells the noise until no effect is clear.
    # So each effect, and each block's suspect, also gets a block of its own.
    usable = np.concatenate([block.members for block in blocks])
    effects = clear_effects(scores, correlation, usable, ridge, found.noise)[0]
    suspects = (variant for block in blocks for variant in block.suspects(scores, ridge, found.noise))
    for variant in dict.fromkeys([*effects, *suspects]):
        if conflict := _Block(_nearest(variant, usable, correlation), correlation).conflict(scores, ridge, found.noise):
            return dict([conflict])
    return {}


def estimate_mismatch(scores: Floats, correlation: Floats, n: int) -> Mismatch:
    """Conflicting variants are set aside, and the estimates made again, until none is left."""
    blocks, conflicts = _blocks(scores, correlation), dict[int, bool]()
    for _ in range(MOST_ROUNDS):
        found = _estimated(blocks, scores, correlation, n)
        if not (further := _conflicts(blocks, scores, correlation, found)):
            break
        conflicts |= further
        kept = (block.members[~np.isin(block.members, list(further))] for block in blocks)
        blocks = [
            block if len(members) == len(block.members) else _Block(members, correlation)
            for block, members in zip(blocks, kept, strict=True)
            if len(members)
        ]
    flipped = tuple(j for j, is_flipped in conflicts.items() if is_flipped)
    outlying = tuple(j for j in conflicts if j not in flipped)
    return replace(found, flipped=flipped, outlying=outlying)
