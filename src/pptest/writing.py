"""Output that does no harm: a failed write leaves the older file whole, and a name stays text."""

import os
import secrets
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from pptest.errors import InputError


def visible(text: str) -> str:
    """Control characters as escapes, so that a column's name cannot steer a terminal."""
    return "".join(
        ascii(letter)[1:-1] if unicodedata.category(letter) in ("Cc", "Cf", "Cs") else letter for letter in text
    )


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Write beside `path`, then rename. A device or a pipe is written to directly."""
    target = Path(path)
    try:
        if target.exists() and not target.is_file():
            with target.open("wb") as handle:
                yield handle
            return
        target = target.resolve()
        partial = target.with_name(f".pptest-{secrets.token_hex(4)}.partial")
        try:
            # Only the owner can read a replacement until it has the older file's mode.
            mode = 0o600 if target.exists() else 0o666
            with open(partial, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as handle:
                yield handle
                handle.flush()
                os.fsync(handle.fileno())
            if target.exists():
                partial.chmod(target.stat().st_mode)
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
