"""How a result is laid out: its numbers in words, and its passages as text, HTML or JSON."""

import re
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from html import escape
from math import ceil, exp, floor, inf, isfinite, log10
from typing import Any, ClassVar, Protocol

from pptest.writing import visible

LONGEST_HYPOTHESIS = 300
SMALLEST_PVALUE = 1e-16
# From this size on, a number is written with an exponent.
HUGE = 1e12
WIDTH = 100
MOST_DECIMALS = 15


@dataclass(frozen=True)
class Passage:
    """`rows` is a table under `caption`, with its header first."""

    title: str
    lines: tuple[str, ...] = ()
    caption: str = ""
    rows: tuple[tuple[str, ...], ...] = ()
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def passages(self) -> Sequence["Passage"]:
        return [self]


class Described(Protocol):
    def passages(self) -> Sequence[Passage]: ...


def number(value: float, digits: int = 4) -> str:
    """To so many significant digits, as in 0.01185 and 11,850. Only a tiny or a huge one has an exponent."""
    rounded = f"{value + 0.0:.{digits}g}"
    if 10 ** min(digits, 3) <= abs(float(rounded)) < HUGE:
        return f"{float(rounded):,.0f}"
    return rounded


def in_words(name: str) -> str:
    """A level or a subgroup for a reader: arm[T.high] | age=<30 becomes arm = high | age = <30."""
    return re.sub(r"( \| [^=]+)=", r"\1 = ", re.sub(r"\[T\.([^\]]*)\]", r" = \1", name))


def coefficient_name(ratio_name: str | None) -> str:
    return "coefficient" if ratio_name is None else f"log {ratio_name}"


def ratio(coefficient: float) -> str:
    """Near 1, with the digits that tell it from 1. Far from 1, with two digits."""
    if 0 < abs(coefficient) < 0.1:
        return f"{exp(coefficient):.{min(1 - floor(log10(abs(coefficient))), MOST_DECIMALS)}f}"
    value = exp(coefficient) if coefficient < 700 else inf
    return number(value, 3 if 0.001 <= value < 999.5 else 2)


def probability(value: float) -> str:
    return f"< {SMALLEST_PVALUE:g}" if value < SMALLEST_PVALUE else f"{value:.3g}"


def p_equals(value: float) -> str:
    return f"p {'' if value < SMALLEST_PVALUE else '= '}{probability(value)}"


def percent_span(low: float, high: float) -> str:
    """Rounded outward, so that a narrow interval does not read as a certainty."""
    return f"from {floor(100 * low)} % to {ceil(100 * high)} %"


def listing(items: Sequence[str], most: int) -> str:
    return ", ".join([*items[:most], "…"] if len(items) > most else items)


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


def strict_json(value: Any) -> Any:
    """Plain Python values; an infinite number, which JSON lacks, becomes None."""
    if hasattr(value, "tolist"):  # NumPy's arrays and numbers.
        value = value.tolist()
    if isinstance(value, dict):
        return {key: strict_json(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [strict_json(entry) for entry in value]
    return None if isinstance(value, float) and not isfinite(value) else value


class Serializable:
    """A dataclass whose fields are all for its user."""

    __dataclass_fields__: ClassVar[dict[str, Any]]

    def to_dict(self) -> dict[str, Any]:
        return strict_json(asdict(self))


class Printable:
    def passages(self) -> Sequence[Passage]:
        raise NotImplementedError

    def __str__(self) -> str:
        return as_text(self)

    def _repr_html_(self) -> str:
        return as_html(self)
