"""Columns that are named by their lineage, as in k__Bacteria|p__Firmicutes, and may be of several ranks."""

import re
from collections.abc import Sequence

from pptest.errors import InputError
from pptest.messages import quote, quote_few

_STEP = re.compile(r"\s*[|;]\s*")
_RANKED = re.compile(r"([a-zA-Z]\w?)__")


def _rank(name: str) -> str | None:
    """The letter of its last step; or else the number of its steps, if it has several."""
    steps = _STEP.split(name)
    return found[1].lower() if (found := _RANKED.match(steps[-1])) else str(len(steps)) if len(steps) > 1 else None


def _ancestors(names: Sequence[str]) -> set[str]:
    return {name[: step.start()] for name in names for step in _STEP.finditer(name)} & set(names)


def refuse_mixed_ranks(names: Sequence[str]) -> None:
    if ancestors := sorted(_ancestors(names)):
        deepest = _rank(max(names, key=lambda name: len(_STEP.split(name))))
        raise InputError(
            f"The predictors are of several ranks: {quote_few(ancestors[:3])} include others, so a composition would "
            f"count those twice. Keep one rank, as with --rank {deepest}. If they are not the totals of others, give "
            "--keep-column '*' (keep_columns=)."
        )


def at_other_ranks(names: Sequence[str], rank: str) -> list[str]:
    """`rank` is a letter such as s, a word that starts with it, or a number of steps. Other columns are of no rank."""
    ancestors = _ancestors(names)
    ranks = {name: found for name in names if (found := _rank(name) or ("1" if name in ancestors else None))}
    wanted = str(rank).lower().rstrip("_")
    kept = {name for name in ranks if wanted in (ranks[name], str(len(_STEP.split(name))))}
    kept = kept or {name for name in ranks if wanted.isalpha() and ranks[name] == wanted[0]}
    if not kept:
        raise InputError(f"No column is of --rank {quote(rank)}. The ranks are {quote_few(sorted({*ranks.values()}))}.")
    return [name for name in ranks if name not in kept]
