"""Which text encoding a file is in."""

import re

from charset_normalizer import from_bytes

from pptest.errors import InputError
from pptest.messages import quote

# A table has too few words to tell other code pages apart, so those must be named.
_EXPECTED = ["ascii", "utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
_UTF8_ACCENT = re.compile(rb"[\xc2\xc3][\x80-\xbf]")


def find_encoding(data: bytes, given: str | None, name: str) -> tuple[str, list[str]]:
    """An encoding that decodes all of `data`, and a note unless it is UTF-8."""
    found = None if given else from_bytes(data, cp_isolation=_EXPECTED, preemptive_behaviour=False).best()
    encoding = found.encoding if found else given
    # In a file that mixes two encodings, each level with an accent would become two.
    if encoding is None or (found and encoding == "cp1252" and _UTF8_ACCENT.search(data)):
        raise InputError(
            f"{name} is not a text, Excel or Parquet file, or its text is in an encoding that cannot be told. Save it "
            "as CSV in UTF-8, or name its encoding with --encoding (such as cp1252, cp1251 or gbk)."
        )
    try:
        data.decode(encoding)
    except (LookupError, UnicodeError) as error:
        raise InputError(f"{quote(encoding)} is not a text encoding of {name} ({error}). Check --encoding.") from error
    if encoding in ("ascii", "utf_8", "utf-8"):
        return "utf-8-sig", []
    return encoding, [f"Read {name} as {encoding}. If its accents look wrong, give --encoding."]
