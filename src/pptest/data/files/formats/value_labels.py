"""Numbers that carry labels, as in Stata and SPSS."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import pandas as pd

from pptest.data.files.formats.typed import Typed
from pptest.data.inputs.columns import shorten
from pptest.data.inputs.names import label_text
from pptest.messages import first_few, quote, quote_few


def with_value_labels(frame: pd.DataFrame, labelled_columns: Mapping[str, Mapping[Any, str]]) -> Typed:
    """A column becomes a factor if each of its values has a label."""
    factors, warnings = [], []
    for column, labels in labelled_columns.items():
        values = sorted(frame[column].dropna().unique().tolist())
        labelled = [value for value in values if value in labels]
        if labelled and len(labelled) == len(set(values) - {""}):
            frame[column] = _factor(frame[column], {value: labels[value] for value in labelled})
            factors.append(column)
        elif labelled:
            listed = first_few((f"{label_text(value)} is {quote(labels[value])}" for value in labelled), len(labelled))
            warnings.append(
                f"Only some values of {quote(column)} have labels ({listed}), so the labels were not used. "
                "If a value means missing, give it as --na; if all are categories, give --factor."
            )
    notes = [f"Read {quote_few(factors)} by their value labels, as factors."] if factors else []
    return Typed(frame, notes, shorten(warnings, "columns are labelled in part"))


def _factor(column: pd.Series, labels: dict[Any, str]) -> pd.Categorical:
    """Levels in the order of their codes. Two codes with one label stay apart."""
    times = Counter(labels.values())
    names = {code: label if times[label] == 1 else f"{label} ({label_text(code)})" for code, label in labels.items()}
    return pd.Categorical(column.map(names), list(names.values()))
