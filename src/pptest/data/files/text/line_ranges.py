"""Lines of a file, chosen one by one or by range."""

import math
import re
from dataclasses import dataclass

from pptest.data.inputs.names import as_list, is_position
from pptest.errors import InputError
from pptest.messages import quote

_RANGE = re.compile(r"\s*(\d{1,12})\s*(?:([-–])\s*(\d{0,12})\s*)?")


@dataclass(frozen=True)
class LineRanges:
    """Each of `spans` has its first and last line, counted from 1."""

    spans: tuple[tuple[int, float], ...] = ()

    @staticmethod
    def of(given: object, option: str) -> "LineRanges":
        """From numbers, and texts such as "3", "14-20" or, to the end, "14-"."""
        spans = []
        for item in as_list(given):
            found = _RANGE.fullmatch(str(item)) if is_position(item) or isinstance(item, str) else None
            first, last = (int(found[1]), float(found[3] or math.inf if found[2] else found[1])) if found else (0, 0)
            if not 0 < first <= last:
                raise InputError(f"{option} takes line numbers from 1, or ranges such as 14-20, not {quote(item)}.")
            spans.append((first, last))
        return LineRanges(tuple(sorted(spans)))

    def __contains__(self, line: int) -> bool:
        return any(first <= line <= last for first, last in self.spans)

    def __bool__(self) -> bool:
        return bool(self.spans)

    def __str__(self) -> str:
        def span(first: int, last: float) -> str:
            return str(first) if last == first else f"{first} to {'the end' if last == math.inf else int(last)}"

        return ", ".join(span(*ends) for ends in self.spans)
