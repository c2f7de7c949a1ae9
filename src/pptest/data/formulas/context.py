"""The caller's own functions and constants, which a formula may use."""

import re
from collections.abc import Container, Mapping, Sized
from typing import Any

from formulaic.transforms import TRANSFORMS


def usable_names(formula: object, context: Mapping[str, Any], columns: Container[str], n: int) -> dict[str, Any]:
    """A value for each row is left out: it would not lose the rows that the data lose, or be aligned with them."""

    def is_usable(name: str, value: Any) -> bool:
        if callable(value):
            return True
        is_data = isinstance(value, Sized) and getattr(value, "ndim", 1) > 0 and len(value) == n
        return name not in TRANSFORMS and not is_data

    words = set(re.findall(r"\w+", str(formula)))
    return {
        name: context[name] for name in words & context.keys() if name not in columns and is_usable(name, context[name])
    }
