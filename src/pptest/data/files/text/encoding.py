"""Which text encoding a file is in."""

import codecs
import re

from pptest.errors import InputError
from pptest.messages import quote

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_HEAD = 4096
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19]")
_HIGH_RUN = re.compile(rb"[\x80-\xff]+")


def find_encoding(data: bytes, given: str | None, name: str) -> tuple[str, list[str]]:
    """An encoding that decodes all of `data`, and a note unless it is UTF-8."""
    marked = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    encoding = marked or given or _unmarked(data[:_HEAD], name)
    try:
        data.decode(encoding)
    except LookupError as error:
        raise InputError(f"{quote(given)} (given as --encoding) is not a text encoding.") from error
    except UnicodeDecodeError as error:
        line = len(re.findall(r"\r\n?|\n", error.object[: error.start].decode(encoding, "replace"))) + 1
        if encoding == "utf-8" and given is None and _looks_western(data):
            example = quote(_word_at(data, error.start).decode("cp1252"))
            return "cp1252", [
                f"{name} is not UTF-8, so it was read as Windows-1252: line {line} has {example}. "
                "If that is misspelt, give --encoding."
            ]
        raise InputError(
            f"Line {line} of {name} is not {encoding.upper()} text: {_word_at(error.object, error.start)!r}. "
            "Save the file as UTF-8, or name its encoding with --encoding (such as cp1252, cp1251 or gbk)."
        ) from error
    return encoding, [] if encoding.startswith("utf-8") else [f"Read {name} as {encoding.upper()}."]


def _unmarked(head: bytes, name: str) -> str:
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 3 and min(even, odd) < len(head) / 50:
        return "utf-16-le" if odd > even else "utf-16-be"
    if len(_CONTROL.findall(head)) > len(head) / 20:
        raise InputError(
            f"{name} is not a text, Excel or Parquet file, nor in another format that can be read. Export it as CSV."
        )
    return "utf-8"


def _looks_western(data: bytes) -> bool:
    """Whether the non-ASCII bytes are lone accents and signs, not another script or damaged UTF-8."""
    for run in _HIGH_RUN.finditer(data):
        around = data[max(run.start() - 1, 0) : run.start()], data[run.end() : run.end() + 1]
        if len(run[0]) > (2 if any(byte.isalpha() for byte in around) else 1):
            return False
        if run[0].decode("utf-8", "ignore") or "\ufffd" in run[0].decode("cp1252", "replace"):
            return False
    return True


def _word_at(data: bytes, position: int) -> bytes:
    separators = rb'[,;\t\r\n"]'
    before = re.split(separators, data[max(position - 20, 0) : position])[-1]
    return before + re.split(separators, data[position : position + 20])[0]
