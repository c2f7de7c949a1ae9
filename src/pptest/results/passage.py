"""What is said about a result, before it is laid out as text or HTML."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil, floor
from typing import Protocol

LONGEST_HYPOTHESIS = 300
SMALLEST_PVALUE = 1e-16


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


def shortened(text: str, longest: int) -> str:
    return text if len(text) <= longest else f"{text[: longest - 1]}…"


def number(value: float) -> str:
    return f"{value + 0.0:.4g}"


def probability(value: float) -> str:
    return f"< {SMALLEST_PVALUE:g}" if value < SMALLEST_PVALUE else f"{value:.3g}"


def p_equals(value: float) -> str:
    return f"p {'' if value < SMALLEST_PVALUE else '= '}{probability(value)}"


def percent_span(low: float, high: float) -> str:
    """Rounded outward, so that a narrow interval does not read as a certainty."""
    return f"from {floor(100 * low)} % to {ceil(100 * high)} %"
