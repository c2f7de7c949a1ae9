"""Finding the columns that options name, and checking what they are used for."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pptest.data.files.contents import Contents
from pptest.data.files.layout.totals import is_summary_word
from pptest.data.inputs.frames import code_series, is_numeric
from pptest.data.inputs.lookalikes import Vouched, id_refusal, is_row_counter, refuse_codes
from pptest.data.inputs.names import NameMatcher, as_list
from pptest.data.roles.options import CROSS, ROLES, Crossed
from pptest.errors import InputError
from pptest.messages import RowNamer, first_few, quote
from pptest.patterns import fold, matching

_UNASSIGNED = re.compile(
    r"__(no_feature|ambiguous|too_low_aQual|not_aligned|alignment_not_unique)|N_(unmapped|multimapping|noFeature|ambiguous)"
)
_FOLLOWS_THE_SUM = 0.99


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
            dropped.update(
                set(found if found or pattern in spent or not pattern else [matcher.require(pattern, "--drop")]) - named
            )
    return dropped


def refuse_row_counter(frame: pd.DataFrame, predictors: Collection[str], vouched: Vouched) -> None:
    """A first column of 1, 2, 3 and so on."""
    name, column = frame.columns[0], frame.iloc[:, 0]
    if name in predictors and is_numeric(column.dtype) and not vouched.has_column(name):
        values = column.to_numpy(np.float64, na_value=np.nan)
        if is_row_counter(name, values):
            raise id_refusal(name, values)


def unassigned_reads(names: Sequence[str], vouched: Vouched) -> set[str]:
    """HTSeq and STAR list, among the genes, the reads that they gave to none."""
    return {name for name in names if _UNASSIGNED.fullmatch(name) and not vouched.has_column(name)}


def refuse_tallies(frame: pd.DataFrame, predictors: Collection[str], vouched: Vouched) -> None:
    """A line of a transposed file that sums up others, perhaps with the response, would pass for a variable."""
    numeric = [name for name, dtype in frame.dtypes.items() if is_numeric(dtype)]
    suspects = [name for name in numeric if name in predictors and is_summary_word(name)]
    for name in (name for name in suspects if not vouched.has_column(name)):
        others = frame[numeric].drop(columns=suspects)
        for summed in (others, others.loc[:, others.columns.isin(predictors)]):
            with np.errstate(all="ignore"):
                follows = frame[name].corr(summed.sum(axis=1)) > _FOLLOWS_THE_SUM
            if follows:
                raise InputError(
                    f"The variable {quote(name)} follows the sum of the others. If it is a tally, give --drop "
                    f"{quote(name)}. If it is a predictor, give --keep-column {quote(name)}."
                )


def refuse_unknown_status(phenotype: pd.Series, vouched: Vouched) -> None:
    """PLINK writes a control as 1, a case as 2, and an unknown status as 0."""
    name = str(phenotype.name)
    if set(phenotype.dropna()) == {0, 1, 2} and 0 not in vouched.values and not vouched.has_column(name):
        raise InputError(
            f"PLINK takes 0 among 1 and 2 for an unknown status. If that holds for {quote(name)}, give "
            f"--na {quote(f'{name}=0')}. If 0 is a real value, give --keep-value=0."
        )


def log_exposure(column: pd.Series, name_row: RowNamer, vouched: Vouched) -> np.ndarray:
    what = f"column {quote(column.name)}"
    exposure = code_series(column, what, name_row)
    if exposure.levels is not None:
        raise InputError(f"--log-offset needs numbers, but {what} holds labels.")
    refuse_codes(exposure.values[:, None], [str(column.name)], vouched)
    if bad := np.flatnonzero(exposure.values <= 0).tolist():
        cells = first_few((f"{exposure.values[row]:g} in {name_row(row)}" for row in bad), len(bad))
        raise InputError(f"--log-offset needs positive numbers, but {what} has {cells}.")
    return np.log(exposure.values)
