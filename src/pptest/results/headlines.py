"""A warning in one line."""

import re

from pptest.results.passage import shortened

LONGEST_HEADLINE = 170
_NAME = r"""(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""
_ITEM = rf"{_NAME}(?: (?:copies|in) {_NAME})?"
_LONG_LIST = re.compile(rf"(?<!\w)({_ITEM})((?:, {_ITEM}){{2,}})(?: and ([\d,]+) more)?")


def _first_only(match: re.Match[str]) -> str:
    first, listed, unlisted = match.groups()
    others = len(re.findall(_ITEM, listed)) + int((unlisted or "0").replace(",", ""))
    return f"{first} and {others:,} more"


def with_short_lists(warning: str) -> str:
    """Each long list of names is cut to its first."""
    return _LONG_LIST.sub(_first_only, warning)


def headline(warning: str) -> str:
    sentence = re.split(r"(?<=\.) (?=[A-Z])", with_short_lists(warning), maxsplit=1)[0]
    return shortened(sentence, LONGEST_HEADLINE)
