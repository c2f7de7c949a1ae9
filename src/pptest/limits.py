"""The stated size limits, and the check against available memory."""

from pptest.errors import InputError, LimitError
from pptest.memory import available_memory

MIN_ROWS = 10
MAX_ROWS = 1_000_000
MAX_COLUMNS = 1_000_000
MAX_CELLS = 500_000_000
MAX_FILE_BYTES = 2 * 2**30
MAX_SAVED_BYTES = 16 * 2**30
MAX_INTERACTIONS = 100_000
MAX_RESAMPLES = 1_000_000

# Asking the operating system costs more than an allocation this small.
_ALWAYS_AVAILABLE = 32 * 2**20


def format_bytes(n_bytes: float) -> str:
    return f"{n_bytes / 2**30:,.1f} GiB" if n_bytes >= 2**30 else f"{n_bytes / 2**20:,.1f} MiB"


def require_memory(n_bytes: float, what: str) -> None:
    """Raise `LimitError` if `what` needs more memory than is available now."""
    if n_bytes <= _ALWAYS_AVAILABLE:
        return
    available = available_memory()
    if n_bytes > available:
        raise LimitError(
            f"{what} needs about {format_bytes(n_bytes)} of memory, and {format_bytes(available)} is available."
        )


def require_shape(n_rows: int, n_columns: int, what: str) -> None:
    """Raise `LimitError` if a table is past the limit on rows, columns or cells."""
    for count, limit, unit in (
        (n_rows, MAX_ROWS, "rows"),
        (n_columns, MAX_COLUMNS, "columns"),
        (n_rows * n_columns, MAX_CELLS, "cells"),
    ):
        if count > limit:
            raise LimitError(f"{what} has {count:,} {unit}; the limit is {limit:,}.")


def require_design(n_rows: int, n_columns: int, what: str) -> None:
    """Check the shape of a design, and that there is memory to hold and scale it."""
    require_shape(n_rows, n_columns, what)
    require_memory(3 * 8 * n_rows * n_columns, f"{what} ({n_rows:,} × {n_columns:,}, held dense)")


def require_file_size(n_bytes: int, what: str) -> None:
    if n_bytes > MAX_FILE_BYTES:
        raise LimitError(f"{what} is larger than the limit of {format_bytes(MAX_FILE_BYTES)}.")


def require_enough_rows(n_rows: int, n_given: int) -> None:
    if n_rows < MIN_ROWS:
        dropped = f" once {n_given - n_rows} with missing values are dropped" if n_rows < n_given else ""
        raise InputError(f"The data have {n_rows} rows{dropped}; the minimum is {MIN_ROWS} rows.")
