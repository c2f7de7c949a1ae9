"""Numbers such as −99 that may stand for a missing value."""

import numpy as np
import pandas as pd

from pptest.data.inputs.frames import is_numeric
from pptest.messages import quote_few

_NINES = np.array([99, 999, 9999, 99999, 999999, 99.9, 99.99, 999.9, 999.99, 9999.9, 9999.99])
_CODES = np.concatenate([[-9], -_NINES, _NINES])
# A code lies this many times the other values' range away from them, or is the only negative value.
_APART, _FEWEST_OTHERS = 2, 5


def _is_code(values: np.ndarray, code: float) -> bool:
    coded = np.isclose(values, code, rtol=1e-6, atol=0)
    others = values[~coded & np.isfinite(values)]
    # One count of 99 among small ones is common.
    if len(others) < _FEWEST_OTHERS or not np.ptp(others) or (code > 0 and coded.sum() < 2):
        return False
    gap = others.min() - code if code < 0 else code - others.max()
    return bool(gap > _APART * np.ptp(others) or code < 0 <= others.min())


def missing_code_warnings(frame: pd.DataFrame) -> list[str]:
    numbers = frame.iloc[:, [is_numeric(dtype) for dtype in frame.dtypes]]
    values = numbers.to_numpy(np.float64, na_value=np.nan)
    extremes = np.array([reduce.reduce(values, axis=0, initial=0.0) for reduce in (np.fmin, np.fmax)])
    warnings = []
    for code in _CODES:
        columns = np.flatnonzero(np.isclose(extremes, code, rtol=1e-6, atol=0).any(axis=0))
        if names := [str(numbers.columns[j]) for j in columns if _is_code(values[:, j], code)]:
            warnings.append(
                f"The value {code:g} lies far from the others in {quote_few(names)}, and was read as a number. "
                f"If it means missing, give --na={code:g}."
            )
    return warnings


def unknown_status_warnings(phenotype: pd.Series) -> list[str]:
    """PLINK writes a control as 1, a case as 2, and an unknown status as 0."""
    name = phenotype.name
    advice = f'PLINK takes 0 among 1 and 2 for an unknown status. If that holds for {name}, give --where "{name}!=0".'
    return [advice] * (set(phenotype.dropna()) == {0, 1, 2})
