"""Losses, their derivatives, and what a valid response is."""

from pptest.errors import InputError
from pptest.families.base import FAMILIES, Family
from pptest.families.binomial import BINOMIAL
from pptest.families.gaussian import GAUSSIAN
from pptest.families.huber import HUBER
from pptest.families.poisson import POISSON

__all__ = ["BINOMIAL", "FAMILIES", "GAUSSIAN", "HUBER", "POISSON", "Family", "as_family"]

FAMILIES.update({family.name: family for family in (GAUSSIAN, BINOMIAL, POISSON, HUBER)})

_OTHER_NAMES = {"logistic": "binomial", "logit": "binomial", "normal": "gaussian", "linear": "gaussian"}


def as_family(family: str | Family) -> Family:
    if isinstance(family, Family):
        return family
    if isinstance(family, str) and family not in FAMILIES:
        family = _OTHER_NAMES.get(family.lower(), family.lower())
    if not isinstance(family, str) or family not in FAMILIES:
        raise InputError(f"Unknown family {family!r}. Choose from {', '.join(FAMILIES)}, or give a pp.Family.")
    return FAMILIES[family]
