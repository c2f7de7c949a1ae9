"""The column names that a formula's text mentions.

formulaic ignores an unknown name after a minus sign, and does not report the arguments of its splines as
variables, so names are found and checked here before it sees the formula.
"""

import builtins
import keyword
import re
import unicodedata
from collections.abc import Callable, Container

from formulaic.transforms import TRANSFORMS

from pptest.data.inputs.cells import parse_number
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
_STRING = re.compile(r"""`[^`]*`|"[^"]*"|'[^']*'""")
_OPENING = re.compile(r"[\w.]+\(|\{")
_ATTRIBUTE = re.compile(r"[\w.]+(\()?")
_METHOD = re.compile(r"\)\.[^\W\d]")
# Functions of R's formulas, for which we have options.
_OUR_WAY = {
    "offset": "Give the offset as offset= (--offset), not as a term of the formula.",
    "strata": "Give the strata as strata= (--strata), not as a term of the formula.",
    "cluster": "Give the clusters as clusters= (--clusters), not as a term of the formula.",
    "cbind": "For successes and failures, make the successes the response, and give their sum as trials= (--trials).",
}
# formulaic tells terms apart by their text, so the column '1' would be the intercept, and 'log(a)' a call.
_MARK = "\u2060"
_ALIAS = re.compile(r"\b_pptest_((?:[0-9a-f]{2})+)_\b")


def marked(name: str) -> str:
    """A column's name in a form that nothing else in a formula has."""
    return name if name.isidentifier() and name != "Intercept" else name + _MARK


def aliased(name: str) -> str:
    """A column's name as it stands in code: an identifier that no other column has.

    formulaic's own would be `CD4_` for both `CD4+` and `CD4-`, whose transforms would then share one state. And Python
    takes some different letters for the same, such as the micro sign and mu.
    """
    is_plain = name.isidentifier() and not keyword.iskeyword(name) and unicodedata.is_normalized("NFKC", name)
    return name if is_plain else f"_pptest_{name.encode().hex()}_"


def unmarked(text: str) -> str:
    """With each column's name as the user would write it."""
    return _ALIAS.sub(lambda alias: _ticked(bytes.fromhex(alias[1]).decode()), text.replace(_MARK, ""))


def _ticked(name: str) -> str:
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"`{name}`"


def _blanked(formula: str) -> str:
    return _STRING.sub(lambda found: "_" * len(found[0]), formula)


def left_side(formula: str) -> str:
    return formula[: len(_blanked(formula).partition("~")[0])]


def split_outside_brackets(text: str, separator: str) -> list[str]:
    pieces, depth, start = [], 0, 0
    for position, character in enumerate(_blanked(text)):
        depth += (character in "({[") - (character in ")}]")
        if character == separator and not depth:
            pieces.append(text[start:position])
            start = position + 1
    return [*pieces, text[start:]]


def brace_methods(formula: str) -> str:
    """formulaic ends a call at its bracket, so `log(w).clip(1)` must be written `{log(w).clip(1)}`."""
    blanked = _blanked(formula)
    pieces, done, position = [], 0, 0
    while opening := _OPENING.search(blanked, position):
        position = end = _closed(blanked, opening.end())
        while _METHOD.match(blanked, position - 1) and (call := _ATTRIBUTE.match(blanked, position)):
            position = _closed(blanked, call.end()) if call[1] else call.end()
        if position > end:
            pieces += [formula[done : opening.start()], "{", formula[opening.start() : position], "}"]
            done = position
    return "".join([*pieces, formula[done:]])


def _closed(text: str, start: int) -> int:
    """The position after the bracket that closes the one before `start`."""
    depth = 1
    for position in range(start, len(text)):
        depth += (text[position] in "({") - (text[position] in ")}")
        if not depth:
            return position + 1
    return len(text)


def quote_names(
    text: str,
    columns: Container[str],
    resolve: Callable[[str], str],
    *,
    is_code: bool = False,
    outer: Container[str] = (),
    mark: bool = False,
) -> tuple[str, list[str]]:
    """The text with its column names resolved and quoted, and those names.

    `resolve` gives the column that a name stands for, or raises. `is_code` says that the whole text is a
    Python expression, as it is inside a call. `outer` has the caller's own names, and `mark` marks the terms.
    """
    mentioned: list[str] = []
    in_code = [is_code]

    def column(name: str) -> str:
        mentioned.append(resolve(name))
        if not mark:
            return _ticked(mentioned[-1])
        return aliased(mentioned[-1]) if in_code[-1] else f"`{marked(mentioned[-1])}`"

    def replace(token: re.Match[str]) -> str:
        if token["ticked"] is not None:
            return column(token["ticked"])
        if token["quoted"] is not None:
            mentioned.append(resolve(token["quoted"]))
            return f"Q({mentioned[-1]!r})"
        if token["call"]:
            if (function := token["call"][:-1]) in _OUR_WAY and (function == "offset" or function not in outer):
                raise InputError(_OUR_WAY[function])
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
                return column(word)
            if _KEYWORD_ARGUMENT.match(text, token.end()):
                return word
            owner = word.partition(".")[0]
            if word not in columns and owner in columns:
                mentioned.append(owner)
            elif word in columns or not (_is_python_name(owner) or owner in outer):
                return column(word)
        return token[0]

    return _TOKEN.sub(replace, text if is_code else brace_methods(text)), mentioned


def _is_python_name(name: str) -> bool:
    return not name or name in TRANSFORMS or keyword.iskeyword(name) or hasattr(builtins, name)
