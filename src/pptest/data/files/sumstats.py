"""A file of z-scores, and one of correlations."""

import re
from typing import Any

import numpy as np
import pandas as pd

from pptest.data.files.source import Source, first_bytes, source_name
from pptest.data.files.table import read_table
from pptest.data.inputs.frames import is_numeric
from pptest.data.inputs.names import NameMatcher
from pptest.errors import InputError
from pptest.messages import quote, quote_few

# The usual names of these columns, without case or punctuation.
_VARIANT = re.compile(r"snp(id)?|rsid|id|variant(id)?|marker(name)?|name")
_SCORE = re.compile(r"[zt](score|stat|value)?")
_ODDS = re.compile(r"or|oddsratio")
_ESTIMATE, _ERROR = re.compile(r"beta|b|effect|estimate"), re.compile(r"se|sebeta|stderr|standarderror")
# A matrix without names starts with a correlation of 1, and then another correlation.
_NO_HEADER = re.compile(rb"\s*1(\.0*)?(e\+?0+)?[\s,;]+(-?[01.]|-?\d[.e]|nan)")


def _column_like(pattern: re.Pattern[str], frame: pd.DataFrame) -> str | None:
    return next((name for name in frame if pattern.fullmatch(re.sub(r"[\W_]", "", name).casefold())), None)


def read_scores(source: Source, response: str | None = None, **options: Any) -> tuple[pd.Series, list[str]]:
    """With notes. `response` names their column, and the `options` are those of `read_table`."""
    table = read_table(source, **options)
    frame, name, notes = table.frame, source_name(source), list(table.notes)
    if isinstance(frame.index, pd.RangeIndex):
        texts = [column for column in frame if not is_numeric(frame[column].dtype)]
        if variants := _column_like(_VARIANT, frame) or (texts[0] if len(texts) == 1 else None):
            frame = frame.set_index(variants)
            notes.append(f"Took the variants' names from {quote(variants)}.")
        elif texts:
            raise InputError(f"Say which column of {name} names the variants, with --id.")
    column = NameMatcher(frame).require(response, "--response") if response else _column_like(_SCORE, frame)
    if column := column or (frame.columns[0] if frame.shape[1] == 1 else None):
        return frame[column], [*notes, f"Took the z-scores from {quote(column)}."]
    if (odds := _column_like(_ODDS, frame)) and is_numeric(frame[odds].dtype) and (frame[odds].dropna() > 0).all():
        frame = frame.assign(**{(logged := f"log({odds})"): np.log(frame[odds])})
    else:
        logged = None
    parts = _column_like(_ESTIMATE, frame) or logged, _column_like(_ERROR, frame)
    if not all(part and is_numeric(frame[part].dtype) for part in parts):
        raise InputError(f"Say which column of {name} has the z-scores, with --response: {quote_few(list(frame))}.")
    return frame[parts[0]] / frame[parts[1]], [*notes, f"The z-scores are {quote(parts[0])} over {quote(parts[1])}."]


def read_correlations(source: Source) -> tuple[pd.DataFrame, list[str]]:
    """With or without names, as PLINK's --r square writes it."""
    frame = read_table(source, header=0 if _NO_HEADER.match(first_bytes(source)) else None).frame
    if frame.columns.tolist() == [f"x{j}" for j in range(len(frame))] and isinstance(frame.index, pd.RangeIndex):
        frame = frame.set_axis(frame.index, axis=1)
    return frame, [f"Read the correlations of {len(frame):,} variants from {source_name(source)}."]
