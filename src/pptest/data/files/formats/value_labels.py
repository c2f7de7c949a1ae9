"""Numbers that carry labels, as in Stata and SPSS."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pptest.data.files.formats.typed import Typed
from pptest.data.inputs.frames import is_numeric
from pptest.data.inputs.lookalikes import labelled_codes
from pptest.data.inputs.names import label_text
from pptest.messages import quote_few


def with_value_labels(frame: pd.DataFrame, labelled_columns: Mapping[str, Mapping[Any, str]]) -> Typed:
    """A column becomes a factor if each of its values has a label."""
    frame = frame.infer_objects()  # Stata's missing codes leave numbers as objects.
    factors, in_part, codes = [], [], {}
    for column, labels in labelled_columns.items():
        values = sorted(frame[column].dropna().unique().tolist())
        labelled = [value for value in values if value in labels]
        if labelled and len(labelled) == len(set(values) - {""}):
            frame[column] = _factor(frame[column], {value: labels[value] for value in labelled})
            factors.append(column)
        elif labelled and is_numeric(frame[column].dtype):
            unlabelled = np.array([value for value in values if value not in labels])
            codes[column] = labelled_codes({value: labels[value] for value in labelled}, unlabelled)
            in_part.append(column)
    notes = [f"Read {quote_few(factors)} by their value labels, as factors."] if factors else []
    if in_part:
        notes.append(f"Only some values of {quote_few(in_part)} have labels, so they were read as numbers.")
    return Typed(frame, notes, codes=codes)


def _factor(column: pd.Series, labels: dict[Any, str]) -> pd.Categorical:
    """Levels in the order of their codes. Two codes with one label stay apart."""
    times = Counter(labels.values())
    names = {code: label if times[label] == 1 else f"{label} ({label_text(code)})" for code, label in labels.items()}
    return pd.Categorical(column.map(names), list(names.values()))
