"""What every result shares: text, HTML and strict JSON."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pptest.results.markup import as_html
from pptest.results.passage import Passage
from pptest.results.text import as_text


def strict_json(value: Any) -> Any:
    """Plain Python values; an infinite number, which JSON lacks, becomes None."""
    if isinstance(value, dict):
        return {key: strict_json(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [strict_json(entry) for entry in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not np.isfinite(value) else value


class Printable:
    def passages(self) -> Sequence[Passage]:
        raise NotImplementedError

    def __str__(self) -> str:
        return as_text(self)

    def _repr_html_(self) -> str:
        return as_html(self)
