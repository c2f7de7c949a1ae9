"""Arrays, frames, formulas and files into one checked, scaled data set."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pptest import limits
from pptest.data.design.record import Dataset, Design
from pptest.data.preparing import prepare

if TYPE_CHECKING:
    from pptest.data.files.loading import load_dataset
    from pptest.data.files.table import Table, read_table
    from pptest.data.formulas.preparing import prepare_formula

__all__ = ["Dataset", "Design", "Table", "limits", "load_dataset", "prepare", "prepare_formula", "read_table"]

# These import pandas, pyarrow or formulaic, which plain arrays do not need.
_LAZY = {
    "Table": "files.table",
    "load_dataset": "files.loading",
    "prepare_formula": "formulas.preparing",
    "read_table": "files.table",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_LAZY[name]}"), name)
