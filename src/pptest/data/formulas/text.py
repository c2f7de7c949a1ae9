"""The column names that a formula's text mentions.

formulaic ignores an unknown name after a minus sign, and does not report the arguments of its splines as
variables, so names are found and checked here before it sees the formula.
"""

import builtins
import keyword
import re
from collections.abc import Callable, Container

from formulaic.transforms import TRANSFORMS

from pptest.data.cells import parse_number
from pptest.errors import InputError

_TOKEN = re.compile(
    r"""
      `(?P<ticked>[^`]*)`
    | \bQ\(\s*(?P<mark>["'])(?P<quoted>.*?)(?P=mark)\s*\)
    | "[^"]*" | '[^']*'
    | (?P<call>[\w.]+\(|\{)
    | (?P<open>\()
    | (?P<close>[)}])
    | (?:\d+\.?\d*|\.\d+)[eE][-+]\d+
    | (?P<word>[\w.]+)
    """,
    re.VERBOSE,
)
_KEYWORD_ARGUMENT = re.compile(r"\s*=(?!=)")
_POWER = re.compile(r"\s*(\*\*|\^)")


def quote_names(
    text: str, columns: Container[str], resolve: Callable[[str], str], *, is_code: bool = False
) -> tuple[str, list[str]]:
    """The text with its column names resolved and quoted, and those names.

    `resolve` gives the column that a name stands for, or raises. `is_code` says that the whole text is a
    Python expression, as it is inside a call.
    """
    mentioned: list[str] = []
    in_code = [is_code]

    def column(name: str, end: int) -> str:
        if not in_code[-1] and _POWER.match(text, end):
            raise InputError(
                f"In a formula, a power crosses terms and leaves {name!r} as it is. For its square, write I({name}**2)."
            )
        mentioned.append(resolve(name))
        plain = mentioned[-1].isidentifier() and not keyword.iskeyword(mentioned[-1])
        return mentioned[-1] if plain else f"`{mentioned[-1]}`"

    def replace(token: re.Match[str]) -> str:
        if token["ticked"] is not None:
            return column(token["ticked"], token.end())
        if token["quoted"] is not None:
            mentioned.append(resolve(token["quoted"]))
            return f"Q({mentioned[-1]!r})"
        if token["call"]:
            if token["call"] == "offset(":
                raise InputError("Give the offset as offset= (--offset), not as a term of the formula.")
            owner = token["call"].partition(".")[0]
            if owner in columns and owner not in TRANSFORMS:
                mentioned.append(owner)
            in_code.append(True)
        elif token["open"]:
            in_code.append(in_code[-1])
        elif token["close"] and len(in_code) > 1:
            in_code.pop()
        elif (word := token["word"]) and word != "." and parse_number(word) is None:
            if not in_code[-1]:
                return column(word, token.end())
            if _KEYWORD_ARGUMENT.match(text, token.end()):
                return word
            owner = word.partition(".")[0]
            if word not in columns and owner in columns:
                mentioned.append(owner)
            elif word in columns or not _is_python_name(owner):
                return column(word, token.end())
        return token[0]

    return _TOKEN.sub(replace, text), mentioned


def _is_python_name(name: str) -> bool:
    return not name or name in TRANSFORMS or keyword.iskeyword(name) or hasattr(builtins, name)
