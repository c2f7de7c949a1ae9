"""How names, numbers and bounds are written in a hypothesis."""

import math
import re

from pptest.errors import HypothesisError

PLAIN_NAME = r"[^\W\d][\w.]*"
BARE_WORD = r"""[^\s,():`"<>=]+"""
RESERVED = frozenset({"and", "or", "not", "sparsity", "betamin", "norm", "l1"})


def quote(name: str) -> str:
    """The name as it must be typed: a plain word, or in backticks with its own backticks doubled.

    Args:
        name: a column's name.

    Examples:
        >>> print(pp.quote("HLA-DRB1") + " == 0")
        `HLA-DRB1` == 0
    """
    if re.fullmatch(PLAIN_NAME, name) and name not in RESERVED:
        return name
    return "`" + name.replace("`", "``") + "`"


def number(value: float) -> str:
    """The shortest text that reads back as the same number."""
    return repr(float(value) + 0.0).removesuffix(".0")


def bounded(expression: str, low: float, high: float) -> str:
    """`low <= expression <= high`, without an end that is infinite."""
    if low == high:
        return f"{expression} == {number(low)}"
    if low == -math.inf:
        return f"{expression} <= {number(high)}"
    if high == math.inf:
        return f"{expression} >= {number(low)}"
    return f"{number(low)} <= {expression} <= {number(high)}"


def error_at(text: str, position: int, message: str) -> HypothesisError:
    """An error that shows the text around `position`, with a caret under it."""
    start, stop = max(position - 50, 0), position + 30
    lead = "..." if start else ""
    excerpt = lead + re.sub(r"\s", " ", text[start:stop]) + ("..." if stop < len(text) else "")
    return HypothesisError(f"{message}\n  {excerpt}\n  {' ' * (len(lead) + position - start)}^")
