"""Passages as HTML. Every piece of text passes through `element`, which escapes it."""

from collections.abc import Iterator, Sequence
from html import escape

from pptest.results.passage import Described, Passage
from pptest.writing import visible


def element(tag: str, text: str, kind: str = "") -> str:
    # A notebook would read what stands between two dollar signs as mathematics.
    content = escape(visible(text)).replace("$", "<span>$</span>")
    return f'<{tag} class="{kind}">{content}</{tag}>' if kind else f"<{tag}>{content}</{tag}>"


def table(rows: Sequence[Sequence[str]]) -> str:
    header = "".join(element("th", cell) for cell in rows[0])
    body = "".join(f"<tr>{''.join(element('td', cell) for cell in row)}</tr>" for row in rows[1:])
    return f'<div class="table"><table><thead><tr>{header}</tr></thead><tbody>{body}</tbody></table></div>'


def folded(title: str, paragraphs: Sequence[str], kind: str) -> str:
    inside = "".join(element("p", paragraph) for paragraph in paragraphs)
    return f'<details class="{kind}">{element("summary", title)}{inside}</details>'


def _parts(passage: Passage) -> Iterator[str]:
    yield element("h3", passage.title)
    yield from (element("p", line) for line in (*passage.lines, passage.caption) if line)
    if passage.rows:
        yield table(passage.rows)
    yield from (element("p", f"Note: {note}", "note") for note in passage.notes)
    yield from (element("p", f"Warning: {warning}", "warning") for warning in passage.warnings)


def as_html(subject: Described) -> str:
    return "".join(f'<div class="pptest">{"".join(_parts(part))}</div>' for part in subject.passages())
