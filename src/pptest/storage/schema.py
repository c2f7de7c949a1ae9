"""The saved format, written out. Renaming a field of a class changes a value here, and never a key.

Each table maps a key of the file to the attribute that holds it.
"""

from collections.abc import Mapping
from typing import Any

Table = Mapping[str, str]


def _table(keys: str, **renamed: str) -> Table:
    return {key: key for key in keys.split()} | renamed


SETTINGS = _table("method statistic initial precision eta mu cutoff split n_resamples seed")
DESIGN = _table(
    "names n_columns intercept groups center spread kept matrix representative copy_sign controls targets clusters "
    "offset rows n_given row_labels notes warnings"
)
UNCERTAINTY = _table(
    "center residual row_errors dispersion known_dispersion dof support gaps fit_gaps column_rows inclusion"
)
RESAMPLED = _table("count maxima sums threshold rare_resamples rare_columns rare_squares")
DEBIASED = _table("directions measured exact classical stretch size_variance")
ZHU_BRADIC = _table("initial theta first_half noise")


def entries(table: Table, record: object) -> dict[str, Any]:
    """What the file holds of `record`."""
    return {key: getattr(record, attribute) for key, attribute in table.items()}


def attributes(table: Table, stored: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments that make the record again."""
    return {attribute: stored[key] for key, attribute in table.items()}
