"""Facts about the samples, from the comments above a table whose columns are the samples."""

import re
from collections import defaultdict
from collections.abc import Container

from pptest.data.files.text.grid import Grid

_PAIR = re.compile(r"\s*([^\W\d][^:=]*?)\s*[:=](?!//)\s*(.*)")


def read_annotations(labels: list[str], cells: Grid, taken: Container[str]) -> dict[str, list[str]]:
    """A column for each line, or for each key where the line's cells are `key: value`, or lists of such."""
    n = cells.kind.shape[1]
    columns: dict[str, list[str]] = defaultdict(lambda: [""] * n)
    for row, label in enumerate(labels):
        texts = cells.texts(row)
        keyed = all(_PAIR.match(text) for text in texts if text)
        for sample, text in enumerate(texts):
            for key, value in (_pairs(text) if keyed else [(label.lstrip("#! "), text)]) if text else []:
                column = columns[f"{key} (annotation)" if key in taken or not key else key]
                column[sample] = "; ".join(filter(None, (column[sample], value)))
    return dict(columns)


def _pairs(text: str) -> list[tuple[str, str]]:
    listed = [_PAIR.match(piece) for piece in text.split(";")]
    return [(pair[1], pair[2].strip()) for pair in (listed if all(listed) else [_PAIR.match(text)]) if pair]
