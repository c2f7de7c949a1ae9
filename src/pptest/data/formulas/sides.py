"""The parts of a formula that formulaic does not read: `Surv(…)`, `[d ~ z]`, and the factors after `|`."""

import re

from pptest.data.formulas.text import left_side, split_outside_brackets
from pptest.data.roles.options import Crossed
from pptest.data.roles.survival import COX_HINT, FORMS
from pptest.errors import InputError
from pptest.messages import quote

_SURV = re.compile(r"\s*Surv\((.*)\)\s*", re.DOTALL)
_KEYWORD = re.compile(r"\s*(time|event)\s*=(?!=)")
_COUNTING_KEYWORD = re.compile(r"\s*(time|time2|event)\s*=(?!=)")
_INSTRUMENTED = re.compile(r"\s*\[(.*~.*)\](\s*(?:-.*)?)", re.DOTALL)
INSTRUMENTED = "'y ~ x + [d ~ z1 + z2]'"
_NAME = re.compile(r"`([^`]*)`|([\w.]+)")


def split_absorbed(formula: str) -> tuple[str, list[str]]:
    """The formula up to its `|`, and the columns after it."""
    if not isinstance(formula, str) or "~" not in formula:
        raise InputError(f"A formula is text like 'y ~ a + b', not {quote(formula)}.")
    left = left_side(formula)
    right, *absorbed = split_outside_brackets(formula[len(left) :], "|")
    terms = [_crossed_names(term) for text in absorbed for term in split_outside_brackets(text, "+")]
    if len(absorbed) > 1 or not all(terms):
        raise InputError(
            f"A formula has one '|', and then only columns, as 'y ~ x | firm + industry:year': {quote(formula)}. "
            f"Instruments are written as {INSTRUMENTED}."
        )
    return left + right, [names[0] if len(names) == 1 else Crossed(names) for names in terms]


def split_instruments(formula: str) -> tuple[str, list[str]]:
    """From y ~ x + [d ~ z1 + z2]: the formula without its bracket, and the bracket's two sides, if it has one."""
    left = left_side(formula)
    terms = split_outside_brackets(formula[len(left) + 1 :], "+")
    found = {place: match for place, term in enumerate(terms) if (match := _INSTRUMENTED.fullmatch(term))}
    if not found:
        return formula, []
    (place, match), *further = found.items()
    sides = split_outside_brackets(match[1], "~")
    if further or len(sides) != 2 or not all(side.strip() for side in sides):
        raise InputError(f"A formula takes one treatment with its instruments, as {INSTRUMENTED}: {quote(formula)}.")
    others = "+".join(terms[:place]) + match[2] + "".join(f"+{term}" for term in terms[place + 1 :])
    return f"{left}~{others if place else '1' + others}", sides


def _crossed_names(term: str) -> list[str]:
    """The columns of a term such as a:b, or fixest's a^b; none if it is anything else."""
    parts = [part for half in split_outside_brackets(term, ":") for part in split_outside_brackets(half, "^")]
    found = [name for part in parts if (name := _NAME.fullmatch(part.strip())) and name[0] != "."]
    return [name[1] or name[2] for name in found] if len(found) == len(parts) else []


def split_entry_term(formula: str) -> tuple[str, str | None]:
    """From Surv(start, stop, event): the formula with Surv(stop, event), and the column of the starts."""
    left = left_side(formula) if isinstance(formula, str) else ""
    if not (found := _SURV.fullmatch(left)) or len(arguments := split_outside_brackets(found[1], ",")) != 3:
        return formula, None
    named = {keyword[1]: text[keyword.end() :] for text in arguments if (keyword := _COUNTING_KEYWORD.match(text))}
    plain = iter(text for text in arguments if not _COUNTING_KEYWORD.match(text))
    start, stop, event = (named.get(key) or next(plain, "") for key in ("time", "time2", "event"))
    if not (name := _NAME.fullmatch(start.strip())):
        raise InputError(f"In Surv(start, stop, event), the start must be a column, not {quote(start.strip())}.")
    return f"Surv({stop}, {event}) {formula[len(left) :]}", name[1] or name[2]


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
        raise InputError(f"Surv takes a time and a status, or a start, a stop and a status; not {quote(found[1])}.")
    keywords = [keyword[1] if (keyword := _KEYWORD.match(text)) else None for text in arguments]
    if keywords[0] == "event" or keywords[1] == "time":
        arguments.reverse()
    texts = [(text.partition("=")[2] if _KEYWORD.match(text) else text).strip() for text in arguments]
    return [text if _NAME.fullmatch(text) else f"I({text})" for text in texts]
