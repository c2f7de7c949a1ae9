"""From text to a syntax tree."""

import re
from functools import cache
from typing import Any

from pptest.errors import HypothesisError, LimitError
from pptest.nulls.core.text import BARE_WORD, PLAIN_NAME, error_at

MAX_LENGTH = 2_000_000
MAX_NESTING = 32

# Statements and expressions share one set of rules, since "(" can open either. The reader tells them apart.
GRAMMAR = rf"""
?start: either
?either: both (_OR both)*
?both: comparison (_AND comparison)*
?comparison: sum (RELATION sum)*
?sum: product (SIGN product)*
?product: signed (TIMES signed)*
?signed: SIGN* atom
?atom: NUMBER | NAME | QUOTED | group | absolute | call
group: OPEN either ")"
absolute: ABS either ")"
call: FUNCTION (argument ("," argument)*)? ")"
?argument: WORD | QUOTED | STRING | span | list
span: (WORD | QUOTED) ":" (WORD | QUOTED)
list: OPEN argument ("," argument)* ")"

_OR: /or\b/
_AND: /and\b/
OPEN: "("
ABS.3: /abs\s*\(/
FUNCTION.2: /{PLAIN_NAME}\s*\(/
NAME: /{PLAIN_NAME}/
WORD: /{BARE_WORD}/
QUOTED: /`[^`]*(``[^`]*)*`/
STRING: /"[^"]*(""[^"]*)*"/
NUMBER: /([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?/
RELATION: /[<>=!]=|[<>=≤≥]/
SIGN: /[-+−]/
TIMES: /[*\/]/
%ignore /\s+/
"""

_BRACKET_OR_QUOTED = re.compile(r'[()]|`[^`]*`|"[^"]*"')

TOO_DEEP = f"Parentheses may be nested at most {MAX_NESTING} deep."
BACKTICKS = "Put a name with spaces, signs or a leading digit in backticks, as in `HLA-DRB1`."
ONLY_ARGUMENTS = "Patterns and ranges stand only as arguments of a function, as in sum(x*) or zero(x1:x9)."


@cache
def _parser() -> Any:
    from lark import Lark

    return Lark(GRAMMAR, parser="lalr")


def syntax_tree(text: str) -> Any:
    """The tree of a hypothesis or a quantity."""
    from lark import UnexpectedInput

    if not isinstance(text, str):
        raise HypothesisError(f"Expected text such as 'sparsity <= 4', not {type(text).__name__}.")
    if len(text) > MAX_LENGTH:
        raise LimitError(f"The hypothesis has {len(text):,} characters, and the limit is {MAX_LENGTH:,}.")
    if not text.strip():
        raise HypothesisError("The hypothesis is empty. Write one such as 'sparsity <= 4'.")
    _require_shallow(text)
    try:
        return _parser().parse(text)
    except UnexpectedInput as error:
        at_end = getattr(getattr(error, "token", None), "type", None) == "$END"
        position = len(text.rstrip()) if at_end else error.pos_in_stream or 0
        raise error_at(text, position, _explanation(text, position)) from None


def _require_shallow(text: str) -> None:
    """The parser takes quadratic time on deep nesting, so it is refused first. A call adds one level."""
    depth = 0
    for token in _BRACKET_OR_QUOTED.finditer(text):
        depth += {"(": 1, ")": -1}.get(token[0], 0)
        if depth > MAX_NESTING + 1:
            raise LimitError(str(error_at(text, token.start(), TOO_DEEP)))


def _explanation(text: str, position: int) -> str:
    found, before = text[position : position + 1].strip(), text[:position].rstrip()[-1:]
    if not found:
        return "A ')' is missing." if text.count("(") > text.count(")") else "The hypothesis ends too soon."
    if found == "`" and text.count("`") % 2:
        return "This backtick is never closed."
    if found == "^" or (found, before) == ("*", "*"):
        return "Powers are not part of the language. Use norm(...), or Functional in Python."
    if found in ":?*" or before == "*":
        return f"Unexpected {found!r}. {ONLY_ARGUMENTS} {BACKTICKS}"
    if found in "&|":
        return "Join hypotheses with the words 'and' and 'or'."
    if found.isalnum() or found in "[]":
        return f"Expected an operator here. Write products with '*'. {BACKTICKS}"
    return f"Unexpected {found!r}."
