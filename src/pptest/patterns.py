"""Finding columns by a pattern, in options and in hypotheses alike."""

import fnmatch
import re
import unicodedata
from collections.abc import Sequence

# East Asian keyboards type ASCII at full width.
NARROW = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}


def fold(name: str) -> str:
    """A name without its letter case, width and stray spaces."""
    return " ".join(unicodedata.normalize("NFC", name).translate(NARROW).split()).casefold()


def has_wildcard(text: str) -> bool:
    return "*" in text or "?" in text


def matching(pattern: str, names: Sequence[str], *, loosely: bool = False) -> list[int]:
    """The places of the names that match: `*` is any text and `?` any one character.

    Brackets stand for themselves, since the names of factor levels hold them. `loosely` is for the names in
    a file: `[a-c]` is then a class of characters, and letter case is ignored if nothing matches with it.
    """
    if loosely:
        return _places(pattern, names) or _places(fold(pattern), [fold(name) for name in names])
    prefix = pattern.removesuffix("*")
    if prefix != pattern and not has_wildcard(prefix):
        return [place for place, name in enumerate(names) if name.startswith(prefix)]
    return _places(pattern.replace("[", "[[]"), names)


def _places(pattern: str, names: Sequence[str]) -> list[int]:
    matches = re.compile(fnmatch.translate(pattern)).match
    return [place for place, name in enumerate(names) if matches(name)]
