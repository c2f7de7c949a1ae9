"""Facts about the samples, from the comments above a table whose columns are the samples."""

from collections import defaultdict
from collections.abc import Container

from pptest.data.files.grid import Grid

_SEPARATOR = ": "


def read_annotations(labels: list[str], cells: Grid, taken: Container[str]) -> dict[str, list[str]]:
    """A column for each line, or for each key where the line's cells are `key: value`."""
    n = cells.kind.shape[1]
    columns: dict[str, list[str]] = defaultdict(lambda: [""] * n)
    for row, label in enumerate(labels):
        texts = cells.texts(row)
        keyed = all(_SEPARATOR in f"{text} " for text in texts if text)
        for sample, text in enumerate(texts):
            if text:
                key, value = f"{text} ".split(_SEPARATOR, 1) if keyed else (label.lstrip("#! "), text)
                column = columns[f"{key} (annotation)" if key in taken or not key else key]
                column[sample] = "; ".join(filter(None, (column[sample], value.strip())))
    return dict(columns)
