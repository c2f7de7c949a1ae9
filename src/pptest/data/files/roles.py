"""Finding the columns that options name, and checking what they are used for."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pptest.data.files.contents import Contents
from pptest.data.files.layout.totals import is_summary_word
from pptest.data.inputs.frames import code_series
from pptest.data.inputs.names import NameMatcher, as_list
from pptest.data.roles.options import CROSS, ROLES, Crossed
from pptest.errors import InputError
from pptest.messages import RowNamer, first_few, quote, quote_few
from pptest.patterns import fold, matching

_UNASSIGNED = re.compile(r"__[a-z_]+|N_(unmapped|multimapping|noFeature|ambiguous)")
_ID_NAME = re.compile(r"(^|[\W_])(id|Id|index)$|ID$")


def suggest_transpose(data: Contents, response: str) -> None:
    first = data.row_names or (data.texts(data.names[0]) if data.names else [])
    if fold(response) in map(fold, [*first, *data.describes_columns]):
        raise InputError(
            f"{quote(response)} names a row of {data.name}, not a column. "
            "If the variables are in rows, give --transpose."
        )


def role_names(options: Mapping[str, Any], matcher: NameMatcher, id_names: list[str]) -> dict[str, list[str]]:
    """The file's own spellings of the columns that each role names. The column of ids may be one."""
    ids = NameMatcher(id_names)

    def resolve(name: str, role: str) -> str:
        if matcher.find(name) is None and ids.find(name):
            return id_names[0]
        if matcher.find(name) is None and ROLES[role].is_labels and len(parts := CROSS.split(name)) > 1:
            return Crossed([resolve(part, role) for part in parts])
        return matcher.require(name, f"--{role}")

    return {role: [resolve(name, role) for name in as_list(names)] for role, names in options.items()}


def resolve_formula(formula: str, matcher: NameMatcher, id_names: list[str]) -> tuple[str, list[str], list[str]]:
    """The formula with the file's own spellings, the columns that it names, and those of its response."""
    from pptest.data.formulas.text import left_side, quote_names

    def resolve(name: str) -> str:
        if matcher.find(name) is None and NameMatcher(id_names).find(name):
            return id_names[0]
        return matcher.require(name, "a variable of the formula")

    return *quote_names(formula, matcher.known, resolve), quote_names(left_side(formula), matcher.known, resolve)[1]


def dropped_columns(
    drop: list[str], matcher: NameMatcher, named: set[str | None], id_names: list[str], spent: Collection[str]
) -> set[str]:
    """The columns to drop. A pattern spares those that another option names."""
    dropped: set[str] = set()
    for pattern in drop:
        if name := matcher.find(pattern):
            if name in named:
                raise InputError(f"Column {quote(name)} is both dropped and used by another option.")
            dropped.add(name)
        elif not NameMatcher(id_names).find(pattern):
            known = list(matcher.known)
            found = [known[place] for place in matching(pattern, known, loosely=True)]
            dropped.update(set(found if found or pattern in spent else [matcher.require(pattern, "--drop")]) - named)
    return dropped


def numbered_ids(frame: pd.DataFrame, predictors: Sequence[str]) -> list[str]:
    """Warnings about predictors that seem to number the rows. They can be real, like a time."""
    warnings = []
    for position, name in enumerate(predictors):
        is_called_id = _ID_NAME.search(name)
        if (position == 0 or is_called_id) and name in frame and frame[name].dtype.kind in "iuf":
            steps = np.diff(np.sort(frame[name].to_numpy(dtype=np.float64)))
            if (steps == 1).all() or (is_called_id and (steps >= 1).all() and (steps % 1 == 0).all()):
                warnings.append(
                    f"Column {quote(name)} is used as a predictor, but looks like a number for each row. "
                    "If it is, give it as --id or --drop."
                )
    return warnings


def tallies(predictors: Sequence[str]) -> list[str]:
    """A warning about the rows of a transposed file that sum the others up, or count what is left over."""
    found = [name for name in predictors if is_summary_word(name) or _UNASSIGNED.fullmatch(name)]
    advice = "If so, leave them out with --drop."
    return [f"The predictors {quote_few(found)} look like tallies, not variables. {advice}"] if found else []


def log_exposure(column: pd.Series, name_row: RowNamer) -> np.ndarray:
    what = f"column {quote(column.name)}"
    exposure = code_series(column, what, name_row)
    if exposure.levels is not None:
        raise InputError(f"--log-offset needs numbers, but {what} holds labels.")
    if bad := np.flatnonzero(exposure.values <= 0).tolist():
        cells = first_few((f"{exposure.values[row]:g} in {name_row(row)}" for row in bad), len(bad))
        raise InputError(f"--log-offset needs positive numbers, but {what} has {cells}.")
    return np.log(exposure.values)
