"""A working model for noise whose size does not fall as the weights rise.

Such weights leave an estimate to a few heavy rows. The fit passes close to those, so their residuals show too little.
"""

from dataclasses import dataclass

import numpy as np

from pptest.arrays import Floats
from pptest.dependence import Dependence
from pptest.methods.debiased import corrections

# The weighted noise has a variance of weight to one of these powers: 0 for precision weights, 1 for sampling weights.
POWERS = (0.0, 0.25, 0.5, 0.75, 1.0)


@dataclass(frozen=True, eq=False)
class SamplingModel:
    """The weighted noise is `sizes` times noise of unit variance that follows `dependence`."""

    sizes: Floats
    dependence: Dependence
    leverages: Floats

    def least_variance(self, directions: Floats) -> Floats:
        colored = self.dependence.power(directions * self.sizes[:, None], 0.5) ** 2
        variances = colored.sum(axis=0)
        # The floor fades as the rows that carry a direction grow many, and as their leverage falls.
        rows = np.minimum(self.dependence.effective_units(colored), variances / (self.leverages @ colored + 1e-300))
        return corrections.pooled_floor(variances, np.maximum(rows, 1.0))


def noise_sizes(roots: Floats, response: Floats, basis: Floats, lost_rows: int) -> Floats:
    """Up to a factor, by the restricted likelihood. `roots` have weighed `response` and `basis`."""
    spare, both = len(roots) - basis.shape[1] - lost_rows, np.column_stack([basis, response])

    def deviance(sizes: Floats) -> float:
        pivots = np.abs(np.diag(np.linalg.qr(both / sizes[:, None], "r"))) + 1e-300
        return float(np.log(sizes).sum() + np.log(pivots[:-1]).sum() + spare * np.log(pivots[-1]))

    return min((roots**power for power in POWERS), key=deviance) if np.ptp(roots) else np.ones(len(roots))


def sampling_model(roots: Floats, response: Floats, basis: Floats, dependence: Dependence) -> SamplingModel | None:
    """None for equal weights, and for precision weights."""
    if not np.ptp(sizes := noise_sizes(roots, response, basis, dependence.lost_rows)):
        return None
    even, scaled = np.linalg.qr(basis / sizes[:, None])[0], response / sizes
    residuals, rows = scaled - even @ (scaled @ even), len(roots) - dependence.lost_rows
    fitted = dependence.fitted_given(residuals, even)
    # The columns absorb more than their share of noise that rows have in common.
    spare = max(rows - max((fitted.power(even, 0.5) ** 2).sum(), basis.shape[1]), 1.0)
    return SamplingModel(sizes * np.sqrt(residuals @ residuals / spare), fitted, np.einsum("ij,ij->i", basis, basis))
