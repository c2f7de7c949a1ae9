"""Dates, periods and their text as numbers. Imported only when the times are not a plain numeric array."""

import re
from typing import Any

import numpy as np
import pandas as pd

from pptest.arrays import Floats
from pptest.data.inputs.cells import Coded, missing_spellings, parse_number
from pptest.data.inputs.frames import is_numeric
from pptest.errors import InputError
from pptest.messages import RowNamer, first_few, quote, quote_few

_PERIOD = re.compile(r"(?P<year>\d{4})[-:/ ]?(?P<unit>[hqm])(?P<part>\d\d?)", re.IGNORECASE)
_PERIOD_FIRST = re.compile(r"(?P<unit>[hq])(?P<part>\d)[-:/ ]?(?P<year>\d{4})", re.IGNORECASE)
_WEEK = re.compile(r"(\d{4})-?w(\d\d?)", re.IGNORECASE)
_IN_A_YEAR = {"h": 2, "q": 4, "m": 12}
_SEPARATORS = re.compile(r"[-/.,\s]+")
_DAYS = ("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d%b%Y", "%Y %b %d")
_FORMATS = (
    *("%Y %m", "%m %Y", "%b %Y", "%B %Y", "%Y %b", "%Y %B", "%G W%V %u"),
    *(day + clock for clock in ("", " %H:%M", " %H:%M:%S") for day in _DAYS),
)


def code_times(data: Any, what: str, name_row: RowNamer) -> Coded:
    series = pd.Series(data).reset_index(drop=True)
    if isinstance(series.dtype, pd.CategoricalDtype):
        if series.cat.ordered:
            return Coded(series.cat.codes.where(series.notna()).to_numpy(np.float64))
        series = series.astype(object)
    series = series.infer_objects()
    if isinstance(series.dtype, pd.PeriodDtype):
        return Coded(np.where(series.isna(), np.nan, series.array.asi8))
    if series.dtype.kind in "mM":
        return Coded(_seconds(series))
    if is_numeric(series.dtype):
        return Coded(series.astype(np.float64).to_numpy())
    cells = series.astype(str).str.strip().where(series.notna(), "")
    absent = missing_spellings(cells.tolist())
    codes, texts = pd.factorize(cells.where(~cells.isin(absent)))
    values = _read_texts(texts.tolist(), what, lambda k: name_row(int(np.argmax(codes == k))))
    spelled = sorted(absent - {""})
    notes = (f"Read {quote_few(spelled)} in {what} as missing.",) if spelled else ()
    return Coded(np.append(values, np.nan)[codes], notes=notes)


def _seconds(times: pd.Series) -> Floats:
    return (times - times.min()).dt.total_seconds().to_numpy(np.float64)


def _read_texts(texts: list[str], what: str, name_row: RowNamer) -> Floats:
    """One way of writing must suit all the texts."""
    attempts: list[Floats] = [
        np.array([read(text) for text in texts], dtype=np.float64) for read in (parse_number, _period)
    ]
    if all(np.isnan(values).any() for values in attempts):
        attempts.append(_dates(texts, "ISO8601"))
    for values in attempts:
        if not np.isnan(values).any():
            return values
    spaced = [_SEPARATORS.sub(" ", _WEEK.sub(r"\1 W\2 1", text)) for text in texts]
    attempts += [_dates(spaced, form) for form in _FORMATS if not np.isnan(_dates(spaced[:3], form)).all()]
    readings = [values for values in attempts if not np.isnan(values).any()]
    advice = "Give numbers, dates such as 2020-01-31, or labels with a stated order (in a file: --levels)."
    if not readings:
        bad = np.flatnonzero(np.isnan(min(attempts, key=lambda values: np.isnan(values).sum()))).tolist()
        cells = first_few((f"{quote(texts[k])} in {name_row(k)}" for k in bad), len(bad))
        raise InputError(f"Cannot put {what} in order: it has {cells}. {advice}")
    if len({np.unique(values, return_inverse=True)[1].tobytes() for values in readings}) > 1:
        raise InputError(
            f"The order of {what} depends on whether the day or the month comes first in {quote_few(texts[:3])}. "
            + advice
        )
    # 1/2/1960 in a monthly series has the same rank either way, but only one reading is evenly spaced.
    return min(readings, key=lambda values: np.diff(np.sort(values)).max(initial=0))


def _dates(texts: list[str], form: str) -> Floats:
    # pandas reads "now" and "today" under any format.
    dated = pd.Series([text if re.search(r"\d{4}", text) else "" for text in texts], dtype=object)
    return _seconds(pd.to_datetime(dated, format=form, errors="coerce", utc=True))


def _period(text: str) -> float | None:
    found = _PERIOD.fullmatch(text) or _PERIOD_FIRST.fullmatch(text)
    if not found or not 1 <= int(found["part"]) <= (parts := _IN_A_YEAR[found["unit"].lower()]):
        return None
    return int(found["year"]) + (int(found["part"]) - 1) / parts
