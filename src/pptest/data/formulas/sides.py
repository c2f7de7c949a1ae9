"""The parts of a formula that formulaic does not read: `Surv(time, status)`, and the factors after `|`."""

import re

from pptest.data.formulas.text import left_side, split_outside_brackets
from pptest.data.survival import COX_HINT, FORMS
from pptest.errors import InputError
from pptest.messages import quote

_SURV = re.compile(r"\s*Surv\((.*)\)\s*", re.DOTALL)
_KEYWORD = re.compile(r"\s*(time|event)\s*=(?!=)")
_NAME = re.compile(r"`([^`]*)`|([\w.]+)")


def split_absorbed(formula: str) -> tuple[str, list[str]]:
    """The formula up to its `|`, and the columns after it."""
    if not isinstance(formula, str) or "~" not in formula:
        raise InputError(f"A formula is text like 'y ~ a + b', not {quote(formula)}.")
    left = left_side(formula)
    right, *absorbed = split_outside_brackets(formula[len(left) :], "|")
    names = [_NAME.fullmatch(term.strip()) for text in absorbed for term in split_outside_brackets(text, "+")]
    if len(absorbed) > 1 or not all(name and name[0] != "." for name in names):
        raise InputError(f"A formula has one '|', and then only columns, as 'y ~ x | firm + year': {quote(formula)}.")
    return left + right, [name[1] or name[2] for name in names if name]


def response_texts(formula: str, survival: bool) -> list[str]:
    """The response, or the time and the status, each as the left side of a formula."""
    left = left_side(formula)
    if not (found := _SURV.fullmatch(left)):
        if survival:
            raise InputError(f"A Cox model needs a time and an event, not {quote(left.strip())}. Give {FORMS}.")
        return [left]
    if not survival:
        raise InputError(f"The response {quote(left.strip())} has two columns. {COX_HINT}")
    arguments = split_outside_brackets(found[1], ",")
    if len(arguments) != 2:
        raise InputError(
            f"Surv takes a time and a status, not {quote(found[1])}. Start and stop times are not supported."
        )
    keywords = [keyword[1] if (keyword := _KEYWORD.match(text)) else None for text in arguments]
    if keywords[0] == "event" or keywords[1] == "time":
        arguments.reverse()
    texts = [(text.partition("=")[2] if _KEYWORD.match(text) else text).strip() for text in arguments]
    return [text if _NAME.fullmatch(text) else f"I({text})" for text in texts]
