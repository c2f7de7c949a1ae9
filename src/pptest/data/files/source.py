"""The bytes of a file or of standard input, expanded and within the limits."""

import bz2
import gzip
import io
import lzma
import os
import re
import sys
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pptest import limits
from pptest.errors import InputError

Source = str | os.PathLike[str]

_CHUNK, _FIRST_BYTES = 16 * 2**20, 64
_COMPRESSED: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}


def source_name(source: Source) -> str:
    if not isinstance(source, str | os.PathLike):
        raise InputError(f'Expected a path, or "-" for standard input, not {type(source).__name__}.')
    return "standard input" if source == "-" else Path(source).name or str(source)


def is_gzipped(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.read(2) == b"\x1f\x8b"


def first_bytes(source: Source) -> bytes:
    """Those of a file that can be read again, once gunzipped. `read_bytes` reports any fault."""
    path = Path(source).expanduser()
    try:
        if source == "-" or not path.is_file():
            return b""
        with gzip.open(path) if is_gzipped(path) else path.open("rb") as stream:
            return stream.read(_FIRST_BYTES)
    except (OSError, EOFError, zlib.error):
        return b""


def read_bytes(source: Source) -> bytes:
    name = source_name(source)
    try:
        if source == "-":
            if sys.stdin is None or sys.stdin.isatty():
                raise InputError("Nothing is piped to standard input.")
            data = _read_within_limits(sys.stdin.buffer, name)
        else:
            path = Path(source).expanduser()
            limits.require_file_size(path.stat().st_size, name)
            with path.open("rb") as stream:
                data = _read_within_limits(stream, name)
    except OSError as error:
        raise InputError(f"Cannot read {source}: {error.strerror or error}.") from error
    for magic, expand in _COMPRESSED.items():
        if re.match(magic, data):
            try:
                with expand(io.BytesIO(data)) as stream:
                    data = _read_within_limits(stream, f"{name}, once expanded,")
            except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
                raise InputError(f"{name} is damaged or cut short: {error}.") from error
    if not data:
        raise InputError(f"{name} is empty.")
    return data


def _read_within_limits(stream: Any, name: str) -> bytes:
    buffer = io.BytesIO()
    while chunk := stream.read(_CHUNK):
        buffer.write(chunk)
        limits.require_file_size(buffer.tell(), name)
        limits.require_memory(2 * buffer.tell(), f"Reading {name}")
    return buffer.getvalue()
