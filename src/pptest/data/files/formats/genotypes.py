"""What the readers of genotypes share: a region, the variants' names, and the table of dosages."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pptest import limits
from pptest.data.sumstats import numbered_apart
from pptest.errors import InputError, LimitError
from pptest.messages import count, quote, quote_few

_REGION = re.compile(r"([^:\s]+)(?::(\d+)-(\d+)?)?")
# PLINK numbers the chromosomes that have letters, after the autosomes: for people, from 23.
_SYNONYMS = ({"x", "23"}, {"y", "24"}, {"xy", "25"}, {"m", "mt", "26"})
_LAST_HUMAN_CODE = 26


def plain_chromosome(name: str) -> str:
    """chr7 and 7 are the same one."""
    return name.casefold().removeprefix("chr")


@dataclass(frozen=True)
class Region:
    """The positions from `start` to `end` of one chromosome, both included."""

    chromosome: str
    start: int = 0
    end: float = np.inf

    @staticmethod
    def of(text: object) -> "Region":
        found = _REGION.fullmatch(str(text).replace(",", "").strip())
        if found is None or (found[3] and int(found[3]) < int(found[2])):
            raise InputError(f"A region is a chromosome, or part of one as in '7:1000-2000'; not {quote(text)}.")
        return Region(found[1], int(found[2] or 0), int(found[3]) if found[3] else np.inf)

    def is_on(self, chromosome: str) -> bool:
        return plain_chromosome(chromosome) == plain_chromosome(self.chromosome)

    def as_named_in(self, chromosomes: Sequence[str]) -> "Region":
        """Under the file's own name for the chromosome, unless its numbers show a species with more of them."""
        own, names = plain_chromosome(self.chromosome), set(map(plain_chromosome, chromosomes))
        if own in names or any(name.isdecimal() and int(name) > _LAST_HUMAN_CODE for name in names):
            return self
        others = sorted(name for alike in _SYNONYMS if own in alike for name in alike & names)
        return replace(self, chromosome=others[0]) if others else self

    def spans(self, positions: Any) -> Any:
        return (self.start <= positions) & (positions <= self.end)


def require_room(n_samples: int, n_variants: int, name: str) -> None:
    try:
        limits.require_design(n_samples, n_variants, name)
    except LimitError as error:
        raise LimitError(f"{error} Choose fewer variants, as with --region 7:1000000-2000000.") from None


def no_variants(name: str, region: Region | None, chromosomes: Sequence[str]) -> InputError:
    if region is None:
        return InputError(f"{name} has no variants.")
    known = f" Its chromosomes are {quote_few(chromosomes)}." if chromosomes else ""
    return InputError(f"{name} has no variant in that region of chromosome {quote(region.chromosome)}.{known}")


def variant_names(ids: Sequence[str], spelt_out: Sequence[str]) -> tuple[list[str], list[str]]:
    """With a note, if some variants have no id of their own. Those are `spelt_out`, by position and alleles."""
    counts = Counter(ids)
    is_own = [name not in ("", ".") and counts[name] == 1 for name in ids]
    names = numbered_apart([name if own else spelt for name, spelt, own in zip(ids, spelt_out, is_own, strict=True)])
    renamed = [name for name, own in zip(names, is_own, strict=True) if not own]
    return names, [
        f"Named the variants without an id of their own by position: {quote_few(renamed)}."
    ] if renamed else []


def left_out(places: Sequence[str], why: str) -> list[str]:
    return [f"Left out {count(len(places), 'site')} {why}: {quote_few(places)}."] if places else []
