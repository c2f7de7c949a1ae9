"""From format version 3 to version 4.

Up to version 3, p-values took no account of the skew of the noise. A saved table stays as it was, with a warning, and
every other question is answered from a refit.
"""

from typing import Any

import numpy as np

from pptest.storage.version_1 import EARLIER_RELEASE

OUTDATED = (
    f"{EARLIER_RELEASE} for rare columns, skewed responses, clusters and Cox models. Its table keeps its own "
    "estimates. A new fit would correct them: fit.refit(fit.y), or fit the data again."
)


def from_version_3(content: dict[str, Any]) -> dict[str, Any]:
    old, estimates = content["debiased"], content["debiased"]["estimates"]
    has_curves = "distances" in estimates and not np.array_equal(estimates["distances"], estimates["statistics"])
    is_warned = any(text.startswith(EARLIER_RELEASE) for text in content["doubts"])
    added = [] if is_warned else [OUTDATED]
    slopes = np.zeros(len(old["root"])) if old["classical"] is None else old["classical"]["weight_slopes"]
    return content | {
        "outdated": True,
        "warnings": [*content["warnings"], *added],
        "doubts": [*content["doubts"], *added],
        "debiased": old | {"has_curves": has_curves, "eta": None, "weight_slopes": slopes},
    }
