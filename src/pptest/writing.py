"""Output that does no harm: a failed write leaves the older file whole, and a name stays text."""

import os
import secrets
import stat
import sys
import unicodedata
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from pptest.errors import InputError

OutputPath = str | os.PathLike[str]

# The parts and indexes of a set of genotypes. Each is read with the file beside it, whose name alone is given.
_COMPANIONS = frozenset({".bed", ".bim", ".fam", ".pgen", ".pvar", ".psam", ".tbi", ".csi", ".vars", ".snplist"})
_OWNER_ONLY = 0o600


def visible(text: str) -> str:
    """Control characters as escapes, so that a column's name cannot steer a terminal."""
    return "".join(
        ascii(letter)[1:-1] if unicodedata.category(letter) in ("Cc", "Cf", "Cs") else letter for letter in text
    )


def require_suffix(path: OutputPath, suffixes: Collection[str], what: str) -> str:
    """The path's suffix, which promises a format. A name without one, such as a pipe's, promises none."""
    suffix = Path(path).suffix.lower()
    if suffix and suffix not in suffixes:
        raise InputError(f"{what} cannot be written as {suffix}. End the name in {' or '.join(suffixes)}.")
    return suffix


def require_writable(path: OutputPath, inputs: Iterable[str]) -> None:
    """Refuse, before any work, a path that would destroy one of the `inputs`, or where a byte cannot be written."""
    with _explained(path):
        target = _checked_target(path)
        if target.is_file() and any(_is_read_from(source, target) for source in inputs):
            raise InputError(f"{path} is an input. Choose another name for the output.")
        if not _is_stream(target):
            with _partial(target.resolve(), _OWNER_ONLY) as (_, handle):
                handle.write(b"\n")
                _flush(handle)


@contextmanager
def replacing(path: OutputPath, *, private: bool = False) -> Iterator[BinaryIO]:
    """Write beside `path`, then rename. A device or a pipe is written to directly.

    A `private` file is for its owner alone. Any other keeps the mode of the file that it replaces.
    """
    with _explained(path):
        target = _checked_target(path)
        if _is_stream(target):
            with target.open("wb") as handle:
                yield handle
            return
        target = target.resolve()
        # Only the owner can read a replacement until it has the older file's mode.
        with _partial(target, _OWNER_ONLY if private or target.exists() else 0o666) as (partial, handle):
            yield handle
            _flush(handle)
            handle.close()
            if target.exists() and not private:
                partial.chmod(stat.S_IMODE(target.stat().st_mode))
            partial.replace(target)


def _checked_target(path: OutputPath) -> Path:
    target = Path(path).expanduser()
    if target.is_dir():
        raise InputError(f"Cannot write {path}: it is a folder.")
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {path}: there is no folder {target.parent}.")
    if {Path(name.lower().removesuffix(".gz")).suffix for name in (target.name, target.resolve().name)} & _COMPANIONS:
        raise InputError(
            f"{path} is named as part of a set of genotypes, an input. Choose another name for the output."
        )
    # A rename would replace even a file that its owner has protected.
    if target.exists() and not os.access(target, os.W_OK):
        raise InputError(f"Cannot write {path}: it is read-only.")
    return target


def _is_stream(target: Path) -> bool:
    return target.exists() and not target.is_file()


def _is_read_from(source: str, target: Path) -> bool:
    with suppress(OSError, AttributeError):  # The reader reports an input that is not there.
        about = os.fstat(sys.stdin.fileno()) if source == "-" else Path(source).expanduser().stat()
        return os.path.samestat(about, target.stat())
    return False


def _flush(handle: BinaryIO) -> None:
    handle.flush()
    os.fsync(handle.fileno())


@contextmanager
def _partial(target: Path, mode: int) -> Iterator[tuple[Path, BinaryIO]]:
    partial = target.with_name(f".pptest-{secrets.token_hex(4)}.partial")
    try:
        with open(partial, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as handle:
            yield partial, handle
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def _explained(path: OutputPath) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from None
