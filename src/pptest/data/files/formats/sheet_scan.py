"""What calamine does not tell about an .xlsx sheet: its extent before it is read, and its errors."""

import posixpath
import re
import zipfile
from dataclasses import dataclass
from xml.etree import ElementTree

_WORKBOOK, _LINKS = "xl/workbook.xml", "xl/_rels/workbook.xml.rels"
_CELL = rb"<(?:\w+:)?c\s"
_PLACE = rb"""\br=["']([A-Za-z]{1,7})(\d{1,10})["']"""
_FILLED = re.compile(_CELL + rb"[^>]*?" + _PLACE + rb"[^>]*(?<!/)>(?!</)")
_ERROR = re.compile(
    _CELL + rb"""(?=[^>]*\bt=["']e["'])[^>]*?""" + _PLACE + rb"[^>]*(?<!/)>.{0,9000}?<(?:\w+:)?v>([^<]*)<", re.DOTALL
)


@dataclass(frozen=True)
class Scan:
    """The size of the rectangle that holds the cells, and the error in each (row, column), counted from 0."""

    height: int
    width: int
    errors: dict[tuple[int, int], str]


def scan_sheet(archive: zipfile.ZipFile, title: str) -> Scan | None:
    """None if the archive is another kind of workbook."""
    if not {_WORKBOOK, _LINKS} <= set(archive.namelist()):
        return None
    targets = {link.get("Id"): link.get("Target", "") for link in ElementTree.fromstring(archive.read(_LINKS))}
    sheets = ElementTree.fromstring(archive.read(_WORKBOOK)).iterfind(".//{*}sheet")
    link = next(
        value for sheet in sheets if sheet.get("name") == title for key, value in sheet.items() if key.endswith("}id")
    )
    text = archive.read(posixpath.normpath(posixpath.join("/xl", targets[link])).lstrip("/"))
    letters, digits = set(), set()
    for cell in _FILLED.finditer(text):
        letters.add(cell[1])
        digits.add(cell[2])
    rows, columns = [int(row) for row in digits] or [0], [_column(name) for name in letters] or [0]
    found = _ERROR.findall(text) if b't="e"' in text or b"t='e'" in text else []
    errors = {(int(row) - 1, _column(name)): error.decode() for name, row, error in found}
    return Scan(max(rows) - min(rows) + 1, max(columns) - min(columns) + 1, errors)


def _column(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**power for power, letter in enumerate(reversed(letters.upper()))) - 1
