"""NumPy's .npy and AnnData's .h5ad."""

import io
import warnings
from typing import Any

import numpy as np
import pandas as pd

from pptest import limits
from pptest.data.files.formats.typed import Typed, chosen_part
from pptest.data.inputs.containers import is_sparse
from pptest.errors import InputError
from pptest.messages import quote, quote_few


def read_npy(data: bytes, name: str, part: object) -> Typed:
    array = np.load(io.BytesIO(data), allow_pickle=False)
    if array.ndim not in ((1,) if array.dtype.names else (1, 2)) or array.dtype.kind == "c":
        raise InputError(
            f"{name} must hold rows and columns of real numbers, not {array.dtype} of shape {array.shape}."
        )
    frame = pd.DataFrame(array.astype(array.dtype.newbyteorder("=")))
    return Typed(frame, [] if array.dtype.names else [f"Named the columns of {name} x0, x1 and so on."])


def read_h5ad(data: bytes, name: str, part: str | int | None) -> Typed:
    """Only the chosen matrix and the two tables of names are read."""
    import h5py
    from anndata.io import read_elem

    with h5py.File(io.BytesIO(data)) as file, warnings.catch_warnings(action="ignore"):
        if "obs" not in file or "var" not in file:
            raise InputError(f"{name} is an HDF5 file, but not AnnData's. Export its table as Parquet or CSV.")
        paths = {"X": "X", "raw": "raw/X"} | {layer: f"layers/{layer}" for layer in file.get("layers", ())}
        titles = [title for title, path in paths.items() if path in file]
        title = chosen_part(titles, "X" if part is None else part, name, "layer")
        samples, variables = read_elem(file["obs"]), read_elem(file["raw/var" if title == "raw" else "var"])
        limits.require_design(len(samples), len(variables), name)
        matrix: Any = read_elem(file[paths[title]])
    if is_sparse(matrix):
        matrix.check_format()
        matrix = matrix.toarray()
    frame = pd.DataFrame(matrix, samples.index, variables.index)
    samples = samples.rename(columns=lambda key: f"{key} (annotation)" if key in variables.index else key)
    notes = [f"Read layer {quote(title)} of {quote_few(titles)}."] if len(titles) > 1 else []
    return Typed(pd.concat([frame, samples], axis=1), notes, annotations=set(samples.columns))
