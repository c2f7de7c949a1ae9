"""Telling apart the containers that data come in, without importing their libraries."""

import sys
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from pptest import limits
from pptest.data.inputs.names import label_text
from pptest.errors import InputError


def is_pandas(data: object) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(data, pandas.DataFrame | pandas.Series)


def is_foreign_frame(data: object) -> bool:
    """Whether this is a polars or Arrow frame or series."""
    return type(data).__module__.partition(".")[0] in ("polars", "pyarrow")


def is_sparse(data: object) -> bool:
    sparse = sys.modules.get("scipy.sparse")
    return sparse is not None and sparse.issparse(data)


@lru_cache(maxsize=1)
def _numbered(rows: range) -> tuple[str, ...]:
    """X, y and every role usually share these."""
    return tuple(map(str, rows))


def row_labels(data: Any) -> tuple[str, ...] | None:
    """The index of a pandas object as text. Nothing else has labels."""
    if not is_pandas(data):
        return None
    if type(data.index).__name__ == "RangeIndex":
        return _numbered(range(data.index.start, data.index.stop, data.index.step))
    return tuple(map(str if data.index.dtype.kind in "iu" else label_text, data.index.tolist()))


def unwrap(data: Any, what: str) -> Any:
    """A pandas object or a NumPy array, which may share the caller's memory. Masked cells are missing."""
    if is_pandas(data):
        return data
    if is_foreign_frame(data):
        if not hasattr(data, "to_pandas"):
            raise InputError(f"{what} is a {type(data).__name__}. Collect it into a frame first.")
        return data.to_pandas()
    if is_sparse(data):
        limits.require_design(data.shape[0], data.shape[-1] if data.ndim == 2 else 1, what)
        return data.toarray()
    if isinstance(data, Mapping) or getattr(getattr(data, "dtype", None), "names", None):
        import pandas as pd

        if isinstance(data, Mapping) and any(map(is_pandas, data.values())):
            raise InputError(f"{what} is a mapping of pandas objects. Make it a DataFrame first.")
        try:
            return pd.DataFrame(data)
        except ValueError as error:
            raise InputError(f"{what} is not a table: {error}") from error
    if type(getattr(data, "dtype", None)).__name__ == "CategoricalDtype":
        import pandas as pd

        return pd.Series(data)
    return _array(data, what)


def _array(data: Any, what: str) -> np.ndarray:
    if isinstance(data, np.ma.MaskedArray):
        array = np.array(data.data, dtype=np.float64 if data.dtype.kind in "iuf" else object)
        array[np.ma.getmaskarray(data)] = np.nan
        return array
    try:
        array = np.asarray(data)
    except ValueError as error:
        raise InputError(f"The rows of {what} differ in length.") from error
    if array.ndim == 0:
        raise InputError(f"{what} must be an array, a list or a frame, not {type(data).__name__}.")
    if array.dtype.kind == "c":
        raise InputError(f"{what} holds complex numbers; only real numbers can be used.")
    # NumPy turns the numbers of a mixed list into text.
    return np.array(data, dtype=object) if array.dtype.kind in "SU" else array
