"""The saved format, written out. Renaming a field of a class changes a value here, and never a key.

Each table maps a key of the file to the attribute that holds it.
"""

from collections.abc import Mapping
from typing import Any

FORMAT, VERSION = "pptest fit", 4

Table = Mapping[str, str]


def table(keys: str, **renamed: str) -> Table:
    return {key: key for key in keys.split()} | renamed


SETTINGS = table("method statistic initial precision eta mu cutoff split n_resamples seed assume_sparse")
REGRESSION = table("response dispersion curvatures has_curves weight_slopes")
CLASSICAL = table("scales")
ESTIMATES = table("value stderr dof distances statistics")
EARLIER_ESTIMATES = table("value stderr dof below above at_zero")
RESAMPLED = table("count maxima sums threshold rare_resamples rare_columns rare_squares")
DEBIASED = table("initial directions exact side_evidence")
ZHU_BRADIC = table("initial measured theta first_half noise")
REDUCED_FORM = table("instruments directions responses hat_factor loadings coefficients center scale few classical")
SPARSE_ROWS = table("shape", values="data", columns="indices", ends="indptr")


def entries(table: Table, record: object) -> dict[str, Any]:
    """What the file holds of `record`."""
    return {key: getattr(record, attribute) for key, attribute in table.items()}


def attributes(table: Table, stored: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments that make the record again."""
    return {attribute: stored[key] for key, attribute in table.items()}
