"""Passages as plain text."""

import textwrap
from collections.abc import Iterator

from pptest.results.passage import Described, Passage
from pptest.writing import visible

WIDTH = 100


def _paragraph(text: str) -> str:
    return textwrap.fill(
        visible(text),
        WIDTH,
        initial_indent="  ",
        subsequent_indent="    ",
        break_long_words=False,
        break_on_hyphens=False,
    )


def _lines(passage: Passage) -> Iterator[str]:
    yield visible(passage.title)
    yield from map(_paragraph, filter(None, (*passage.lines, passage.caption)))
    rows = [[visible(cell) for cell in row] for row in passage.rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for name, *cells in rows:
        yield "  ".join(["  ", name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]).rstrip()
    yield from (_paragraph(f"Note: {note}") for note in passage.notes)
    yield from (_paragraph(f"Warning: {warning}") for warning in passage.warnings)


def as_text(*subjects: Described) -> str:
    return "\n\n".join("\n".join(_lines(part)) for subject in subjects for part in subject.passages())
