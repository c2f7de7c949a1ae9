"""Checks on the options that users give."""

import numbers
from typing import Any

import numpy as np

from pptest.errors import InputError


def require_choice(name: str, value: Any, choices: Any) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"Unknown {name} {value!r}. Choose from {', '.join(choices)}.")


def require_probability(name: str, value: Any) -> None:
    if not is_real(value) or not 0 < value < 1:
        raise InputError(f"{name} must be a number between 0 and 1, not {value!r}.")


def require_count(name: str, value: Any, least: int) -> None:
    if not isinstance(value, numbers.Integral) or isinstance(value, bool) or int(value) < least:
        raise InputError(f"{name} must be a whole number, at least {least}, not {value!r}.")


def is_real(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def as_seed(rng: Any) -> int:
    """An integer stands for itself; a generator or None gives one, which the fit records."""
    try:
        generator = np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError(f"rng must be a non-negative integer, a NumPy generator or None, not {rng!r}.") from None
    return int(rng) if isinstance(rng, numbers.Integral) else int(generator.integers(2**63))
